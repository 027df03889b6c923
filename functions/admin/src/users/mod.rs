//! User accounts, as admins see and change them.

mod create;
mod read;
mod security;
mod update;
mod view;

use std::sync::Arc;

use aegis_shared::http::{Api, Cx, Json};
use aegis_shared::model::app::profile::{NotesChange, ProfileChange};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::handover::ask_to_accept;
use aegis_shared::service::powers;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result};

pub use self::read::{Search, search};
pub use self::view::{UserView, commit_and_show};

/// The fields of a user that a body may have besides its route's own.
type Details = (Json<ProfileChange>, Json<NotesChange>);

pub fn routes(api: &mut Api) {
    create::routes(api);
    read::routes(api);
    update::routes(api);
    security::routes(api);
}

/// The tenant that is named, or else the one that the caller acts in, for managing its users.
pub async fn managed_tenant(cx: &Context, who: &Principal, named: Option<&TenantId>) -> Result<Arc<Tenant>> {
    let id = named.or(who.tenant_id.as_ref()).ok_or_else(|| Error::field("tenant_id", "is required"))?;
    who.require(Right::USERS_MANAGE, Some(id))?;
    cx.existing_tenant(id).await
}

/// The user in the path, if their whole account is the caller's to manage.
async fn managed_account<'a>(cx: &'a Cx, who: &Principal) -> Result<UserEdit<'a>> {
    let mut edit = UserEdit::load(cx, &cx.id("id")?).await?;
    edit.cause = who.acting_tenant().cloned();
    check_manages_account(cx, who, &edit.user).await.map(|()| edit)
}

pub async fn check_manages_account(cx: &Context, who: &Principal, target: &User) -> Result<()> {
    who.check_manages_account(target, &*managed_tenant(cx, who, None).await?)?;
    powers::check_outranks_everywhere(cx, who, target).await
}

/// Refuses what amounts to signing in as the user, unless the account is open to the caller. Where only the person's
/// yes is lacking, they are asked for it.
async fn check_may_enter(cx: &Context, who: &Principal, target: &User) -> Result<()> {
    powers::check_holds_everywhere(cx, who, target).await?;
    let Some(tenant) = who.acting_tenant().filter(|_| !who.may_enter(target)) else { return Ok(()) };
    let mut tx = cx.store.tx();
    if let Some(membership) = target.membership(tenant) {
        ask_to_accept(cx, &mut tx, target, tenant, &membership.role);
    }
    cx.store.commit(tx).await?;
    Err(Error::forbidden(
        "The address's owner holds this account, and has not agreed to be your member. They have been asked by mail",
    ))
}

/// An entry for something done to `target`. A platform admin's acts show in the log of the user's own tenant.
pub fn entry(cx: &Context, who: &Principal, event: Event, target: &User) -> Entry {
    let entry = cx.entry_by(who, event).on("user", &target.id).with("email", &target.email);
    if who.role.is_platform() { entry.tenant(target.home_tenant()) } else { entry }
}
