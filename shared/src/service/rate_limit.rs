//! Per-minute limits that hold across instances.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::context::Context;
use crate::model::audit::{Entry, Outcome};
use crate::model::network::caller_group;
use crate::model::principal::{Credential, Principal};
use crate::model::quota::{Quota, Take};
use crate::model::time::{MINUTE, Time};
use crate::{Error, Result};

/// Forgetting a caller only strands its leased units, so the limit still holds.
const MAX_CALLERS: usize = 10_000;

#[derive(Default)]
pub struct Limiter(Mutex<HashMap<String, Arc<tokio::sync::Mutex<Quota>>>>);

impl Limiter {
    fn quota(&self, caller: &str) -> Arc<tokio::sync::Mutex<Quota>> {
        let mut quotas = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if quotas.len() >= MAX_CALLERS {
            quotas.clear();
        }
        quotas.entry(caller.to_owned()).or_default().clone()
    }
}

pub(super) fn refusal(now: Time) -> Error {
    Error::rate_limited(now.floor(MINUTE).plus(MINUTE).seconds() - now.seconds())
}

impl Context {
    pub async fn limit_address(&self) -> Result<()> {
        let Some(ip) = self.ip else { return Ok(()) };
        self.limit(&format!("ip:{}", caller_group(ip)), self.settings.address_limit, None).await
    }

    pub async fn limit_caller(&self, who: &Principal) -> Result<()> {
        let (caller, own_limit) = match &who.credential {
            Credential::Key(key) => (key.id.to_string(), key.rate_limit_per_minute),
            Credential::Device(device) => (device.id.to_string(), None),
            // A client that runs wild must not use up its user's own allowance.
            Credential::OAuth(claims) => {
                (format!("{}:{}", claims.client_id.as_ref().map_or("", |id| id.as_str()), claims.sub), None)
            }
            // Nor must a tenant that can sign in as a member use up what the member has elsewhere.
            Credential::Session(session, _) => match &session.proof.confined_to {
                Some(tenant) => (format!("{}@{tenant}", session.user_id), None),
                None => (session.user_id.to_string(), None),
            },
        };
        self.limit(&caller, own_limit.unwrap_or(self.settings.caller_limit), Some(who)).await
    }

    /// Takes one unit of the caller's limit. The first refusal of a minute on an instance is audited; later ones
    /// cost no storage call at all.
    pub async fn limit(&self, caller: &str, limit: u32, who: Option<&Principal>) -> Result<()> {
        if !self.settings.rate_limits {
            return Ok(());
        }
        let quota = self.limiter.quota(caller);
        let mut quota = quota.lock().await;
        let now = self.now();
        loop {
            let mut units = match quota.take(now.seconds() / MINUTE, limit) {
                Take::Granted => return Ok(()),
                Take::Refused => return Err(refusal(now)),
                Take::Lease(units) => units,
            };
            while units > 0
                && !self.store.lease(caller, Time::from_seconds(quota.window() * MINUTE), units, limit).await?
            {
                units /= 2;
            }
            if units == 0 {
                self.audit(self.exceeded(caller, limit, who)).await?;
                quota.exhaust();
            }
            quota.add(units);
        }
    }

    pub(super) fn exceeded(&self, caller: &str, limit: u32, who: Option<&Principal>) -> Entry {
        let entry =
            who.map_or_else(|| self.entry("rate_limit.exceeded"), |who| self.entry_by(who, "rate_limit.exceeded"));
        entry.outcome(Outcome::Denied).with("caller", caller).with("limit", limit)
    }
}
