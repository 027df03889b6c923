//! Clients, as their admins set them up.

use aegis_shared::http::{Access, Api, Created, Cx, InTenant, Json, Listing, NoContent, Query, Reply};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ClientId, TenantId};
use aegis_shared::model::name::Label;
use aegis_shared::model::oauth::{CLIENT_STATUS_COPIES, ClientStatus};
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::{DAY, Time};
use aegis_shared::service::user_edit::OUTLASTS_RESET;
use aegis_shared::store::{Key, Page, Span, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::change::{ClientChange, apply};
use super::{AuthMethod, Client, ClientSecret, GrantType, IDENTITY_SCOPES, LIST};

const RIGHT: Right = Right::CLIENTS_MANAGE;
const ACCESS: Access = Access::Admin(RIGHT);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/oauth/clients", "Register a client", ACCESS, create);
    api.guarded("GET /api/v1/oauth/clients", "List clients", ACCESS, list);
    api.guarded("GET /api/v1/oauth/clients/{id}", "Read a client", ACCESS, read);
    api.guarded("PATCH /api/v1/oauth/clients/{id}", "Change a client", ACCESS, update);
    api.guarded("POST /api/v1/oauth/clients/{id}/secret", "Make a new secret; the old one overlaps", ACCESS, rotate);
    api.guarded("DELETE /api/v1/oauth/clients/{id}", "Delete a client, which ends all its tokens", ACCESS, delete);
}

#[derive(Deserialize, ToSchema)]
struct NewClient {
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

#[derive(Serialize, ToSchema)]
struct ClientView {
    client_id: ClientId,
    /// Only in the answer that makes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<Secret>,
    name: Label,
    tenant_id: Option<TenantId>,
    redirect_uris: Vec<String>,
    post_logout_redirect_uris: Vec<String>,
    grant_types: Vec<GrantType>,
    token_endpoint_auth_method: AuthMethod,
    scopes: Vec<String>,
    #[schema(value_type = Option<Object>)]
    jwks: Option<Value>,
    jwks_uri: Option<String>,
    audience: Option<Label>,
    first_party: bool,
    tenant_aware: bool,
    dpop_bound_access_tokens: bool,
    created_at: Time,
}

fn view(client: Client, client_secret: Option<Secret>) -> ClientView {
    ClientView {
        client_id: client.id,
        client_secret,
        name: client.name,
        tenant_id: client.tenant_id,
        redirect_uris: client.redirect_uris,
        post_logout_redirect_uris: client.post_logout_redirect_uris,
        grant_types: client.grant_types,
        token_endpoint_auth_method: client.auth_method,
        scopes: client.scopes,
        jwks: client.jwks.and_then(|text| serde_json::from_str(&text).ok()),
        jwks_uri: client.jwks_uri.map(String::from),
        audience: client.audience,
        first_party: client.first_party,
        tenant_aware: client.tenant_aware,
        dpop_bound_access_tokens: client.dpop_bound,
        created_at: client.created_at,
    }
}

/// Whoever can change a client can act as it, so they must hold all that it may be given.
fn check_holds(who: &Principal, client: &Client) -> Result<()> {
    if client.audience.is_some() {
        who.require(RIGHT, None)?;
    }
    who.role.check_holds(
        &client
            .scopes
            .iter()
            .filter_map(|scope| Permission::parse(scope).ok())
            .filter(Permission::is_for_service)
            .collect::<Vec<_>>(),
    )
}

fn statuses(client: &Client) -> impl Iterator<Item = ClientStatus> {
    (0..CLIENT_STATUS_COPIES).map(|copy| ClientStatus {
        client_id: client.id.clone(),
        copy,
        tenant_id: client.tenant_id.clone(),
        scopes: client.scopes.clone(),
        tenant_aware: client.tenant_aware,
    })
}

fn entry(cx: &Cx, who: &Principal, event: Event, client: &Client) -> Entry {
    let entry = client.concerns(cx.entry_by(who, event));
    entry.with("name", &client.name).with("scopes", &client.scopes).with("first_party", client.first_party)
}

async fn save(cx: &Cx, who: &Principal, event: Event, stored: Option<&Stored<Client>>, client: &Client) -> Result<()> {
    check_holds(who, client)?;
    let mut tx = cx.store.tx();
    statuses(client)
        .fold(&mut tx, |tx, status| tx.overwrite(&status))
        .save(stored, client)
        .audit(entry(cx, who, event, client));
    // Whoever has stolen a short-lived token could make it last this way.
    let acts_alone = |client: &Client| client.grant_types.contains(&GrantType::ClientCredentials);
    let is_new = event != Event::OauthClientUpdated || !stored.is_some_and(|before| acts_alone(before));
    if acts_alone(client) && is_new {
        let more = format!(" It is named “{}”.{OUTLASTS_RESET}", client.name);
        tx.create(&cx.notice(who.user()?, "An OAuth client got credentials of its own", &more, who.sole_tenant()));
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
    let mut client = Client {
        id: cx.random.id(),
        tenant_id: cx.existing_realm(&who, RIGHT, new.tenant_id).await?,
        name: new.name,
        redirect_uris: Vec::new(),
        post_logout_redirect_uris: Vec::new(),
        grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
        auth_method: new.token_endpoint_auth_method.unwrap_or(AuthMethod::ClientSecretBasic),
        secrets: Vec::new(),
        jwks: None,
        jwks_uri: None,
        scopes: IDENTITY_SCOPES.map(str::to_owned).to_vec(),
        audience: None,
        first_party: false,
        tenant_aware: false,
        dpop_bound: false,
        created_at: cx.now(),
    };
    apply(&cx, &mut client, &given).await?;
    let secret = add_secret(&cx, &mut client);
    cx.retry(|| save(&cx, &who, Event::OauthClientCreated, None, &client)).await?;
    Ok(Reply(view(client, secret)))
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
    Ok(cx.store.listed::<Client>(LIST, &span, &paging).await?.map(|client| view(client.into_value(), None)))
}

async fn read(cx: Cx, who: Principal, (): ()) -> Result<Reply<ClientView>> {
    in_path(&cx, &who).await.map(|client| Reply(view(client.into_value(), None)))
}

async fn update(cx: Cx, who: Principal, Json(given): Json<ClientChange>) -> Result<Reply<ClientView>> {
    cx.retry(|| async {
        let stored = in_path(&cx, &who).await?;
        let mut client = check_holds(&who, &stored).map(|()| stored.value())?;
        apply(&cx, &mut client, &given).await?;
        save(&cx, &who, Event::OauthClientUpdated, Some(&stored), &client).await.map(|()| Reply(view(client, None)))
    })
    .await
}

async fn rotate(cx: Cx, who: Principal, Json(given): Json<SecretRotation>) -> Result<Reply<ClientView>> {
    let overlap = given.overlap_seconds.map_or(DAY, i64::from);
    ensure!(overlap <= 30 * DAY, Error::field("overlap_seconds", "must be 30 days at most"));
    cx.retry(|| async {
        let stored = in_path(&cx, &who).await?;
        let (mut client, end) = (stored.value(), cx.now().plus(overlap));
        // After a lost answer the newest secret is one that nobody has, so the one before it is kept too.
        client.secrets.truncate(2);
        client
            .secrets
            .iter_mut()
            .for_each(|old| old.expires_at = Some(old.expires_at.map_or(end, |sooner| sooner.min(end))));
        let secret = add_secret(&cx, &mut client).ok_or_else(|| Error::conflict("This client has no secret"))?;
        save(&cx, &who, Event::OauthClientSecretRotated, Some(&stored), &client)
            .await
            .map(|()| Reply(view(client, Some(secret))))
    })
    .await
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let client = in_path(&cx, &who).await?;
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
