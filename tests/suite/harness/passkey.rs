//! A software authenticator. Chromium's own is in `tests/browser`.

use aegis_shared::model::secret::{base64url, sha256};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use serde_json::json;

use super::{Call, Reply, World};

const PRESENT_AND_VERIFIED: u8 = 0b101;
const HAS_KEY: u8 = 0b100_0000;

/// A P-256 key in PKCS #8.
#[derive(Clone)]
pub struct Passkey(pub Vec<u8>);

fn client_data(w: &World, kind: &str, started: &Reply) -> String {
    json!({"type": kind, "challenge": started["publicKey"]["challenge"], "origin": w.dev.functions.env.get("AEGIS_PUBLIC_URL")}).to_string()
}

fn authenticator_data(flags: u8) -> Vec<u8> {
    [sha256("localhost").as_slice(), &[flags, 0, 0, 0, 0]].concat()
}

impl Passkey {
    fn pair(&self) -> EcdsaKeyPair {
        EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &self.0).unwrap()
    }

    pub fn new() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap().to_pkcs8v1().unwrap().as_ref().to_vec())
    }

    pub async fn register(w: &World, person: impl AsRef<str> + Copy) -> Self {
        let key = Self::new();
        key.registration(w, person).await.await.is(201);
        key
    }

    /// The request that finishes a started registration.
    pub async fn registration(&self, w: &World, person: impl AsRef<str> + Copy) -> Call {
        let (started, id) =
            (w.post("/auth/webauthn/register/start", json!({})).by(person).await.is(200), sha256(&self.0));
        // CBOR: a COSE key, and then a map of the format `none`, an empty statement and the data.
        let point = self.pair().public_key().as_ref().to_vec();
        let cose = [b"\xa5\x01\x02\x03\x26\x20\x01\x21\x58\x20", &point[1..33], b"\x22\x58\x20", &point[33..]].concat();
        let data =
            [authenticator_data(PRESENT_AND_VERIFIED | HAS_KEY).as_slice(), &[0; 16], &[0, 32], &id, &cose].concat();
        let attestation =
            [b"\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58".as_slice(), &[data.len() as u8], &data].concat();
        let response = json!({"clientDataJSON": base64url(client_data(w, "webauthn.create", &started)), "attestationObject": base64url(attestation)});
        let credential =
            json!({"id": base64url(id), "rawId": base64url(id), "type": "public-key", "response": response});
        w.post(
            "/auth/webauthn/register/finish",
            json!({"challenge_id": started["challenge_id"], "credential": credential}),
        )
        .by(person)
    }

    /// The request that answers a started sign-in.
    pub fn answer(&self, w: &World, user_id: &str, started: &Reply) -> Call {
        self.answer_with(w, user_id, started, "")
    }

    /// `more` is further members of the client data, each followed by a comma.
    pub fn answer_with(&self, w: &World, user_id: &str, started: &Reply, more: &str) -> Call {
        let (client, data, id) = (
            client_data(w, "webauthn.get", started).replacen('{', &format!("{{{more}"), 1),
            authenticator_data(PRESENT_AND_VERIFIED),
            base64url(sha256(&self.0)),
        );
        let signature = self.pair().sign(&SystemRandom::new(), &[data.as_slice(), &sha256(&client)].concat()).unwrap();
        let handle = base64url(u128::from_str_radix(&user_id[4..], 16).unwrap().to_be_bytes());
        let response = json!({"clientDataJSON": base64url(client), "authenticatorData": base64url(data), "signature": base64url(signature), "userHandle": handle});
        let credential = json!({"id": id, "rawId": id, "type": "public-key", "response": response});
        w.post(
            "/auth/webauthn/login/finish",
            json!({"challenge_id": started["challenge_id"], "credential": credential}),
        )
    }

    pub async fn sign_in(&self, w: &World, user_id: &str) -> Call {
        self.answer(w, user_id, &w.post("/auth/webauthn/login/start", json!({})).await.is(200))
    }
}
