//! Registering, naming, listing and removing passkeys.

use aegis_shared::http::{Access, Api, Created, Cx, Json, NoContent, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::Label;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::session::SecondFactor;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Page, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use webauthn_rs::prelude::Credential;

use super::{
    PasskeyChallenge, StoredPasskey, challenge, from_browser, from_json, handle_of, ids_in, relying_party,
    stored_passkeys, take_ceremony, to_json,
};
use crate::second_factor::edit_with_factor;

const MAX_PASSKEYS: usize = 20;

pub fn routes(api: &mut Api) {
    api.guarded(
        "POST /api/v1/auth/webauthn/register/start",
        "Start adding a passkey",
        Access::SessionOwingFactor,
        start,
    );
    api.guarded(
        "POST /api/v1/auth/webauthn/register/finish",
        "Finish adding a passkey",
        Access::SessionOwingFactor,
        finish,
    );
    api.guarded("GET /api/v1/auth/webauthn/credentials", "List your passkeys", Access::SessionOwingFactor, list);
    api.guarded("PATCH /api/v1/auth/webauthn/credentials/{id}", "Rename a passkey", Access::Session, rename);
    api.guarded("DELETE /api/v1/auth/webauthn/credentials/{id}", "Remove a passkey", Access::Session, remove);
}

#[derive(Deserialize, ToSchema)]
struct NewPasskey {
    challenge_id: Secret,
    name: Option<Label>,
    /// `PublicKeyCredential.toJSON()`
    #[schema(value_type = Object)]
    credential: Value,
}

#[derive(Deserialize, ToSchema)]
struct PasskeyName {
    name: Label,
}

#[derive(Serialize, ToSchema)]
struct PasskeyView {
    id: String,
    name: Label,
    created_at: Time,
    last_used_at: Option<Time>,
    /// Set if it was added from a sign-in that one tenant stands behind, and so opens no other.
    confined_to: Option<TenantId>,
}

fn view(passkey: StoredPasskey, user: &User) -> PasskeyView {
    PasskeyView {
        confined_to: user.set_with_passkey(&passkey.id).and_then(|set| set.tenant.cloned()),
        id: passkey.id.to_string(),
        name: passkey.name,
        created_at: passkey.created_at,
        last_used_at: passkey.last_used_at,
    }
}

async fn start(cx: Cx, who: Principal, (): ()) -> Result<Reply<PasskeyChallenge>> {
    who.fresh_session(cx.now())?;
    let user = who.user()?;
    let existing = stored_passkeys(&cx, &user.id, &ids_in(user.factors_asked(who.backer()))).await?;
    let exclude =
        existing.iter().map(|passkey| from_json(&passkey.credential).map(|credential: Credential| credential.cred_id));
    let (email, exclude) = (user.email.as_str(), exclude.collect::<Result<_>>()?);
    let display_name = user.name.as_ref().map_or(email, Label::as_str);
    let started =
        relying_party(&cx)?.start_passkey_registration(handle_of(&user.id)?, email, display_name, Some(exclude));
    let (options, state) = started.map_err(Error::unavailable)?;
    let mut public_key = json!(options.public_key);
    // The library discourages discoverable credentials, but signing in with no user name needs one.
    if let Some(selection) = public_key.get_mut("authenticatorSelection").and_then(Value::as_object_mut) {
        selection.insert("residentKey".to_owned(), json!("preferred"));
    }
    challenge(&cx, Some(user.id.clone()), &state, public_key).await
}

async fn finish(cx: Cx, who: Principal, Json(given): Json<NewPasskey>) -> Result<Created<PasskeyView>> {
    let (session, answer) = (who.fresh_session(cx.now())?, from_browser(&given.credential)?);
    let ceremony = take_ceremony(&cx, &given.challenge_id)
        .await?
        .filter(|ceremony| ceremony.registering.as_ref() == who.user_id());
    let ceremony = ceremony.ok_or_else(|| Error::field("challenge_id", "is unknown, spent or expired"))?;
    let verified = relying_party(&cx)?.finish_passkey_registration(&answer, &from_json(&ceremony.state)?);
    let credential =
        Credential::from(verified.map_err(|error| Error::field("credential", format!("was refused: {error}")))?);
    let passkey = StoredPasskey {
        user_id: session.user_id.clone(),
        id: Digest::of(&credential.cred_id),
        name: given.name.map_or_else(|| Label::parse("Passkey"), Ok).map_err(Error::unavailable)?,
        credential: to_json(&credential)?,
        created_at: cx.now(),
        last_used_at: None,
        ceiling: session.proof.ceiling.clone(),
    };
    ensure!(passkey.credential.len() <= 32 * 1024, Error::field("credential", "is larger than 32 KiB"));
    let user = cx
        .retry(|| async {
            let mut edit = edit_with_factor(&cx, session, SecondFactor::Passkey, Some(&passkey.id)).await?;
            ensure!(
                edit.user.set_with_passkey(&passkey.id).is_none(),
                Error::conflict("This passkey is already registered")
            );
            let passkeys = edit.user.factors_mut(who.backer()).passkeys;
            ensure!(
                passkeys.len() < MAX_PASSKEYS,
                Error::conflict(format!("An account has at most {MAX_PASSKEYS} passkeys"))
            );
            passkeys.push(passkey.id.clone());
            edit.tx
                .overwrite(&passkey)
                .audit(cx.entry_by(&who, Event::PasskeyAdded).on("passkey", &passkey.id).with("name", &passkey.name));
            edit.notify("A passkey was added");
            edit.commit().await
        })
        .await?;
    Ok(Reply(view(passkey, &user)))
}

async fn list(cx: Cx, who: Principal, (): ()) -> Result<Page<PasskeyView>> {
    let user = who.user()?;
    let stored = stored_passkeys(&cx, &user.id, &ids_in(user.factors_managed_by(who.backer()))).await?;
    Ok(Page::whole(stored).map(|passkey| view(passkey.into_value(), user)))
}

async fn named(cx: &Cx, who: &Principal, user: &User) -> Result<Stored<StoredPasskey>> {
    let mut wanted = ids_in(user.factors_managed_by(who.backer()));
    wanted.retain(|id| id.as_str() == cx.param("id"));
    stored_passkeys(cx, &user.id, &wanted).await?.pop().ok_or_else(|| Error::not_found("passkey"))
}

async fn rename(cx: Cx, who: Principal, Json(given): Json<PasskeyName>) -> Result<Reply<PasskeyView>> {
    cx.retry(|| async {
        let stored = named(&cx, &who, who.user()?).await?;
        let passkey = StoredPasskey { name: given.name.clone(), ..stored.value() };
        let entry = cx.entry_by(&who, Event::PasskeyRenamed).on("passkey", &passkey.id).with("name", &passkey.name);
        cx.store.write(|tx| tx.update(&stored, &passkey).audit(entry)).await?;
        Ok(Reply(view(passkey, who.user()?)))
    })
    .await
}

async fn remove(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let session = who.fresh_session(cx.now())?;
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, session).await?;
        let passkey = named(&cx, &who, &edit.user).await?;
        let backer = edit.user.set_with_passkey(&passkey.id).and_then(|set| set.tenant.cloned());
        edit.user.factors_mut(backer.as_ref()).passkeys.retain(|id| *id != passkey.id);
        edit.tx
            .delete(&passkey)
            .audit(cx.entry_by(&who, Event::PasskeyRemoved).on("passkey", &passkey.id).with("name", &passkey.name));
        edit.notify("A passkey was removed");
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
