//! Proof of possession (RFC 9449, section 4.3), for devices and OAuth clients alike.

use jsonwebtoken::jwk::{Jwk, ThumbprintHash};
use serde::{Deserialize, Serialize};
use url::Url;

use super::admission::Request;
use super::context::Context;
use super::jwt::verify_with;
use crate::model::gateway_path::as_delivered;
use crate::model::origin::header;
use crate::model::secret::{Digest, from_base64url};
use crate::store::{Once, OneTime};
use crate::{Error, Result, ensure};

/// How far a proof's `iat` may be from our clock, either way.
const SKEW_SECONDS: i64 = 60;

#[derive(Deserialize)]
struct Claims {
    jti: String,
    htm: String,
    htu: String,
    iat: f64,
    ath: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
struct SeenProof {}

impl OneTime for SeenProof {
    const KIND: &'static str = "DPOP";
}

fn refused(cause: &str) -> Error {
    Error::unauthorized(format!("DPoP: {cause}")).with_code("invalid_dpop_proof")
}

/// A public key that we could verify with, and its thumbprint (RFC 7638).
pub fn public_key(jwk: &serde_json::Value) -> Option<(Jwk, String)> {
    let private = ["d", "k", "p"].iter().any(|member| jwk.get(member).is_some());
    let bytes =
        |member: &str| jwk.get(member).and_then(|value| from_base64url(value.as_str()?)).map_or(0, |bytes| bytes.len());
    let sized = match jwk.get("crv").and_then(serde_json::Value::as_str) {
        Some("P-256") => [bytes("x"), bytes("y")] == [32; 2],
        Some("P-384") => [bytes("x"), bytes("y")] == [48; 2],
        Some("Ed25519") => bytes("x") == 32,
        Some(_) => false,
        None => (256..=1024).contains(&bytes("n")),
    };
    let key: Jwk = serde_json::from_value(jwk.clone()).ok().filter(|_| !private && sized)?;
    jsonwebtoken::DecodingKey::from_jwk(&key).ok()?;
    let thumbprint = key.thumbprint(ThumbprintHash::SHA256).ok()?;
    Some((key, thumbprint))
}

/// The URL without query and fragment, with case and default port normalised.
fn target(text: &str) -> Option<Url> {
    let mut url = Url::parse(text).ok()?;
    url.set_query(None);
    url.set_fragment(None);
    Some(url)
}

/// Whether a client that calls `url` causes this request. A REST API passes the path on as sent, an HTTP API decoded.
fn leads_to(url: &str, request: &Request<'_>) -> Option<bool> {
    let (url, base, path) = (target(url)?, target(request.origin?)?, request.path);
    if path.is_empty() {
        return Some(url == base);
    }
    // The path is compared as text. Parsed as a URL, it would lose its dots and its last spaces.
    let below = url.path().strip_prefix(base.path().trim_end_matches('/'))?;
    Some(url.origin() == base.origin() && (below == path || as_delivered(below)? == path))
}

impl Context {
    /// Checks and spends the request's proof, and returns its key's thumbprint. `bound` is the credential that came
    /// with it, and the thumbprint which that is bound to.
    pub async fn check_dpop(&self, request: &Request<'_>, bound: Option<(&str, &str)>) -> Result<String> {
        let proof = header(request.headers, "dpop").filter(|_| request.headers.get_all("dpop").iter().count() == 1);
        let proof = proof.filter(|proof| proof.len() <= 8192).ok_or_else(|| refused("exactly one proof is needed"))?;
        let head =
            proof.split('.').next().and_then(from_base64url).and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let head: serde_json::Value = head.ok_or_else(|| refused("malformed proof"))?;
        ensure!(head.get("typ").is_some_and(|typ| typ == "dpop+jwt"), refused("wrong typ"));
        let (key, jkt) = head.get("jwk").and_then(public_key).ok_or_else(|| refused("no usable public key"))?;
        let claims: Claims = verify_with(proof, &[key]).ok_or_else(|| refused("bad signature or claims"))?;

        ensure!(claims.htm == request.method.as_str(), refused("made for another method"));
        ensure!(leads_to(&claims.htu, request) == Some(true), refused("made for another URL"));
        let now = self.now();
        ensure!((claims.iat - now.seconds() as f64).abs() <= SKEW_SECONDS as f64, refused("not fresh"));
        if let Some((credential, expected)) = bound {
            ensure!(jkt == expected, refused("signed with another key"));
            ensure!(
                claims.ath.as_deref() == Some(Digest::of(credential).as_str()),
                refused("made for another credential")
            );
        }

        let seen = Once {
            digest: Digest::of(format!("{jkt}.{}", claims.jti)),
            expires_at: now.plus(3 * SKEW_SECONDS),
            data: SeenProof {},
        };
        self.retry(|| self.store.write(|tx| tx.claim(&seen, refused("replayed")))).await?;
        Ok(jkt)
    }
}
