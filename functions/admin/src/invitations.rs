//! Invitations, as the tenant sees them. No answer depends on whether the address has an account.

use aegis_shared::http::page::with_query;
use aegis_shared::http::{Accepted, Access, Api, Cx, Json, Listing, NoContent, Query, Reply};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ClientId, InvitationId, TenantId, UserId};
use aegis_shared::model::job::Task;
use aegis_shared::model::link::{INVITATION_SECONDS, Invitation};
use aegis_shared::model::name::Email;
use aegis_shared::model::oauth::ClientStatus;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::time::Time;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Claim, Key, Page, Span, Stored, lists};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::users::managed_tenant;

const MANAGE: Access = Access::Admin(Right::USERS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/invitations", "Invite an address into a tenant", MANAGE, invite);
    api.guarded("GET /api/v1/invitations", "List open invitations, oldest first", MANAGE, list);
    api.guarded(
        "POST /api/v1/invitations/{id}/resend",
        "Send an invitation again, for seven more days",
        MANAGE,
        resend,
    );
    api.guarded("DELETE /api/v1/invitations/{id}", "Withdraw an invitation", MANAGE, withdraw);
}

#[derive(Deserialize, ToSchema)]
struct NewInvitation {
    email: Email,
    /// `user` if left out.
    role: Option<String>,
    tenant_id: Option<TenantId>,
    /// The app in which the person lands once they have accepted and signed in.
    client_id: Option<ClientId>,
    /// In place of `client_id`: one of our own paths, or a URL of an allowed origin.
    next: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct InvitationFilter {
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Invitation)]
struct InvitationView {
    id: InvitationId,
    email: Email,
    role: String,
    tenant_id: TenantId,
    /// The user or client that last sent it.
    invited_by: UserId,
    created_at: Time,
    expires_at: Time,
}

fn view(invitation: Invitation, role: &Role) -> InvitationView {
    let Invitation { id, email, tenant_id, invited_by, created_at, expires_at, .. } = invitation;
    InvitationView { id, email, role: role.name.clone(), tenant_id, invited_by, created_at, expires_at }
}

fn entry(cx: &Cx, who: &Principal, event: Event, invitation: &Invitation) -> Entry {
    let entry = cx.entry_by(who, event).tenant(Some(&invitation.tenant_id));
    entry.on("invitation", &invitation.id).with("email", &invitation.email)
}

async fn landing(cx: &Cx, given: &NewInvitation, tenant: &TenantId) -> Result<Option<String>> {
    let Some(id) = &given.client_id else {
        let foreign = || Error::field("next", "must be a path of this site, or a URL of an allowed origin");
        return given.next.as_deref().map(|next| cx.settings.origins.destination(next).ok_or_else(foreign)).transpose();
    };
    ensure!(given.next.is_none(), Error::field("next", "cannot be given together with client_id"));
    let client = cx.store.get(&Key::<ClientStatus>::client_status(id, 0)).await?;
    let usable = client.is_some_and(|client| client.tenant_id.as_ref().is_none_or(|own| own == tenant));
    ensure!(usable, Error::field("client_id", "is no client of the platform or of this tenant"));
    Ok(Some(with_query("/oauth/return", &[("client_id", id.as_str()), ("tenant_id", tenant.as_str())])))
}

/// Stores the invitation as the caller's, and has it mailed.
async fn send(
    cx: &Cx,
    who: &Principal,
    before: Option<&Stored<Invitation>>,
    invitation: Invitation,
    role: &Role,
) -> Result<Accepted<InvitationView>> {
    let job = cx.job(Task::Link { email: invitation.email.clone(), purpose: invitation.purpose() });
    let (job, entry) = (job.caused_by(who.acting_tenant()), entry(cx, who, Event::InvitationSent, &invitation));
    cx.store.write(|tx| tx.save(before, &invitation).create(&job).audit(entry.with("role", &role.name))).await?;
    Ok(Reply(view(invitation, role)))
}

fn sender(who: &Principal) -> Result<UserId> {
    UserId::parse(who.subject()).map_err(Error::unavailable)
}

async fn invite(cx: Cx, who: Principal, Json(given): Json<NewInvitation>) -> Result<Accepted<InvitationView>> {
    let tenant = managed_tenant(&cx, &who, given.tenant_id.as_ref()).await?;
    let role = given.role.as_deref().map_or(Ok(Role::member()), |name| tenant.role_named(name))?;
    who.check_appoints(role)?;
    let invitation = Invitation {
        id: cx.random.id(),
        tenant_id: tenant.id.clone(),
        email: given.email.clone(),
        role: role.id.clone(),
        invited_by: sender(&who)?,
        next: landing(&cx, &given, &tenant.id).await?,
        created_at: cx.now(),
        expires_at: cx.now().plus(INVITATION_SECONDS),
        answered: false,
    };
    cx.retry(|| send(&cx, &who, None, invitation.clone(), role)).await
}

/// The role that the invitation gives, if it can still be accepted and is the caller's to see.
async fn role_shown(cx: &Cx, who: &Principal, invitation: &Invitation) -> Result<Option<Role>> {
    let own = who.acting_tenant().is_none_or(|own| *own == invitation.tenant_id && !invitation.role.is_platform());
    if !own || cx.now() >= invitation.expires_at {
        return Ok(None);
    }
    let tenant = cx.tenant_with_role(&invitation.tenant_id, Some(&invitation.role)).await?;
    Ok(tenant.and_then(|tenant| tenant.role(&invitation.role).cloned()))
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(filter), Listing(paging)): (Query<InvitationFilter>, Listing),
) -> Result<Page<InvitationView>> {
    let realm = cx.existing_realm(&who, Right::USERS_MANAGE, filter.tenant_id).await?;
    let page = cx.store.listed::<Invitation>(lists::INVITATIONS, &Span::of_realm(realm.as_ref()), &paging).await?;
    let mut items = Vec::new();
    for invitation in page.items {
        items.extend(role_shown(&cx, &who, &invitation).await?.map(|role| view(invitation.into_value(), &role)));
    }
    Ok(Page { items, next: page.next })
}

/// The invitation in the path, if the caller could have sent it.
async fn in_path(cx: &Cx, who: &Principal) -> Result<(Stored<Invitation>, Role)> {
    let (id, missing) = (cx.id::<InvitationId>("id")?, || Error::not_found("invitation"));
    let invitation = cx.store.get(&Key::<Invitation>::of(id)).await?.ok_or_else(missing)?;
    let role = role_shown(cx, who, &invitation).await?.ok_or_else(missing)?;
    who.require(Right::USERS_MANAGE, Some(&invitation.tenant_id))?;
    who.check_appoints(&role).map(|()| (invitation, role))
}

async fn resend(cx: Cx, who: Principal, (): ()) -> Result<Accepted<InvitationView>> {
    cx.retry(|| async {
        let (stored, role) = in_path(&cx, &who).await?;
        let (invited_by, expires_at) = (sender(&who)?, cx.now().plus(INVITATION_SECONDS));
        send(&cx, &who, Some(&stored), Invitation { invited_by, expires_at, ..stored.value() }, &role).await
    })
    .await
}

async fn withdraw(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let (invitation, _) = in_path(&cx, &who).await?;
        let entry = entry(&cx, &who, Event::InvitationWithdrawn, &invitation);
        let holder = match invitation.answered {
            true => cx.store.user_by(&Claim::Email(invitation.email.clone())).await?,
            false => None,
        };
        let Some(mut edit) = holder.map(|user| UserEdit::of(&cx, user)) else {
            return cx.store.write(|tx| tx.delete(&invitation).audit(entry)).await.map(|()| NoContent);
        };
        edit.user.withdraw_offer(&invitation.tenant_id);
        edit.tx.delete(&invitation).audit(entry);
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
