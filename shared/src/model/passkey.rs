//! A passkey, as it is stored.

use serde::{Deserialize, Serialize};

use super::account::Ceiling;
use super::id::UserId;
use super::name::Label;
use super::secret::Digest;
use super::time::Time;

/// It counts only while its id is on its user's list.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredPasskey {
    pub user_id: UserId,
    /// The digest of the credential id.
    pub id: Digest,
    pub name: Label,
    /// webauthn-rs's `Credential`, as JSON.
    pub credential: String,
    pub created_at: Time,
    pub last_used_at: Option<Time>,
    /// That of the session that added it. It holds for as long as a tenant backs the passkey.
    pub ceiling: Option<Ceiling>,
}
