//! What the worker's detection has raised.

use aegis_shared::http::{Access, Api, Cx, Listing, Query, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{NotificationId, TenantId, UserId};
use aegis_shared::model::notification::Notification;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::Time;
use aegis_shared::store::{Key, Page, Span, lists};
use aegis_shared::{Error, Result};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const RIGHT: Right = Right::AUDIT_READ;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/notifications", "List security notifications, newest first", Access::Admin(RIGHT), list);
    api.guarded(
        "POST /api/v1/notifications/{id}/acknowledge",
        "Mark a notification as dealt with",
        Access::Admin(RIGHT),
        acknowledge,
    );
}

#[derive(Deserialize, ToSchema)]
struct NotificationFilter {
    tenant_id: Option<TenantId>,
    /// Leave out those that were acknowledged.
    open: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct NotificationView {
    id: NotificationId,
    /// `lockout`, `failed_sign_ins`, `denials`, `rate_limiting`, `refresh_reuse` or `new_network`.
    kind: String,
    message: String,
    user_id: Option<UserId>,
    tenant_id: Option<TenantId>,
    created_at: Time,
    acknowledged_at: Option<Time>,
}

fn view(
    Notification { id, kind, message, user_id, tenant_id, created_at, acknowledged_at }: Notification,
) -> NotificationView {
    NotificationView { id, kind, message, user_id, tenant_id, created_at, acknowledged_at }
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(filter), Listing(paging)): (Query<NotificationFilter>, Listing),
) -> Result<Page<NotificationView>> {
    let span = Span::all().descending();
    let page = match who.realm(RIGHT, filter.tenant_id)? {
        Some(tenant) => cx.store.listed::<Notification>(&lists::notifications(Some(&tenant)), &span, &paging).await?,
        None => cx.store.children("all", &span, &paging).await?,
    };
    Ok(page
        .map(|stored| view(stored.into_value()))
        .filter(|shown| filter.open != Some(true) || shown.acknowledged_at.is_none()))
}

async fn acknowledge(cx: Cx, who: Principal, (): ()) -> Result<Reply<NotificationView>> {
    let key = Key::<Notification>::within("all", cx.id::<NotificationId>("id")?);
    cx.retry(|| async {
        let stored = cx.store.get(&key).await?.filter(|stored| who.has(RIGHT, stored.tenant_id.as_ref()));
        let stored = stored.ok_or_else(|| Error::not_found("notification"))?;
        let seen = Notification { acknowledged_at: stored.acknowledged_at.or(Some(cx.now())), ..stored.value() };
        let entry = cx
            .entry_by(&who, Event::NotificationAcknowledged)
            .tenant(seen.tenant_id.as_ref())
            .on("notification", &seen.id);
        cx.store.write(|tx| tx.update(&stored, &seen).audit(entry)).await.map(|()| Reply(view(seen)))
    })
    .await
}
