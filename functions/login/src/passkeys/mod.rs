//! Passkeys (WebAuthn).

mod manage;
mod sign_in;

use aegis_shared::http::{Api, Reply};
use aegis_shared::model::account::FactorSet;
use aegis_shared::model::id::{Id, UserId};
use aegis_shared::model::passkey::StoredPasskey;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::time::MINUTE;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Claim, Key, OneTime, Stored};
use aegis_shared::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use webauthn_rs::prelude::{Uuid, Webauthn, WebauthnBuilder};

const CEREMONY_SECONDS: i64 = 5 * MINUTE;

pub fn routes(api: &mut Api) {
    manage::routes(api);
    sign_in::routes(api);
}

/// A challenge that was handed out.
#[derive(Clone, Serialize, Deserialize)]
struct Ceremony {
    /// The user who is registering. Absent for a sign-in.
    registering: Option<UserId>,
    /// webauthn-rs's state, as JSON.
    state: String,
}

impl OneTime for Ceremony {
    const KIND: &'static str = "CEREMONY";
}

#[derive(Serialize, ToSchema)]
struct PasskeyChallenge {
    /// Send it back with the browser's answer. It works once.
    challenge_id: Secret,
    /// For `PublicKeyCredential.parseCreationOptionsFromJSON` or `parseRequestOptionsFromJSON`.
    #[serde(rename = "publicKey")]
    #[schema(value_type = Object)]
    public_key: Value,
}

fn relying_party(cx: &Context) -> Result<Webauthn> {
    let origin = &cx.settings.origins.own;
    let unusable = |_| Error::conflict("Passkeys need a public address with a host name");
    let builder = WebauthnBuilder::new(origin.host_str().unwrap_or_default(), origin).map_err(unusable)?;
    let allowed: Vec<_> = cx.settings.origins.allowed.iter().filter_map(|origin| origin.parse().ok()).collect();
    allowed
        .iter()
        .fold(builder, |builder, origin| builder.append_allowed_origin(origin))
        .rp_name(&cx.settings.brand_name)
        .build()
        .map_err(unusable)
}

/// The user handle is the random part of the user's id.
fn handle_of(user_id: &UserId) -> Result<Uuid> {
    Uuid::try_parse(user_id.handle().without_prefix()).map_err(Error::unavailable)
}

async fn user_of(cx: &Context, handle: Uuid) -> Result<UserId> {
    let id = UserId::from_bytes(handle.into_bytes());
    Ok(cx.store.claimant(&Claim::Handle(id.clone())).await?.unwrap_or(id))
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(Error::unavailable)
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(Error::unavailable)
}

fn from_browser<T: DeserializeOwned>(credential: &Value) -> Result<T> {
    T::deserialize(credential)
        .map_err(|error| Error::field("credential", format!("is not a WebAuthn credential: {error}")))
}

fn ids_in(sets: Vec<FactorSet<'_>>) -> Vec<Digest> {
    sets.iter().flat_map(|set| set.passkeys).cloned().collect()
}

async fn stored_passkeys(cx: &Context, user_id: &UserId, ids: &[Digest]) -> Result<Vec<Stored<StoredPasskey>>> {
    cx.store.get_all(&ids.iter().map(|id| Key::within(user_id, id)).collect::<Vec<_>>()).await
}

async fn challenge(
    cx: &Context,
    registering: Option<UserId>,
    state: &impl Serialize,
    public_key: Value,
) -> Result<Reply<PasskeyChallenge>> {
    let (challenge_id, once) = cx.one_time(Ceremony { registering, state: to_json(state)? }, CEREMONY_SECONDS);
    cx.retry(|| cx.store.write(|tx| tx.create(&once))).await?;
    Ok(Reply(PasskeyChallenge { challenge_id, public_key }))
}

/// Spends the challenge, whatever becomes of the answer to it.
async fn take_ceremony(cx: &Context, challenge_id: &Secret) -> Result<Option<Ceremony>> {
    cx.retry(|| async {
        let Some(once) = cx.store.once::<Ceremony>(&challenge_id.digest(), cx.now()).await? else { return Ok(None) };
        cx.store.write(|tx| tx.spend(&once, cx.now())).await?;
        Ok(Some(once.into_value().data))
    })
    .await
}
