//! Checking a secret that could be guessed: a password or a one-time code. Each check holds a lockout slot.

use std::sync::OnceLock;

use aegis_shared::model::audit::{Entry, Outcome};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::lockout::{Attempts, Guessed, Lock, Reservation};
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::user::User;
use aegis_shared::service::address_slot::Aim;
use aegis_shared::service::context::Context;
use aegis_shared::service::sign_in::{NOT_A_MEMBER, TENANT_SUSPENDED};
use aegis_shared::store::{Key, Stored};
use aegis_shared::{Error, Kind, Result};

pub const LOCKED: &str = "account_locked";
const BUSY_WAIT: std::time::Duration = std::time::Duration::from_millis(150);

pub struct Guess<'a> {
    pub cx: &'a Context,
    /// For a name that nobody has, an id derived from the name: it takes the same steps, and locks like any other.
    pub user_id: &'a UserId,
    pub user: Option<&'a User>,
    pub attempted: &'a str,
    pub method: &'static str,
    /// The password, if the guess is one. A locked account hashes it for nothing, so that the lock does not show.
    pub password: Option<&'a Secret>,
    pub lock: Lock,
    /// The tenant that the sign-in is for, if it names one.
    pub tenant: Option<&'a TenantId>,
}

/// The count that this request's guess at the user's secret falls on.
pub fn lock_for(cx: &Context, secret: Guessed, user: Option<&User>, attempts: Option<&Attempts>) -> Lock {
    let known = |browser: &Digest| {
        user.zip(attempts).is_some_and(|(user, attempts)| attempts.knows(browser, user.session_epoch, cx.now()))
    };
    Lock { secret, browser: cx.browser.as_ref().map(Secret::digest).filter(known) }
}

impl Guess<'_> {
    /// Runs `check` with a slot reserved. When it succeeds, `check` must commit an account that has `passed` the lock.
    /// Its 401 is counted as a failure, and any other error as nothing.
    pub async fn run<T, F>(
        &self,
        seen: Option<Stored<Attempts>>,
        check: impl FnOnce(Stored<Attempts>) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let outcome = match self.reserve(seen).await {
            Ok(Some(reserved)) => check(reserved).await,
            Ok(None) => return self.refuse_locked().await,
            Err(error) => Err(error),
        };
        match &outcome {
            Err(error) if error.kind == Kind::Unauthorized => {
                self.cx.retry(|| self.count_failure(error.reason())).await?
            }
            // Best effort: a slot that stays taken lapses after a minute, and is never counted as a failure.
            Err(_) => drop(self.release().await),
            Ok(_) => {}
        }
        outcome
    }

    async fn read(&self) -> Result<Option<Stored<Attempts>>> {
        self.cx.store.get(&Key::of(self.user_id)).await
    }

    fn value(&self, stored: Option<&Stored<Attempts>>) -> Attempts {
        stored.map_or_else(|| Attempts::none(self.user_id.clone()), Stored::value)
    }

    async fn reserve(&self, seen: Option<Stored<Attempts>>) -> Result<Option<Stored<Attempts>>> {
        let (cx, mut first) = (self.cx, Some(seen));
        cx.retry(|| {
            let seen = first.take();
            async move {
                let stored = match seen {
                    Some(seen) => seen,
                    None => self.read().await?,
                };
                let mut attempts = self.value(stored.as_ref());
                match attempts.reserve(&self.lock, cx.request_id.as_str(), cx.settings.lockout, cx.now()) {
                    Reservation::Granted => cx.store.save(stored.as_ref(), &attempts).await.map(Some),
                    Reservation::Busy => {
                        // Asking again at once would only crowd the checks that have yet to report.
                        tokio::time::sleep(BUSY_WAIT).await;
                        Err(Error::contended())
                    }
                    Reservation::Locked => Ok(None),
                }
            }
        })
        .await
    }

    fn failure(&self, reason: &str) -> Entry {
        let entry = self.cx.failed_sign_in(self.method, None, reason).with("attempted_name", self.attempted);
        self.user.into_iter().fold(entry, |entry, user| entry.of_member(user, self.tenant))
    }

    async fn refuse_locked<T>(&self) -> Result<T> {
        if let Some(password) = self.password {
            self.cx.verify_password(None, password).await?;
        }
        self.cx.audit(self.failure(if self.user.is_some() { LOCKED } else { "unknown_user" })).await?;
        Err(Error::unauthorized(LOCKED))
    }

    async fn count_failure(&self, reason: &str) -> Result<()> {
        let (cx, stored) = (self.cx, self.read().await?);
        let mut attempts = self.value(stored.as_ref());
        let was_right = [TENANT_SUSPENDED, NOT_A_MEMBER].contains(&reason);
        if was_right {
            attempts.release(cx.request_id.as_str());
        }
        let locks = !was_right && attempts.fail(&self.lock, cx.request_id.as_str(), cx.settings.lockout, cx.now());
        let mut tx = cx.store.tx();
        tx.save(stored.as_ref(), &attempts).audit(self.failure(reason));
        if let Some(user) = self.user.filter(|_| locks) {
            let entry = cx
                .entry(Event::AuthLockout)
                .of_member(user, self.tenant)
                .with("secret", self.lock.secret.name())
                .outcome(Outcome::Denied)
                .on("user", &user.id)
                .with("email", &user.email);
            tx.audit(entry.with("attempt_count", cx.settings.lockout.threshold));
        }
        cx.store.commit(tx).await
    }

    async fn release(&self) -> Result<()> {
        let Some(stored) = self.read().await? else { return Ok(()) };
        let mut attempts = stored.value();
        attempts.release(self.cx.request_id.as_str());
        self.cx.store.save(Some(&stored), &attempts).await.map(drop)
    }
}

/// Runs a sign-in whose secret cannot be guessed, so that its failures are audited but lock nobody out. It sets
/// `user` once it knows whose account is meant.
pub async fn audited<T>(
    cx: &Context,
    (method, secret): (&str, &Secret),
    user: &OnceLock<User>,
    sign_in: impl Future<Output = Result<T>>,
) -> Result<T> {
    cx.limit_guesses(Aim::at(method, secret.expose()), async {
        let outcome = sign_in.await;
        if let Some(error) = outcome.as_ref().err().filter(|error| error.kind == Kind::Unauthorized) {
            cx.audit(cx.failed_sign_in(method, user.get(), error.reason())).await?;
        }
        outcome
    })
    .await
}
