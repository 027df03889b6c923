//! Pausing a webhook whose receiver stays dead, and telling those who can mend it.

use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::job::Task;
use aegis_shared::model::name::Email;
use aegis_shared::model::permission::Right;
use aegis_shared::model::time::{DAY, Time};
use aegis_shared::model::user::User;
use aegis_shared::model::webhook::{Delivery, Webhook};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Paging, Stored};
use aegis_shared::{Kind, Result};

const DEAD_SECONDS: i64 = DAY;
const MEMBERS_SEARCHED: usize = 1000;
const ADMINS_TOLD: usize = 10;

/// It takes a later event that fails again and again. One that the receiver merely dislikes pauses nothing, and nor
/// does a brief failure after a quiet week.
fn confirms(delivery: &Delivery, failing_since: Time) -> bool {
    delivery.created_at > failing_since && delivery.attempts >= 2
}

/// Writes only when a run of failures starts, ends or has lasted too long.
pub async fn note_attempt(cx: &Context, stored: &Stored<Webhook>, delivery: &Delivery, delivered: bool) -> Result<()> {
    let (mut webhook, mut tx) = (stored.value(), cx.store.tx());
    let entry = |event| {
        let entry = cx.entry(event).tenant(stored.tenant_id.as_ref()).on("webhook", &stored.id);
        entry.with("host", stored.url.host_str())
    };
    match (stored.failing_since, delivered) {
        (Some(_), true) => {
            webhook.failing_since = None;
            tx.audit(entry(Event::WebhookRecovered));
        }
        (None, false) => {
            webhook.failing_since = Some(cx.now());
            tx.audit(entry(Event::WebhookFailing).outcome(Outcome::Failure));
        }
        (Some(since), false) if cx.now() >= since.plus(DEAD_SECONDS) && confirms(delivery, since) => {
            webhook.enabled = false;
            let text = format!(
                "The webhook to {} has failed every attempt for a day, and is now paused. Mend the receiver and turn \
                 the webhook on again at {}/admin/webhooks",
                stored.url.host_str().unwrap_or_default(),
                cx.settings.issuer
            );
            tx.audit(entry(Event::WebhookPaused).outcome(Outcome::Failure).with("message", &text));
            for to in tenant_admins(cx, stored).await? {
                let task = Task::Notice {
                    to,
                    subject: "A webhook was paused".to_owned(),
                    text: text.clone(),
                    for_admin: true,
                };
                tx.create(&cx.job(task).caused_by(stored.tenant_id.as_ref()));
            }
        }
        _ => return Ok(()),
    }
    tx.update(stored, &webhook);
    // Another attempt has noted the same, or an admin has changed the webhook.
    cx.store.commit(tx).await.or_else(|error| if error.kind == Kind::Contended { Ok(()) } else { Err(error) })
}

/// Whoever last saved the webhook, and others who may manage it. The platform's admins hear of every notification.
async fn tenant_admins(cx: &Context, webhook: &Webhook) -> Result<Vec<Email>> {
    let Some(id) = &webhook.tenant_id else { return Ok(Vec::new()) };
    let Some(tenant) = cx.tenant_now(id).await? else { return Ok(Vec::new()) };
    let saver = match &webhook.saved_by {
        Some(user) => cx.store.user(user).await?,
        None => None,
    };
    let members = cx.store.users(Some(id), "", &Paging::first(MEMBERS_SEARCHED)).await?.items;
    let others = members.iter().filter(|member| Some(&member.id) != webhook.saved_by.as_ref());
    let manages =
        |user: &User| user.is_active() && user.member_role(&tenant).holds(&Right::WEBHOOKS_MANAGE.in_tenant());
    Ok(saver
        .iter()
        .chain(others)
        .filter(|user| manages(user))
        .take(ADMINS_TOLD)
        .map(|user| user.email.clone())
        .collect())
}
