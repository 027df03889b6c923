//! Per-minute limits that hold across instances. A counter is keyed by who causes the requests and by what they are
//! for, so that one kind of traffic cannot use up another's allowance.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::context::Context;
use crate::model::audit::{Entry, Outcome};
use crate::model::event::Event;
use crate::model::id::TenantId;
use crate::model::network::caller_group;
use crate::model::permission::Right;
use crate::model::principal::{Credential, Principal};
use crate::model::quota::{Quota, Take};
use crate::model::time::{MINUTE, Time};
use crate::{Error, Kind, Result, ensure};

/// Forgetting a caller only strands its leased units, so the limit still holds.
const MAX_CALLERS: usize = 10_000;

/// An address gets this many times its limit for what everyone in an office does in the same few minutes.
const CROWD: u32 = 30;

/// What a request counts against, besides its caller.
#[derive(Clone, Copy, Default)]
pub struct Counter {
    /// Empty in the authorizer.
    pub route: &'static str,
    /// A step of signing in or out.
    pub crowded: bool,
    /// Guarding one's account stays possible while another of its sessions runs wild.
    pub by_session: bool,
}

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
    pub fn crowd_limit(&self) -> u32 {
        self.settings.address_limit.saturating_mul(CROWD)
    }

    pub async fn limit_address(&self, counter: &str, limit: u32) -> Result<()> {
        let Some(ip) = self.ip else { return Ok(()) };
        self.limit(&format!("ip:{}", caller_group(ip)), counter, limit, |entry| entry).await
    }

    /// A tenant's admin may hold a key or client below the deployment's limit; only the platform may lift one above it.
    pub fn check_own_limit(&self, who: &Principal, right: Right, tenant: Option<&TenantId>, limit: u32) -> Result<()> {
        ensure!(limit > 0, Error::field("rate_limit_per_minute", "must be at least 1"));
        let own = who.key().and_then(|key| key.rate_limit_per_minute).or(who.rate_limit_per_minute);
        ensure!(own.is_none_or(|own| limit <= own), Error::forbidden("A key cannot set a rate limit above its own"));
        who.require(right, tenant.filter(|_| limit <= self.settings.caller_limit))
    }

    /// For a route that needs no credential.
    pub async fn limit_visitor(&self, counter: Counter) -> Result<()> {
        let limit = if counter.crowded { self.crowd_limit() } else { self.settings.address_limit };
        self.limit_address(counter.route, limit).await
    }

    /// Passes `outcome` on, having counted it against the address if it is a refusal. What succeeds is never held up.
    pub async fn limit_refusals<T>(&self, counter: &str, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().is_err_and(|error| !error.is_fault() && error.kind != Kind::RateLimited) {
            self.limit_address(&format!("refused {counter}"), self.settings.address_limit).await?;
        }
        outcome
    }

    /// For a valid refresh token, which counts against its own session or grant.
    pub async fn limit_refreshes(&self, of: &str, about: impl FnOnce(Entry) -> Entry) -> Result<()> {
        self.limit(of, "refresh", self.settings.address_limit, about).await
    }

    pub async fn limit_caller(&self, who: &Principal, counter: Counter) -> Result<()> {
        let (caller, own_limit) = match &who.credential {
            Credential::Key(key) => (key.id.to_string(), key.rate_limit_per_minute),
            Credential::Device(device) => (device.id.to_string(), None),
            // A client that runs wild must not use up its user's own allowance.
            Credential::OAuth(claims) => (
                format!("{}:{}", claims.client_id.as_deref().unwrap_or_default(), claims.sub),
                who.rate_limit_per_minute,
            ),
            Credential::Session(session, _) => (session.user_id.to_string(), None),
        };
        let apart = match who.session() {
            Ok(session) if counter.by_session => session.id.as_str(),
            // Nor must a tenant that can sign in as a member use up what the member has elsewhere.
            Ok(session) => session.proof.confined_to.as_ref().map_or("", |tenant| tenant.as_str()),
            Err(_) if who.is_service() => counter.route,
            Err(_) => "",
        };
        self.limit(&caller, apart, own_limit.unwrap_or(self.settings.caller_limit), |entry| entry.by(who)).await
    }

    /// Takes one unit of the limit. The first refusal of a minute on an instance is audited, with an entry that `about`
    /// completes; later ones cost no storage call at all.
    pub async fn limit(
        &self,
        caller: &str,
        counter: &str,
        limit: u32,
        about: impl FnOnce(Entry) -> Entry,
    ) -> Result<()> {
        if !self.settings.rate_limits {
            return Ok(());
        }
        let (name, now) = (format!("{caller} {counter}"), self.now());
        match self.take_unit(name.trim_end(), limit, MINUTE, now).await? {
            Unit::Granted => return Ok(()),
            Unit::FirstRefused => self.audit(about(self.exceeded(caller, counter, limit))).await?,
            Unit::Refused => {}
        }
        Err(refusal(now))
    }

    /// True once in each period, on all instances together. It holds with rate limits off too.
    pub(super) async fn is_first_in(&self, name: &str, period: i64) -> Result<bool> {
        Ok(self.take_unit(name, 1, period, self.now()).await? == Unit::Granted)
    }

    async fn take_unit(&self, name: &str, limit: u32, period: i64, now: Time) -> Result<Unit> {
        let quota = self.limiter.quota(name);
        let mut quota = quota.lock().await;
        loop {
            let mut units = match quota.take(now.seconds() / period, limit) {
                Take::Granted => return Ok(Unit::Granted),
                Take::Refused => return Ok(Unit::Refused),
                Take::Lease(units) => units,
            };
            let window = Time::from_seconds(quota.window() * period);
            while units > 0 && !self.store.lease(name, window, units, limit).await? {
                units /= 2;
            }
            if units == 0 {
                quota.exhaust();
                return Ok(Unit::FirstRefused);
            }
            quota.add(units);
        }
    }

    pub(super) fn exceeded(&self, caller: &str, counter: &str, limit: u32) -> Entry {
        let entry = self.entry(Event::RateLimitExceeded).outcome(Outcome::Denied).with("caller", caller);
        entry.with("counter", Some(counter).filter(|counter| !counter.is_empty())).with("limit", limit)
    }
}

#[derive(PartialEq)]
enum Unit {
    Granted,
    FirstRefused,
    Refused,
}
