//! API keys, which act for their owner, and service keys, which act for nobody.

use http::Method;
use serde::{Deserialize, Serialize};

use super::account::is_false;
use super::error::Error;
use super::id::{KeyId, RoleId, TenantId, UserId};
use super::name::Label;
use super::secret::Digest;
use super::time::Time;

/// Of one user in one tenant. Each key has a rate limit of its own, so their number is bounded.
pub const MAX_KEYS: usize = 250;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    #[serde(alias = "Read", alias = "READ")]
    Read,
    #[serde(alias = "Write", alias = "WRITE")]
    Write,
    #[serde(alias = "Admin", alias = "ADMIN")]
    Admin,
}

/// Whether a method only reads.
pub fn is_safe(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

impl Scope {
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }

    pub fn permits(self, method: &Method) -> bool {
        let writes = matches!(*method, Method::POST | Method::PUT | Method::PATCH | Method::DELETE);
        is_safe(method) || (writes && self >= Self::Write)
    }

    pub fn refusal(self) -> Error {
        Error::forbidden(format!("API key scope '{}' does not permit this operation", self.name()))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApiKey {
    /// Derived from the key, so the key finds its record and the id alone revokes it.
    pub id: KeyId,
    pub digest: Digest,
    pub prefix: String,
    pub name: Label,
    /// Absent on a service key.
    pub owner: Option<Owner>,
    pub tenant_id: Option<TenantId>,
    pub rate_limit_per_minute: Option<u32>,
    pub created_at: Time,
    pub expires_at: Option<Time>,
    pub last_used_at: Option<Time>,
    /// It is kept a while, as an expired key that is on no list, so that further use of it can be noticed.
    #[serde(default, skip_serializing_if = "is_false")]
    pub revoked: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Owner {
    pub user_id: UserId,
    pub key_epoch: u64,
    pub scope: Scope,
    /// A ceiling: the key has what this role and its owner's present role share.
    pub role: RoleId,
    pub role_name: String,
}

impl ApiKey {
    /// Its owner's id, or a service key's own.
    pub fn subject(&self) -> &str {
        self.owner.as_ref().map_or(self.id.as_str(), |owner| owner.user_id.as_str())
    }

    pub fn into_revoked(self, now: Time) -> Self {
        Self { revoked: true, expires_at: Some(now), ..self }
    }

    /// The first for an API key, the second for a service key.
    pub fn either<T>(&self, of_user: T, of_service: T) -> T {
        if self.owner.is_some() { of_user } else { of_service }
    }

    /// Whether it was made since its owner's keys were last revoked together.
    pub fn is_of_epoch(&self, epoch: u64) -> bool {
        self.owner.as_ref().is_some_and(|owner| owner.key_epoch == epoch)
    }

    pub fn is_expired(&self, now: Time) -> bool {
        self.revoked || self.expires_at.is_some_and(|end| now >= end)
    }
}
