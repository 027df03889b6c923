//! Accepting an invitation, as a new user or an existing one.

use aegis_shared::http::{Api, Cx, Json, Reply};
use aegis_shared::model::account::MailboxProof;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{RoleId, TenantId, UserId};
use aegis_shared::model::link::{Invitation, Link, Purpose};
use aegis_shared::model::name::Label;
use aegis_shared::model::oauth::ClientStatus;
use aegis_shared::model::permission::Right;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::{Password, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::providers::live_providers;
use aegis_shared::service::standing::TenantChoice;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Claim, Key, Once, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use super::register::Joined;
use super::whose::{Whose, password_backer};
use super::{Followed, dead, find};

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/invitations/accept", "Accept an invitation", handle);
}

#[derive(Deserialize, ToSchema)]
pub struct Acceptance {
    pub token: Secret,
    /// Needed for a new account. An account that has no password of the person's own gets this one.
    pub password: Option<Secret>,
    pub name: Option<Label>,
    /// "I do not know this account": if the address has one that was never proved, get a new one in its place.
    #[serde(default)]
    pub new_account: bool,
}

async fn handle(cx: Cx, Json(given): Json<Acceptance>) -> Result<Reply<Joined>> {
    cx.check_origin()?;
    accept(&cx, &given, Whose::of_json(given.new_account)).await.map(|link| Joined::of(link.outcome.user))
}

pub struct Outcome {
    pub user: User,
    /// The membership begins with the sign-in that passes the account's second factor.
    pub waits: bool,
    /// The tenant, if it only asked for a yes: its provider is then the way in.
    pub confirmed: Option<TenantId>,
}

/// An invitation that still holds.
struct Terms {
    tenant_id: TenantId,
    role: Role,
    /// Absent if it only asks for a yes to what the tenant claims.
    invited_by: Option<UserId>,
    sent_at: Time,
    listed: Option<Stored<Invitation>>,
}

/// The present role of the user or client that sent an invitation.
async fn role_of(cx: &Context, inviter: &UserId, tenant: &Tenant) -> Result<Option<Role>> {
    if let Some(user) = cx.store.user(inviter).await? {
        return Ok((user.is_active() && !user.is_disabled_in(&tenant.id)).then(|| user.role_in(tenant)));
    }
    let client = cx.store.get(&Key::<ClientStatus>::client_status(inviter, 0)).await?;
    let Some((role, own)) = client.as_ref().and_then(|status| Some((status.role.as_ref()?, &status.tenant_id))) else {
        return Ok(None);
    };
    let standing = cx.client_standing(own.as_ref(), role, &TenantChoice::requiring(Some(tenant.id.clone()))).await?;
    Ok(standing.filter(|standing| standing.tenant.id == tenant.id).map(|standing| standing.role))
}

async fn may_still_grant(cx: &Context, inviter: &UserId, tenant: &Tenant, role: &Role) -> Result<bool> {
    let held = role_of(cx, inviter, tenant).await?;
    Ok(held.is_some_and(|held| held.holds(&Right::USERS_MANAGE.in_tenant()) && held.check_appoints(role).is_ok()))
}

impl Terms {
    async fn of(cx: &Context, link: &Once<Link>, holder: Option<&User>) -> Result<Self> {
        let Purpose::Invitation { tenant_id, role, invited_by, confirms, listed_as, .. } = &link.data.purpose else {
            return Err(dead());
        };
        let sent_at = link.expires_at.plus(-link.data.purpose.lifetime());
        let tenant = cx.tenant_now(tenant_id).await?.filter(|tenant| tenant.is_active() && tenant.owns(sent_at));
        let tenant = tenant.ok_or_else(dead)?;
        let role: Option<RoleId> = match confirms {
            true => holder.and_then(|user| user.role_claimed_by(tenant_id, cx.now())),
            false => Some(role.clone()),
        };
        let role = role.and_then(|role| tenant.role(&role).cloned()).ok_or_else(dead)?;
        ensure!(*confirms || may_still_grant(cx, invited_by, &tenant, &role).await?, dead());
        let mut listed = None;
        if let Some(id) = listed_as {
            let open = cx.store.get(&Key::<Invitation>::of(id)).await?.filter(|open| cx.now() < open.expires_at);
            listed = Some(open.ok_or_else(dead)?);
        }
        let invited_by = (!confirms).then(|| invited_by.clone());
        Ok(Self { tenant_id: tenant_id.clone(), role, invited_by, sent_at, listed })
    }

    fn join(&self, cx: &Context, edit: &mut UserEdit<'_>) -> Result<()> {
        match self.invited_by {
            Some(_) => edit.user.accept_invitation(&self.tenant_id, &self.role.id)?,
            None => edit.user.accept(&self.tenant_id, &self.role.id)?,
        }
        let entry =
            cx.entry(Event::InvitationAccepted).of(&edit.user).tenant(Some(&self.tenant_id)).on("user", &edit.user.id);
        edit.tx.audit(entry.with("role", &self.role.name).with("invited_by", &self.invited_by));
        Ok(())
    }
}

impl Acceptance {
    async fn password(&self, cx: &Context, user: &User) -> Result<Option<Password>> {
        let Some(password) = self.password.as_ref().filter(|password| !password.expose().is_empty()) else {
            return Ok(None);
        };
        let hash = cx.new_password("password", password).await?;
        cx.refuse_guessable("password", password, user).map(|()| Some(hash))
    }
}

pub async fn accept(cx: &Cx, given: &Acceptance, whose: Whose) -> Result<Followed<Outcome>> {
    cx.retry(|| async {
        let link = find(cx, &given.token).await?;
        let holder = cx.store.user_by(&Claim::Email(link.data.email.clone())).await?;
        let terms = Terms::of(cx, &link, holder.as_deref()).await?;
        let (mut edit, waits) = match holder.map(|user| UserEdit::of(cx, user)) {
            Some(edit) if !whose.disowns(&edit.user)? => existing(cx, edit, &terms, given).await?,
            Some(old) => (newcomer(cx, old.disown().await?, &terms, given).await?, false),
            None => {
                let user =
                    User { email_verified: true, ..User::new(cx.random.id(), link.data.email.clone(), cx.now()) };
                let entry = cx.entry(Event::UserCreated).of(&user).tenant(Some(&terms.tenant_id)).on("user", &user.id);
                let mut edit = UserEdit::create(cx, user).by_way_of("invitation");
                edit.tx.audit(entry.with("email", &edit.user.email).with("source", "invitation"));
                (newcomer(cx, edit, &terms, given).await?, false)
            }
        };
        // Until the handover, the account's tenant could still delete it or move it, so the link stays usable.
        if !waits {
            edit.tx.spend(&link, cx.now());
        }
        match &terms.listed {
            Some(listed) if waits => edit.tx.update(listed, &Invitation { answered: true, ..listed.value() }),
            Some(listed) => edit.tx.delete(listed),
            None => &mut edit.tx,
        };
        let confirmed = terms.invited_by.is_none().then_some(terms.tenant_id);
        Ok(Followed::of(&link, Outcome { user: edit.commit().await?, waits, confirmed }))
    })
    .await
}

async fn newcomer<'a>(cx: &Context, mut edit: UserEdit<'a>, terms: &Terms, given: &Acceptance) -> Result<UserEdit<'a>> {
    edit.user.name.clone_from(&given.name);
    edit.user.password = given.password(cx, &edit.user).await?;
    let has_way_in = edit.user.password.is_some() || terms.invited_by.is_none();
    ensure!(has_way_in, Error::field("password", "is required for a new account"));
    terms.join(cx, &mut edit).map(|()| edit)
}

/// "It is my account." Also returns whether the membership waits for the handover.
async fn existing<'a>(
    cx: &Cx,
    mut edit: UserEdit<'a>,
    terms: &Terms,
    given: &Acceptance,
) -> Result<(UserEdit<'a>, bool)> {
    let removed_since = edit.user.removed_at(&terms.tenant_id).is_some_and(|removed| terms.sent_at <= removed);
    ensure!(!edit.user.is_disabled_by_platform() && !removed_since, dead());
    let live = live_providers(cx, &edit.user).await?;
    let kept_to_platform = edit.user.is_kept_to_platform_provider(&live);
    edit.user.keep_to_providers(&live);
    edit.user.confine_disabling();
    let proof = edit.claim_account(cx.session_shown().await?.as_ref());
    let waits = proof == MailboxProof::Waits;
    ensure!(
        !matches!(proof, MailboxProof::OfTenant(_)),
        Error::conflict(
            "An organisation moved an account to this address. If it is yours, sign in with your own password and open \
             the invitation again. Otherwise say that you do not know the account, and you get a new one"
        )
    );
    let wanted = waits || (!edit.user.has_own_password() && !kept_to_platform);
    let password = if wanted { given.password(cx, &edit.user).await? } else { None };
    if waits {
        let needed = "This account has a second factor. Choose a password and then sign in with both, or sign in first \
                      and open the invitation again";
        ensure!(password.is_some(), Error::conflict(needed));
        edit.user.offer(&terms.tenant_id, &terms.role.id, true, cx.now());
        let entry = cx.entry(Event::InvitationAnswered).tenant(Some(&terms.tenant_id));
        edit.tx.audit(entry.with("email", &edit.user.email).with("role", &terms.role.name));
    } else {
        terms.join(cx, &mut edit)?;
    }
    if let Some(password) = password {
        edit.user.set_password(password, password_backer(proof));
        edit.user.session_epoch += 1;
        edit.notify("A password was set");
    } else if proof == MailboxProof::HandsOver {
        edit.notify("The address was confirmed, and other ways to sign in were removed");
    }
    Ok((edit, waits))
}
