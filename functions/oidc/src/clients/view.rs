//! A client on the wire.

use aegis_shared::Result;
use aegis_shared::http::Reveals;
use aegis_shared::model::app::claim_map::ClaimMap;
use aegis_shared::model::id::{ClientId, TenantId};
use aegis_shared::model::name::Label;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::Time;
use aegis_shared::service::context::Context;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{AuthMethod, Client, GrantType};

#[derive(Serialize, ToSchema)]
pub struct ClientView {
    client_id: ClientId,
    /// Only in the answer that makes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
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
    require_pkce: bool,
    resources: Vec<String>,
    /// Null too once the role has been deleted.
    role: Option<String>,
    backchannel_logout_uri: Option<String>,
    initiate_login_uri: Option<String>,
    lasting_grants: bool,
    claims: ClaimMap,
    rate_limit_per_minute: Option<u32>,
    created_at: Time,
}

impl Reveals for ClientView {
    const SECRET_FIELD: &'static str = "client_secret";
}

pub async fn view(cx: &Context, client: Client, client_secret: Option<Secret>) -> Result<ClientView> {
    Ok(ClientView {
        role: client.standing(cx).await?.map(|standing| standing.role.name),
        require_pkce: !client.pkce_optional,
        resources: client.resources,
        backchannel_logout_uri: client.backchannel_logout_uri.map(String::from),
        initiate_login_uri: client.initiate_login_uri,
        lasting_grants: client.lasting_grants,
        claims: client.claims,
        rate_limit_per_minute: client.rate_limit_per_minute,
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
    })
}
