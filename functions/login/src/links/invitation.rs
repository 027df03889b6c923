//! Accepting an invitation, as a new user or an existing one.

use aegis_shared::http::{Api, Cx, Json, Reply};
use aegis_shared::model::id::{RoleId, TenantId, UserId};
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::{Session, SignInMethod};
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Claim;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use super::register::Joined;
use super::{dead, find};

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/invitations/accept", "Accept an invitation", handle);
}

#[derive(Deserialize, ToSchema)]
pub struct Acceptance {
    pub token: Secret,
    /// Needed when the address has no account yet.
    pub password: Option<Secret>,
    pub name: Option<Label>,
}

async fn handle(cx: Cx, Json(given): Json<Acceptance>) -> Result<Reply<Joined>> {
    cx.check_origin()?;
    accept(&cx, &given).await.map(Joined::of)
}

/// The offered role, if whoever offered it could still grant it today.
async fn still_offered(
    cx: &Context,
    tenant_id: &TenantId,
    role: &RoleId,
    invited_by: &UserId,
    sent: Time,
) -> Result<Role> {
    let tenant =
        cx.tenant_now(tenant_id).await?.filter(|tenant| tenant.is_active() && tenant.owns(sent)).ok_or_else(dead)?;
    let inviter = cx.store.user(invited_by).await?.filter(|user| user.is_active()).ok_or_else(dead)?.role_in(&tenant);
    let grantable =
        |role: &&Role| inviter.holds(&Right::USERS_MANAGE.in_tenant()) && inviter.check_hands_out(role).is_ok();
    tenant.role(role).filter(grantable).cloned().ok_or_else(dead)
}

pub async fn accept(cx: &Cx, given: &Acceptance) -> Result<User> {
    cx.retry(|| async {
        let link = find(cx, &given.token).await?;
        let Purpose::Invitation { tenant_id, role, invited_by } = &link.data.purpose else { return Err(dead()) };
        let role =
            still_offered(cx, tenant_id, role, invited_by, link.expires_at.plus(-link.data.purpose.lifetime())).await?;
        let mut edit = match cx.store.user_by(&Claim::Email(link.data.email.clone())).await? {
            Some(user) => existing(cx, UserEdit::of(cx, user)).await?,
            None => {
                newcomer(cx, User::new(cx.random.id(), link.data.email.clone(), cx.now()), given, tenant_id).await?
            }
        };
        // An invitation adds; it never changes a role that the user already has.
        let has_one = if role.is_platform() {
            edit.user.platform_role.is_some()
        } else {
            edit.user.membership(tenant_id).is_some()
        };
        if !has_one {
            edit.user.assign(tenant_id, &role)?;
        }
        edit.user.email_verified = true;
        let entry = cx.entry("invitation.accepted").of(&edit.user).tenant(Some(tenant_id)).on("user", &edit.user.id);
        edit.tx.spend(&link, cx.now()).audit(entry.with("role", &role.name).with("invited_by", invited_by));
        edit.commit().await
    })
    .await
}

/// Someone else may hold an account that was made for an address and never verified. The invited person must show
/// that they hold it, before it gains anything.
async fn existing<'a>(cx: &Cx, edit: UserEdit<'a>) -> Result<UserEdit<'a>> {
    ensure!(edit.user.is_active(), dead());
    // A mailed link just shows the mailbox again, and a temporary password is known to the admin who set it.
    let holds = |session: &Session| match session.proof.method {
        _ if session.user_id != edit.user.id || edit.user.must_change_password => false,
        SignInMethod::Password | SignInMethod::Passkey => true,
        method => method != SignInMethod::MagicLink && edit.user.password.is_none(),
    };
    let theirs = edit.user.email_verified || cx.visitor().await?.is_some_and(|who| who.session().is_ok_and(holds));
    ensure!(
        theirs,
        Error::conflict(
            "This address already has an account. Sign in with its password or reset the password, then open the invitation again"
        )
    );
    Ok(edit)
}

async fn newcomer<'a>(cx: &'a Context, user: User, given: &Acceptance, tenant: &TenantId) -> Result<UserEdit<'a>> {
    let password = given.password.as_ref().ok_or_else(|| Error::field("password", "is required for a new account"))?;
    let user = User { password: Some(cx.new_password("password", password).await?), name: given.name.clone(), ..user };
    let entry = cx.entry("user.created").of(&user).tenant(Some(tenant)).on("user", &user.id).with("email", &user.email);
    let mut edit = UserEdit::create(cx, user);
    edit.tx.audit(entry.with("source", "invitation"));
    Ok(edit)
}
