//! Enrollment tokens, which an admin hands to a device.

use aegis_shared::http::{Access, Api, Cx, InTenant, Json, Listing, NoContent, Query, Revealing, Reveals};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, TokenId, UserId};
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::{DAY, Time};
use aegis_shared::service::powers;
use aegis_shared::store::{Key, Page, Span};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Enrollment, Holder};
use crate::ceiling::{self, Ceiling};

const RIGHT: Right = Right::DEVICES_MANAGE;
const LONGEST_DAYS: i64 = 30;

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/enrollment-tokens", "Create a one-time enrollment token", Access::Admin(RIGHT), create)
        .body_is_optional();
    api.guarded("GET /api/v1/enrollment-tokens", "List unspent enrollment tokens", Access::Admin(RIGHT), list);
    api.guarded(
        "DELETE /api/v1/enrollment-tokens/{id}",
        "Withdraw an enrollment token",
        Access::Admin(RIGHT),
        withdraw,
    );
}

#[derive(Deserialize, ToSchema)]
struct NewEnrollmentToken {
    /// Whom the device will act for: yourself if left out.
    user_id: Option<UserId>,
    tenant_id: Option<TenantId>,
    /// A ceiling on what the device may do: the user's present role if left out.
    role: Option<String>,
    name: Option<Label>,
    /// A day from now if left out, and 30 days at most.
    expires_at: Option<Time>,
}

#[derive(Serialize, ToSchema)]
struct EnrollmentToken {
    id: TokenId,
    /// Only in the answer that creates it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    token: Option<Secret>,
    name: Option<Label>,
    user_id: Option<UserId>,
    tenant_id: Option<TenantId>,
    created_at: Time,
    expires_at: Time,
}

impl Reveals for EnrollmentToken {
    const SECRET_FIELD: &'static str = "token";
}

fn view(enrollment: Enrollment, token: Option<Secret>) -> EnrollmentToken {
    let Enrollment { id, name, holder, created_at, expires_at, .. } = enrollment;
    let (user_id, tenant_id) = holder.map(|holder| (holder.user_id, holder.tenant_id)).unzip();
    EnrollmentToken { id, token, name, user_id, tenant_id, created_at, expires_at }
}

async fn holder(cx: &Cx, who: &Principal, given: &NewEnrollmentToken) -> Result<Holder> {
    let Some(id) = given.user_id.as_ref().filter(|id| Some(*id) != who.user_id()) else {
        // A device renews itself, so one that a key made for its own user would outlast the key's limits.
        let (user, _) = (who.user()?, who.session()?);
        let Ceiling { tenant_id, role, .. } =
            ceiling::for_caller(cx, who, given.tenant_id.as_ref(), given.role.as_deref()).await?;
        who.require(RIGHT, Some(&tenant_id))?;
        return Ok(Holder { user_id: user.id.clone(), key_epoch: user.key_epoch, tenant_id, role: role.id });
    };
    let user =
        cx.store.user(id).await?.filter(|user| who.reaches(RIGHT, user)).ok_or_else(|| Error::not_found("user"))?;
    let tenant_id = who.realm(RIGHT, given.tenant_id.clone())?.or(user.home_tenant().cloned());
    let tenant_id = tenant_id.filter(|tenant| user.membership(tenant).is_some());
    let tenant = cx
        .existing_tenant(&tenant_id.ok_or_else(|| Error::field("tenant_id", "is not one of the user's tenants"))?)
        .await?;
    let present = user.role_in(&tenant);
    let role = given.role.as_deref().map_or(Ok(&present), |name| tenant.role_named(name))?;
    who.role.check_outranks(&present)?;
    powers::check_holds_everywhere(cx, who, &user).await?;
    // The device acts under the user's id, which their other tenants' services know too.
    ensure!(
        who.may_enter(&user),
        Error::forbidden(
            "This user also belongs elsewhere or has not agreed to be your member, and must enrol their own devices"
        )
    );
    who.role.check_hands_out(role)?;
    Ok(Holder {
        user_id: user.id.clone(),
        key_epoch: user.key_epoch,
        tenant_id: tenant.id.clone(),
        role: role.id.clone(),
    })
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewEnrollmentToken>) -> Result<Revealing<EnrollmentToken>> {
    ceiling::check_may_create(&who)?;
    let (now, holder) = (cx.now(), holder(&cx, &who, &given).await?);
    let expires_at = given.expires_at.unwrap_or(now.plus(DAY));
    let soon = now < expires_at && expires_at <= now.plus(LONGEST_DAYS * DAY);
    ensure!(soon, Error::field("expires_at", format!("must be within the next {LONGEST_DAYS} days")));
    let (token, enrollment) = Enrollment::new(&cx, given.name, expires_at);
    let entry = cx
        .entry_by(&who, Event::DeviceTokenCreated)
        .tenant(Some(&holder.tenant_id))
        .on("enrollment_token", &enrollment.id);
    let entry = entry.with("for_user_id", &holder.user_id);
    let enrollment = Enrollment { holder: Some(holder), ..enrollment };
    cx.retry(|| cx.store.write(|tx| tx.create(&enrollment).audit(entry.clone()))).await?;
    Ok(Revealing(view(enrollment, Some(token))))
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<InTenant>, Listing),
) -> Result<Page<EnrollmentToken>> {
    let span = Span::of_realm(who.realm(RIGHT, query.tenant_id)?.as_ref());
    let page = cx.store.listed::<Enrollment>(super::ENROLLMENTS, &span, &paging).await?;
    Ok(page.filter(|enrollment| cx.now() < enrollment.expires_at).map(|enrollment| view(enrollment.into_value(), None)))
}

async fn withdraw(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let missing = || Error::not_found("enrollment token");
    cx.retry(|| async {
        let stored = cx.store.get(&Key::<Enrollment>::of(cx.id::<TokenId>("id")?)).await?.ok_or_else(missing)?;
        let tenant = stored.holder.as_ref().map(|holder| &holder.tenant_id);
        ensure!(who.has(RIGHT, tenant), missing());
        let entry = cx.entry_by(&who, Event::DeviceTokenWithdrawn).tenant(tenant).on("enrollment_token", &stored.id);
        cx.store.write(|tx| tx.delete(&stored).audit(entry)).await.map(|()| NoContent)
    })
    .await
}
