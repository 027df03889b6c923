//! One attempt at a webhook delivery, signed as the Standard Webhooks specification says.

use std::time::Instant;

use aegis_shared::edge::outbound;
use aegis_shared::model::id::realm;
use aegis_shared::model::name::excerpt;
use aegis_shared::model::webhook::{Delivery, DeliveryStatus, Webhook};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Stored, Tx};
use aegis_shared::{Error, Result};

use super::receiver;
use crate::Worker;

/// The receiver's status. Its body is never read.
async fn post(cx: &Context, webhook: &Webhook, delivery: &Delivery) -> Result<u16> {
    let (secret, now) = (cx.unseal(&webhook.secret, &Webhook::secret_owner(&webhook.id)).await?, cx.now());
    let request = cx.outbound.signed(&webhook.url, &secret, (&delivery.id, now), &delivery.payload)?;
    outbound::send(request).await.map(|response| response.status().as_u16())
}

async fn pending(cx: &Context, key: &Key<Delivery>) -> Result<Option<Stored<Delivery>>> {
    Ok(cx.store.get(key).await?.filter(|delivery| delivery.status == DeliveryStatus::Pending))
}

/// Marks a delivery that will get no further attempt.
pub async fn abandon(cx: &Context, tx: &mut Tx, key: &Key<Delivery>, reason: &str) -> Result<()> {
    if let Some(stored) = pending(cx, key).await? {
        let error = Some(excerpt(&format!("given up: {reason}"), 300));
        tx.update(&stored, &Delivery { status: DeliveryStatus::Failed, error, ..stored.value() });
    }
    Ok(())
}

pub async fn attempt(worker: &Worker, cx: &Context, key: &Key<Delivery>, last: bool) -> Result<()> {
    let Some(delivery) = pending(cx, key).await? else { return Ok(()) };
    let webhook =
        cx.store.get(&Key::<Webhook>::within(realm(delivery.tenant_id.as_ref()), &delivery.webhook_id)).await?;
    let Some(webhook) = webhook else { return Ok(()) };
    let started = Instant::now();
    let answer = if webhook.enabled {
        post(cx, &webhook, &delivery).await
    } else {
        Err(Error::invalid("the webhook is paused"))
    };
    worker.shares.note_answer(webhook.id.as_str(), started.elapsed(), cx.now());
    let outcome = match &answer {
        Ok(200..300) => Ok(()),
        Ok(status) => Err(Error::invalid(format!("the receiver answered {status}"))),
        Err(error) => Err(error.clone()),
    };
    let status = match &outcome {
        Ok(()) => DeliveryStatus::Delivered,
        Err(_) if last || !webhook.enabled => DeliveryStatus::Failed,
        Err(_) => DeliveryStatus::Pending,
    };
    cx.retry(|| async {
        let Some(stored) = cx.store.get(key).await? else { return Ok(()) };
        let (error, response_status) =
            (outcome.as_ref().err().map(|error| excerpt(&error.detail, 300)), answer.as_ref().ok().copied());
        let logged = Delivery {
            status,
            attempts: stored.attempts + 1,
            response_status,
            error,
            last_attempt_at: Some(cx.now()),
            ..stored.value()
        };
        cx.store.write(|tx| tx.update(&stored, &logged)).await
    })
    .await?;
    // A fault of ours says nothing about the receiver.
    if webhook.enabled && !outcome.as_ref().is_err_and(Error::is_fault) {
        receiver::note_attempt(cx, &webhook, &delivery, outcome.is_ok())
            .await
            .unwrap_or_else(|error| cx.report(&error));
    }
    if webhook.enabled { outcome } else { Ok(()) }
}
