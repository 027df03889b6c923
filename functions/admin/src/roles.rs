//! A tenant's own roles.

use std::collections::BTreeSet;

use aegis_shared::http::{Access, Api, Created, Cx, Json, NoContent, Reply};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::RoleId;
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::{MAX_CUSTOM_LEVEL, Role};
use aegis_shared::model::tenant::Tenant;
use aegis_shared::service::context::Context;
use aegis_shared::store::Page;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::tenants;

/// Together these keep a tenant inside one item, and a role inside a WebSocket authorizer's 8 KB answer.
const MAX_ROLES: usize = 50;
const MAX_PERMISSIONS: usize = 64;
const MANAGE: Access = Access::Admin(Right::ROLES_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded(
        "GET /api/v1/tenants/{id}/roles",
        "List the roles that can be held in a tenant",
        Access::Admin(Right::ROLES_READ),
        list,
    );
    api.guarded("POST /api/v1/tenants/{id}/roles", "Create a role", MANAGE, create);
    api.guarded("PATCH /api/v1/tenants/{id}/roles/{role}", "Change a role, named by its id or name", MANAGE, update);
    api.guarded(
        "DELETE /api/v1/tenants/{id}/roles/{role}",
        "Delete a role; its holders are left with no rights",
        MANAGE,
        delete,
    );
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct NewRole {
    pub name: String,
    #[schema(minimum = 1, maximum = 59)]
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
}

fn view(Role { id, name, level, permissions }: Role) -> RoleView {
    RoleView {
        built_in: Role::built_in(&name).is_some(),
        id,
        name,
        level,
        permissions: permissions.into_iter().collect(),
    }
}

pub fn entry(cx: &Context, who: &Principal, event: Event, tenant: &Tenant, role: &Role) -> Entry {
    let entry = cx.entry_by(who, event).tenant(Some(&tenant.id)).on("role", &role.id).with("name", &role.name);
    entry.with("level", role.level).with("permissions", &role.permissions)
}

/// Adds the role to the tenant, if the caller may hand out all of it.
pub fn define(who: &Principal, tenant: &mut Tenant, id: RoleId, given: NewRole) -> Result<Role> {
    let name = Role::spelling(&given.name);
    let plain = (1..=64).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    ensure!(plain, Error::field("name", "must be 1 to 64 letters, digits, _ or -, such as red_lead"));
    ensure!(
        given.permissions.len() <= MAX_PERMISSIONS,
        Error::field("permissions", format!("may have {MAX_PERMISSIONS} entries at most"))
    );
    let role = Role { id, name, level: given.level.try_into().unwrap_or(u8::MAX), permissions: given.permissions };
    who.role.check_hands_out(&role)?;
    ensure!(
        (1..=MAX_CUSTOM_LEVEL).contains(&role.level),
        Error::field("level", format!("must be from 1 to {MAX_CUSTOM_LEVEL}"))
    );
    ensure!(
        !role.permissions.iter().any(Permission::is_platform),
        Error::field("permissions", "must not include platform permissions")
    );
    let taken = role.name == Role::none().name || tenant.role_named(&role.name).is_ok();
    ensure!(!taken, Error::conflict("A role with this name exists").with_field("name", "is taken"));
    ensure!(
        tenant.roles.len() < MAX_ROLES,
        Error::conflict(format!("A tenant has at most {MAX_ROLES} roles of its own"))
    );
    tenant.roles.push(role.clone());
    Ok(role)
}

/// Takes the role in the path out of the tenant.
fn take(cx: &Cx, who: &Principal, tenant: &mut Tenant) -> Result<Role> {
    let role = tenant.role_named(cx.param("role")).map_err(|_| Error::not_found("role"))?.clone();
    ensure!(tenant.roles.contains(&role), Error::forbidden("A built-in role cannot be changed"));
    who.role.check_hands_out(&role)?;
    tenant.roles.retain(|kept| kept.id != role.id);
    Ok(role)
}

async fn edit(
    cx: &Cx,
    who: &Principal,
    event: Event,
    change: impl Fn(&mut Tenant) -> Result<Role>,
) -> Result<RoleView> {
    cx.retry(|| async {
        let stored = tenants::in_path(cx, who, Right::ROLES_MANAGE).await?;
        let mut tenant = stored.value();
        let role = change(&mut tenant)?;
        tenants::save(cx, Some(&stored), &tenant, entry(cx, who, event, &tenant, &role)).await.map(|()| view(role))
    })
    .await
}

async fn list(cx: Cx, who: Principal, (): ()) -> Result<Page<RoleView>> {
    let tenant = tenants::in_path(&cx, &who, Right::ROLES_READ).await?;
    Ok(Page::whole(tenant.all_roles().filter(|role| who.role.is_platform() || !role.is_platform()).cloned()).map(view))
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewRole>) -> Result<Created<RoleView>> {
    edit(&cx, &who, Event::RoleCreated, |tenant| define(&who, tenant, cx.random.id(), given.clone())).await.map(Reply)
}

async fn update(cx: Cx, who: Principal, Json(given): Json<RoleChange>) -> Result<Reply<RoleView>> {
    let change = |tenant: &mut Tenant| {
        let old = take(&cx, &who, tenant)?;
        let (name, permissions) =
            (given.name.clone().unwrap_or(old.name), given.permissions.clone().unwrap_or(old.permissions));
        define(&who, tenant, old.id, NewRole { name, level: given.level.unwrap_or(old.level.into()), permissions })
    };
    edit(&cx, &who, Event::RoleUpdated, change).await.map(Reply)
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    edit(&cx, &who, Event::RoleDeleted, |tenant| take(&cx, &who, tenant)).await.map(|_| NoContent)
}
