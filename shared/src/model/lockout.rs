//! Lockout after consecutive failures. Each secret has a count of its own, and so has each browser that has signed in
//! before, which a stranger's guesses therefore cannot shut out. A guess holds a slot from before its secret is
//! checked, so parallel guesses get no more checks than the threshold.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::id::{TenantId, UserId};
use super::secret::Digest;
use super::time::{DAY, MINUTE, Time};

/// Longer than any request lives. A slot this old belongs to one that died without an answer.
const ABANDONED_SECONDS: i64 = MINUTE;
pub const BROWSER_SECONDS: i64 = 180 * DAY;
const MAX_BROWSERS: usize = 10;

#[derive(Clone, Copy, Debug)]
pub struct LockoutPolicy {
    pub threshold: u32,
    pub seconds: i64,
}

/// The count that a guess falls on.
#[derive(Clone, Debug)]
pub struct Lock {
    pub secret: Guessed,
    /// Only one that has signed in before.
    pub browser: Option<Digest>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Guessed {
    Password,
    /// A one-time code, in a sign-in with this backer. A tenant can start those at will, and so has its own count.
    Code(Option<TenantId>),
}

impl Guessed {
    pub fn name(&self) -> &'static str {
        if *self == Self::Password { "password" } else { "code" }
    }

    fn count(&self) -> String {
        match self {
            Self::Code(Some(tenant)) => format!("code@{tenant}"),
            _ => self.name().to_owned(),
        }
    }
}

impl Lock {
    /// The count that decides, and for a known browser also the common one, which its outcome is added to.
    fn counts(&self) -> impl Iterator<Item = String> {
        let own = self.browser.as_ref().map(|browser| format!("{} {browser}", self.secret.count()));
        own.into_iter().chain([self.secret.count()])
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempts {
    pub user_id: UserId,
    #[serde(flatten)]
    password: Count,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    others: BTreeMap<String, Count>,
    /// The one that signed in last is last.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    browsers: Vec<Browser>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Count {
    failures: u32,
    /// When the failures, and so any lock, are forgotten.
    forgotten_at: Time,
    in_flight: Vec<Slot>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Slot {
    id: String,
    abandoned_at: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Browser {
    digest: Digest,
    /// The user's. Whatever ends all sessions also ends this.
    session_epoch: u64,
    forgotten_at: Time,
}

#[derive(Debug, PartialEq)]
pub enum Reservation {
    Granted,
    /// The remaining slots are held by checks that have not finished.
    Busy,
    Locked,
}

impl Count {
    fn failures(&self, now: Time) -> u32 {
        if now < self.forgotten_at { self.failures } else { 0 }
    }

    fn matters_until(&self) -> Time {
        self.in_flight.iter().map(|slot| slot.abandoned_at).fold(self.forgotten_at, Time::max)
    }
}

impl Attempts {
    pub fn none(user_id: UserId) -> Self {
        Self { user_id, password: Count::default(), others: BTreeMap::new(), browsers: Vec::new() }
    }

    fn count(&mut self, name: String) -> &mut Count {
        if name == Guessed::Password.count() { &mut self.password } else { self.others.entry(name).or_default() }
    }

    fn all(&self) -> impl Iterator<Item = &Count> {
        [&self.password].into_iter().chain(self.others.values())
    }

    /// When the last of the account's locks ends.
    pub fn locked_until(&self, policy: LockoutPolicy, now: Time) -> Option<Time> {
        self.all().filter(|count| count.failures(now) >= policy.threshold).map(|count| count.forgotten_at).max()
    }

    pub fn reserve(&mut self, lock: &Lock, slot: &str, policy: LockoutPolicy, now: Time) -> Reservation {
        self.others.retain(|_, count| now < count.matters_until());
        let count = self.count(lock.counts().next().unwrap_or_default());
        count.in_flight.retain(|held| held.id != slot && now < held.abandoned_at);
        if count.failures(now) >= policy.threshold {
            Reservation::Locked
        } else if count.failures(now) as usize + count.in_flight.len() >= policy.threshold as usize {
            Reservation::Busy
        } else {
            count.in_flight.push(Slot { id: slot.to_owned(), abandoned_at: now.plus(ABANDONED_SECONDS) });
            Reservation::Granted
        }
    }

    pub fn release(&mut self, slot: &str) {
        for count in [&mut self.password].into_iter().chain(self.others.values_mut()) {
            count.in_flight.retain(|held| held.id != slot);
        }
        self.others.retain(|_, count| count.failures > 0 || !count.in_flight.is_empty());
    }

    /// Counts a wrong guess, and says whether it is the one that locks.
    pub fn fail(&mut self, lock: &Lock, slot: &str, policy: LockoutPolicy, now: Time) -> bool {
        self.release(slot);
        let mut locks = false;
        for name in lock.counts() {
            let count = self.count(name);
            (count.failures, count.forgotten_at) = (count.failures(now).saturating_add(1), now.plus(policy.seconds));
            locks |= count.failures == policy.threshold;
        }
        locks
    }

    /// The secret was shown, or replaced. That says nothing of any other.
    pub fn pass(&mut self, lock: &Lock, slot: &str) {
        lock.counts().for_each(|name| self.count(name).failures = 0);
        self.release(slot);
    }

    /// For an admin's unlock.
    pub fn clear(&mut self) {
        [&mut self.password].into_iter().chain(self.others.values_mut()).for_each(|count| count.failures = 0);
    }

    pub fn knows(&self, browser: &Digest, session_epoch: u64, now: Time) -> bool {
        let live = |known: &&Browser| known.session_epoch == session_epoch && now < known.forgotten_at;
        self.browsers.iter().filter(live).any(|known| known.digest == *browser)
    }

    pub fn remember(&mut self, digest: Digest, session_epoch: u64, now: Time) {
        self.browsers.retain(|known| known.digest != digest && known.session_epoch == session_epoch);
        self.browsers.drain(..(self.browsers.len() + 1).saturating_sub(MAX_BROWSERS));
        self.browsers.push(Browser { digest, session_epoch, forgotten_at: now.plus(BROWSER_SECONDS) });
    }

    pub fn matters_until(&self) -> Time {
        let browsers = self.browsers.iter().map(|known| known.forgotten_at);
        self.all().map(Count::matters_until).chain(browsers).max().unwrap_or_default()
    }
}
