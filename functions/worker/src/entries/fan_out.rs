//! Queueing a delivery for each webhook that wants an entry. Nothing is sent from here, so no endpoint can slow it.

use std::collections::HashMap;

use aegis_shared::model::audit::{AuditEntry, Entry};
use aegis_shared::model::id::realm;
use aegis_shared::model::webhook::{Delivery, DeliveryStatus, MAX_WEBHOOKS, Webhook};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Paging, Span};
use aegis_shared::{Error, Kind, Result};
use futures_util::future::join_all;
use serde_json::json;

fn realms(entry: &Entry) -> impl Iterator<Item = &str> {
    entry.tenant_id.iter().map(Some).chain([None]).map(realm)
}

pub async fn to_webhooks(cx: &Context, entries: &[Entry]) -> Vec<Result<()>> {
    let mut subscribed = HashMap::new();
    for realm in entries.iter().flat_map(realms) {
        if !subscribed.contains_key(realm) {
            let page = cx.store.children::<Webhook>(realm, &Span::all(), &Paging::first(2 * MAX_WEBHOOKS)).await;
            subscribed.insert(realm, page.map(|page| page.items));
        }
    }
    let subscribed = &subscribed;
    let fan_out = |entry| async move {
        for webhooks in realms(entry).filter_map(|realm| subscribed.get(realm)) {
            for webhook in webhooks.as_ref().map_err(Clone::clone)? {
                if webhook.wants(&entry.event_type) && webhook.created_at <= entry.timestamp {
                    queue(cx, webhook, entry).await?;
                }
            }
        }
        Ok(())
    };
    join_all(entries.iter().map(fan_out)).await
}

async fn queue(cx: &Context, webhook: &Webhook, entry: &Entry) -> Result<()> {
    let delivery = Delivery {
        id: format!("msg_{:014x}{}", entry.timestamp.micros(), entry.id.without_prefix()),
        webhook_id: webhook.id.clone(),
        tenant_id: webhook.tenant_id.clone(),
        event_type: entry.event_type.clone(),
        payload:
            json!({"type": entry.event_type, "timestamp": entry.timestamp, "data": AuditEntry::from(entry.clone())})
                .to_string(),
        status: DeliveryStatus::Pending,
        attempts: 0,
        response_status: None,
        error: None,
        created_at: entry.timestamp,
        last_attempt_at: None,
    };
    let job = cx.delivery_job(&delivery);
    match cx.retry(|| cx.store.write(|tx| tx.claim(&delivery, Error::conflict("already queued")).create(&job))).await {
        Err(error) if error.kind == Kind::Conflict => Ok(()),
        outcome => outcome,
    }
}
