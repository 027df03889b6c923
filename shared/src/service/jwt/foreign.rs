//! Verifying the JWTs of clients and upstream providers.

use jsonwebtoken::{Algorithm, DecodingKey};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::model::secret::from_base64url;

pub const ED25519: &str = "Ed25519";

/// The algorithms that others may sign with. Never HMAC: a public key would serve as its secret.
pub const ASYMMETRIC: [Algorithm; 9] = [
    Algorithm::RS256,
    Algorithm::RS384,
    Algorithm::RS512,
    Algorithm::PS256,
    Algorithm::PS384,
    Algorithm::PS512,
    Algorithm::ES256,
    Algorithm::ES384,
    Algorithm::EdDSA,
];

/// The keys of a key set that we can verify with. One of a kind that we do not know must not hide the rest.
pub fn usable_keys(set: &serde_json::Value) -> Vec<jsonwebtoken::jwk::Jwk> {
    let keys = set.get("keys").and_then(serde_json::Value::as_array).into_iter().flatten().take(100);
    keys.filter(|key| key.get("use").is_none_or(|purpose| purpose == "sig"))
        .filter_map(|key| serde_json::from_value(key.clone()).ok())
        .collect()
}

#[derive(Deserialize)]
struct ForeignHeader {
    alg: String,
    kid: Option<String>,
    crit: Option<serde_json::Value>,
}

/// The claims of someone else's JWT, if one of `keys` signed it.
pub fn verify_with<T: DeserializeOwned>(token: &str, keys: &[jsonwebtoken::jwk::Jwk]) -> Option<T> {
    let (signed, signature) = token.rsplit_once('.')?;
    let (header, claims) = signed.split_once('.')?;
    // The library's own header type does not know RFC 9864's name for EdDSA, which current clients send.
    let header = serde_json::from_slice::<ForeignHeader>(&from_base64url(header)?)
        .ok()
        .filter(|header| header.crit.is_none())?;
    let algorithm =
        header.alg.replace(ED25519, "EdDSA").parse().ok().filter(|algorithm| ASYMMETRIC.contains(algorithm))?;
    let named = |key: &&jsonwebtoken::jwk::Jwk| {
        header.kid.is_none() || key.common.key_id.is_none() || key.common.key_id == header.kid
    };
    let mut usable = keys
        .iter()
        .filter(named)
        .filter_map(|key| DecodingKey::from_jwk(key).ok())
        .filter(|key| key.family() == algorithm.family());
    usable.find(|key| {
        jsonwebtoken::crypto::verify(signature, signed.as_bytes(), key, algorithm).is_ok_and(|valid| valid)
    })?;
    serde_json::from_slice(&from_base64url(claims)?).ok()
}
