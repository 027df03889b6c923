//! Moving users in and out.

mod details;
mod export;
mod import;
mod repair;
mod report;
mod roles;
mod row;
mod ways_in;

use aegis_shared::http::Api;
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::Label;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::roles::NewRole;

pub fn routes(api: &mut Api) {
    import::routes(api);
    export::routes(api);
}

/// One entry of the `memberships` column. It says enough to make the tenant and the role in an empty deployment.
#[derive(Serialize, Deserialize)]
struct PortableMembership {
    tenant_id: TenantId,
    role: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<PortableTenant>,
    #[serde(skip_serializing_if = "Option::is_none")]
    definition: Option<NewRole>,
    /// The platform defined the role.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    shared: bool,
    /// The tenant's own `external_id`, `attributes` and `groups` for the user.
    #[serde(skip_serializing_if = "Option::is_none")]
    notes: Option<Value>,
}

impl PortableMembership {
    fn plain(tenant_id: TenantId, role: &str) -> Self {
        Self { tenant_id, role: role.to_owned(), tenant: None, definition: None, shared: false, notes: None }
    }
}

#[derive(Serialize, Deserialize)]
struct PortableTenant {
    name: Label,
    require_mfa: bool,
    status: aegis_shared::model::tenant::TenantStatus,
    #[serde(default, skip_serializing_if = "Fields::is_empty")]
    attributes: Fields,
    #[serde(default, skip_serializing_if = "Fields::is_empty")]
    own_attributes: Fields,
}
