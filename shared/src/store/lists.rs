//! The lists of the `list` index that one function writes and another reads.

use crate::model::id::{TenantId, realm};

pub const CLIENTS: &str = "CLIENTS#all";
pub const DEVICES: &str = "DEVICES#all";
pub const ENROLLMENTS: &str = "ENROLLMENTS#all";
pub const INVITATIONS: &str = "INVITATIONS#all";
pub const PROVIDERS: &str = "PROVIDERS#all";
pub const TENANTS: &str = "TENANTS#all";
pub const USERS: &str = "USERS#all";
pub const WEBHOOKS: &str = "WEBHOOKS#all";

pub fn notifications(tenant: Option<&TenantId>) -> String {
    format!("NOTIFICATIONS#{}", realm(tenant))
}

pub fn resources(tenant: &TenantId) -> String {
    format!("RESOURCES#{tenant}")
}
