//! What the authorizer must know of OAuth clients and their grants.

use serde::{Deserialize, Serialize};

use super::claims::AccessClaims;
use super::id::{ClientId, GrantId, SessionId, TenantId, UserId};
use super::permission::Permission;
use super::refresh::RefreshChain;
use super::role::Role;
use super::time::Time;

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

/// What one authorization gave one client. It lives inside a session and a consent.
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
}
