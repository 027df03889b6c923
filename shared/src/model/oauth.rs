//! What the authorizer must know of OAuth clients and their grants.

use serde::{Deserialize, Serialize};
use url::Url;

use super::account::is_false;
use super::claims::AccessClaims;
use super::id::{ClientId, GrantId, RoleId, SessionId, TenantId, UserId};
use super::permission::Permission;
use super::refresh::RefreshChain;
use super::role::Role;
use super::session::Session;
use super::time::Time;
use super::user::User;
use crate::{Error, Result, ensure};

/// Every request with a client's token reads that client's status, so it is kept in this many copies.
pub const CLIENT_STATUS_COPIES: u8 = 8;

/// Exists for as long as the client does.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClientStatus {
    pub client_id: ClientId,
    pub copy: u8,
    pub tenant_id: Option<TenantId>,
    pub scopes: Vec<String>,
    /// Its tokens work only in the tenant that they name.
    #[serde(default)]
    pub tenant_aware: bool,
    /// What it holds when it acts as itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleId>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub lasting_grants: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate_limit_per_minute: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backchannel_logout_uri: Option<Url>,
}

/// What is left of `scopes` for someone with `role`. A scope that names a permission stays as far as the role holds it.
pub fn held_scopes<'a>(scopes: impl IntoIterator<Item = &'a str>, role: &Role) -> Vec<String> {
    let mut held = Vec::new();
    for scope in scopes {
        let wanted =
            Permission::parse(scope).ok().filter(|wanted| wanted.is_for_service() || wanted.is_administrative());
        let parts = match wanted.filter(|wanted| !role.holds(wanted)) {
            Some(wanted) => role.permissions.iter().filter_map(|own| Some(own.meet(&wanted)?.to_string())).collect(),
            None => vec![scope.to_owned()],
        };
        for part in parts {
            if !held.contains(&part) {
                held.push(part);
            }
        }
    }
    held
}

fn for_service(scope: &str) -> Option<Permission> {
    Permission::parse(scope).ok().filter(Permission::is_for_service)
}

impl ClientStatus {
    /// For a client that is known only by its metadata document. It has no record, and may have whatever was granted.
    pub fn of_document(client_id: ClientId, claims: &AccessClaims) -> Self {
        Self {
            client_id,
            copy: 0,
            tenant_id: None,
            scopes: claims.scopes().map(str::to_owned).collect(),
            tenant_aware: false,
            role: None,
            lasting_grants: false,
            rate_limit_per_minute: None,
            backchannel_logout_uri: None,
        }
    }

    /// Takes out of the token's scope the permissions that the client no longer has, or that its user lacks, and
    /// returns the rest as a role.
    pub fn narrow(&self, claims: &mut AccessClaims, user: Option<&Role>) -> Role {
        let role_of = |scopes: &[String]| Role {
            permissions: scopes.iter().filter_map(|scope| for_service(scope)).collect(),
            ..Role::none()
        };
        let client = role_of(&self.scopes);
        let kept = claims.scopes().filter(|scope| for_service(scope).is_none_or(|wanted| client.holds(&wanted)));
        let scopes = match user {
            Some(role) => held_scopes(kept, role),
            None => kept.map(str::to_owned).collect(),
        };
        claims.scope = Some(scopes.join(" "));
        role_of(&scopes)
    }
}

/// What one authorization gave one client. It lives inside a consent and, unless it is lasting, a session.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Grant {
    pub id: GrantId,
    pub user_id: UserId,
    pub session_id: SessionId,
    pub consent_id: GrantId,
    pub client_id: ClientId,
    pub scopes: Vec<String>,
    pub refresh: Option<RefreshChain>,
    /// The DPoP key that the refresh token is bound to.
    pub jkt: Option<String>,
    pub expires_at: Time,
    /// For a tenant-aware client, the one tenant that the grant is for.
    pub tenant_id: Option<TenantId>,
    /// The audience that was asked for (RFC 8707).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    /// The value of `acr_values` by which the client asked for a second factor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lasting: Option<Box<Lasting>>,
}

/// What a grant that outlives its session remembers of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lasting {
    session: Session,
    session_epoch: u64,
}

impl Lasting {
    pub fn of(user: &User, session: &Session) -> Self {
        let session = Session { cookie: None, refresh: None, ip: None, user_agent: None, ..session.clone() };
        Self { session, session_epoch: user.session_epoch }
    }

    /// The session as it was. Whatever ends all of a user's sessions ends this too, and so does losing its way in.
    pub fn session(&self, user: &User) -> Result<Session> {
        let proof = &self.session.proof;
        let linked = proof.identity.as_ref().is_none_or(|id| user.identities.iter().any(|identity| identity.id == *id));
        let stands = user.is_active() && user.session_epoch == self.session_epoch && linked;
        ensure!(stands, Error::unauthorized("the lasting grant has ended"));
        Ok(self.session.clone())
    }
}

/// The spelling under which `wanted` is listed. Clients differ in whether they end an origin with a slash.
pub fn listed_resource<'a>(listed: &'a [String], wanted: &str) -> Option<&'a String> {
    let wanted = Url::parse(wanted).ok()?;
    listed.iter().find(|known| Url::parse(known).is_ok_and(|known| known == wanted))
}

/// A list of resource indicators (RFC 8707, section 2).
pub fn checked_resources(field: &str, given: &[String]) -> Result<Vec<String>> {
    // A stage variable lists audiences with commas between them.
    let usable = |uri: &String| {
        uri.len() <= 200
            && uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"#,".contains(&byte))
            && Url::parse(uri).is_ok()
    };
    let rule = "may list 20 absolute URIs of at most 200 characters, with no fragment or comma";
    ensure!(given.len() <= 20 && given.iter().all(usable), Error::field(field, rule));
    Ok(given.to_vec())
}
