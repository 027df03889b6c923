//! Sorting a batch of stream records into jobs and audit entries. One record's failure never stops the others.

use std::collections::BTreeMap;
use std::time::Instant;

use aegis_shared::model::audit::Entry;
use aegis_shared::model::job::Job;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, RawKey, Record, decode};
use aegis_shared::{Error, Result};
use futures_util::future::join_all;
use serde::Deserialize;
use serde_json::Value;

use crate::jobs::{self, Caller};
use crate::{Worker, entries};

fn text<'a>(record: &'a Value, pointer: &str) -> &'a str {
    record.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

fn entry_in(record: &Value) -> Result<Entry> {
    let image = record.pointer("/dynamodb/NewImage").and_then(|image| serde_dynamo::Item::deserialize(image).ok());
    decode(image.ok_or_else(|| Error::unavailable("an audit record has no readable image"))?.into())
}

/// Runs one lane's jobs of a batch, and charges the lane for the time that the stream waited.
async fn run_lane<'a>(
    worker: &Worker,
    cx: &Context,
    lane: &str,
    due: &[(&'a str, Key<Job>)],
) -> Vec<(&'a str, Result<()>)> {
    let started = Instant::now();
    let outcomes = join_all(due.iter().map(|(_, job)| jobs::run(worker, cx, job, Caller::Stream))).await;
    worker.shares.note_batch(lane, started.elapsed(), cx.now());
    due.iter().zip(outcomes).map(|((number, _), outcome)| (*number, outcome.map(drop))).collect()
}

/// Returns the sequence numbers of the records that failed. Lambda retries them a few times, and then names them on
/// the dead-letter queue.
pub async fn consume<'a>(worker: &Worker, cx: &Context, records: &'a [Value]) -> Vec<&'a str> {
    let (mut due, mut logged, mut outcomes) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), Vec::new());
    for record in records.iter().filter(|record| text(record, "/eventName") == "INSERT") {
        let number = text(record, "/dynamodb/SequenceNumber");
        let key = RawKey {
            pk: text(record, "/dynamodb/Keys/pk/S").to_owned(),
            sk: text(record, "/dynamodb/Keys/sk/S").to_owned(),
        };
        if let Some(job) = key.typed::<Job>() {
            due.entry(key.sk).or_default().push((number, job));
        } else if key.pk.starts_with(Entry::KIND) {
            match entry_in(record) {
                Ok(entry) => logged.push((number, entry)),
                Err(error) => outcomes.push((number, Err(error))),
            }
        }
    }
    let (numbers, logged): (Vec<_>, Vec<_>) = logged.into_iter().unzip();
    let lanes = due.iter().map(|(lane, due)| run_lane(worker, cx, lane, due));
    let (ran, reacted) = tokio::join!(join_all(lanes), entries::react(worker, cx, &logged));
    outcomes.extend(ran.into_iter().flatten().chain(numbers.into_iter().zip(reacted)));
    outcomes
        .into_iter()
        .filter_map(|(number, outcome)| outcome.inspect_err(|error| cx.report(error)).is_err().then_some(number))
        .collect()
}
