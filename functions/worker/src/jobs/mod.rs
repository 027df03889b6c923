//! Running jobs. A job that fails is tried again by the schedule, so it never holds up its stream.

mod allowance;
mod deliver;
mod link;
mod logout;
mod notice;
mod purge;
mod receiver;

use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::job::{Job, Task};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Stored};
use aegis_shared::{Kind, Result};

use crate::Worker;
use crate::mail::Letter;

/// Shorter than the minute for which a job is held, so that two attempts never overlap.
const ATTEMPT_SECONDS: u64 = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    /// Other tenants' records wait behind it.
    Stream,
    Schedule,
}

pub enum Progress {
    /// The job was attempted, or needs no attempt now.
    Seen,
    /// The job's lane has had its share for now, and the job waits for the schedule.
    OverShare,
}

pub async fn run(worker: &Worker, cx: &Context, key: &Key<Job>, caller: Caller) -> Result<Progress> {
    let Some(stored) = cx.store.get(key).await?.filter(|job| job.attempts == 0 || job.due_at <= cx.now()) else {
        return Ok(Progress::Seen);
    };
    if let Some(reason) = stored.hopeless(cx.now()) {
        return unless_taken(give_up(cx, &stored, reason).await);
    }
    let kept_off = caller == Caller::Stream && !worker.shares.may_hold_stream(&stored, cx.now());
    if kept_off || !allowance::take_share(cx, &stored).await? {
        return Ok(Progress::OverShare);
    }
    // A crash ends every attempt under way. Each of those jobs next runs alone, so that only the cause crashes again.
    let _turn = if stored.running {
        (Some(worker.quarantine.write().await), None)
    } else {
        (None, Some(worker.quarantine.read().await))
    };
    unless_taken(attempt(worker, cx, &stored).await)
}

/// Losing a write to the job means that another instance has it.
fn unless_taken(outcome: Result<()>) -> Result<Progress> {
    match outcome {
        Err(error) if error.kind != Kind::Contended => Err(error),
        _ => Ok(Progress::Seen),
    }
}

async fn attempt(worker: &Worker, cx: &Context, stored: &Stored<Job>) -> Result<()> {
    let job = cx.store.save(Some(stored), &stored.started(cx.now())).await?;
    let Err(error) = cx.within(ATTEMPT_SECONDS, perform(worker, cx, &job)).await else {
        return cx.retry(|| cx.store.write(|tx| tx.discard(&Key::holding(&*job)))).await;
    };
    cx.report(&error);
    if job.is_last_attempt() {
        give_up(cx, &job, error.reason()).await
    } else {
        cx.store.save(Some(&job), &job.failed(cx.now())).await.map(drop)
    }
}

async fn perform(worker: &Worker, cx: &Context, job: &Job) -> Result<()> {
    match &job.task {
        Task::Link { email, purpose } => link::send(worker, cx, job, email, purpose).await,
        Task::Notice { to, subject, text, for_admin: false } => {
            notice::send(worker, cx, job, to, &Letter::plain(subject, text)).await
        }
        Task::Notice { to, subject, text, .. } => {
            worker.mailer.send_notice(cx, to, &Letter::plain(subject, text)).await
        }
        Task::Alert { text } => notice::alert(cx, job, text).await,
        Task::Deliver { webhook_id, delivery_id } => {
            deliver::attempt(worker, cx, &Key::within(webhook_id, delivery_id), job.is_last_attempt()).await
        }
        Task::SessionsEnded { user_id, watchers } => logout::queue(cx, user_id, watchers).await,
        Task::Logout { user_id, client_id, session_id } => {
            logout::send(worker, cx, client_id, (user_id, session_id)).await
        }
        Task::PurgeUser { user_id } => purge::user(cx, user_id, job).await,
        Task::PurgeTenant { tenant_id } => purge::tenant(cx, tenant_id, job).await,
    }
}

/// No job ends undone without a trace. A delivery's is in its webhook's log: an audit entry would be delivered too.
async fn give_up(cx: &Context, job: &Stored<Job>, reason: &str) -> Result<()> {
    let failed = |name: &str| cx.entry(Event::AegisJobFailed).on("job", &job.id).with("job", name);
    let mut tx = cx.store.tx();
    let entry = match &job.task {
        Task::Link { email: to, .. } | Task::Notice { to, .. } => {
            Some(cx.entry(Event::MailFailed).tenant(job.tenant()).with("email", to))
        }
        Task::Alert { .. } => Some(failed("alert")),
        Task::SessionsEnded { user_id, .. } => Some(failed("sessions_ended").with("of", user_id)),
        Task::Logout { client_id, session_id, .. } => {
            let entry = cx.entry(Event::OauthLogoutFailed).tenant(job.tenant()).on("client", client_id);
            Some(entry.with("session_id", session_id))
        }
        Task::PurgeUser { user_id } => Some(failed("purge_user").with("of", user_id)),
        Task::PurgeTenant { tenant_id } => Some(failed("purge_tenant").with("of", tenant_id)),
        Task::Deliver { webhook_id, delivery_id } => {
            deliver::abandon(cx, &mut tx, &Key::within(webhook_id, delivery_id), reason).await.map(|()| None)?
        }
    };
    if let Some(entry) = entry {
        tx.audit(entry.outcome(Outcome::Failure).with("reason", reason));
    }
    tx.delete(job);
    cx.store.commit(tx).await
}
