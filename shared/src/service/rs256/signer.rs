//! The private half, which the authorizer does not link.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Serialize;

use crate::model::ring::RingKey;
use crate::model::secret::{Secret, base64url};
use crate::{Error, Result};

pub struct Signer {
    header: String,
    pair: RsaKeyPair,
}

fn part(value: &impl Serialize) -> Result<String> {
    serde_json::to_vec(value).map(base64url).map_err(Error::unavailable)
}

impl Signer {
    pub fn parse(key: &RingKey) -> Result<Self> {
        let der = EncodingKey::from_rsa_pem(key.material.expose().as_bytes()).map_err(Error::unavailable)?;
        Ok(Self {
            header: part(&Header { kid: Some(key.id.clone()), ..Header::new(Algorithm::RS256) })?,
            pair: RsaKeyPair::from_der(der.as_bytes()).map_err(Error::unavailable)?,
        })
    }

    pub fn sign(&self, claims: &impl Serialize) -> Result<Secret> {
        let signed = format!("{}.{}", self.header, part(claims)?);
        let mut signature = vec![0; self.pair.public_modulus_len()];
        let signing = self.pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature);
        signing.map_err(Error::unavailable)?;
        Ok(Secret::new(format!("{signed}.{}", base64url(signature))))
    }
}
