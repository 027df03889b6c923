//! Introspection, for services that are not behind the authorizer.

use aegis_shared::http::{Access, Api, Cx, Introspection, JsonOrForm};
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::claims::AccessClaims;
use aegis_shared::model::id::{DeviceId, KeyId, SessionId, TenantId};
use aegis_shared::model::key::Scope;
use aegis_shared::model::permission::Permission;
use aegis_shared::model::principal::{Credential, Principal};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::token::Token;
use aegis_shared::service::admission::{Request, unless_dead};
use aegis_shared::service::standing::TenantChoice;
use aegis_shared::{Error, Result, ensure};
use axum::http::{HeaderMap, HeaderName};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    api.guarded(
        "POST /api/v1/auth/introspect",
        "Whether a credential is live, and what it may do",
        Access::Service,
        introspect,
    );
}

#[derive(Deserialize, ToSchema)]
struct Inquiry {
    /// An access token, an API key, a device credential or the value of a `sessionid` cookie.
    token: Secret,
    tenant_id: Option<TenantId>,
    /// If given, a credential for any other audience is inactive. The token of a client that is known only by its
    /// metadata document is inactive without it.
    audience: Option<String>,
    /// For a key-bound credential: the `DPoP` header that came with it, and that request's `method` and `url`.
    dpop: Option<String>,
    method: Option<String>,
    url: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Introspected {
    sub: String,
    email: Option<String>,
    role: String,
    tenant_id: Option<TenantId>,
    permissions: Vec<Permission>,
    auth_method: &'static str,
    aud: String,
    exp: Option<i64>,
    session_id: Option<SessionId>,
    key_id: Option<KeyId>,
    device_id: Option<DeviceId>,
    /// The service must hold an API key to this, as the authorizer does.
    key_scope: Option<Scope>,
    client_id: Option<String>,
    scope: Option<String>,
    email_verified: bool,
    /// This and `auth_time` are null for a key or a device.
    amr: Option<Vec<&'static str>>,
    auth_time: Option<i64>,
    /// The settings' declared claims. A tenant's service key gets none: they are the platform's word.
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    claims: Fields,
}

async fn introspect(
    cx: Cx,
    service: Principal,
    JsonOrForm(given): JsonOrForm<Inquiry>,
) -> Result<Introspection<Introspected>> {
    let (who, product) = (unless_dead(live(&cx, &service, &given).await)?, cx.product().await?);
    let caller = who.map(|who| Introspected {
        email_verified: who.email_verified(),
        amr: who.signed_in().map(|session| session.proof.amr()),
        auth_time: who.signed_in().map(|session| session.authenticated_at.seconds()),
        claims: if service.tenant_id.is_none() { who.declared(&product.claims) } else { Fields::new() },
        sub: who.subject().to_owned(),
        email: who.email().map(str::to_owned),
        role: who.role.name.clone(),
        tenant_id: who.tenant_id.clone(),
        permissions: who.permissions().cloned().collect(),
        auth_method: who.auth_method(),
        aud: who.audience().to_owned(),
        exp: who
            .claims()
            .map(|claims| claims.exp)
            .or(who.key().and_then(|key| key.expires_at).map(|end| end.seconds())),
        session_id: who.session().ok().map(|session| session.id.clone()),
        key_id: who.key().map(|key| key.id.clone()),
        device_id: if let Credential::Device(device) = &who.credential { Some(device.id.clone()) } else { None },
        key_scope: who.key_scope(),
        client_id: who.claims().and_then(|claims| claims.client_id.clone()),
        scope: who.claims().and_then(|claims| claims.scope.clone()),
    });
    Ok(Introspection(caller))
}

async fn live(cx: &Cx, service: &Principal, given: &Inquiry) -> Result<Principal> {
    let inactive = || Error::unauthorized("inactive");
    let tenant = given.tenant_id.clone().or(service.tenant_id.clone());
    ensure!(service.tenant_id.is_none() || service.tenant_id == tenant, inactive());
    let token = Token::parse(given.token.expose()).ok_or_else(inactive)?;
    let who = cx.authenticate(&token, &TenantChoice::requiring(tenant.clone())).await?;
    ensure!(
        who.restriction.is_none() && !who.is_service() && (tenant.is_none() || who.tenant_id == tenant),
        inactive()
    );
    let any_will_do = !who.claims().is_some_and(AccessClaims::is_of_document_client);
    ensure!(given.audience.as_ref().map_or(any_will_do, |wanted| wanted == who.audience()), inactive());
    if let Some(jkt) = who.bound_key() {
        check_proof(cx, given, jkt).await?;
    }
    cx.record_use(&who, &cx.request().endpoint()).await.map(|()| who)
}

/// Without this, a copied credential would pass as a plain bearer token with every service that introspects.
async fn check_proof(cx: &Cx, given: &Inquiry, jkt: &str) -> Result<()> {
    let parts =
        || Some((given.dpop.as_ref()?.parse().ok()?, given.method.as_ref()?.parse().ok()?, given.url.as_ref()?));
    let (proof, method, url) = parts().ok_or_else(|| Error::unauthorized("no proof"))?;
    let headers = HeaderMap::from_iter([(HeaderName::from_static("dpop"), proof)]);
    let request = Request { method: &method, headers: &headers, origin: Some(url), path: "", ..cx.request() };
    cx.check_dpop(&request, Some((given.token.expose().trim(), jkt))).await.map(drop)
}
