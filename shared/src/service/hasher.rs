//! Runs password hashing with bounded memory, and without holding up other requests.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::Semaphore;

use super::context::Context;
use crate::model::password_hash::{self, Workspace};
use crate::model::password_policy::MAX_PASSWORD_BYTES;
use crate::model::secret::Secret;
use crate::model::user::Password;
use crate::{Error, Result};

pub struct Hasher {
    turns: Arc<Semaphore>,
    workspaces: Mutex<Vec<Workspace>>,
}

impl Default for Hasher {
    fn default() -> Self {
        Self { turns: Arc::new(Semaphore::new(4)), workspaces: Mutex::default() }
    }
}

impl Context {
    async fn hashing<T: Send + 'static>(&self, work: impl FnOnce(&mut Workspace) -> T + Send + 'static) -> Result<T> {
        let turn = self.hasher.turns.clone().acquire_owned().await.map_err(Error::unavailable)?;
        let spare = || self.hasher.workspaces.lock().unwrap_or_else(PoisonError::into_inner);
        let mut workspace = spare().pop().unwrap_or_default();
        let task = move || (work(&mut workspace), workspace, turn);
        // A Lambda instance has no other request, and is spared waking two threads.
        let (output, workspace, _turn) = match self.env.get("AWS_LAMBDA_RUNTIME_API") {
            Some(_) => task(),
            None => tokio::task::spawn_blocking(task).await.map_err(Error::unavailable)?,
        };
        spare().push(workspace);
        Ok(output)
    }

    pub async fn hash_password(&self, password: &Secret) -> Result<Password> {
        let (password, scheme, salt) = (password.clone(), self.settings.hash_scheme, self.random.bytes());
        self.hashing(move |workspace| password_hash::hash(&password, scheme, salt, workspace)).await?
    }

    /// Checks the policy, and hashes. `field` names the password in a refusal.
    pub async fn new_password(&self, field: &str, password: &Secret) -> Result<Password> {
        self.settings.password_policy.check(field, password)?;
        self.hash_password(password).await
    }

    /// On our own pages always, and elsewhere by the setting. Its answer tells of the user's name, so it comes after
    /// the check that the caller may set their password.
    #[cfg(feature = "http")]
    pub fn refuse_guessable(&self, field: &str, password: &Secret, user: &crate::model::user::User) -> Result<()> {
        let strict = self.hosted || self.settings.password_policy.refuse_common;
        let flaw = strict.then(|| crate::model::guessable::flaw(password, user)).flatten();
        flaw.map_or(Ok(()), |flaw| Err(Error::field(field, flaw)))
    }

    /// With no hash to check it does the same work, so that timing does not tell which accounts exist.
    pub async fn verify_password(&self, stored: Option<&Password>, password: &Secret) -> Result<bool> {
        if password.expose().len() > MAX_PASSWORD_BYTES {
            return Ok(false);
        }
        let Some(stored) = stored.cloned() else { return self.hash_password(password).await.map(|_| false) };
        if stored.is_quick_to_check() {
            self.hash_password(password).await?;
        }
        let password = password.clone();
        self.hashing(move |workspace| stored.verify(&password, workspace)).await
    }
}
