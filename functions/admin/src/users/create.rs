//! Bringing a user in: with a temporary password, or by invitation.

use aegis_shared::http::{Accepted, Access, Api, Created, Cx, Json, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::job::Task;
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::user::User;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Details, UserView, commit_and_show, entry, managed_tenant};

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/users", "Create a user", Access::Admin(Right::USERS_MANAGE), create);
    api.guarded(
        "POST /api/v1/invitations",
        "Invite an address into a tenant",
        Access::Admin(Right::USERS_MANAGE),
        invite,
    );
}

#[derive(Deserialize, ToSchema)]
struct NewUser {
    email: Email,
    /// Temporary: the user must change it before doing anything else.
    password: Secret,
    /// `user` if left out.
    role: Option<String>,
    username: Option<Username>,
    name: Option<Label>,
    tenant_id: Option<TenantId>,
}

async fn offered(cx: &Cx, who: &Principal, tenant: Option<&TenantId>, role: Option<&str>) -> Result<(TenantId, Role)> {
    let tenant = managed_tenant(cx, who, tenant).await?;
    let role = role.map_or(Ok(Role::member()), |name| tenant.role_named(name))?;
    who.role.check_hands_out(role).map(|()| (tenant.id.clone(), role.clone()))
}

async fn create(
    cx: Cx,
    who: Principal,
    (Json(given), (Json(profile), Json(notes))): (Json<NewUser>, Details),
) -> Result<Created<UserView>> {
    let (tenant, role) = offered(&cx, &who, given.tenant_id.as_ref(), given.role.as_deref()).await?;
    let mut user = User {
        // A tenant's admin can type anyone's address, so only the platform's word verifies one.
        email_verified: who.role.is_platform(),
        username: given.username,
        name: given.name,
        password: Some(cx.new_password("password", &given.password).await?),
        must_change_password: true,
        ..User::new(cx.random.id(), given.email, cx.now())
    };
    cx.refuse_guessable("password", &given.password, &user)?;
    user.assign(&tenant, &role)?;
    profile.apply(&mut user)?;
    notes.apply(&mut user, who.acting_tenant())?;
    let created = cx.retry(|| {
        let mut edit = UserEdit::create(&cx, user.clone()).by_way_of(who.acting_tenant().map(|_| "admin"));
        edit.tx.audit(entry(&cx, &who, Event::UserCreated, &user).with("role", &role.name));
        commit_and_show(&cx, &who, edit, None)
    });
    created.await.map(Reply)
}

#[derive(Deserialize, ToSchema)]
struct NewInvitation {
    email: Email,
    /// `user` if left out.
    role: Option<String>,
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
struct Invitation {
    email: Email,
    role: String,
    tenant_id: TenantId,
}

async fn invite(cx: Cx, who: Principal, Json(given): Json<NewInvitation>) -> Result<Accepted<Invitation>> {
    let (tenant_id, role) = offered(&cx, &who, given.tenant_id.as_ref(), given.role.as_deref()).await?;
    let purpose = Purpose::Invitation {
        tenant_id: tenant_id.clone(),
        role: role.id,
        invited_by: UserId::parse(who.subject()).map_err(Error::unavailable)?,
        confirms: false,
    };
    let job = cx.job(Task::Link { email: given.email.clone(), purpose }).caused_by(who.acting_tenant());
    let entry = cx
        .entry_by(&who, Event::InvitationSent)
        .tenant(Some(&tenant_id))
        .with("email", &given.email)
        .with("role", &role.name);
    cx.retry(|| cx.store.write(|tx| tx.create(&job).audit(entry.clone()))).await?;
    Ok(Reply(Invitation { email: given.email, role: role.name, tenant_id }))
}
