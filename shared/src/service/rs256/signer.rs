//! The private half, which the authorizer does not link.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Serialize;

use crate::model::ring::RingKey;
use crate::model::secret::{Secret, base64url};
use crate::{Error, Result};

pub struct Signer {
    key_id: String,
    header: String,
    pair: RsaKeyPair,
}

fn part(value: &impl Serialize) -> Result<String> {
    serde_json::to_vec(value).map(base64url).map_err(Error::unavailable)
}

fn header(key_id: &str, media_type: &str) -> Result<String> {
    part(&Header { kid: Some(key_id.to_owned()), typ: Some(media_type.to_owned()), ..Header::new(Algorithm::RS256) })
}

impl Signer {
    pub fn parse(key: &RingKey) -> Result<Self> {
        let der = EncodingKey::from_rsa_pem(key.material.expose().as_bytes()).map_err(Error::unavailable)?;
        Ok(Self {
            key_id: key.id.clone(),
            header: header(&key.id, "JWT")?,
            pair: RsaKeyPair::from_der(der.as_bytes()).map_err(Error::unavailable)?,
        })
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<Secret> {
        self.sign_under(&self.header, claims)
    }

    /// With `media_type` as the header's `typ`.
    pub fn sign_as(&self, media_type: &str, claims: &impl Serialize) -> Result<Secret> {
        self.sign_under(&header(&self.key_id, media_type)?, claims)
    }

    fn sign_under(&self, header: &str, claims: &impl Serialize) -> Result<Secret> {
        let signed = format!("{header}.{}", part(claims)?);
        let mut signature = vec![0; self.pair.public_modulus_len()];
        let signing = self.pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature);
        signing.map_err(Error::unavailable)?;
        Ok(Secret::new(format!("{signed}.{}", base64url(signature))))
    }
}
