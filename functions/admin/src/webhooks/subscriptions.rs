//! Subscribing an address to events.

use aegis_shared::http::{Api, Cx, InTenant, Json, Listing, NoContent, Query, Reply, Revealing, Reveals};
use aegis_shared::model::audit::is_event_name;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, WebhookId, realm};
use aegis_shared::model::name::excerpt;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::{Sealed, Secret};
use aegis_shared::model::time::Time;
use aegis_shared::model::webhook::{MAX_WEBHOOKS, Webhook};
use aegis_shared::store::{Page, Paging, Span};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use super::{ACCESS, LIST, RIGHT, entry, in_path};

const MAX_EVENTS: usize = 100;

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/webhooks", "Subscribe to events", ACCESS, create);
    api.guarded("GET /api/v1/webhooks", "List webhooks", ACCESS, list);
    api.guarded("GET /api/v1/webhooks/{id}", "Read a webhook", ACCESS, read);
    api.guarded("PATCH /api/v1/webhooks/{id}", "Change or pause a webhook, or replace its secret", ACCESS, update);
    api.guarded("DELETE /api/v1/webhooks/{id}", "Delete a webhook", ACCESS, delete);
}

#[derive(Deserialize, ToSchema)]
struct NewWebhook {
    url: String,
    /// Event types, such as `user.created`, `user.*` or `*`.
    events: Vec<String>,
    /// A platform admin's webhook with no tenant gets every tenant's events.
    tenant_id: Option<TenantId>,
}

#[derive(Deserialize, ToSchema)]
struct WebhookChange {
    url: Option<String>,
    events: Option<Vec<String>>,
    enabled: Option<bool>,
    #[serde(default)]
    rotate_secret: bool,
}

#[derive(Serialize, ToSchema)]
struct WebhookView {
    id: WebhookId,
    url: String,
    events: Vec<String>,
    enabled: bool,
    tenant_id: Option<TenantId>,
    created_at: Time,
    /// Since when every attempt has failed. After a day of that, the webhook is paused.
    failing_since: Option<Time>,
    /// Only in the answer that makes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    secret: Option<Secret>,
}

impl Reveals for WebhookView {
    const SECRET_FIELD: &'static str = "secret";
}

fn view(
    Webhook { id, url, events, enabled, tenant_id, created_at, failing_since, .. }: Webhook,
    secret: Option<Secret>,
) -> WebhookView {
    WebhookView { id, url: url.into(), events, enabled, tenant_id, created_at, failing_since, secret }
}

fn checked_events(given: &[String]) -> Result<Vec<String>> {
    ensure!(
        (1..=MAX_EVENTS).contains(&given.len()),
        Error::field("events", format!("must list 1 to {MAX_EVENTS} event types"))
    );
    let checked = given.iter().map(|event| event.trim().to_lowercase()).map(|event| {
        let usable = event == "*"
            || is_event_name(&event.strip_suffix(".*").map_or(event.clone(), |start| format!("{start}.any")));
        ensure!(
            usable,
            Error::field("events", format!("'{}' is not like user.created, user.* or *", excerpt(&event, 100)))
        );
        Ok(event)
    });
    checked.collect()
}

async fn checked_url(cx: &Cx, text: &str) -> Result<Url> {
    cx.outbound.guard.check_field("url", "Webhook URL", text).await
}

async fn new_secret(cx: &Cx, id: &WebhookId) -> Result<(Secret, Sealed)> {
    let secret = Webhook::new_secret(cx.random.bytes());
    cx.seal(&secret, &Webhook::secret_owner(id)).await.map(|sealed| (secret, sealed))
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewWebhook>) -> Result<Revealing<WebhookView>> {
    let tenant_id = cx.existing_realm(&who, RIGHT, given.tenant_id).await?;
    who.require(Right::AUDIT_READ, tenant_id.as_ref())?;
    let (url, events) = (checked_url(&cx, &given.url).await?, checked_events(&given.events)?);
    let existing =
        cx.store.children::<Webhook>(realm(tenant_id.as_ref()), &Span::all(), &Paging::first(MAX_WEBHOOKS)).await?;
    ensure!(
        existing.items.len() < MAX_WEBHOOKS,
        Error::conflict(format!("There can be at most {MAX_WEBHOOKS} webhooks here"))
    );
    let id = cx.random.id();
    let (secret, sealed) = new_secret(&cx, &id).await?;
    let webhook = Webhook {
        id,
        tenant_id,
        url,
        events,
        secret: sealed,
        enabled: true,
        created_at: cx.now(),
        saved_by: who.user_id().cloned(),
        failing_since: None,
    };
    cx.retry(|| cx.store.write(|tx| tx.create(&webhook).audit(entry(&cx, &who, Event::WebhookCreated, &webhook))))
        .await?;
    Ok(Revealing(view(webhook, Some(secret))))
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<InTenant>, Listing),
) -> Result<Page<WebhookView>> {
    let page = match who.realm(RIGHT, query.tenant_id)? {
        Some(tenant) => cx.store.children::<Webhook>(tenant, &Span::all(), &paging).await?,
        None => cx.store.listed(LIST, &Span::all(), &paging).await?,
    };
    Ok(page.map(|webhook| view(webhook.into_value(), None)))
}

async fn read(cx: Cx, who: Principal, (): ()) -> Result<Reply<WebhookView>> {
    in_path(&cx, &who).await.map(|webhook| Reply(view(webhook.into_value(), None)))
}

async fn update(cx: Cx, who: Principal, Json(given): Json<WebhookChange>) -> Result<Reply<WebhookView>> {
    cx.retry(|| async {
        let stored = in_path(&cx, &who).await?;
        cx.existing_realm(&who, RIGHT, stored.tenant_id.clone()).await?;
        let (mut webhook, mut shown) = (stored.value(), None);
        if let Some(url) = &given.url {
            webhook.url = checked_url(&cx, url).await?;
        }
        if given.rotate_secret {
            let (secret, sealed) = new_secret(&cx, &webhook.id).await?;
            (shown, webhook.secret) = (Some(secret), sealed);
        }
        webhook.events = given.events.as_deref().map_or(Ok(webhook.events), checked_events)?;
        webhook.enabled = given.enabled.unwrap_or(webhook.enabled);
        webhook.saved_by = who.user_id().cloned();
        if webhook.enabled != stored.enabled || webhook.url != stored.url {
            webhook.failing_since = None;
        }
        let entry = entry(&cx, &who, Event::WebhookUpdated, &webhook)
            .with("enabled", webhook.enabled)
            .with("secret_rotated", given.rotate_secret);
        cx.store.write(|tx| tx.update(&stored, &webhook).audit(entry)).await.map(|()| Reply(view(webhook, shown)))
    })
    .await
}

async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let webhook = in_path(&cx, &who).await?;
        cx.store
            .write(|tx| tx.delete(&webhook).audit(entry(&cx, &who, Event::WebhookDeleted, &webhook)))
            .await
            .map(|()| NoContent)
    })
    .await
}
