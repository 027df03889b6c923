//! What the authorizer must know of OAuth clients and their grants.

use serde::{Deserialize, Serialize};

use super::id::{ClientId, GrantId, SessionId, TenantId, UserId};
use super::refresh::RefreshChain;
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
