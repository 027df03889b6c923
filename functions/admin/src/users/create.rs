//! Making a user with a temporary password.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Created, Cx, Json, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::user::User;
use aegis_shared::service::user_edit::UserEdit;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Details, UserView, commit_and_show, entry, managed_tenant};

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/users", "Create a user", Access::Admin(Right::USERS_MANAGE), create);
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

async fn create(
    cx: Cx,
    who: Principal,
    (Json(given), (Json(profile), Json(notes))): (Json<NewUser>, Details),
) -> Result<Created<UserView>> {
    let tenant = managed_tenant(&cx, &who, given.tenant_id.as_ref()).await?;
    let role = given.role.as_deref().map_or(Ok(Role::member()), |name| tenant.role_named(name))?;
    who.role.check_hands_out(role)?;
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
    user.assign(&tenant.id, role)?;
    profile.apply(&mut user)?;
    notes.apply(&mut user, who.acting_tenant())?;
    let created = cx.retry(|| {
        let mut edit = UserEdit::create(&cx, user.clone()).by_way_of(who.acting_tenant().map(|_| "admin"));
        edit.tx.audit(entry(&cx, &who, Event::UserCreated, &user).with("role", &role.name));
        commit_and_show(&cx, &who, edit, None)
    });
    created.await.map(Reply)
}
