//! Signing in with a passkey: with no user name, or as the second factor.

use std::sync::OnceLock;

use aegis_shared::http::{Api, Cx, Json, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::secret::{Digest, Secret, base64url};
use aegis_shared::model::session::{Proof, SecondFactor, SignInMethod};
use aegis_shared::service::context::Context;
use aegis_shared::service::sign_in::{Account, Carrier, SignIn};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use webauthn_rs::prelude::{Credential, Passkey, PublicKeyCredential};

use super::{
    PasskeyChallenge, StoredPasskey, challenge, from_browser, from_json, ids_in, relying_party, stored_passkeys,
    take_ceremony, to_json, user_of,
};
use crate::answer::{self, SignInAnswer};
use crate::guess::audited;
use crate::second_factor::{pending, resume};

/// WebAuthn, section 6.1: the flags follow the 32-byte hash of the relying party's id.
const FLAGS_AT: usize = 32;
const BACKUP_ELIGIBLE: u8 = 0b1000;

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/webauthn/login/start", "Start signing in with a passkey", start)
        .crowded()
        .body_is_optional();
    api.open("POST /api/v1/auth/webauthn/login/finish", "Finish signing in with a passkey", finish).crowded();
}

#[derive(Deserialize, ToSchema)]
struct PasskeyStart {
    /// When the passkey is the second factor.
    mfa_pending_token: Option<Secret>,
}

#[derive(Deserialize, ToSchema)]
struct PasskeyAssertion {
    challenge_id: Secret,
    /// `PublicKeyCredential.toJSON()`
    #[schema(value_type = Object)]
    credential: Value,
    mfa_pending_token: Option<Secret>,
    /// Also set the `sessionid` cookie, as the hosted form does.
    #[serde(default)]
    session_cookie: bool,
    /// Where the browser is going afterwards.
    next: Option<String>,
    /// The tenant on whose sign-in page the passkey is used, and in whose audit log that belongs.
    begun_in: Option<TenantId>,
}

async fn start(cx: Cx, Json(given): Json<PasskeyStart>) -> Result<Reply<PasskeyChallenge>> {
    cx.check_origin()?;
    let (options, state) = relying_party(&cx)?.start_discoverable_authentication().map_err(Error::unavailable)?;
    let mut allowed = Vec::new();
    if let Some(token) = given.mfa_pending_token {
        let waiting = pending(&cx, &token.digest()).await?.into_value().data;
        let user = Account::load(&cx, &waiting.user_id, None).await?.edit.user;
        for passkey in
            stored_passkeys(&cx, &user.id, &ids_in(user.factors_asked(user.backer_of(&waiting.proof)))).await?
        {
            allowed.push(
                json!({"type": "public-key", "id": base64url(from_json::<Credential>(&passkey.credential)?.cred_id)}),
            );
        }
    }
    let mut public_key = json!(options.public_key);
    public_key.as_object_mut().and_then(|options| options.insert("allowCredentials".to_owned(), allowed.into()));
    challenge(&cx, None, &state, public_key).await
}

async fn finish(cx: Cx, Json(given): Json<PasskeyAssertion>) -> Result<SignInAnswer> {
    cx.check_origin()?;
    let assertion: PublicKeyCredential = from_browser(&given.credential)?;
    let carrier = if given.session_cookie { Carrier::Both } else { Carrier::Tokens };
    let replaces = if given.session_cookie { cx.session_to_renew(given.next.as_deref()).await? } else { None };
    let user = OnceLock::new();
    let step = audited(&cx, ("passkey", &given.challenge_id), &user, async {
        let ceremony = take_ceremony(&cx, &given.challenge_id).await?.filter(|ceremony| ceremony.registering.is_none());
        let ceremony = ceremony.ok_or_else(|| Error::unauthorized("invalid_challenge"))?;
        cx.retry(|| async {
            let (mut account, mut sign_in) = match &given.mfa_pending_token {
                Some(token) => resume(&cx, &token.digest(), SecondFactor::Passkey, carrier).await?,
                None => by_handle(&cx, &assertion, carrier).await?,
            };
            if given.mfa_pending_token.is_none() {
                sign_in.proof.begun_in = account.edit.user.own_among(given.begun_in.as_ref());
            }
            user.get_or_init(|| account.edit.user.clone());
            verify(&cx, &mut account.edit, &mut sign_in.proof, &assertion, &ceremony.state).await?;
            cx.start_session(account, SignIn { replaces: replaces.clone(), ..sign_in }).await
        })
        .await
    });
    answer::step(&cx, step.await?)
}

/// A passkey is both factors at once: the device, and the PIN or fingerprint that it must check.
async fn by_handle<'a>(
    cx: &'a Context,
    assertion: &PublicKeyCredential,
    carrier: Carrier,
) -> Result<(Account<'a>, SignIn)> {
    let (handle, _) =
        relying_party(cx)?.identify_discoverable_authentication(assertion).map_err(Error::unauthorized)?;
    let mut sign_in = SignIn::new(SignInMethod::Passkey, carrier);
    sign_in.proof.second_factor = Some(SecondFactor::Passkey);
    Ok((Account::load(cx, &user_of(cx, handle).await?, None).await?, sign_in))
}

/// Adds to `proof` which passkey it was, and for one that opens the sign-in, how far it reaches.
async fn verify(
    cx: &Context,
    edit: &mut UserEdit<'_>,
    proof: &mut Proof,
    assertion: &PublicKeyCredential,
    state: &str,
) -> Result<()> {
    // WebAuthn, section 7.2: no page of ours is shown in another site's frame. The library checks only registrations.
    let client: Value = serde_json::from_slice(&assertion.response.client_data_json).unwrap_or_default();
    let framed = client.get("crossOrigin").is_some_and(|framed| framed == true) || client.get("topOrigin").is_some();
    ensure!(!framed, Error::unauthorized("cross_origin_passkey"));
    let id = Digest::of(assertion.get_credential_id());
    let (user, alone) = (&edit.user, proof.method == SignInMethod::Passkey);
    if alone {
        proof.confined_to = user.set_with_passkey(&id).and_then(|set| set.tenant.cloned());
    }
    let mut listed = ids_in(user.factors_asked(user.backer_of(proof)));
    listed.retain(|listed| *listed == id);
    let stored =
        stored_passkeys(cx, &user.id, &listed).await?.pop().ok_or_else(|| Error::unauthorized("unknown_passkey"))?;
    proof.passkey = Some(id.clone());
    if alone && user.backer_of(proof).is_some() {
        proof.ceiling = stored.ceiling.clone();
    }
    let mut credential: Credential = from_json(&stored.credential)?;
    // A passkey becomes eligible for backup when its owner turns on syncing. The signature covers the flag.
    let eligible =
        assertion.response.authenticator_data.get(FLAGS_AT).is_some_and(|flags| flags & BACKUP_ELIGIBLE != 0);
    if eligible && !std::mem::replace(&mut credential.backup_eligible, true) {
        edit.tx.audit(
            cx.entry(Event::PasskeyBecameSyncable).of_member(&edit.user, proof.confined_to.as_ref()).on("passkey", &id),
        );
    }
    let mut passkey = Passkey::from(credential);
    let verified = relying_party(cx)?.finish_discoverable_authentication_v2(assertion, from_json(state)?, &passkey);
    passkey.update_credential(&verified.map_err(Error::unauthorized)?);
    let credential = to_json(&Credential::from(passkey))?;
    edit.tx.update(&stored, &StoredPasskey { credential, last_used_at: Some(cx.now()), ..stored.value() });
    Ok(())
}
