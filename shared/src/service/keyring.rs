//! Signing and sealing with the rings from the vault.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use serde::Serialize;

use super::context::Context;
use super::facts::{Kept, RELOAD_SECONDS};
use super::rs256::{LastKey, Signer};
use crate::edge::vault::{self, Vault};
use crate::model::ring::{Ring, RingKey};
use crate::model::secret::{Sealed, Secret};
use crate::model::time::MINUTE;
use crate::{Error, Result};

const RING_SECONDS: i64 = 5 * MINUTE;

#[derive(Default)]
pub struct Keyring {
    vault: OnceLock<Result<Vault>>,
    signing: Mutex<Option<Kept<Ring>>>,
    sealing: Mutex<Option<Kept<Ring>>>,
    signer: LastKey<Signer>,
}

pub fn sign_with(key: &RingKey, claims: &impl Serialize) -> Result<Secret> {
    Signer::parse(key)?.sign(claims)
}

impl Context {
    pub fn vault(&self) -> Result<&Vault> {
        self.keyring.vault.get_or_init(|| Vault::new(&self.env, &self.settings)).as_ref().map_err(Error::unavailable)
    }

    /// The ring, read again early if the kept one is not `enough`.
    async fn ring(&self, name: vault::Kept, enough: impl Fn(&Ring) -> bool) -> Result<Arc<Ring>> {
        let slot = if name == vault::Kept::SigningRing { &self.keyring.signing } else { &self.keyring.sealing };
        let lock = || slot.lock().unwrap_or_else(PoisonError::into_inner);
        let now = self.now();
        let kept = lock()
            .as_ref()
            .and_then(|kept| kept.fresh(now, if enough(&kept.0) { RING_SECONDS } else { RELOAD_SECONDS }));
        if let Some(ring) = kept {
            return Ok(ring);
        }
        let ring: Arc<Ring> = Arc::new(
            self.vault()?.read(name).await?.ok_or_else(|| Error::unavailable(format!("{name:?} is missing")))?,
        );
        *lock() = Some(Kept(ring.clone(), now));
        Ok(ring)
    }

    /// The sealing ring, with the key that `labelled` names if that exists.
    pub async fn sealing_ring(&self, labelled: Option<&str>) -> Result<Arc<Ring>> {
        self.ring(vault::Kept::SealingRing, |ring| labelled.is_none_or(|text| ring.key_for(text).is_some())).await
    }

    pub async fn sign(&self, claims: &impl Serialize) -> Result<Secret> {
        self.signer().await?.sign(claims)
    }

    /// As `sign`, with `media_type` as the header's `typ`.
    pub async fn sign_as(&self, media_type: &str, claims: &impl Serialize) -> Result<Secret> {
        self.signer().await?.sign_as(media_type, claims)
    }

    /// The key that signs now, parsed and checked.
    pub(super) async fn signer(&self) -> Result<Arc<Signer>> {
        let now = self.now();
        let mut published = self.public_keys(None).await?;
        let ring = self.ring(vault::Kept::SigningRing, |ring| ring.signer(&published, now).is_some()).await?;
        if ring.signer(&published, now).is_none() {
            // An emergency rotation has replaced the ring since the public keys were read.
            published = self.public_keys_now().await?;
        }
        let pair = ring.signer(&published, now).and_then(|key| Some((key, published.find(&key.id)?)));
        let (key, public) = pair.ok_or_else(|| Error::unavailable("no signing key is published"))?;
        self.keyring.signer.parsed(public, || Signer::parse(key))
    }

    pub async fn signed_checkpoint(&self, checkpoint: &crate::model::audit::Checkpoint) -> Result<bool> {
        Ok(self
            .sealing_ring(Some(&checkpoint.signature))
            .await?
            .signed_statement(&checkpoint.statement(), &checkpoint.signature))
    }

    pub async fn seal(&self, secret: &Secret, owner: &str) -> Result<Sealed> {
        self.sealing_ring(None).await?.seal(secret, owner, self.random.bytes())
    }

    pub async fn unseal(&self, sealed: &Sealed, owner: &str) -> Result<Secret> {
        self.sealing_ring(Some(sealed.as_str())).await?.open(sealed, owner)
    }
}
