//! What functions other than `sso` know of single sign-on.

use serde::{Deserialize, Serialize};

use super::account::Ceiling;
use super::id::{ProviderId, TenantId, UserId};
use super::secret::{Digest, Sealed};
use super::session::SignInMethod;
use super::time::Time;

/// Kept apart from the connections, so that the login function never reads their secrets.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignInOptions {
    pub tenant_id: Option<TenantId>,
    pub options: Vec<SignInOption>,
    /// The connections that exist but are turned off.
    #[serde(default)]
    pub off: Vec<ProviderId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SignInOption {
    pub id: ProviderId,
    pub name: String,
    pub method: SignInMethod,
    /// Where the sign-in starts.
    pub path: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ceiling: Option<Ceiling>,
}

/// The provider's token response from the identity's last sign-in.
#[derive(Clone, Serialize, Deserialize)]
pub struct UpstreamTokens {
    pub user_id: UserId,
    pub identity_id: Digest,
    pub tokens: Sealed,
    pub received_at: Time,
}
