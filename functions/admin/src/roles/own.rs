//! A tenant's own roles.

use aegis_shared::http::{Access, Api, Created, Cx, Json, NoContent, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::RoleId;
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::{MAX_CUSTOM_LEVEL, Role};
use aegis_shared::model::tenant::Tenant;
use aegis_shared::store::Page;
use aegis_shared::{Error, Result, ensure};

use super::{NewRole, RoleChange, RoleView, add, entry, view};
use crate::tenants;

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

/// Adds the role to the tenant. It may keep its `former` name, even if the platform has since taken that name too.
pub fn define(who: &Principal, tenant: &mut Tenant, id: RoleId, given: NewRole, former: Option<&str>) -> Result<Role> {
    let role = given.checked(who, id, MAX_CUSTOM_LEVEL)?;
    ensure!(
        !role.permissions.iter().any(Permission::is_platform),
        Error::field("permissions", "must not include platform permissions")
    );
    let shared = if former == Some(&role.name) { &[] } else { tenant.product.roles.as_slice() };
    add(&mut tenant.roles, shared, &role, "A tenant has").map(|()| role)
}

/// Takes the role in the path out of the tenant.
fn take(cx: &Cx, who: &Principal, tenant: &mut Tenant) -> Result<Role> {
    let role = tenant.role_named(cx.param("role")).map_err(|_| Error::not_found("role"))?.clone();
    ensure!(!tenant.product.roles.contains(&role), Error::forbidden("The platform defined this role, under /roles"));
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
        tenant.product = cx.product_now().await?;
        let role = change(&mut tenant)?;
        let entry = entry(cx, who, event, Some(&tenant.id), &role);
        tenants::save(cx, Some(&stored), &tenant, entry).await.map(|()| view(role, false))
    })
    .await
}

async fn list(cx: Cx, who: Principal, (): ()) -> Result<Page<RoleView>> {
    let id = cx.id("id")?;
    who.require(Right::ROLES_READ, Some(&id))?;
    let tenant = cx.existing_tenant(&id).await?;
    let shown = tenant.all_roles().filter(|role| who.role.is_platform() || !role.is_platform());
    Ok(Page::whole(shown.map(|role| view(role.clone(), tenant.product.roles.contains(role)))))
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewRole>) -> Result<Created<RoleView>> {
    let change = |tenant: &mut Tenant| define(&who, tenant, cx.random.id(), given.clone(), None);
    edit(&cx, &who, Event::RoleCreated, change).await.map(Reply)
}

async fn update(cx: Cx, who: Principal, Json(given): Json<RoleChange>) -> Result<Reply<RoleView>> {
    let change = |tenant: &mut Tenant| {
        let old = take(&cx, &who, tenant)?;
        define(&who, tenant, old.id.clone(), given.applied_to(&old), Some(&old.name))
    };
    edit(&cx, &who, Event::RoleUpdated, change).await.map(Reply)
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    edit(&cx, &who, Event::RoleDeleted, |tenant| take(&cx, &who, tenant)).await.map(|_| NoContent)
}
