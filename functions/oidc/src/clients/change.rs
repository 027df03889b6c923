//! What an admin may set on a client, and the rules that the result must meet.

use std::collections::BTreeMap;

use aegis_shared::http::{Cx, nullable};
use aegis_shared::model::app::claim_map::ClaimMap;
use aegis_shared::model::id::{RoleId, TenantId};
use aegis_shared::model::name::{Label, excerpt};
use aegis_shared::model::network::is_loopback;
use aegis_shared::model::oauth::checked_resources;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::service::dpop;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use serde_json::Value;
use url::Url;
use utoipa::ToSchema;

use super::{AuthMethod, Client, GrantType, MAX_SCOPES, is_scope};

const MAX_URIS: usize = 50;

#[derive(Deserialize, ToSchema)]
pub struct ClientChange {
    name: Option<Label>,
    redirect_uris: Option<Vec<String>>,
    post_logout_redirect_uris: Option<Vec<String>>,
    /// The app's page that starts a sign-in. People are sent there from an invitation, and when they finish in another browser.
    #[serde(default, deserialize_with = "nullable")]
    initiate_login_uri: Option<Option<String>>,
    /// At first `authorization_code` and `refresh_token`.
    grant_types: Option<Vec<GrantType>>,
    /// What the client may ask for: at first the OpenID scopes. One such as `report:read` is a permission.
    scopes: Option<Vec<String>>,
    /// The public keys for `private_key_jwt`, or else their address.
    #[schema(value_type = Option<Object>)]
    jwks: Option<Value>,
    jwks_uri: Option<String>,
    /// The `aud` of its access tokens, in place of its id. Only a platform admin can set it.
    #[serde(default, deserialize_with = "nullable")]
    audience: Option<Option<Label>>,
    /// Skips the consent page.
    first_party: Option<bool>,
    /// The app keys its users on `sub` and `tenant_id` together. Its tokens then work in one tenant, and a sign-in that
    /// one tenant stands behind is enough for it. At first false.
    tenant_aware: Option<bool>,
    /// Refuses token requests that have no DPoP proof.
    dpop_bound_access_tokens: Option<bool>,
    /// At first true. Only a client that authenticates can do without PKCE.
    require_pkce: Option<bool>,
    /// What it may name as `resource`, to get a token for that audience. Only a platform admin can set them.
    resources: Option<Vec<String>>,
    /// What it holds when it acts as itself, by `client_credentials`. It can then use Aegis's own API.
    #[serde(default, deserialize_with = "nullable")]
    role: Option<Option<String>>,
    /// Gets a logout token when a session that signed in to the client ends.
    #[serde(default, deserialize_with = "nullable")]
    backchannel_logout_uri: Option<Option<String>>,
    /// A grant with `offline_access` outlives the browser's session. At first false.
    lasting_grants: Option<bool>,
    /// For its ID tokens, access tokens and userinfo: claim name to source. It replaces the old map whole.
    claims: Option<BTreeMap<String, Option<String>>>,
    /// In place of the deployment's limit for each caller.
    #[serde(default, deserialize_with = "nullable")]
    rate_limit_per_minute: Option<Option<u32>>,
}

pub(super) fn checked_keys(jwks: &Value) -> Result<String> {
    let keys = jwks
        .get("keys")
        .and_then(Value::as_array)
        .filter(|keys| (1..=10).contains(&keys.len()) && jwks.to_string().len() <= 32 * 1024);
    let public = keys.is_some_and(|keys| keys.iter().all(|key| dpop::public_key(key).is_some()));
    ensure!(public, Error::field("jwks", "must be {\"keys\": […]} with 1 to 10 public keys"));
    Ok(jwks.to_string())
}

async fn role_named(cx: &Cx, client: &Client, name: &str) -> Result<RoleId> {
    let tenant = cx.existing_tenant(client.tenant_id.as_ref().unwrap_or(&TenantId::initial())).await?;
    let role = tenant.role_named(name)?;
    let fits = client.tenant_id.is_none() || !role.is_platform();
    ensure!(fits, Error::forbidden("A tenant's client cannot have a platform role"));
    Ok(role.id.clone())
}

/// What the client gets to know and do, beyond signing people in.
async fn apply_powers(cx: &Cx, who: &Principal, client: &mut Client, given: &ClientChange) -> Result<()> {
    let realm = client.tenant_id.clone();
    if let Some(uris) = &given.resources {
        client.resources = checked_resources("resources", uris)?;
    }
    if let Some(claims) = &given.claims {
        client.claims = ClaimMap::checked(claims, realm.as_ref())?;
    }
    match &given.role {
        Some(Some(name)) => client.role = Some(role_named(cx, client, name).await?),
        Some(None) => client.role = None,
        None => {}
    }
    match &given.backchannel_logout_uri {
        Some(Some(uri)) => {
            let (guard, field) = (&cx.outbound_of(realm.as_ref()).guard, "backchannel_logout_uri");
            client.backchannel_logout_uri = Some(guard.check_field(field, field, uri).await?);
        }
        Some(None) => client.backchannel_logout_uri = None,
        None => {}
    }
    if let Some(limit) = given.rate_limit_per_minute.filter(|limit| *limit != client.rate_limit_per_minute) {
        cx.check_own_limit(who, Right::CLIENTS_MANAGE, realm.as_ref(), limit.unwrap_or(cx.settings.caller_limit))?;
        client.rate_limit_per_minute = limit;
    }
    client.lasting_grants = given.lasting_grants.unwrap_or(client.lasting_grants);
    let acts_alone = client.grant_types.contains(&GrantType::ClientCredentials);
    ensure!(
        client.role.is_none() || acts_alone,
        Error::field("role", "needs client_credentials among the grant_types")
    );
    Ok(())
}

pub(super) fn checked_uris(field: &str, given: &[String]) -> Result<Vec<String>> {
    ensure!(given.len() <= MAX_URIS, Error::field(field, format!("may list {MAX_URIS} at most")));
    let safe = |url: Url| match url.scheme() {
        "http" => is_loopback(&url),
        "javascript" | "vbscript" | "data" | "blob" | "file" | "about" | "ftp" | "ws" | "wss" => false,
        _ => url.username().is_empty() && url.password().is_none(),
    };
    let checked = given.iter().map(|uri| uri.trim()).map(|uri| {
        let usable = uri.len() <= 2048
            && uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"#*\\".contains(&byte))
            && uri.parse().is_ok_and(safe);
        ensure!(
            usable,
            Error::field(
                field,
                format!(
                    "'{}' must be https, loopback http or an app's own scheme, with no fragment or wildcard",
                    excerpt(uri, 100)
                )
            )
        );
        Ok(uri.to_owned())
    });
    checked.collect()
}

pub async fn apply(cx: &Cx, who: &Principal, client: &mut Client, given: &ClientChange) -> Result<()> {
    if let Some(uris) = &given.redirect_uris {
        client.redirect_uris = checked_uris("redirect_uris", uris)?;
    }
    if let Some(uris) = &given.post_logout_redirect_uris {
        client.post_logout_redirect_uris = checked_uris("post_logout_redirect_uris", uris)?;
    }
    if let Some(uri) = &given.initiate_login_uri {
        client.initiate_login_uri = checked_uris("initiate_login_uri", uri.as_slice())?.pop();
    }
    if let Some(scopes) = &given.scopes {
        ensure!(
            scopes.len() <= MAX_SCOPES && scopes.iter().all(|scope| is_scope(scope)),
            Error::field("scopes", format!("may list {MAX_SCOPES} words of at most 64 characters"))
        );
        client.scopes = scopes.clone();
    }
    if let Some(jwks) = &given.jwks {
        (client.jwks, client.jwks_uri) = (Some(checked_keys(jwks)?), None);
    } else if let Some(uri) = &given.jwks_uri {
        (client.jwks, client.jwks_uri) =
            (None, Some(cx.outbound.guard.check_field("jwks_uri", "jwks_uri", uri).await?));
    }
    if let Some(grants) = &given.grant_types {
        ensure!((1..=4).contains(&grants.len()), Error::field("grant_types", "must list 1 to 4 grant types"));
        client.grant_types = grants.clone();
    }
    client.name = given.name.clone().unwrap_or(client.name.clone());
    client.audience = given.audience.clone().unwrap_or(client.audience.take());
    client.first_party = given.first_party.unwrap_or(client.first_party);
    client.tenant_aware = given.tenant_aware.unwrap_or(client.tenant_aware);
    client.dpop_bound = given.dpop_bound_access_tokens.unwrap_or(client.dpop_bound);

    client.pkce_optional = given.require_pkce.map_or(client.pkce_optional, |required| !required);
    ensure!(
        !client.pkce_optional || !client.is_public(),
        Error::field("require_pkce", "can be false only for a client that authenticates")
    );
    apply_powers(cx, who, client, given).await?;

    let uses = |grant| client.grant_types.contains(&grant);
    ensure!(
        !uses(GrantType::AuthorizationCode) || !client.redirect_uris.is_empty(),
        Error::field("redirect_uris", "is required for authorization_code")
    );
    ensure!(
        !uses(GrantType::ClientCredentials) || client.auth_method != AuthMethod::None,
        Error::field("grant_types", "client_credentials needs a client that authenticates")
    );
    let has_keys = client.jwks.is_some() || client.jwks_uri.is_some();
    ensure!(
        has_keys || client.auth_method != AuthMethod::PrivateKeyJwt,
        Error::field("jwks", "is required for private_key_jwt, or else jwks_uri")
    );
    Ok(())
}
