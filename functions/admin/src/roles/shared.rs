//! Roles that the platform defines. One with a `platform.` permission is a platform role; any other can be held in
//! every tenant.

use aegis_shared::http::{Access, Api, Created, Cx, Json, NoContent, Reply};
use aegis_shared::model::app::product::Product;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::RoleId;
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::{MAX_CUSTOM_LEVEL, Role};
use aegis_shared::service::context::Context;
use aegis_shared::store::Page;
use aegis_shared::{Error, Result, ensure};

use super::{NewRole, RoleChange, RoleView, add, entry, view};
use crate::settings;

const MANAGE: Access = Access::Platform(Right::ROLES_MANAGE);

pub fn routes(api: &mut Api) {
    let read = Access::Platform(Right::ROLES_READ);
    api.guarded("GET /api/v1/roles", "List the roles that the platform has defined", read, list);
    api.guarded("POST /api/v1/roles", "Define a role for every tenant, or a platform role", MANAGE, create);
    api.guarded("PATCH /api/v1/roles/{role}", "Change one, named by its id or name", MANAGE, update);
    api.guarded("DELETE /api/v1/roles/{role}", "Delete one; its holders lose its rights", MANAGE, delete);
}

fn place(who: &Principal, product: &mut Product, id: RoleId, mut given: NewRole) -> Result<Role> {
    // As in the built-in roles, a right on the platform comes with the same right in each tenant.
    let twins = given.permissions.iter().filter_map(Permission::in_one_tenant);
    let implied: Vec<_> = twins.filter(|twin| Role::tenant_owner().holds(twin)).collect();
    let same_kind = given.permissions.iter().any(Permission::is_platform) == id.is_platform();
    let kind = "cannot turn a role for tenants into a platform role, or the other way; define a new role";
    ensure!(same_kind, Error::field("permissions", kind));
    if id.is_platform() {
        given.permissions.retain(|held| held.is_platform() || !held.is_administrative());
        given.permissions.extend(implied);
    }
    let max_level = if id.is_platform() { Role::super_admin().level - 1 } else { MAX_CUSTOM_LEVEL };
    let role = given.checked(who, id, max_level)?;
    add(&mut product.roles, &[], &role, "The platform has").map(|()| role)
}

fn take(cx: &Cx, who: &Principal, product: &mut Product) -> Result<Role> {
    let name = Role::spelling(cx.param("role"));
    ensure!(Role::built_in(&name).is_none(), Error::forbidden("A built-in role cannot be changed"));
    let role = product.roles.extract_if(.., |role| role.name == name || role.id.as_str() == name).next();
    let role = role.ok_or_else(|| Error::not_found("role"))?;
    who.role.check_hands_out(&role).map(|()| role)
}

async fn edit(
    cx: &Context,
    who: &Principal,
    event: Event,
    change: impl Fn(&mut Product) -> Result<Role>,
) -> Result<Role> {
    settings::edit(cx, |product| change(product).map(|role| (role.clone(), entry(cx, who, event, None, &role)))).await
}

/// Adds the role to `product`, which the caller stores.
pub fn define(cx: &Context, who: &Principal, product: &mut Product, given: &NewRole) -> Result<Role> {
    who.require(Right::ROLES_MANAGE, None)?;
    let for_platform = given.permissions.iter().any(Permission::is_platform);
    let id = if for_platform { RoleId::for_platform(cx.random.bytes()) } else { cx.random.id() };
    place(who, product, id, given.clone())
}

pub async fn store(cx: &Context, who: &Principal, given: &NewRole) -> Result<Role> {
    edit(cx, who, Event::RoleCreated, |product| define(cx, who, product, given)).await
}

async fn list(cx: Cx, _: Principal, (): ()) -> Result<Page<RoleView>> {
    Ok(Page::whole(cx.product_now().await?.roles.iter().map(|role| view(role.clone(), true))))
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewRole>) -> Result<Created<RoleView>> {
    store(&cx, &who, &given).await.map(|role| Reply(view(role, true)))
}

async fn update(cx: Cx, who: Principal, Json(given): Json<RoleChange>) -> Result<Reply<RoleView>> {
    let change = |product: &mut Product| {
        let old = take(&cx, &who, product)?;
        place(&who, product, old.id.clone(), given.applied_to(&old))
    };
    edit(&cx, &who, Event::RoleUpdated, change).await.map(|role| Reply(view(role, true)))
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    edit(&cx, &who, Event::RoleDeleted, |product| take(&cx, &who, product)).await.map(|_| NoContent)
}
