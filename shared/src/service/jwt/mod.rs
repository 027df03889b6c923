//! Verifying the JWTs that we signed.

mod foreign;

use jsonwebtoken::Algorithm;
use serde::de::DeserializeOwned;

pub use self::foreign::{ASYMMETRIC, ED25519, usable_keys, verify_with};
use super::context::Context;
use super::rs256::Verifier;
use crate::model::claims::{ACCESS, AUDIENCE, AccessClaims, RESTRICTED};
use crate::{Error, Result, ensure};

impl Context {
    /// The claims of a token that one of our published keys signed with RS256, whatever they say.
    pub async fn verify_signature<T: DeserializeOwned>(&self, token: &str) -> Result<T> {
        let header = jsonwebtoken::decode_header(token).ok().filter(|header| header.alg == Algorithm::RS256);
        let kid = header.and_then(|header| header.kid).ok_or_else(|| Error::unauthorized("malformed token"))?;
        let keys = self.public_keys(Some(&kid)).await?;
        let public = keys.find(&kid).ok_or_else(|| Error::unauthorized("unknown signing key"))?;
        let verifier = self.verifier.parsed(public, || Verifier::parse(public))?;
        ensure!(verifier.signed(token), Error::unauthorized("bad signature"));
        jsonwebtoken::dangerous::insecure_decode_claims(token).map_err(|_| Error::unauthorized("malformed claims"))
    }

    /// Whom a token that looks like ours is for. Nothing is verified, so it can only decide which credential to check.
    pub fn claimed_subject(&self, token: &str) -> Option<String> {
        let claims = jsonwebtoken::dangerous::insecure_decode_claims::<AccessClaims>(token).ok()?;
        (claims.iss == self.settings.issuer).then_some(claims.sub)
    }

    /// All of `access_claims` but the check of expiry. It must not decide whether to let a caller in.
    pub async fn access_claims_of_any_age(&self, token: &str) -> Result<AccessClaims> {
        let claims: AccessClaims = self.verify_signature(token).await?;
        ensure!([ACCESS, RESTRICTED].contains(&claims.kind.as_str()), Error::unauthorized("not an access token"));
        ensure!(claims.iss == self.settings.issuer, Error::unauthorized("another issuer"));
        ensure!(claims.client_id.is_some() || claims.audience() == AUDIENCE, Error::unauthorized("another audience"));
        Ok(claims)
    }

    pub async fn access_claims(&self, token: &str) -> Result<AccessClaims> {
        let claims = self.access_claims_of_any_age(token).await?;
        ensure!(self.now().seconds() < claims.exp, Error::unauthorized("expired token"));
        Ok(claims)
    }
}
