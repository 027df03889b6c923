//! An address's limit on failed sign-ins. A slot is taken before a guess is checked, so that parallel guesses cannot
//! overrun the limit, and is given back unless the guess was wrong.

use tokio::sync::OnceCell;

use super::context::Context;
use super::rate_limit::refusal;
use crate::model::network::caller_group;
use crate::model::time::{MINUTE, Time};
use crate::{Kind, Result};

#[must_use]
pub struct AddressSlot<'a> {
    cx: &'a Context,
    /// The counter's caller and minute, unless nothing is being limited.
    held: Option<(String, Time)>,
    returned: OnceCell<()>,
}

impl AddressSlot<'_> {
    /// For a guess that is known to be right. Only the first call writes.
    pub async fn give_back(&self) {
        let Some((caller, window)) = &self.held else { return };
        let write = || async {
            // The sign-in itself stands. A slot that cannot be returned lapses with its minute.
            if let Err(error) = self.cx.store.return_slot(caller, *window, self.cx.request_id.as_str()).await {
                self.cx.report(&error);
            }
        };
        self.returned.get_or_init(write).await;
    }

    /// Passes `outcome` on, having given the slot back unless it is a 401.
    pub async fn settle<T>(&self, outcome: Result<T>) -> Result<T> {
        if !outcome.as_ref().is_err_and(|error| error.kind == Kind::Unauthorized) {
            self.give_back().await;
        }
        outcome
    }
}

impl Context {
    pub async fn address_slot(&self) -> Result<AddressSlot<'_>> {
        let slot = |held| AddressSlot { cx: self, held, returned: OnceCell::new() };
        let Some(ip) = self.ip.filter(|_| self.settings.rate_limits) else { return Ok(slot(None)) };
        let (caller, now, limit) = (format!("login:{}", caller_group(ip)), self.now(), self.settings.login_limit);
        let window = now.floor(MINUTE);
        if self.store.take_slot(&caller, window, self.request_id.as_str(), limit).await? {
            return Ok(slot(Some((caller, window))));
        }
        if self.store.lease(&format!("audited:{caller}"), window, 1, 1).await? {
            self.audit(self.exceeded(&caller, limit, None)).await?;
        }
        Err(refusal(now))
    }

    /// Runs a sign-in step with a slot held.
    pub async fn limit_guesses<T>(&self, step: impl Future<Output = Result<T>>) -> Result<T> {
        let slot = self.address_slot().await?;
        slot.settle(step.await).await
    }
}
