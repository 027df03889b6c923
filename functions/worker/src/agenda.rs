//! What has come due: jobs to try again, and sessions that may have timed out.

use std::time::Duration;

use aegis_shared::Result;
use aegis_shared::model::audit::time_of;
use aegis_shared::model::job::Job;
use aegis_shared::model::session::Session;
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{DUE_SHARDS, Key, Paging, RawKey, Span, due_list};
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::jobs::{self, Caller};
use crate::{Worker, lanes};

/// The next tick comes in a minute, and goes on where this one stops.
const BUDGET: Duration = Duration::from_secs(45);
const AT_ONCE: usize = 25;

/// The common lists run beside the lanes, and are looked at again for as long as a lane keeps the tick alive.
pub async fn work_off(worker: &Worker, cx: &Context) -> Result<()> {
    let (deadline, finished) = (Instant::now() + BUDGET, &watch::Sender::new(false));
    let in_lanes = async {
        let outcome = lanes::work_off(worker, cx, deadline).await;
        finished.send_replace(true);
        outcome
    };
    let in_common = async {
        let mut finished = finished.subscribe();
        cx.age_metric("AgendaAge", common_lists(worker, cx, deadline).await?);
        while tokio::time::timeout(lanes::LOOK_AGAIN, finished.wait_for(|finished| *finished)).await.is_err() {
            common_lists(worker, cx, deadline).await?;
        }
        Ok(())
    };
    let (in_lanes, in_common) = tokio::join!(in_lanes, in_common);
    in_lanes.and(in_common)
}

/// Returns how many seconds the oldest item had been due.
async fn common_lists(worker: &Worker, cx: &Context, deadline: Instant) -> Result<i64> {
    let (now, due) = (cx.now(), &Span::between(" ", format!("{}#~", cx.now())));
    let shard = |shard| async move {
        let (mut paging, mut oldest) = (Paging::first(AT_ONCE), now);
        loop {
            let page = cx.store.listed_places(&due_list(shard), due, &paging).await?;
            oldest = page.items.iter().filter_map(|(position, _)| time_of(position)).fold(oldest, Ord::min);
            let outcomes = join_all(page.items.iter().map(|(_, key)| attend(worker, cx, key))).await;
            outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).for_each(|error| cx.report(error));
            paging.after = page.next;
            if paging.after.is_none() || Instant::now() > deadline {
                return Ok(now.seconds() - oldest.seconds());
            }
        }
    };
    let ages = join_all((0..DUE_SHARDS).map(shard)).await;
    ages.into_iter().try_fold(0, |oldest, age: Result<i64>| age.map(|age| age.max(oldest)))
}

async fn attend(worker: &Worker, cx: &Context, key: &RawKey) -> Result<()> {
    match (key.typed::<Job>(), key.typed::<Session>()) {
        (Some(job), _) => jobs::run(worker, cx, &job, Caller::Schedule).await.map(drop),
        (_, Some(session)) => cx.retry(|| review(cx, &session)).await,
        _ => Ok(()),
    }
}

/// Requests refuse a timed-out session by themselves. This writes its audit entry, and tidies up.
async fn review(cx: &Context, key: &Key<Session>) -> Result<()> {
    let Some(session) = cx.store.get(key).await? else { return Ok(()) };
    let Some(user) = cx.store.user(&session.user_id).await?.filter(|user| user.sessions.contains(&session.id)) else {
        return cx.store.write(|tx| tx.delete(&session)).await;
    };
    let (end, reason) = session.deadline(cx.settings.session_idle);
    if cx.now() < end {
        return cx.store.write(|tx| tx.update(&session, &Session { review_at: end, ..session.value() })).await;
    }
    let mut edit = UserEdit::of(cx, user);
    edit.end_sessions(std::slice::from_ref(&session.id), reason, None);
    edit.tx.delete(&session);
    edit.commit().await.map(drop)
}
