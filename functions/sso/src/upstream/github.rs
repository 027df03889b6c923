//! GitHub, which speaks plain OAuth and tells who the user is through its API.

use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::secret::Secret;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result};
use serde::Deserialize;

use super::{Endpoints, Provider};
use crate::vouched::Vouched;

pub const ISSUER: &str = "https://github.com";

#[derive(Deserialize)]
struct Profile {
    /// The login can be changed and then taken by someone else; the number cannot.
    id: u64,
    login: String,
    name: Option<String>,
}

#[derive(Deserialize)]
struct Address {
    email: String,
    primary: bool,
    verified: bool,
}

pub fn endpoints(provider: &Provider) -> Result<Endpoints> {
    let url = |step: &str| {
        format!("{}/login/oauth/{step}", provider.issuer).parse().map_err(|_| Error::field("issuer", "is not a URL"))
    };
    Ok(Endpoints {
        issuer: provider.issuer.clone(),
        authorization_endpoint: url("authorize")?,
        token_endpoint: url("access_token")?,
        jwks_uri: None,
        userinfo_endpoint: None,
        token_endpoint_auth_methods_supported: vec!["client_secret_post".to_owned()],
    })
}

pub async fn vouched(cx: &Context, provider: &Provider, access: &Secret) -> Result<Vouched> {
    let api = if provider.issuer == ISSUER {
        "https://api.github.com".to_owned()
    } else {
        format!("{}/api/v3", provider.issuer)
    };
    let profile: Profile = provider.get(cx, "profile", &format!("{api}/user"), Some(access)).await?;
    // The profile's own address is null for a private user, and says nothing of being verified.
    let addresses: Vec<Address> =
        provider.get(cx, "address list", &format!("{api}/user/emails?per_page=100"), Some(access)).await?;
    let email = addresses
        .iter()
        .find(|address| address.primary && address.verified)
        .and_then(|address| Email::exact(&address.email));
    Ok(Vouched {
        issuer: provider.issuer.clone(),
        subject: profile.id.to_string(),
        email_verified: email.is_some(),
        email,
        name: Label::parse(&profile.name.unwrap_or(profile.login)).ok(),
        groups: Vec::new(),
        groups_are_roles: false,
    })
}
