//! Webhooks. The worker delivers them.

mod deliveries;
mod subscriptions;

use aegis_shared::http::{Access, Api, Cx};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{WebhookId, realm};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::webhook::Webhook;
use aegis_shared::store::{Key, Paging, Span, Stored, lists};
use aegis_shared::{Error, Result};

const RIGHT: Right = Right::WEBHOOKS_MANAGE;
const ACCESS: Access = Access::Admin(RIGHT);
const LIST: &str = lists::WEBHOOKS;

pub fn routes(api: &mut Api) {
    subscriptions::routes(api);
    deliveries::routes(api);
}

/// The webhook in the path. It carries audit entries, so handling it takes the right to read those too.
async fn in_path(cx: &Cx, who: &Principal) -> Result<Stored<Webhook>> {
    let (id, own): (WebhookId, _) = (cx.id("id")?, who.realm(RIGHT, None)?);
    who.require(Right::AUDIT_READ, own.as_ref())?;
    let mut found = cx.store.get(&Key::<Webhook>::within(realm(own.as_ref()), &id)).await?;
    if found.is_none() && own.is_none() {
        found = cx.store.listed(LIST, &Span::between(id.as_str(), id.as_str()), &Paging::first(1)).await?.items.pop();
    }
    found.ok_or_else(|| Error::not_found("webhook"))
}

fn entry(cx: &Cx, who: &Principal, event: Event, webhook: &Webhook) -> Entry {
    // The path and query may hold the receiver's own secret.
    cx.entry_by(who, event)
        .tenant(webhook.tenant_id.as_ref())
        .on("webhook", &webhook.id)
        .with("host", webhook.url.host_str())
}
