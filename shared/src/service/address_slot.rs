//! An address's limit on wrong guesses: a few a minute at one name, under a far higher cap for all names. Each kind of
//! secret counts apart. A slot is taken before a guess is checked, so that parallel guesses cannot overrun the limit,
//! and is given back unless the guess was wrong. A guess that finds the slots held by unfinished checks waits.

use std::time::Duration;

use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::context::Context;
use super::rate_limit::refusal;
use crate::model::name::excerpt;
use crate::model::network::caller_group;
use crate::model::secret::Digest;
use crate::model::time::MINUTE;
use crate::store::GuessSlot;
use crate::{Error, Kind, Result, ensure};

/// An address gets this many times the guesses of one name.
const NAMES: u32 = 20;
/// A minute's wrong guesses must fit one item.
const MAX_GUESSES: u32 = 4000;
const LONGEST_WAIT: Duration = Duration::from_secs(20);

/// What a guess is aimed at.
#[derive(Clone, Copy)]
pub struct Aim<'a> {
    /// The kind of secret.
    pub kind: &'a str,
    pub name: &'a str,
    /// A browser that has signed in to that account before counts as an address of its own.
    pub browser: Option<&'a Digest>,
}

impl<'a> Aim<'a> {
    pub fn at(kind: &'a str, name: &'a str) -> Self {
        Self { kind, name, browser: None }
    }
}

#[must_use]
pub struct AddressSlot<'a> {
    cx: &'a Context,
    /// Unless nothing is being limited.
    held: Option<GuessSlot>,
    settled: OnceCell<()>,
}

impl AddressSlot<'_> {
    /// Only the first call writes.
    async fn end(&self, wrong: bool) {
        let Some(slot) = &self.held else { return };
        let write = || async {
            // The answer itself stands. A slot that cannot be settled stays taken until its minute ends.
            if let Err(error) = self.cx.store.end_guess(slot, wrong).await {
                self.cx.report(&error);
            }
        };
        self.settled.get_or_init(write).await;
    }

    /// For a guess that is known to be right.
    pub async fn give_back(&self) {
        self.end(false).await;
    }

    /// Passes `outcome` on, having counted it as a wrong guess if it is a 401.
    pub async fn settle<T>(&self, outcome: Result<T>) -> Result<T> {
        self.end(outcome.as_ref().is_err_and(|error| error.kind == Kind::Unauthorized)).await;
        outcome
    }
}

impl Context {
    pub async fn address_slot(&self, aim: Aim<'_>) -> Result<AddressSlot<'_>> {
        let with = |held| AddressSlot { cx: self, held, settled: OnceCell::new() };
        let Some(ip) = self.ip.filter(|_| self.settings.rate_limits) else { return Ok(with(None)) };
        let (caller, limit) = (format!("login:{}", caller_group(ip)), self.settings.login_limit);
        let counter = format!("{} {}", aim.browser.map_or(caller.as_str(), Digest::as_str), aim.kind);
        let short = |text: &str| excerpt(Digest::of(text).as_str(), 12);
        let deadline = Instant::now() + LONGEST_WAIT;
        loop {
            let now = self.now();
            let slot = GuessSlot {
                counter: counter.clone(),
                window: now.floor(MINUTE),
                name: short(aim.name),
                id: short(self.request_id.as_str()),
                at_name: limit,
                in_all: limit.saturating_mul(NAMES).min(MAX_GUESSES),
            };
            if self.store.begin_guess(&slot).await? {
                return Ok(with(Some(slot)));
            }
            if self.store.guesses_are_spent(&slot).await? {
                if self.is_first_in(&format!("audited:{counter}"), MINUTE).await? {
                    self.audit(self.exceeded(&caller, aim.kind, limit)).await?;
                }
                return Err(refusal(now));
            }
            ensure!(Instant::now() < deadline, Error::contended());
            tokio::time::sleep(Duration::from_millis((50 + self.random.below(200)).into())).await;
        }
    }

    /// Runs a sign-in step with a slot held.
    pub async fn limit_guesses<T>(&self, aim: Aim<'_>, step: impl Future<Output = Result<T>>) -> Result<T> {
        let slot = self.address_slot(aim).await?;
        slot.settle(step.await).await
    }
}
