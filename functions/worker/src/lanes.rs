//! The schedule's work in lanes. Each lane that has jobs due gets one turn at a time, of a few jobs, and then goes to
//! the back. So a tenant's backlog, however long or slow, takes a fixed share and delays only itself.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use aegis_shared::Result;
use aegis_shared::model::audit::time_of;
use aegis_shared::model::job::Job;
use aegis_shared::service::context::Context;
use aegis_shared::store::{DUE_SHARDS, Paging, RawKey, Span, lanes_list};
use futures_util::future::{join_all, try_join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::Instant;

use crate::Worker;
use crate::jobs::{self, Caller, Progress};

/// A lane is spread over four lists, and has one turn at a time on each.
const JOBS_IN_A_TURN: usize = 8;
/// With `JOBS_IN_A_TURN`, this bounds the sockets that a tick has open.
const TURNS_AT_ONCE: usize = 32;
/// While slow lanes keep a tick alive, it looks for newly due work this often.
pub const LOOK_AGAIN: Duration = Duration::from_secs(2);

/// The part of a lane that is on one list.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Queue {
    shard: u8,
    lane: String,
}

/// The lanes whose first job is due. It leaps over the rest of a long lane.
async fn due_on(cx: &Context, shard: u8) -> Result<Vec<Queue>> {
    let (mut queues, mut paging) = (Vec::new(), Paging::first(100));
    loop {
        let page = cx.store.listed_places(&lanes_list(shard), &Span::all(), &paging).await?;
        let places = page.items.iter().filter_map(|(position, _)| position.split_once('#'));
        let due = places.filter(|(_, rest)| time_of(rest).is_some_and(|due| due <= cx.now()));
        queues.extend(due.map(|(lane, _)| Queue { shard, lane: lane.to_owned() }));
        paging.after = page.next.and_then(|last| Some(format!("{}#~", last.split_once('#')?.0)));
        if paging.after.is_none() {
            queues.dedup();
            return Ok(queues);
        }
    }
}

/// In random order: with more lanes than a tick has time for, the same ones must not always come last.
async fn due(cx: &Context) -> Result<Vec<Queue>> {
    let mut queues = try_join_all((0..DUE_SHARDS).map(|shard| due_on(cx, shard))).await?.concat();
    queues.sort_by_cached_key(|_| cx.random.bytes::<4>());
    Ok(queues)
}

/// Returns where the next turn starts, if there is to be one.
async fn take_turn(worker: &Worker, cx: &Context, queue: &Queue, after: Option<String>) -> Result<Option<String>> {
    let Queue { shard, lane } = queue;
    let due = Span::between(format!("{lane}#"), format!("{lane}#{}#~", cx.now()));
    let page = cx.store.listed_keys(&lanes_list(*shard), &due, &Paging { limit: JOBS_IN_A_TURN, after }).await?;
    let keys: Vec<_> = page.items.iter().filter_map(RawKey::typed::<Job>).collect();
    let outcomes = join_all(keys.iter().map(|key| jobs::run(worker, cx, key, Caller::Schedule))).await;
    outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).for_each(|error| cx.report(error));
    Ok(page.next.filter(|_| !outcomes.iter().any(|outcome| matches!(outcome, Ok(Progress::OverShare)))))
}

/// A failure to read a list is returned at the end, so that it cuts no attempt short.
pub async fn work_off(worker: &Worker, cx: &Context, deadline: Instant) -> Result<()> {
    let (mut waiting, mut known, mut running) = (VecDeque::new(), HashSet::new(), FuturesUnordered::new());
    let (mut next_look, mut outcome) = (Instant::now(), Ok(()));
    loop {
        if next_look <= Instant::now() {
            let found = due(cx).await.inspect_err(|error| outcome = Err(error.clone())).unwrap_or_default();
            // A lane that has had no turn yet goes before those that have.
            for queue in found.into_iter().filter(|queue| known.insert(queue.clone())) {
                waiting.push_front((queue, None));
            }
            next_look = Instant::now() + LOOK_AGAIN;
        }
        while running.len() < TURNS_AT_ONCE
            && Instant::now() < deadline
            && let Some((queue, after)) = waiting.pop_front()
        {
            running.push(async move { (take_turn(worker, cx, &queue, after).await, queue) });
        }
        match tokio::time::timeout_at(next_look, running.next()).await {
            Ok(None) => return outcome,
            Ok(Some((Ok(Some(after)), queue))) => waiting.push_back((queue, Some(after))),
            Ok(Some((ended, queue))) => {
                known.remove(&queue);
                outcome = outcome.and(ended.map(drop));
            }
            Err(_time_to_look) => {}
        }
    }
}
