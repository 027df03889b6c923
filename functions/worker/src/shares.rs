//! Who may keep the stream of deliveries waiting, as this instance has seen them behave. What may not is left to the
//! schedule, where each tenant has a lane of its own.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use aegis_shared::model::job::{Job, Task};
use aegis_shared::model::time::{MINUTE, Time};

const SLOW: Duration = Duration::from_secs(1);
const SHUNNED_SECONDS: i64 = 10 * MINUTE;
/// How long a lane may hold the stream in a minute, once the stream is late.
const SHARE: Duration = Duration::from_secs(2);
const LATE_SECONDS: i64 = 2;

#[derive(Default)]
struct Seen {
    /// By the id of the webhook or client.
    slow_until: HashMap<String, Time>,
    /// For each lane, the start of its minute and how long it has held the stream since.
    held: HashMap<String, (Time, Duration)>,
}

#[derive(Default)]
pub struct Shares(Mutex<Seen>);

impl Shares {
    fn seen(&self, now: Time) -> MutexGuard<'_, Seen> {
        let mut seen = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        seen.slow_until.retain(|_, until| now < *until);
        seen.held.retain(|_, (since, _)| now < since.plus(MINUTE));
        seen
    }

    pub fn note_answer(&self, id: &str, took: Duration, now: Time) {
        let slow = &mut self.seen(now).slow_until;
        slow.remove(id);
        slow.extend((took > SLOW).then(|| (id.to_owned(), now.plus(SHUNNED_SECONDS))));
    }

    pub fn note_batch(&self, lane: &str, took: Duration, now: Time) {
        self.seen(now).held.entry(lane.to_owned()).or_insert((now, Duration::ZERO)).1 += took;
    }

    /// While the stream keeps up, a busy tenant delays nobody, and its deliveries go out at once.
    pub fn may_hold_stream(&self, job: &Job, now: Time) -> bool {
        let receiver = match &job.task {
            Task::Deliver { webhook_id, .. } => webhook_id.as_str(),
            Task::Logout { client_id, .. } => client_id.as_str(),
            _ => return true,
        };
        let seen = self.seen(now);
        let held = job.lane.as_ref().and_then(|lane| seen.held.get(&lane.to_string()));
        let over = held.is_some_and(|(_, held)| *held >= SHARE) && job.due_at.plus(LATE_SECONDS) < now;
        !over && !seen.slow_until.contains_key(receiver)
    }
}
