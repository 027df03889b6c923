//! How much mail is sent. All of it comes out of one quota, which password resets need.

use aegis_shared::Result;
use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::realm;
use aegis_shared::model::job::{Job, Lane};
use aegis_shared::model::name::Email;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::{HOUR, MINUTE};
use aegis_shared::service::context::Context;

/// The rest of a tenant's mail waits for the next minute.
const TENANT_MAILS_A_MINUTE: u32 = 120;
/// All tenants together get this many times one tenant's allowance of mail that nobody asked for.
const ALL_TENANTS: u32 = 3;

/// Whether the job's lane has room for it this minute.
pub async fn take_share(cx: &Context, job: &Job) -> Result<bool> {
    let Some(lane @ Lane::Mail { .. }) = job.lane.as_ref().filter(|_| cx.settings.rate_limits) else { return Ok(true) };
    cx.store.lease(&format!("lane:{lane}"), cx.now().floor(MINUTE), 1, TENANT_MAILS_A_MINUTE).await
}

async fn take(cx: &Context, job: &Job, counter: &str, limit: u32) -> Result<bool> {
    let counter = format!("mail:{}", Digest::of(counter));
    Ok(!cx.settings.rate_limits || cx.store.take_slot(&counter, cx.now().floor(HOUR), job.id.as_str(), limit).await?)
}

/// Whether the job is among the first `limit` of its kind this hour that its cause has made. Its retries count once.
pub async fn within(cx: &Context, job: &Job, kind: &str, limit: u32) -> Result<bool> {
    take(cx, job, &format!("{} {kind}", realm(job.tenant())), limit).await
}

/// As `within`, for mail that many tenants could heap on one reader.
pub async fn within_for_all(cx: &Context, job: &Job, kind: &str, limit: u32) -> Result<bool> {
    Ok(within(cx, job, kind, limit).await?
        && (job.tenant().is_none() || take(cx, job, &format!("# {kind}"), ALL_TENANTS * limit).await?))
}

pub async fn note_suppressed(cx: &Context, job: &Job, to: &Email) -> Result<()> {
    cx.audit(cx.entry(Event::MailSuppressed).tenant(job.tenant()).outcome(Outcome::Denied).with("email", to)).await
}
