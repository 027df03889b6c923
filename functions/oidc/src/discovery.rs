//! OpenID Connect Discovery 1.0, and RFC 8414.

use std::time::Duration;

use aegis_shared::Result;
use aegis_shared::http::{Api, Cx, Public};
use aegis_shared::service::jwt::{ASYMMETRIC, ED25519};
use serde_json::json;

use crate::authorize::MFA_VALUES;
use crate::clients::{AuthMethod, FURTHER_SCOPES, GrantType, IDENTITY_SCOPES};

pub fn routes(api: &mut Api) {
    for line in ["GET /.well-known/openid-configuration", "GET /.well-known/oauth-authorization-server"] {
        api.open(line, "What this provider supports, and where", discovery).limited_by_handler();
    }
}

/// It answers even while the table is down, and soon: API Gateway's JWT authorizer waits a second and a half for it.
/// Its one read is of a shared fact, so it needs no limit of its own.
async fn discovery(cx: Cx, (): ()) -> Result<Public> {
    let product = tokio::time::timeout(Duration::from_millis(500), cx.product()).await;
    let takes_documents = product.is_ok_and(|read| read.is_ok_and(|product| !product.mcp_resources.is_empty()));
    let at = |path: &str| format!("{}{path}", cx.settings.issuer);
    let confidential = [AuthMethod::ClientSecretBasic, AuthMethod::ClientSecretPost, AuthMethod::PrivateKeyJwt];
    let any = [confidential.as_slice(), &[AuthMethod::None]].concat();
    let algorithms: Vec<_> = ASYMMETRIC.iter().map(|algorithm| json!(algorithm)).chain([json!(ED25519)]).collect();
    let create = cx.settings.registration.then_some("create");
    let prompts = Vec::from_iter(["none", "login", "consent", "select_account"].into_iter().chain(create));
    Ok(Public::json(&json!({
        "issuer": cx.settings.issuer,
        "authorization_endpoint": at("/oauth/authorize"),
        "token_endpoint": at("/oauth/token"),
        "userinfo_endpoint": at("/oauth/userinfo"),
        "introspection_endpoint": at("/oauth/introspect"),
        "revocation_endpoint": at("/oauth/revoke"),
        "end_session_endpoint": at("/oauth/logout"),
        "device_authorization_endpoint": at("/oauth/device_authorization"),
        "jwks_uri": at("/.well-known/jwks.json"),
        "scopes_supported": ([IDENTITY_SCOPES.as_slice(), &FURTHER_SCOPES].concat()),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post"],
        "grant_types_supported": [GrantType::AuthorizationCode, GrantType::RefreshToken, GrantType::ClientCredentials, GrantType::DeviceCode],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": any,
        "revocation_endpoint_auth_methods_supported": any,
        "introspection_endpoint_auth_methods_supported": confidential,
        "token_endpoint_auth_signing_alg_values_supported": algorithms,
        "dpop_signing_alg_values_supported": algorithms,
        "prompt_values_supported": prompts,
        "claims_supported": ["iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "amr", "sid", "tenant_id", "email", "email_verified", "name", "preferred_username",
            "acr", "given_name", "family_name", "locale", "picture", "phone_number", "phone_number_verified", "roles", "groups"],
        "acr_values_supported": MFA_VALUES,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        "client_id_metadata_document_supported": takes_documents,
        "authorization_response_iss_parameter_supported": true,
        "claims_parameter_supported": false,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
    })))
}
