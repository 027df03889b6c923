//! Upstream providers, as their admins set them up.

use aegis_shared::http::{Access, Api, Created, Cx, InTenant, Json, Listing, NoContent, Query, Reply, nullable};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ProviderId, TenantId};
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::time::Time;
use aegis_shared::store::{Key, Page, Span, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{LIST, Preset, Provider, github, path};
use crate::connection::{Connection, ConnectionSettings, State};

const RIGHT: Right = Right::SSO_MANAGE;
const ACCESS: Access = Access::Admin(RIGHT);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/sso/providers", "Add an upstream provider", ACCESS, create);
    api.guarded("GET /api/v1/sso/providers", "List upstream providers", ACCESS, list);
    api.guarded("GET /api/v1/sso/providers/{id}", "Read an upstream provider", ACCESS, read);
    api.guarded("PATCH /api/v1/sso/providers/{id}", "Change an upstream provider", ACCESS, update);
    api.guarded("DELETE /api/v1/sso/providers/{id}", "Remove an upstream provider", ACCESS, delete);
}

#[derive(Deserialize, ToSchema)]
struct NewProvider {
    preset: Option<Preset>,
    /// Names a platform provider in its URLs. Left out, it follows from the preset or the name.
    id: Option<ProviderId>,
    tenant_id: Option<TenantId>,
}

#[derive(Deserialize, ToSchema)]
struct ProviderChange {
    /// Where discovery starts. A preset has its own; give one for a single Microsoft tenant or a GitHub Enterprise Server.
    issuer: Option<String>,
    /// A provider with none is off.
    #[serde(default, deserialize_with = "nullable")]
    client_id: Option<Option<String>>,
    client_secret: Option<Secret>,
    scopes: Option<Vec<Label>>,
    /// Holds groups for `role_mapping`, or with no mapping the role's own name. With none, `groups` is mapped.
    #[serde(default, deserialize_with = "nullable")]
    role_claim: Option<Option<Label>>,
}

#[derive(Serialize, ToSchema)]
struct ProviderView {
    id: ProviderId,
    tenant_id: Option<TenantId>,
    #[serde(flatten)]
    settings: ConnectionSettings,
    preset: Option<Preset>,
    issuer: String,
    client_id: Option<String>,
    has_client_secret: bool,
    scopes: Vec<String>,
    role_claim: Option<Label>,
    /// Register this with the provider.
    redirect_uri: String,
    login_url: String,
    created_at: Time,
}

async fn view(cx: &Cx, provider: Provider) -> Result<ProviderView> {
    let settings = provider.connection.settings(cx.tenant(&provider.connection.home()).await?.as_deref());
    let settings = ConnectionSettings { enabled: Some(provider.is_on()), ..settings };
    let Provider {
        connection: Connection { id, tenant_id, .. },
        preset,
        issuer,
        client_id,
        client_secret,
        scopes,
        role_claim,
        created_at,
    } = provider;
    let [redirect_uri, login_url] =
        ["callback", "login"].map(|step| format!("{}{}", cx.settings.issuer, path(&id, step)));
    let has_client_secret = client_secret.is_some();
    Ok(ProviderView {
        id,
        tenant_id,
        settings,
        preset,
        issuer,
        client_id,
        has_client_secret,
        scopes,
        role_claim,
        redirect_uri,
        login_url,
        created_at,
    })
}

async fn apply(cx: &Cx, provider: &mut Provider, given: &ProviderChange) -> Result<()> {
    if let Some(issuer) = &given.issuer {
        let issuer = issuer.trim().trim_end_matches("/.well-known/openid-configuration").trim_end_matches('/');
        provider.connection.outbound(cx).guard.check_field("issuer", "Provider URL", issuer).await?;
        // Otherwise an admin who never saw the secret could have it sent to a server of their own.
        provider.client_secret.take_if(|_| provider.issuer != issuer);
        provider.issuer = issuer.to_owned();
    }
    ensure!(!provider.issuer.is_empty(), Error::field("issuer", "is required, or else a preset"));
    if let Some(id) = &given.client_id {
        provider.client_id = id.as_deref().map(str::trim).filter(|id| !id.is_empty()).map(str::to_owned);
        ensure!(
            id.as_ref().is_none_or(|id| id.len() <= 1024),
            Error::field("client_id", "must be at most 1,024 bytes")
        );
    }
    if let Some(secret) = given.client_secret.as_ref().map(|secret| secret.expose().trim()) {
        ensure!(secret.len() <= 4096, Error::field("client_secret", "must be at most 4,096 bytes"));
        provider.client_secret =
            Some(cx.seal(&Secret::new(secret), &provider.secret_owner()).await?).filter(|_| !secret.is_empty());
    }
    if let Some(scopes) = &given.scopes {
        ensure!((1..=20).contains(&scopes.len()), Error::field("scopes", "must list 1 to 20 scopes"));
        provider.scopes = scopes.iter().map(Label::to_string).collect();
    }
    provider.role_claim = given.role_claim.clone().unwrap_or(provider.role_claim.take());
    if given.issuer.is_some() && provider.client_id.is_some() {
        provider.endpoints(cx).await.map_err(|error| Error::field("issuer", &error.detail))?;
    }
    Ok(())
}

type Change = (Json<ConnectionSettings>, Json<ProviderChange>);

async fn save(
    cx: &Cx,
    who: &Principal,
    stored: Option<&Stored<Provider>>,
    mut provider: Provider,
    (Json(settings), Json(given)): &Change,
) -> Result<Provider> {
    provider.connection.apply(cx, settings).await?;
    apply(cx, &mut provider, given).await?;
    let control = Connection::changes_control(stored.map(|stored| &**stored), &provider);
    provider.connection.answer_for(cx, who, settings, control).await?;
    let entry =
        cx.entry_by(who, Event::SsoConfigured).with("issuer", &provider.issuer).with("client_id", &provider.client_id);
    let on = State::On(SignInMethod::Oidc, path(&provider.connection.id, "login"));
    let mut tx = provider.connection.change(cx, entry, if provider.is_on() { on } else { State::Off }).await?;
    match stored {
        Some(stored) => tx.update(stored, &provider),
        None => tx.claim(&provider, Error::conflict("A provider with this id exists").with_field("id", "is taken")),
    };
    cx.store.commit(tx).await.map(|()| provider)
}

async fn create(
    cx: Cx,
    who: Principal,
    (Json(new), change): (Json<NewProvider>, Change),
) -> Result<Created<ProviderView>> {
    let tenant = cx.existing_realm(&who, RIGHT, new.tenant_id).await?;
    let (name, issuer, scopes) = match new.preset {
        Some(Preset::Google) => ("Google", "https://accounts.google.com", "openid email profile"),
        Some(Preset::Microsoft) => {
            ("Microsoft", "https://login.microsoftonline.com/common/v2.0", "openid email profile")
        }
        Some(Preset::Github) => ("GitHub", github::ISSUER, "read:user user:email"),
        None => (change.0.0.name.as_ref().map_or("", Label::as_str), "", "openid email profile"),
    };
    // Tenants get random ids, so that none can take a name that the platform or another tenant would want.
    let slug =
        new.id.or_else(|| ProviderId::parse(&name.to_lowercase().replace(' ', "-")).ok()).filter(|_| tenant.is_none());
    let provider = Provider {
        connection: Connection::new(slug.unwrap_or_else(|| cx.random.id()), tenant, name)?,
        preset: new.preset,
        issuer: issuer.to_owned(),
        client_id: None,
        client_secret: None,
        scopes: scopes.split(' ').map(str::to_owned).collect(),
        role_claim: None,
        created_at: cx.now(),
    };
    view(&cx, cx.retry(|| save(&cx, &who, None, provider.clone(), &change)).await?).await.map(Reply)
}

async fn in_path(cx: &Cx, who: &Principal) -> Result<Stored<Provider>> {
    let stored = cx.store.get(&Key::<Provider>::of(cx.id::<ProviderId>("id")?)).await?;
    stored
        .filter(|provider| who.has(RIGHT, provider.connection.tenant_id.as_ref()))
        .ok_or_else(|| Error::not_found("provider"))
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<InTenant>, Listing),
) -> Result<Page<ProviderView>> {
    let page = cx
        .store
        .listed::<Provider>(LIST, &Span::of_realm(who.realm(RIGHT, query.tenant_id)?.as_ref()), &paging)
        .await?;
    let mut items = Vec::new();
    for provider in page.items {
        items.push(view(&cx, provider.into_value()).await?);
    }
    Ok(Page { items, next: page.next })
}

async fn read(cx: Cx, who: Principal, (): ()) -> Result<Reply<ProviderView>> {
    view(&cx, in_path(&cx, &who).await?.into_value()).await.map(Reply)
}

async fn update(cx: Cx, who: Principal, change: Change) -> Result<Reply<ProviderView>> {
    let saved = cx.retry(|| async {
        let stored = in_path(&cx, &who).await?;
        cx.existing_realm(&who, RIGHT, stored.connection.tenant_id.clone()).await?;
        save(&cx, &who, Some(&stored), stored.value(), &change).await
    });
    view(&cx, saved.await?).await.map(Reply)
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let stored = in_path(&cx, &who).await?;
        let mut tx = stored.connection.change(&cx, cx.entry_by(&who, Event::SsoRemoved), State::Deleted).await?;
        tx.delete(&stored);
        cx.store.commit(tx).await.map(|()| NoContent)
    })
    .await
}
