//! OAuth clients.

mod authenticate;
mod change;
mod document;
mod manage;
mod view;

use std::collections::HashSet;

use aegis_shared::http::{Api, Cx};
use aegis_shared::model::app::claim_map::{ClaimMap, Reader};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::id::{ClientId, RoleId, TenantId, is_document_address};
use aegis_shared::model::name::Label;
use aegis_shared::model::network::is_loopback;
use aegis_shared::model::oauth::listed_resource;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::standing::{Standing, TenantChoice};
use aegis_shared::store::{Key, Place, lists, realm_list};
use aegis_shared::{Result, ensure, record};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

pub use self::authenticate::{ClientProof, authenticate, identify};
use crate::refusal;

pub const IDENTITY_SCOPES: [&str; 4] = ["openid", "profile", "email", "offline_access"];
/// A client can be registered for these too, which give claims of the user.
pub const FURTHER_SCOPES: [&str; 3] = ["phone", "roles", "groups"];
/// They travel in every token, and in the authorizer's answer.
const MAX_SCOPES: usize = 32;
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
    #[serde(default)]
    pub pkce_optional: bool,
    #[serde(default)]
    pub resources: Vec<String>,
    pub role: Option<RoleId>,
    pub backchannel_logout_uri: Option<Url>,
    pub initiate_login_uri: Option<String>,
    #[serde(default)]
    pub lasting_grants: bool,
    #[serde(default)]
    pub claims: ClaimMap,
    rate_limit_per_minute: Option<u32>,
    /// The address of its metadata document, for a client that has no record.
    #[serde(skip)]
    pub document: Option<Url>,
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

/// RFC 6749, section 3.3.
fn is_scope(text: &str) -> bool {
    (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
}

impl Client {
    fn new(id: ClientId, name: Label, auth_method: AuthMethod, now: Time) -> Self {
        Self {
            id,
            tenant_id: None,
            name,
            redirect_uris: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
            auth_method,
            secrets: Vec::new(),
            jwks: None,
            jwks_uri: None,
            scopes: IDENTITY_SCOPES.map(str::to_owned).to_vec(),
            audience: None,
            first_party: false,
            tenant_aware: false,
            dpop_bound: false,
            created_at: now,
            pkce_optional: false,
            resources: Vec::new(),
            role: None,
            backchannel_logout_uri: None,
            initiate_login_uri: None,
            lasting_grants: false,
            claims: ClaimMap::default(),
            rate_limit_per_minute: None,
            document: None,
        }
    }

    /// What the client calls itself in requests, and tokens call it.
    pub fn public_id(&self) -> &str {
        self.document.as_ref().map_or(self.id.as_str(), Url::as_str)
    }

    /// Whose word its claims are.
    pub fn reader(&self) -> Reader<'_> {
        match &self.tenant_id {
            Some(tenant) => Reader::Tenant(tenant),
            None if self.tenant_aware => Reader::TenantAware,
            None => Reader::Platform,
        }
    }

    /// Its role and where it holds it, if it has one that still exists.
    pub async fn standing(&self, cx: &Context) -> Result<Option<Standing>> {
        let Some(role) = &self.role else { return Ok(None) };
        cx.client_standing(self.tenant_id.as_ref(), role, &TenantChoice::default()).await
    }

    /// A registered client, or one that is known by its metadata document.
    pub async fn of_request(cx: &Cx, id: Option<&str>) -> Result<Option<Self>> {
        match id.filter(|id| is_document_address(id)) {
            Some(address) => document::client(cx, address).await,
            None => Self::find(cx, id).await,
        }
    }

    /// The audience that `resource` stands for (RFC 8707). A client that lists no resources gets its usual one.
    pub fn resource(&self, wanted: Option<&str>) -> Result<Option<String>> {
        let required = self.document.is_some();
        let Some(wanted) = wanted.filter(|_| !self.resources.is_empty()) else {
            ensure!(!required, refusal("invalid_target", "resource is required of a client that is not registered"));
            return Ok(None);
        };
        let list = if required { "the setting mcp_resources" } else { "the client's resources" };
        let listed = listed_resource(&self.resources, wanted).cloned();
        listed.map(Some).ok_or_else(|| refusal("invalid_target", &format!("The resource is not among {list}")))
    }

    /// A client that is known by its document may have any scope but those that take an admin's say. Its user is asked.
    pub fn may_have(&self, scope: &str) -> bool {
        self.scopes.iter().any(|known| known == scope)
            || (self.document.is_some() && is_scope(scope) && !FURTHER_SCOPES.contains(&scope))
    }

    /// Those of `scopes` that the client may have, once each, and in the order of its registration.
    pub fn in_order<'a>(&'a self, scopes: impl Iterator<Item = &'a str> + Clone) -> Vec<String> {
        let registered =
            self.scopes.iter().map(String::as_str).filter(|known| scopes.clone().any(|scope| scope == *known));
        let mut seen = HashSet::new();
        let allowed = registered.chain(scopes.clone()).filter(|scope| self.may_have(scope) && seen.insert(*scope));
        allowed.take(MAX_SCOPES).map(str::to_owned).collect()
    }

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
        Entry { tenant_id, ..entry.on("client", &self.id).with("client_document", &self.document) }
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
        let ignored = |scope: &str| {
            ["address", "phone", "offline_access"].contains(&scope)
                || (self.document.is_some() && FURTHER_SCOPES.contains(&scope))
        };
        if let Some(unknown) = requested.split_whitespace().find(|scope| !ignored(scope) && !self.may_have(scope)) {
            // RFC 6749 allows only some of ASCII in a description.
            let shown: String =
                unknown.chars().filter(|c| c.is_ascii_graphic() && !"\"\\".contains(*c)).take(64).collect();
            return Err(refusal(
                "invalid_scope",
                &format!(
                    "The client is not registered for the scope '{shown}'; an admin can add it to the client's scopes"
                ),
            ));
        }
        let distinct: HashSet<_> = requested.split_whitespace().collect();
        ensure!(
            self.document.is_none() || distinct.len() <= MAX_SCOPES,
            refusal("invalid_scope", "Too many scopes are asked for")
        );
        Ok(self.in_order(requested.split_whitespace()))
    }
}
