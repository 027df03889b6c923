//! Clients, as their admins set them up.

use aegis_shared::http::{Access, Api, Created, Cx, InTenant, Json, Listing, NoContent, Query, Reply, Revealing};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ClientId, TenantId, check_chosen, looks_generated};
use aegis_shared::model::name::Label;
use aegis_shared::model::oauth::{CLIENT_STATUS_COPIES, ClientStatus};
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::DAY;
use aegis_shared::service::user_edit::OUTLASTS_RESET;
use aegis_shared::store::{Key, Lifelong, Page, Span, Stored, id_taken};
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use super::change::{ClientChange, apply};
use super::view::{ClientView, view};
use super::{AuthMethod, Client, ClientSecret, GrantType, LIST};

const RIGHT: Right = Right::CLIENTS_MANAGE;
const ACCESS: Access = Access::Admin(RIGHT);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/oauth/clients", "Register a client", ACCESS, create);
    api.guarded("GET /api/v1/oauth/clients", "List clients", ACCESS, list);
    api.guarded("GET /api/v1/oauth/clients/{id}", "Read a client", ACCESS, read);
    api.guarded("PATCH /api/v1/oauth/clients/{id}", "Change a client", ACCESS, update);
    api.guarded("POST /api/v1/oauth/clients/{id}/secret", "Make a new secret; the old one overlaps", ACCESS, rotate)
        .body_is_optional();
    api.guarded("DELETE /api/v1/oauth/clients/{id}", "Delete a client, which ends all its tokens", ACCESS, delete);
}

#[derive(Deserialize, ToSchema)]
struct NewClient {
    /// Left out, Aegis makes one. Only a platform admin can choose it, and only once, even if its client is deleted.
    client_id: Option<ClientId>,
    name: Label,
    /// `client_secret_basic` if left out. It cannot be changed later.
    token_endpoint_auth_method: Option<AuthMethod>,
    /// Only this tenant's members can use the client.
    tenant_id: Option<TenantId>,
}

#[derive(Deserialize, ToSchema)]
struct SecretRotation {
    /// How long the old secret still works: a day if left out, and 30 days at most.
    overlap_seconds: Option<u32>,
}

/// Whoever can change a client can act as it, so they must hold all that it may be given.
async fn check_holds(cx: &Cx, who: &Principal, client: &Client) -> Result<()> {
    if client.audience.is_some() || !client.resources.is_empty() {
        who.require(RIGHT, None)?;
    }
    check_outranks(cx, who, client).await?;
    who.role.check_holds(
        &client
            .scopes
            .iter()
            .filter_map(|scope| Permission::parse(scope).ok())
            .filter(Permission::is_for_service)
            .collect::<Vec<_>>(),
    )
}

/// The level rule, for a client that has a role.
async fn check_outranks(cx: &Cx, who: &Principal, client: &Client) -> Result<()> {
    if client.role.is_some() {
        // The role may have been raised in the last seconds.
        cx.existing_tenant(client.tenant_id.as_ref().unwrap_or(&TenantId::initial())).await?;
    }
    client.standing(cx).await?.map_or(Ok(()), |standing| who.role.check_hands_out(&standing.role))
}

fn statuses(client: &Client) -> impl Iterator<Item = ClientStatus> {
    (0..CLIENT_STATUS_COPIES).map(|copy| ClientStatus {
        client_id: client.id.clone(),
        copy,
        tenant_id: client.tenant_id.clone(),
        scopes: client.scopes.clone(),
        tenant_aware: client.tenant_aware,
        role: client.role.clone(),
        lasting_grants: client.lasting_grants,
        rate_limit_per_minute: client.rate_limit_per_minute,
        backchannel_logout_uri: client.backchannel_logout_uri.clone(),
    })
}

fn entry(cx: &Cx, who: &Principal, event: Event, client: &Client) -> Entry {
    let entry = client.concerns(cx.entry_by(who, event));
    let entry = entry.with("name", &client.name).with("scopes", &client.scopes);
    entry.with("first_party", client.first_party).with("role", &client.role)
}

async fn save(cx: &Cx, who: &Principal, event: Event, stored: Option<&Stored<Client>>, client: &Client) -> Result<()> {
    check_holds(cx, who, client).await?;
    let mut tx = cx.store.tx();
    if stored.is_none() && !looks_generated(client.id.as_str()) {
        ensure!(!cx.store.is_spent_id(Lifelong::Subject(client.id.as_str())).await?, id_taken("client_id"));
        tx.claim_id(Lifelong::Subject(client.id.as_str()), "client_id");
    }
    statuses(client)
        .fold(&mut tx, |tx, status| tx.overwrite(&status))
        .save(stored, client)
        .audit(entry(cx, who, event, client));
    // Whoever has stolen a short-lived token could make it last this way.
    let acts_alone = |client: &Client| client.grant_types.contains(&GrantType::ClientCredentials);
    let as_before =
        stored.is_some_and(|before| acts_alone(before) && (client.role.is_none() || before.role == client.role));
    let is_new = event != Event::OauthClientUpdated || !as_before;
    if let Some(user) = who.user.as_ref().filter(|_| acts_alone(client) && is_new) {
        let more = format!(" It is named “{}”.{OUTLASTS_RESET}", client.name);
        tx.create(&cx.notice(user, "An OAuth client got credentials of its own", &more, who.sole_tenant()));
    }
    cx.store.commit(tx).await
}

/// Letters and digits only, so that no library's encoding can change it.
fn add_secret(cx: &Cx, client: &mut Client) -> Option<Secret> {
    let secret = matches!(client.auth_method, AuthMethod::ClientSecretBasic | AuthMethod::ClientSecretPost)
        .then(|| cx.random.hex_secret(""))?;
    client.secrets.insert(0, ClientSecret { digest: secret.digest(), expires_at: None });
    Some(secret)
}

async fn create(
    cx: Cx,
    who: Principal,
    (Json(new), Json(given)): (Json<NewClient>, Json<ClientChange>),
) -> Result<Created<ClientView>> {
    if let Some(id) = &new.client_id {
        who.require(RIGHT, None)?;
        check_chosen("client_id", id.as_str())?;
    }
    let (id, method) = (new.client_id.unwrap_or_else(|| cx.random.id()), new.token_endpoint_auth_method);
    let mut client = Client::new(id, new.name, method.unwrap_or(AuthMethod::ClientSecretBasic), cx.now());
    client.tenant_id = cx.existing_realm(&who, RIGHT, new.tenant_id).await?;
    apply(&cx, &who, &mut client, &given).await?;
    let secret = add_secret(&cx, &mut client);
    let shown = view(&cx, client.clone(), secret).await?;
    cx.retry(|| save(&cx, &who, Event::OauthClientCreated, None, &client)).await.map(|()| Reply(shown))
}

async fn in_path(cx: &Cx, who: &Principal) -> Result<Stored<Client>> {
    let stored = cx.store.get(&Key::<Client>::of(cx.id::<ClientId>("id")?)).await?;
    stored.filter(|client| who.has(RIGHT, client.tenant_id.as_ref())).ok_or_else(|| Error::not_found("client"))
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<InTenant>, Listing),
) -> Result<Page<ClientView>> {
    let span = Span::of_realm(who.realm(RIGHT, query.tenant_id)?.as_ref());
    let (page, mut items) = (cx.store.listed::<Client>(LIST, &span, &paging).await?, Vec::new());
    for client in page.items {
        items.push(view(&cx, client.into_value(), None).await?);
    }
    Ok(Page { items, next: page.next })
}

async fn read(cx: Cx, who: Principal, (): ()) -> Result<Reply<ClientView>> {
    view(&cx, in_path(&cx, &who).await?.into_value(), None).await.map(Reply)
}

async fn to_change(cx: &Cx, who: &Principal) -> Result<Stored<Client>> {
    let stored = in_path(cx, who).await?;
    cx.existing_realm(who, RIGHT, stored.tenant_id.clone()).await.map(|_| stored)
}

async fn update(cx: Cx, who: Principal, Json(given): Json<ClientChange>) -> Result<Reply<ClientView>> {
    cx.retry(|| async {
        let stored = to_change(&cx, &who).await?;
        let mut client = check_holds(&cx, &who, &stored).await.map(|()| stored.value())?;
        apply(&cx, &who, &mut client, &given).await?;
        let shown = view(&cx, client.clone(), None).await?;
        save(&cx, &who, Event::OauthClientUpdated, Some(&stored), &client).await.map(|()| Reply(shown))
    })
    .await
}

async fn rotate(cx: Cx, who: Principal, Json(given): Json<SecretRotation>) -> Result<Revealing<ClientView, 200>> {
    let overlap = given.overlap_seconds.map_or(DAY, i64::from);
    ensure!(overlap <= 30 * DAY, Error::field("overlap_seconds", "must be 30 days at most"));
    cx.retry(|| async {
        let stored = to_change(&cx, &who).await?;
        let (mut client, end) = (stored.value(), cx.now().plus(overlap));
        // After a lost answer the newest secret is one that nobody has, so the one before it is kept too.
        client.secrets.truncate(2);
        client
            .secrets
            .iter_mut()
            .for_each(|old| old.expires_at = Some(old.expires_at.map_or(end, |sooner| sooner.min(end))));
        let secret = add_secret(&cx, &mut client).ok_or_else(|| Error::conflict("This client has no secret"))?;
        let shown = view(&cx, client.clone(), Some(secret)).await?;
        save(&cx, &who, Event::OauthClientSecretRotated, Some(&stored), &client).await.map(|()| Revealing(shown))
    })
    .await
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let client = in_path(&cx, &who).await?;
        check_outranks(&cx, &who, &client).await?;
        let entry = entry(&cx, &who, Event::OauthClientDeleted, &client);
        cx.store
            .write(|tx| {
                statuses(&client).fold(tx, |tx, status| tx.discard(&Key::holding(&status))).delete(&client).audit(entry)
            })
            .await
    })
    .await
    .map(|()| NoContent)
}
