//! Mail that nobody asked for: notices to users, and alerts to the platform's admins.

use aegis_shared::Result;
use aegis_shared::model::job::{Job, Task};
use aegis_shared::model::name::Email;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Paging};

use super::allowance;
use crate::Worker;
use crate::mail::Letter;

const NOTICES_AN_HOUR: u32 = 5;
const TENANTS_NOTICES_AN_HOUR: u32 = 3;
const ALERTS_AN_HOUR: u32 = 10;
const ALERTED_ADMINS: usize = 10;

pub async fn send(worker: &Worker, cx: &Context, job: &Job, to: &Email, letter: &Letter) -> Result<()> {
    // Each kind counts apart, so that one change cannot be hidden behind many others. A provider's name is no kind.
    let kind = letter.subject.split(" with ").next().unwrap_or_default();
    let limit = if job.tenant().is_some() { TENANTS_NOTICES_AN_HOUR } else { NOTICES_AN_HOUR };
    if allowance::within_for_all(cx, job, &format!("notice {} {kind}", to.in_ascii()), limit).await? {
        worker.mailer.send_notice(cx, to, letter).await
    } else {
        allowance::note_suppressed(cx, job, to).await
    }
}

/// Becomes one job for each recipient, so that an address which fails neither repeats nor holds up the others' mail.
pub async fn alert(cx: &Context, job: &Job, text: &str) -> Result<()> {
    if !allowance::within_for_all(cx, job, "alerts", ALERTS_AN_HOUR).await? {
        return Ok(());
    }
    let recipients = match &cx.settings.alert_email {
        Some(address) => vec![address.clone()],
        None => {
            let admins =
                cx.store.platform_admins(&Paging::first(ALERTED_ADMINS)).await?.filter(|admin| admin.is_active());
            admins.map(|admin| admin.email.clone()).items
        }
    };
    let (subject, text) =
        ("Security notification", format!("{text}\n\nThe console is at {}/admin/", cx.settings.issuer));
    let mut tx = cx.store.tx();
    for to in recipients {
        tx.create(&cx.job(Task::Notice { to, subject: subject.to_owned(), text: text.clone(), for_admin: true }));
    }
    tx.discard(&Key::holding(job));
    cx.store.commit(tx).await
}
