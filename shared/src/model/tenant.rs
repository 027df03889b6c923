//! A tenant, with its own roles.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::app::object::{Fields, Object};
use super::app::product::Product;
use super::app::profile::MAX_ATTRIBUTE_BYTES;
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
    /// When it was made under an id that a deleted tenant may have had.
    pub imported_at: Option<Time>,
    /// What the platform has written.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    attributes: Object,
    /// What the tenant has written, which only its own clients read.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    own_attributes: Object,
    /// For the platform's roles. It is not stored with the tenant: `Context::tenant` adds it.
    #[serde(skip)]
    pub product: Arc<Product>,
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
            attributes: Object::default(),
            own_attributes: Object::default(),
            product: Arc::default(),
        }
    }

    /// Those that the platform has written, or with a `realm` the tenant's own.
    pub fn attributes_of(&self, realm: Option<&TenantId>) -> &Object {
        if realm.is_some() { &self.own_attributes } else { &self.attributes }
    }

    pub fn merge_attributes(&mut self, realm: Option<&TenantId>, patch: Option<&Fields>) -> Result<()> {
        let attributes = if realm.is_some() { &mut self.own_attributes } else { &mut self.attributes };
        attributes.merge("attributes", patch, MAX_ATTRIBUTE_BYTES)
    }

    pub fn own_role(&self, id: &RoleId) -> Option<&Role> {
        self.roles.iter().find(|role| role.id == *id)
    }

    /// The name under which services see a role. One of the tenant's own must not pass for a later one of the platform's.
    pub fn outward_name(&self, role: &Role) -> String {
        let taken = self.product.roles.iter().any(|shared| shared.name == role.name && shared.id != role.id);
        if taken { format!("{}:{}", self.id, role.name) } else { role.name.clone() }
    }

    /// Whether something that names this tenant and was made at `made` is its own, and not a deleted namesake's.
    pub fn owns(&self, made: Time) -> bool {
        self.imported_at.is_none_or(|start| start <= made)
    }

    pub fn is_active(&self) -> bool {
        self.status == TenantStatus::Active
    }

    pub fn all_roles(&self) -> impl Iterator<Item = &Role> {
        Role::all_built_in().iter().chain(&self.roles).chain(&self.product.roles)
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
