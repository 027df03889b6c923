//! RS256 with keys that are parsed once. `jsonwebtoken` parses and checks a key on every use, which costs as much as
//! the signature does.

#[cfg(feature = "secrets")]
mod signer;

use std::sync::{Arc, Mutex, PoisonError};

use aws_lc_rs::signature::{ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents};

#[cfg(feature = "secrets")]
pub(super) use self::signer::Signer;
use crate::model::ring::PublicKey;
use crate::model::secret::from_base64url;
use crate::{Error, Result};

/// The parsed form of the key that was used last. It never decides whether a key is still good.
pub(super) struct LastKey<K>(Mutex<Option<(PublicKey, Arc<K>)>>);

impl<K> Default for LastKey<K> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<K> LastKey<K> {
    pub fn parsed(&self, public: &PublicKey, parse: impl FnOnce() -> Result<K>) -> Result<Arc<K>> {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, key)) = last.as_ref().filter(|(kept, _)| kept == public) {
            return Ok(key.clone());
        }
        let key = Arc::new(parse()?);
        *last = Some((public.clone(), key.clone()));
        Ok(key)
    }
}

pub(super) struct Verifier(ParsedPublicKey);

impl Verifier {
    pub fn parse(public: &PublicKey) -> Result<Self> {
        let parsed = from_base64url(&public.n)
            .zip(from_base64url(&public.e))
            .and_then(|(n, e)| RsaPublicKeyComponents { n, e }.to_parsed_public_key(&RSA_PKCS1_2048_8192_SHA256).ok());
        parsed.map(Self).ok_or_else(|| Error::unavailable(format!("the public key {} is damaged", public.kid)))
    }

    pub fn signed(&self, token: &str) -> bool {
        let parts = token.rsplit_once('.').and_then(|(signed, signature)| Some((signed, from_base64url(signature)?)));
        parts.is_some_and(|(signed, signature)| self.0.verify_sig(signed.as_bytes(), &signature).is_ok())
    }
}
