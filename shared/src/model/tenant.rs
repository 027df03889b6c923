//! A tenant, with its own roles.

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::id::{RoleId, TenantId};
use super::name::{Label, excerpt};
use super::role::Role;
use super::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum TenantStatus {
    Active,
    Suspended,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tenant {
    pub id: TenantId,
    pub name: Label,
    pub status: TenantStatus,
    pub require_mfa: bool,
    pub roles: Vec<Role>,
    pub created_at: Time,
    /// When an import made it under an id that a deleted tenant may have had.
    pub imported_at: Option<Time>,
}

/// Stands in for a deleted tenant until the worker has removed what it left. Its id cannot be used again meanwhile.
#[derive(Clone, Serialize, Deserialize)]
pub struct TenantRemoval {
    pub tenant_id: TenantId,
    pub started_at: Time,
}

impl Tenant {
    pub fn new(id: TenantId, name: Label, now: Time) -> Self {
        Self {
            id,
            name,
            status: TenantStatus::Active,
            require_mfa: false,
            roles: Vec::new(),
            created_at: now,
            imported_at: None,
        }
    }

    /// Whether something that names this tenant and was made at `made` is its own, and not a deleted namesake's.
    pub fn owns(&self, made: Time) -> bool {
        self.imported_at.is_none_or(|start| start <= made)
    }

    pub fn is_active(&self) -> bool {
        self.status == TenantStatus::Active
    }

    pub fn all_roles(&self) -> impl Iterator<Item = &Role> {
        Role::all_built_in().iter().chain(&self.roles)
    }

    pub fn role(&self, id: &RoleId) -> Option<&Role> {
        self.all_roles().find(|role| role.id == *id)
    }

    pub fn role_named(&self, name: &str) -> Result<&Role> {
        let spelling = Role::spelling(name);
        self.all_roles()
            .find(|role| role.name == spelling || role.id.as_str() == spelling)
            .ok_or_else(|| Error::field("role", format!("there is no role '{}'", excerpt(name, 64))))
    }
}
