//! Who holds which role in which tenant.

use std::sync::Arc;

use aegis_shared::http::{Access, Api, Created, Cx, Json, Listing, NoContent, Query, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::model::user::User;
use aegis_shared::service::powers;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Page;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::owners;
use crate::users::{self, Search, UserView, commit_and_show, entry, managed_tenant};

const MANAGE: Access = Access::Admin(Right::USERS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/rbac/grant", "Give a user a role", MANAGE, |cx, who, Json(given)| grant(cx, who, given));
    api.guarded("POST /api/v1/rbac/revoke", "Take a role away", MANAGE, revoke);
    api.guarded("GET /api/v1/tenants/{id}/users", "List a tenant's members", Access::Admin(Right::USERS_READ), list);
    api.guarded("POST /api/v1/tenants/{id}/users", "Add a user to a tenant", MANAGE, add);
    api.guarded("DELETE /api/v1/tenants/{id}/users/{user_id}", "Remove a member", MANAGE, remove);
}

#[derive(Deserialize, ToSchema)]
struct RoleGrant {
    user_id: UserId,
    role: String,
    /// Left out, it is the caller's tenant, or for a platform admin the user's own.
    tenant_id: Option<TenantId>,
}

#[derive(Deserialize, ToSchema)]
struct NewMember {
    user_id: UserId,
    /// `user` if left out.
    role: Option<String>,
}

/// The tenant in which the caller may change what `target` is.
async fn tenant_for(cx: &Cx, who: &Principal, target: &User, named: Option<&TenantId>) -> Result<Arc<Tenant>> {
    let elsewhere = who.role.is_platform() && who.tenant_id.as_ref().is_none_or(|own| target.membership(own).is_none());
    let tenant = managed_tenant(cx, who, named.or(target.home_tenant().filter(|_| elsewhere))).await?;
    who.check_places_member(target, &tenant).map(|()| tenant)
}

/// With no tenant named, the role becomes the user's role, in place of any platform role.
pub async fn assign(
    cx: &Cx,
    who: &Principal,
    edit: &mut UserEdit<'_>,
    role: &str,
    named: Option<&TenantId>,
) -> Result<()> {
    let tenant = tenant_for(cx, who, &edit.user, named).await?;
    let (role, previous) = (tenant.role_named(role)?, edit.user.role_in(&tenant));
    who.check_appoints(role)?;
    if role != Role::tenant_owner() {
        owners::keep_one(cx, who, edit, &tenant.id).await?;
    }
    if role.is_platform() {
        // It takes the place of the user's role in every tenant.
        powers::check_outranks_everywhere(cx, who, &edit.user).await?;
    }
    if named.is_none() {
        edit.user.platform_role = None;
    }
    edit.user.mark_adjusted();
    edit.user.grant(who.acting_tenant(), &tenant.id, role)?;
    let entry = entry(cx, who, Event::RbacGranted, &edit.user).tenant(Some(&tenant.id));
    edit.tx.audit(entry.with("role", &role.name).with("previous_role", &previous.name));
    Ok(())
}

async fn grant(cx: Cx, who: Principal, given: RoleGrant) -> Result<Reply<UserView>> {
    let user = cx.retry(|| async {
        let mut edit = UserEdit::load(&cx, &given.user_id).await?;
        assign(&cx, &who, &mut edit, &given.role, given.tenant_id.as_ref()).await?;
        commit_and_show(&cx, &who, edit, given.tenant_id.as_ref()).await
    });
    user.await.map(Reply)
}

/// A role above `user` falls back to `user`. Revoking any other ends the membership.
async fn revoke(cx: Cx, who: Principal, Json(given): Json<RoleGrant>) -> Result<Reply<UserView>> {
    let user = cx.retry(|| async {
        let mut edit = UserEdit::load(&cx, &given.user_id).await?;
        let tenant = tenant_for(&cx, &who, &edit.user, given.tenant_id.as_ref()).await?;
        ensure!(who.reaches(Right::USERS_MANAGE, &edit.user), Error::not_found("user"));
        let role = tenant.role_named(&given.role)?;
        if role == Role::tenant_owner() {
            owners::keep_one(&cx, &who, &mut edit, &tenant.id).await?;
        }
        let user = &mut edit.user;
        user.mark_adjusted();
        let held = if role.is_platform() {
            user.platform_role.as_ref()
        } else {
            user.membership(&tenant.id).map(|member| &member.role)
        };
        ensure!(
            held == Some(&role.id),
            Error::conflict(format!("The user does not have the role '{}' there", role.name))
        );
        if role.is_platform() {
            user.platform_role = None;
        } else if role.level > Role::member().level {
            who.role.check_hands_out(Role::member())?;
            user.assign(&tenant.id, Role::member())?;
        } else {
            user.remove_from(&tenant.id, cx.now());
        }
        edit.tx.audit(entry(&cx, &who, Event::RbacRevoked, user).tenant(Some(&tenant.id)).with("role", &role.name));
        commit_and_show(&cx, &who, edit, given.tenant_id.as_ref()).await
    });
    user.await.map(Reply)
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(mut query), Listing(paging)): (Query<Search>, Listing),
) -> Result<Page<UserView>> {
    query.tenant_id = cx.existing_realm(&who, Right::USERS_READ, Some(cx.id("id")?)).await?;
    users::search(&cx, &who, query, &paging).await
}

async fn add(cx: Cx, who: Principal, Json(given): Json<NewMember>) -> Result<Created<UserView>> {
    let role = given.role.unwrap_or_else(|| Role::member().name.clone());
    let given = RoleGrant { user_id: given.user_id, role, tenant_id: Some(cx.id("id")?) };
    Ok(Reply(grant(cx, who, given).await?.0))
}

async fn remove(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let tenant = managed_tenant(&cx, &who, Some(&cx.id("id")?)).await?;
    cx.retry(|| async {
        let mut edit = UserEdit::load(&cx, &cx.id("user_id")?).await?;
        ensure!(edit.user.membership(&tenant.id).is_some(), Error::not_found("user"));
        who.check_places_member(&edit.user, &tenant)?;
        owners::keep_one(&cx, &who, &mut edit, &tenant.id).await?;
        let entry = entry(&cx, &who, Event::TenantMemberRemoved, &edit.user).tenant(Some(&tenant.id));
        edit.user.remove_from(&tenant.id, cx.now());
        edit.tx.audit(entry);
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
