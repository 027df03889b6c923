//! What a user has allowed each client. Withdrawing it ends the client's tokens.

use std::collections::HashSet;

use aegis_shared::http::page::Page as Html;
use aegis_shared::http::{Access, Api, Cx, NoContent};
use aegis_shared::model::id::{ClientId, GrantId};
use aegis_shared::model::name::Label;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::session::Session;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::{Consent, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Page};
use aegis_shared::{Error, Result, ensure};
use serde::Serialize;
use utoipa::ToSchema;

use crate::clients::Client;

/// They live in the user's record, which every request reads. The oldest gives way.
const MAX_CONSENTS: usize = 50;
/// Apart from those, for each tenant that backs some of the user's sessions.
const MAX_TENANTS_CONSENTS: usize = 20;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/oauth/consents", "List the apps that you have authorised", Access::Session, list);
    api.guarded("DELETE /api/v1/oauth/consents/{client_id}", "Withdraw an app's access", Access::Session, withdraw);
}

/// A consent of the person's, or of the tenant that backs the session. A tenant's is never taken for the person's.
pub fn covering<'a>(user: &'a User, session: &Session, client: &Client, scopes: &[String]) -> Option<&'a Consent> {
    user.consents.iter().find(|consent| {
        consent.client_id == client.id
            && (consent.confined_to.is_none() || consent.confined_to == session.proof.confined_to)
            && scopes.iter().all(|scope| consent.scopes.contains(scope))
    })
}

/// Widening a consent keeps its id, and so the tokens that rest on it.
pub fn give(cx: &Context, edit: &mut UserEdit<'_>, session: &Session, client: &Client, scopes: &[String]) -> GrantId {
    if let Some(consent) = covering(&edit.user, session, client, scopes) {
        return consent.id.clone();
    }
    let (consents, backer) = (&mut edit.user.consents, &session.proof.confined_to);
    let earlier =
        consents.extract_if(.., |consent| consent.client_id == client.id && consent.confined_to == *backer).next();
    let allowed = |scope: &&String| {
        scopes.contains(scope) || earlier.as_ref().is_some_and(|earlier| earlier.scopes.contains(scope))
    };
    let scopes: Vec<_> = client.scopes.iter().filter(allowed).cloned().collect();
    let id = earlier.as_ref().map_or_else(|| cx.random.id(), |earlier| earlier.id.clone());
    let limit = if backer.is_some() { MAX_TENANTS_CONSENTS } else { MAX_CONSENTS };
    let excess = (consents.iter().filter(|consent| consent.confined_to == *backer).count() + 1).saturating_sub(limit);
    consents.extract_if(.., |consent| consent.confined_to == *backer).take(excess).for_each(drop);
    consents.push(Consent {
        id: id.clone(),
        client_id: client.id.clone(),
        scopes: scopes.clone(),
        granted_at: cx.now(),
        confined_to: backer.clone(),
    });
    edit.tx.audit(cx.entry("consent.granted").of(&edit.user).on("client", &client.id).with("scopes", scopes));
    id
}

pub fn page(client: &Client, user: &User, scopes: &[String]) -> Html {
    let words = |scope: &String| match scope.as_str() {
        "openid" => "Know who you are".to_owned(),
        "profile" => "See your name and user name".to_owned(),
        "email" => "See your e-mail address".to_owned(),
        "offline_access" => "Keep its access while your session lasts".to_owned(),
        other => format!("Act for you with “{other}”"),
    };
    let page = Html::new(format!("Allow {}?", client.name))
        .text(format!("You are signed in as {}. This app asks to:", user.email));
    page.points(scopes.iter().map(words).collect())
}

#[derive(Serialize, ToSchema)]
struct ConsentView {
    client_id: ClientId,
    name: Label,
    scopes: Vec<String>,
    granted_at: Time,
}

async fn list(cx: Cx, who: Principal, (): ()) -> Result<Page<ConsentView>> {
    let mut consents = who.account_session().and(who.user()).map(|user| user.consents.clone())?;
    // An app is listed once, however many backers have allowed it.
    let mut listed = HashSet::new();
    consents.retain(|consent| listed.insert(consent.client_id.clone()));
    let clients = cx
        .store
        .get_all(&consents.iter().map(|consent| Key::<Client>::of(&consent.client_id)).collect::<Vec<_>>())
        .await?;
    Ok(Page::whole(consents.into_iter().filter_map(|Consent { client_id, scopes, granted_at, .. }| {
        let name = clients.iter().find(|client| client.id == client_id)?.name.clone();
        Some(ConsentView { client_id, name, scopes, granted_at })
    })))
}

async fn withdraw(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let (session, id): (_, ClientId) = (who.account_session()?, cx.id("client_id")?);
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, session).await?;
        ensure!(
            edit.user.consents.extract_if(.., |consent| consent.client_id == id).count() > 0,
            Error::not_found("authorised app")
        );
        edit.tx.audit(cx.entry_by(&who, "consent.withdrawn").on("client", &id));
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
