//! Changing, disabling and deleting a user.

use aegis_shared::http::{Access, Api, Cx, Json, NoContent, Reply, nullable};
use aegis_shared::model::account::PasswordBacker;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::user::{Password, User, UserStatus};
use aegis_shared::service::powers;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{
    Details, UserView, check_manages_account, check_may_enter, commit_and_show, entry, managed_account, managed_tenant,
};
use crate::members;

pub fn routes(api: &mut Api) {
    api.guarded("PATCH /api/v1/users/{id}", "Change or disable a user", Access::Admin(Right::USERS_MANAGE), update);
    api.guarded("DELETE /api/v1/users/{id}", "Delete a user", Access::Admin(Right::USERS_MANAGE), delete);
}

#[derive(Deserialize, ToSchema)]
struct UserChange {
    email: Option<Email>,
    /// Only a platform admin can set it to true.
    email_verified: Option<bool>,
    #[serde(default, deserialize_with = "nullable")]
    username: Option<Option<Username>>,
    #[serde(default, deserialize_with = "nullable")]
    name: Option<Option<Label>>,
    status: Option<UserStatus>,
    /// A temporary password. Setting it ends the user's sessions.
    password: Option<Secret>,
    must_change_password: Option<bool>,
    /// As `POST /rbac/grant`, with `tenant_id`.
    role: Option<String>,
    tenant_id: Option<TenantId>,
}

impl UserChange {
    fn account_fields(&self) -> Vec<&'static str> {
        let given = [
            ("email", self.email.is_some()),
            ("email_verified", self.email_verified.is_some()),
            ("username", self.username.is_some()),
            ("name", self.name.is_some()),
            ("status", self.status.is_some()),
            ("password", self.password.is_some()),
            ("must_change_password", self.must_change_password.is_some()),
        ];
        given.into_iter().filter_map(|(name, given)| given.then_some(name)).collect()
    }

    /// Whether it changes who can sign in as the user, or what their address is worth.
    fn enters(&self, user: &User) -> bool {
        let moves = self.email.as_ref().is_some_and(|email| !email.is_same_mailbox(&user.email));
        moves || self.password.is_some() || self.email_verified.is_some_and(|verified| verified != user.email_verified)
    }

    /// A tenant that disabled someone who now also belongs elsewhere can still undo that.
    fn only_enables(&self, user: &User, tenant: Option<&TenantId>) -> bool {
        let own = tenant.and_then(|tenant| user.membership(tenant)).is_some_and(|membership| membership.disabled);
        own && self.status == Some(UserStatus::Active)
    }

    fn apply(&self, edit: &mut UserEdit<'_>, who: &Principal, password: Option<&Password>) {
        let (by, mut verified) = (who.acting_tenant(), self.email_verified);
        if let Some(email) = self.email.as_ref().filter(|email| **email != edit.user.email) {
            edit.notify("The e-mail address was changed");
            edit.user.change_address(email.clone(), by);
            verified = verified.or(by.is_none().then_some(true));
        }
        match verified {
            Some(true) => edit.user.vouch_for_address(),
            Some(false) => edit.user.email_verified = false,
            None => {}
        }
        if let Some(password) = password {
            edit.user.set_password(password.clone(), PasswordBacker::of(by));
            edit.user.must_change_password = true;
            edit.end_all_sessions(EndReason::PasswordReset, who.user_id());
            edit.notify("An administrator set a new password");
        }
        match (self.status, by.or(self.tenant_id.as_ref())) {
            (Some(UserStatus::Disabled), _) => {
                edit.user.disable(by);
                edit.end_all_sessions(EndReason::UserDisabled, who.user_id());
            }
            (Some(UserStatus::Active), tenant) => {
                // Of someone who also belongs elsewhere, only the membership is the tenant's.
                if by.is_none_or(|own| edit.user.belongs_only_to(own)) {
                    edit.user.enable();
                }
                tenant.into_iter().for_each(|tenant| edit.user.enable_in(tenant));
            }
            (None, _) => {}
        }
        let user = &mut edit.user;
        user.username = self.username.clone().unwrap_or(user.username.take());
        user.name = self.name.clone().unwrap_or(user.name.take());
        user.must_change_password = self.must_change_password.unwrap_or(user.must_change_password);
    }
}

/// Notes are the caller's own realm's, so a member who also belongs elsewhere has them too.
async fn check_writes_notes(cx: &Cx, who: &Principal, target: &User) -> Result<()> {
    // Nobody outranks the super admin, who could otherwise never have any.
    if who.user_id() == Some(&target.id) && who.role == *Role::super_admin() {
        return Ok(());
    }
    ensure!(who.reaches(Right::USERS_MANAGE, target), Error::not_found("user"));
    who.check_manages_member(target, &*managed_tenant(cx, who, None).await?)?;
    powers::check_outranks_everywhere(cx, who, target).await
}

async fn update(
    cx: Cx,
    who: Principal,
    (Json(given), (Json(profile), Json(notes))): (Json<UserChange>, Details),
) -> Result<Reply<UserView>> {
    let of_account = [given.account_fields(), profile.fields()].concat();
    let fields = [of_account.clone(), notes.fields()].concat();
    ensure!(!fields.is_empty() || given.role.is_some(), Error::invalid("The body names nothing that can be changed"));
    if given.email_verified == Some(true) {
        who.require(Right::USERS_MANAGE, None)?;
    }
    let password = match &given.password {
        Some(password) => Some(cx.new_password("password", password).await?),
        None => None,
    };
    let changed = cx.retry(|| async {
        let mut edit = UserEdit::load(&cx, &cx.id("id")?).await?;
        edit.cause = who.acting_tenant().cloned();
        if !notes.fields().is_empty() {
            check_writes_notes(&cx, &who, &edit.user).await?;
        }
        if of_account == ["status"] && given.only_enables(&edit.user, who.acting_tenant()) {
            who.check_manages_member(&edit.user, &*managed_tenant(&cx, &who, None).await?)?;
        } else if !of_account.is_empty() {
            check_manages_account(&cx, &who, &edit.user).await?;
        }
        if given.enters(&edit.user) {
            check_may_enter(&cx, &who, &edit.user).await?;
        }
        if let Some(role) = &given.role {
            members::assign(&cx, &who, &mut edit, role, given.tenant_id.as_ref()).await?;
        }
        edit.user.mark_adjusted();
        given.apply(&mut edit, &who, password.as_ref());
        profile.apply(&mut edit.user)?;
        notes.apply(&mut edit.user, who.acting_tenant())?;
        given.password.iter().try_for_each(|password| cx.refuse_guessable("password", password, &edit.user))?;
        let stuck = given.must_change_password == Some(true) && edit.user.password.is_none();
        ensure!(!stuck, Error::field("must_change_password", "needs a password to change; set a temporary one"));
        let entry = entry(&cx, &who, Event::UserUpdated, &edit.user).with("fields", &fields);
        // A change of role alone concerns the tenant where the role is held.
        let entry =
            given.tenant_id.iter().filter(|_| of_account.is_empty()).fold(entry, |entry, id| entry.tenant(Some(id)));
        edit.tx.audit(entry.with("status", given.status));
        commit_and_show(&cx, &who, edit, given.tenant_id.as_ref()).await
    });
    changed.await.map(Reply)
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = managed_account(&cx, &who).await?;
        edit.tx.audit(entry(&cx, &who, Event::UserDeleted, &edit.user));
        edit.end_all_sessions(EndReason::UserDeleted, who.user_id());
        edit.delete().await.map(|()| NoContent)
    })
    .await
}
