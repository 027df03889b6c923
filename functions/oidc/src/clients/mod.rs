//! OAuth clients.

mod authenticate;
mod change;
mod manage;

use aegis_shared::http::Api;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::id::{ClientId, TenantId};
use aegis_shared::model::name::Label;
use aegis_shared::model::network::is_loopback;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Place, lists, realm_list};
use aegis_shared::{Result, ensure, record};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

pub use self::authenticate::{ClientProof, authenticate, identify};
use crate::refusal;

pub const IDENTITY_SCOPES: [&str; 4] = ["openid", "profile", "email", "offline_access"];
const LIST: &str = lists::CLIENTS;

pub fn routes(api: &mut Api) {
    manage::routes(api);
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    #[serde(rename = "urn:ietf:params:oauth:grant-type:device_code", alias = "device_code")]
    DeviceCode,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AuthMethod {
    ClientSecretBasic,
    ClientSecretPost,
    PrivateKeyJwt,
    None,
}

#[derive(Clone, Serialize, Deserialize)]
struct ClientSecret {
    digest: Digest,
    /// Set on the old secret when a new one is made.
    expires_at: Option<Time>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Client {
    pub id: ClientId,
    pub tenant_id: Option<TenantId>,
    pub name: Label,
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uris: Vec<String>,
    pub grant_types: Vec<GrantType>,
    pub auth_method: AuthMethod,
    secrets: Vec<ClientSecret>,
    /// As JSON text.
    jwks: Option<String>,
    jwks_uri: Option<Url>,
    pub scopes: Vec<String>,
    audience: Option<Label>,
    pub first_party: bool,
    #[serde(default)]
    pub tenant_aware: bool,
    pub dpop_bound: bool,
    created_at: Time,
}

record!(Client, "CLIENT", |client| {
    Place::of(&client.id)
        .listed(LIST, format!("{}{}#{}", realm_list(client.tenant_id.as_ref()), client.created_at, client.id))
});

/// Exactly as registered, but for the port of a loopback address, which a native app picks anew on each run
/// (RFC 8252, section 7.3).
pub fn is_registered(registered: &[String], requested: &str) -> bool {
    let portless = |text: &str| {
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "http" && is_loopback(url))?;
        let (host, rest) = (url.host_str()?, text.strip_prefix("http://")?);
        let rest = rest.strip_prefix(host)?;
        Some(format!(
            "{host}{}",
            rest.strip_prefix(':').map_or(rest, |port| port.trim_start_matches(|c: char| c.is_ascii_digit()))
        ))
    };
    registered
        .iter()
        .any(|known| known == requested || portless(known).is_some_and(|known| Some(known) == portless(requested)))
}

impl Client {
    /// Whether a session with this backer is enough. To any other client, `sub` is the whole person.
    pub fn takes_word_of(&self, user: &User, backer: Option<&TenantId>) -> bool {
        self.tenant_id.is_some() || self.tenant_aware || user.is_spoken_for_by(backer)
    }

    pub async fn find(cx: &Context, id: Option<&str>) -> Result<Option<Self>> {
        let Some(id) = id.and_then(|id| ClientId::parse(id).ok()) else { return Ok(None) };
        Ok(cx.store.get(&Key::<Self>::of(id)).await?.map(|client| client.into_value()))
    }

    /// The `aud` of its access tokens.
    pub fn audience(&self) -> &str {
        self.audience.as_ref().map_or(self.id.as_str(), Label::as_str)
    }

    pub fn is_public(&self) -> bool {
        self.auth_method == AuthMethod::None
    }

    /// Makes an entry about the client. If it is a tenant's, the entry is that tenant's alone.
    pub fn concerns(&self, entry: Entry) -> Entry {
        let tenant_id = self.tenant_id.clone().or(entry.tenant_id.clone());
        Entry { tenant_id, ..entry.on("client", &self.id) }
    }

    pub fn check_grant(&self, grant: GrantType) -> Result<()> {
        ensure!(
            self.grant_types.contains(&grant),
            refusal("unauthorized_client", "The client is not registered for this grant type")
        );
        Ok(())
    }

    /// Asking for none means all of the client's. OpenID scopes that we do not serve are ignored (Core, section 3.1.2.1).
    pub fn granted_scopes(&self, requested: Option<&str>) -> Result<Vec<String>> {
        let Some(requested) = requested else { return Ok(self.scopes.clone()) };
        let ignored = |scope: &str| ["address", "phone", "offline_access"].contains(&scope);
        if let Some(unknown) = requested
            .split_whitespace()
            .find(|scope| !ignored(scope) && !self.scopes.iter().any(|known| known == scope))
        {
            // RFC 6749 allows only some of ASCII in a description.
            let shown: String =
                unknown.chars().filter(|c| c.is_ascii_graphic() && !"\"\\".contains(*c)).take(64).collect();
            return Err(refusal("invalid_scope", &format!("The client is not registered for the scope '{shown}'")));
        }
        Ok(self
            .scopes
            .iter()
            .filter(|known| requested.split_whitespace().any(|scope| scope == *known))
            .cloned()
            .collect())
    }
}
