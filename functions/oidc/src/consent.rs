//! What a user has allowed each client. Withdrawing it ends the client's tokens.

use std::collections::HashSet;

use aegis_shared::http::page::Page as Html;
use aegis_shared::http::{Access, Api, Cx, NoContent};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ClientId, GrantId, SessionId};
use aegis_shared::model::name::Label;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::session::{EndReason, Session};
use aegis_shared::model::time::Time;
use aegis_shared::model::user::{Consent, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Page};
use aegis_shared::{Error, Result, ensure};
use serde::Serialize;
use url::Url;
use utoipa::ToSchema;

use crate::clients::Client;
use crate::visitor::host_of;

/// They live in the user's record, which every request reads. The oldest gives way.
const MAX_CONSENTS: usize = 50;
/// Apart from those, for each tenant that backs some of the user's sessions.
const MAX_TENANTS_CONSENTS: usize = 20;

/// One client watches this many of a user's sessions. It is told that an older one has ended for it.
const MAX_WATCHED: usize = 20;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/oauth/consents", "List the apps that you have authorised", Access::Session, list);
    api.guarded("DELETE /api/v1/oauth/consents/{client_id}", "Withdraw an app's access", Access::Session, withdraw);
}

/// A consent of the person's, or of the tenant that backs the session. A tenant's is never taken for the person's.
fn covering<'a>(user: &'a User, session: &Session, client: &Client, scopes: &[String]) -> Option<&'a Consent> {
    user.consents.iter().find(|consent| {
        consent.client_id == client.id
            && (consent.confined_to.is_none() || consent.confined_to == session.proof.confined_to)
            && scopes.iter().all(|scope| consent.scopes.contains(scope))
    })
}

/// Whether the user themselves said yes. Where that was not recorded, a first-party client may have gone unasked.
fn was_asked(consent: &Consent, client: &Client) -> bool {
    consent.asked.unwrap_or(!client.first_party)
}

/// Whether the client may go ahead without the consent page.
pub fn is_settled(user: &User, session: &Session, client: &Client, scopes: &[String], redirect_uri: &str) -> bool {
    if client.document.is_some() {
        return false;
    }
    // A tenant calls its app the user's own only if the user is nobody else's.
    let exempt = client.first_party && client.tenant_id.as_ref().is_none_or(|tenant| user.belongs_only_to(tenant));
    // Any program on the device can pose as a public client that has no https address (RFC 8252, section 8.6).
    let recognisable = !client.is_public() || Url::parse(redirect_uri).is_ok_and(|url| url.scheme() == "https");
    exempt || (recognisable && covering(user, session, client, scopes).is_some_and(|given| was_asked(given, client)))
}

/// Widening a consent keeps its id, and so the tokens that rest on it. `asked` says that the user saw the page.
pub fn give(
    cx: &Context,
    edit: &mut UserEdit<'_>,
    session: &Session,
    client: &Client,
    scopes: &[String],
    asked: bool,
) -> GrantId {
    let enough = |consent: &&Consent| !asked || was_asked(consent, client);
    if let Some(consent) = covering(&edit.user, session, client, scopes).filter(enough) {
        return consent.id.clone();
    }
    let (consents, backer) = (&mut edit.user.consents, &session.proof.confined_to);
    let earlier =
        consents.extract_if(.., |consent| consent.client_id == client.id && consent.confined_to == *backer).next();
    // A yes to these scopes is none to others that were taken unasked.
    let kept = earlier.as_ref().filter(enough);
    let scopes =
        client.in_order(scopes.iter().chain(kept.iter().flat_map(|earlier| &earlier.scopes)).map(String::as_str));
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
        client_tenant: client.tenant_id.clone(),
        asked: Some(asked),
        watched: earlier.map(|earlier| earlier.watched).unwrap_or_default(),
        document: client.document.as_ref().map(ToString::to_string),
    });
    let entry = cx.entry(Event::ConsentGranted).of_member(&edit.user, session.tenant());
    edit.tx.audit(client.concerns(entry).with("scopes", scopes));
    id
}

/// Has the client told when this session ends, if it has an address for that.
pub fn watch(user: &mut User, client: &Client, consent_id: &GrantId, session: &SessionId) {
    let wanted = |consent: &&mut Consent| consent.id == *consent_id && client.backchannel_logout_uri.is_some();
    if let Some(consent) = user.consents.iter_mut().find(wanted).filter(|consent| !consent.watched.contains(session)) {
        consent.watched.drain(..(consent.watched.len() + 1).saturating_sub(MAX_WATCHED));
        consent.watched.push(session.clone());
    }
}

pub fn page(client: &Client, user: &User, scopes: &[String]) -> Html {
    let words = |scope: &String| match scope.as_str() {
        "openid" => "Know who you are".to_owned(),
        "profile" => "See your name and user name".to_owned(),
        "email" => "See your e-mail address".to_owned(),
        "phone" => "See your phone number".to_owned(),
        "roles" => "See your role".to_owned(),
        "groups" => "See your role and groups".to_owned(),
        "offline_access" if client.lasting_grants => {
            "Keep its access after you sign out, until you withdraw it".to_owned()
        }
        "offline_access" => "Keep its access while your session lasts".to_owned(),
        other => format!("Act for you with “{other}”, as far as you may yourself"),
    };
    let declared =
        (!client.claims.is_empty()).then(|| "See details that your administrators keep about you".to_owned());
    let mut page = Html::new(format!("Allow {}?", client.name));
    if let Some(host) = client.document.as_ref().and_then(Url::host_str) {
        page = page
            .text(format!("This app is not registered here. It is published at {host}, and chose its name itself."));
    }
    let page = page.text(format!("You are signed in as {}. This app asks to:", user.email));
    page.points(scopes.iter().map(words).chain(declared).collect())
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
    Ok(Page::whole(consents.into_iter().filter_map(|Consent { client_id, scopes, granted_at, document, .. }| {
        let registered = clients.iter().find(|client| client.id == client_id).map(|client| client.name.clone());
        let name = registered.or_else(|| Label::parse(&host_of(&document?)).ok())?;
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
        let entry = cx.entry_by(&who, Event::ConsentWithdrawn).on("client", &id);
        edit.tx.audit(match Client::find(&cx, Some(id.as_str())).await? {
            Some(client) => client.concerns(entry),
            None => entry.tenant(None),
        });
        let sessions = cx.live_sessions(&edit.user, &edit.user.sessions).await?;
        let tools = sessions.iter().filter(|session| session.client_id.as_ref() == Some(&id));
        edit.end_sessions(&Vec::from_iter(tools.map(|session| session.id.clone())), EndReason::Revoked, who.user_id());
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
