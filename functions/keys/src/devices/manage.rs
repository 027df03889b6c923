//! Listing, renewing and revoking devices.

use aegis_shared::http::{Access, Api, Cx, Listing, NoContent, Query, Reply};
use aegis_shared::model::device::Device;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{DeviceId, TenantId, UserId};
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::{Credential, Principal};
use aegis_shared::model::time::{MINUTE, Time};
use aegis_shared::model::token::Token;
use aegis_shared::model::user::User;
use aegis_shared::service::admission::authorization;
use aegis_shared::store::{Key, Page, Span, lists};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{CREDENTIAL_SECONDS, DeviceCredential};
use crate::ceiling;

const RIGHT: Right = Right::DEVICES_MANAGE;
const OVERLAP_SECONDS: i64 = 5 * MINUTE;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/devices", "List your devices, or as an admin everyone's", Access::User, list);
    api.guarded("POST /api/v1/devices/{id}/renew", "Replace the calling device's credential", Access::User, renew);
    api.guarded("DELETE /api/v1/devices/{id}", "Revoke a device", Access::User, revoke);
}

#[derive(Deserialize, ToSchema)]
struct DeviceFilter {
    tenant_id: Option<TenantId>,
    /// One user's devices in one tenant: the one named, or else your own.
    user_id: Option<UserId>,
}

#[derive(Serialize, ToSchema)]
struct DeviceView {
    id: DeviceId,
    name: Label,
    user_id: UserId,
    tenant_id: TenantId,
    /// The thumbprint of its public key.
    jkt: String,
    created_at: Time,
    expires_at: Time,
    last_used_at: Option<Time>,
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(filter), Listing(paging)): (Query<DeviceFilter>, Listing),
) -> Result<Page<DeviceView>> {
    let administers = who.has(RIGHT, who.tenant_id.as_ref());
    let user_id = filter.user_id.or(who.user_id().filter(|_| !administers).cloned());
    let tenant = filter.tenant_id.or(who.tenant_id.clone().filter(|_| user_id.is_some() || !who.role.is_platform()));
    if user_id.as_ref() != who.user_id() || tenant != who.tenant_id {
        who.require(RIGHT, tenant.as_ref())?;
    }
    let span = user_id.map_or_else(|| Span::of_realm(tenant.as_ref()), |user| Span::of_devices(tenant.as_ref(), &user));
    let page = cx.store.listed::<Device>(lists::DEVICES, &span, &paging).await?;
    let owners =
        cx.store.get_all(&page.items.iter().map(|device| Key::<User>::of(&device.user_id)).collect::<Vec<_>>()).await?;
    let current = page
        .filter(|device| owners.iter().any(|owner| owner.id == device.user_id && owner.key_epoch == device.key_epoch));
    Ok(current.map(|device| {
        let Device { id, name, user_id, tenant_id, jkt, created_at, expires_at, last_used_at, .. } =
            device.into_value();
        DeviceView { id, name, user_id, tenant_id, jkt, created_at, expires_at, last_used_at }
    }))
}

async fn renew(cx: Cx, who: Principal, (): ()) -> Result<Reply<DeviceCredential>> {
    let not_itself = || Error::forbidden("Only the device itself can renew its credential");
    let presented = authorization(cx.headers(), "DPoP").and_then(Token::parse);
    let (Credential::Device(own), Some(Token::Device { secret, .. })) = (&who.credential, presented) else {
        return Err(not_itself());
    };
    ensure!(own.id.as_str() == cx.param("id"), not_itself());
    cx.retry(|| async {
        let (now, old, new) = (cx.now(), secret.digest(), cx.random.secret());
        let stored = cx.store.get(&Key::<Device>::of(&own.id)).await?.filter(|device| device.accepts(&old, now));
        let stored = stored.ok_or_else(|| Error::unauthorized("the device was revoked"))?;
        // Renewing again with the old credential, after a lost answer, does not prolong it.
        let previous =
            if stored.credential == old { Some((old, now.plus(OVERLAP_SECONDS))) } else { stored.previous.clone() };
        let device =
            Device { credential: new.digest(), previous, expires_at: now.plus(CREDENTIAL_SECONDS), ..stored.value() };
        cx.store
            .write(|tx| {
                tx.update(&stored, &device).audit(cx.entry_by(&who, Event::DeviceRenewed).on("device", &device.id))
            })
            .await?;
        Ok(Reply(DeviceCredential::of(&device, new)))
    })
    .await
}

async fn revoke(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let (key, missing) = (Key::<Device>::of(cx.id::<DeviceId>("id")?), || Error::not_found("device"));
    let device = cx.store.get(&key).await?.ok_or_else(missing)?;
    ceiling::check_manages(&cx, &who, RIGHT, &device.user_id, &device.tenant_id, missing()).await?;
    let entry = cx
        .entry_by(&who, Event::DeviceRevoked)
        .tenant(Some(&device.tenant_id))
        .on("device", &device.id)
        .with("name", &device.name);
    cx.retry(|| cx.store.write(|tx| tx.discard(&key).audit(entry.clone()))).await.map(|()| NoContent)
}
