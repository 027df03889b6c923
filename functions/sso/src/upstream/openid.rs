//! OpenID Connect, as the client: discovery, and the checks of Core section 3.1.3.7.

use aegis_shared::model::name::{Email, Label, excerpt};
use aegis_shared::model::secret::Secret;
use aegis_shared::service::context::Context;
use aegis_shared::service::jwt::{usable_keys, verify_with};
use aegis_shared::{Error, Result, ensure};
use serde_json::{Map, Value};

use super::{Endpoints, Preset, Provider};
use crate::vouched::Vouched;

/// Microsoft has a claim of its own for an address in a verified domain.
const MICROSOFT_VERIFIED: &str = "xms_edov";
const SKEW_SECONDS: f64 = 120.0;
/// Microsoft's shared endpoints publish this in place of each tenant's id.
const ANY_TENANT: &str = "{tenantid}";

type Claims = Map<String, Value>;

pub async fn discover(cx: &Context, provider: &Provider) -> Result<Endpoints> {
    let found: Endpoints =
        provider.get(cx, "discovery", &format!("{}/.well-known/openid-configuration", provider.issuer), None).await?;
    let origin = |issuer: &str| issuer.parse::<url::Url>().ok().map(|url| url.origin());
    let loose = provider.preset == Some(Preset::Microsoft) || found.issuer.contains(ANY_TENANT);
    let same = found.issuer.trim_end_matches('/') == provider.issuer
        || (loose && origin(&found.issuer) == origin(&provider.issuer));
    ensure!(same, Error::invalid(format!("the provider calls itself '{}'", excerpt(&found.issuer, 300))));
    provider
        .connection
        .outbound(cx)
        .guard
        .check_url("the provider's authorization endpoint", &found.authorization_endpoint)?;
    Ok(found)
}

fn text<'a>(claims: &'a Claims, name: &str) -> Option<&'a str> {
    claims.get(name)?.as_str()
}

fn texts(value: Option<&Value>) -> Vec<String> {
    let values =
        value.into_iter().flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
    values.filter_map(Value::as_str).map(str::to_owned).collect()
}

/// Returns the issuer.
fn check(cx: &Context, provider: &Provider, endpoints: &Endpoints, claims: &Claims, nonce: &str) -> Result<String> {
    let refused = |why: &str| Error::invalid(format!("the ID token {why}"));
    let issuer = endpoints.issuer.replace(ANY_TENANT, text(claims, "tid").unwrap_or(ANY_TENANT));
    // Google documents both spellings of its issuer.
    let bare = issuer.strip_prefix("https://").filter(|_| provider.preset == Some(Preset::Google));
    let stated = text(claims, "iss").filter(|stated| !stated.contains(ANY_TENANT));
    ensure!(stated.is_some_and(|stated| stated == issuer || Some(stated) == bare), refused("is from another issuer"));
    let (audiences, ours) = (texts(claims.get("aud")), provider.client_id.as_deref());
    let party = text(claims, "azp").or(audiences.first().filter(|_| audiences.len() == 1).map(String::as_str));
    ensure!(
        audiences.iter().any(|audience| Some(audience.as_str()) == ours) && party == ours,
        refused("is meant for another client")
    );
    let (now, time) = (cx.now().seconds() as f64, |name: &str| claims.get(name).and_then(Value::as_f64));
    ensure!(time("exp").is_some_and(|end| now < end + SKEW_SECONDS), refused("has expired"));
    ensure!(time("nbf").is_none_or(|start| start <= now + SKEW_SECONDS), refused("is not yet valid"));
    ensure!(text(claims, "nonce") == Some(nonce), refused("has the wrong nonce"));
    Ok(issuer)
}

fn groups<'a>(provider: &Provider, claims: &'a Claims) -> Option<&'a Value> {
    let name = provider.role_claim.as_ref().map_or("groups", Label::as_str);
    claims.get(name).or_else(|| {
        let (outer, inner) = name.split_once('.')?;
        claims.get(outer)?.pointer(&format!("/{}", inner.replace('.', "/")))
    })
}

/// Whether userinfo may have something that we need and the ID token lacks. Okta's has the address, but neither its
/// verification nor the groups. Microsoft's userinfo has neither of those.
fn is_thin(provider: &Provider, claims: &Claims) -> bool {
    let maps_roles = provider.role_claim.is_some() || !provider.connection.role_mapping.is_empty();
    let lacking = !claims.contains_key("email_verified") || (maps_roles && groups(provider, claims).is_none());
    text(claims, "email").is_none() || (lacking && provider.preset != Some(Preset::Microsoft))
}

pub async fn vouched(
    cx: &Context,
    provider: &Provider,
    endpoints: &Endpoints,
    id_token: &str,
    access: &Secret,
    nonce: &str,
) -> Result<Vouched> {
    let keys: Value =
        provider.get(cx, "key set", endpoints.jwks_uri.as_ref().map_or("", url::Url::as_str), None).await?;
    let mut claims: Claims = verify_with(id_token, &usable_keys(&keys))
        .ok_or_else(|| Error::invalid("the ID token is missing, or its signature does not verify"))?;
    let issuer = check(cx, provider, endpoints, &claims, nonce)?;
    let subject = text(&claims, "sub")
        .filter(|subject| !subject.is_empty())
        .ok_or_else(|| Error::invalid("the ID token has no subject"))?
        .to_owned();

    if let Some(url) = endpoints.userinfo_endpoint.as_ref().filter(|_| is_thin(provider, &claims)) {
        let mut more: Claims = provider.get(cx, "userinfo", url.as_str(), Some(access)).await?;
        ensure!(text(&more, "sub") == Some(&subject), Error::invalid("userinfo is about someone else"));
        // An address is verified only by the word that came with it.
        if text(&more, "email").is_none() {
            more.retain(|name, _| !name.starts_with("email"));
        } else if more.get("email") != claims.get("email") {
            claims.retain(|name, _| name != "email_verified" && name != MICROSOFT_VERIFIED);
        }
        claims.extend(more);
    }
    // Some providers send a boolean as text.
    let affirmed = |name: &str| claims.get(name).is_some_and(|value| value == true || value == "true" || value == "1");
    Ok(Vouched {
        issuer,
        subject,
        email: text(&claims, "email").and_then(Email::exact),
        email_verified: affirmed("email_verified")
            || (provider.preset == Some(Preset::Microsoft) && affirmed(MICROSOFT_VERIFIED)),
        name: text(&claims, "name").and_then(|name| Label::parse(name).ok()),
        groups: texts(groups(provider, &claims)),
        groups_are_roles: provider.role_claim.is_some(),
    })
}
