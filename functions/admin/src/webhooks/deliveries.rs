//! The delivery log, and sending an event again.

use aegis_shared::http::{Accepted, Api, Cx, Listing, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::EntryId;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::Time;
use aegis_shared::model::webhook::{Delivery, DeliveryStatus};
use aegis_shared::store::{Key, Page, Span};
use aegis_shared::{Error, Result, ensure};
use serde::Serialize;
use utoipa::ToSchema;

use super::{ACCESS, entry, in_path};

pub fn routes(api: &mut Api) {
    api.guarded(
        "GET /api/v1/webhooks/{id}/deliveries",
        "List the last 30 days' deliveries, newest first",
        ACCESS,
        list,
    );
    api.guarded(
        "POST /api/v1/webhooks/{id}/deliveries/{delivery_id}/redeliver",
        "Send an event again",
        ACCESS,
        redeliver,
    );
}

#[derive(Serialize, ToSchema)]
struct DeliveryView {
    /// The `webhook-id` header.
    id: String,
    event_type: String,
    /// The body, as it is signed and sent.
    payload: String,
    status: DeliveryStatus,
    attempts: u32,
    response_status: Option<u16>,
    error: Option<String>,
    created_at: Time,
    last_attempt_at: Option<Time>,
}

fn view(delivery: Delivery) -> DeliveryView {
    let Delivery {
        id, event_type, payload, status, attempts, response_status, error, created_at, last_attempt_at, ..
    } = delivery;
    DeliveryView { id, event_type, payload, status, attempts, response_status, error, created_at, last_attempt_at }
}

async fn list(cx: Cx, who: Principal, Listing(paging): Listing) -> Result<Page<DeliveryView>> {
    let webhook = in_path(&cx, &who).await?;
    Ok(cx
        .store
        .children::<Delivery>(&webhook.id, &Span::all().descending(), &paging)
        .await?
        .map(|delivery| view(delivery.into_value())))
}

async fn redeliver(cx: Cx, who: Principal, (): ()) -> Result<Accepted<DeliveryView>> {
    let webhook = in_path(&cx, &who).await?;
    ensure!(webhook.enabled, Error::conflict("The webhook is paused"));
    let key = Key::<Delivery>::within(&webhook.id, cx.id::<EntryId>("delivery_id")?);
    cx.retry(|| async {
        let stored = cx.store.get(&key).await?.ok_or_else(|| Error::not_found("delivery"))?;
        let delivery = Delivery { status: DeliveryStatus::Pending, ..stored.value() };
        let job = cx.delivery_job(&delivery);
        let entry = entry(&cx, &who, Event::WebhookRedelivered, &webhook).with("delivery_id", &delivery.id);
        cx.store
            .write(|tx| tx.update(&stored, &delivery).create(&job).audit(entry))
            .await
            .map(|()| Reply(view(delivery)))
    })
    .await
}
