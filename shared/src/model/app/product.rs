//! The settings that shape the product. They are data and not stack parameters, so a change needs no deploy.

use serde::{Deserialize, Serialize};

use super::claim_map::ClaimMap;
use super::hook::{Hook, HookName};
use crate::model::id::RoleId;
use crate::model::role::Role;

/// One item, which every instance keeps for a few seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Product {
    /// For Aegis's own access tokens and the authorizer's context.
    pub claims: ClaimMap,
    /// What a client that is known only by its metadata document may ask for.
    pub mcp_resources: Vec<String>,
    /// Those that the platform has defined: for every tenant, or for itself.
    pub roles: Vec<Role>,
    pub hooks: Vec<Hook>,
}

impl Product {
    /// A built-in role, or one that the platform has defined.
    pub fn role(&self, id: &RoleId) -> Option<&Role> {
        Role::all_built_in().iter().chain(&self.roles).find(|role| role.id == *id)
    }

    pub fn hook(&self, name: HookName) -> Option<&Hook> {
        self.hooks.iter().find(|hook| hook.name == name)
    }
}
