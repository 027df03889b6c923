//! Defined roles: a tenant's own, and those that the platform shares with every tenant or keeps for itself.

pub mod own;
pub mod shared;

use std::collections::BTreeSet;

use aegis_shared::http::Api;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{RoleId, TenantId};
use aegis_shared::model::permission::Permission;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Together these keep a list of roles inside one item, and a role inside a WebSocket authorizer's 8 KB answer.
const MAX_ROLES: usize = 50;
const MAX_PERMISSIONS: usize = 64;

pub fn routes(api: &mut Api) {
    own::routes(api);
    shared::routes(api);
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct NewRole {
    pub name: String,
    /// At most 59, unless it is a platform role.
    #[schema(minimum = 1, maximum = 99)]
    pub level: u32,
    #[serde(default)]
    #[schema(value_type = Vec<Permission>)]
    pub permissions: BTreeSet<Permission>,
}

#[derive(Deserialize, ToSchema)]
struct RoleChange {
    name: Option<String>,
    level: Option<u32>,
    #[schema(value_type = Option<Vec<Permission>>)]
    permissions: Option<BTreeSet<Permission>>,
}

#[derive(Serialize, ToSchema)]
struct RoleView {
    id: RoleId,
    name: String,
    level: u8,
    permissions: Vec<Permission>,
    built_in: bool,
    /// The platform defined it, and only the platform can change it.
    shared: bool,
    /// Its holder has it in every tenant at once.
    platform: bool,
}

fn view(role: Role, shared: bool) -> RoleView {
    let (platform, Role { id, name, level, permissions }) = (role.is_platform(), role);
    let (built_in, permissions) = (Role::built_in(&name).is_some(), permissions.into_iter().collect());
    RoleView { built_in, shared, platform, id, name, level, permissions }
}

pub fn entry(cx: &Context, who: &Principal, event: Event, tenant: Option<&TenantId>, role: &Role) -> Entry {
    let entry = cx.entry_by(who, event).tenant(tenant).on("role", &role.id).with("name", &role.name);
    entry.with("level", role.level).with("permissions", &role.permissions)
}

impl NewRole {
    pub fn of(role: &Role) -> Self {
        Self { name: role.name.clone(), level: role.level.into(), permissions: role.permissions.clone() }
    }

    /// The role, if the caller may hand out all of it and it is not above `max_level`.
    fn checked(self, who: &Principal, id: RoleId, max_level: u8) -> Result<Role> {
        let name = Role::spelling(&self.name);
        let plain = (1..=64).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        ensure!(plain, Error::field("name", "must be 1 to 64 letters, digits, _ or -, such as red_lead"));
        ensure!(
            self.permissions.len() <= MAX_PERMISSIONS,
            Error::field("permissions", format!("may have {MAX_PERMISSIONS} entries at most"))
        );
        let role = Role { id, name, level: self.level.try_into().unwrap_or(u8::MAX), permissions: self.permissions };
        who.role.check_hands_out(&role)?;
        ensure!((1..=max_level).contains(&role.level), Error::field("level", format!("must be from 1 to {max_level}")));
        Ok(role)
    }
}

impl RoleChange {
    fn applied_to(&self, old: &Role) -> NewRole {
        let old = NewRole::of(old);
        NewRole {
            name: self.name.clone().unwrap_or(old.name),
            level: self.level.unwrap_or(old.level),
            permissions: self.permissions.clone().unwrap_or(old.permissions),
        }
    }
}

/// Adds the role to `list`, unless the list is full or the name is that of a built-in role or one of `others`.
fn add(list: &mut Vec<Role>, others: &[Role], role: &Role, full: &str) -> Result<()> {
    let same = |other: &Role| other.name == role.name || other.id.as_str() == role.name;
    let taken = role.name == Role::none().name || Role::all_built_in().iter().chain(&*list).chain(others).any(same);
    ensure!(!taken, Error::conflict("A role with this name exists").with_field("name", "is taken"));
    ensure!(list.len() < MAX_ROLES, Error::conflict(format!("{full} at most {MAX_ROLES} roles of its own")));
    list.push(role.clone());
    Ok(())
}
