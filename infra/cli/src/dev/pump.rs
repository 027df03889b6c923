//! Lambda's event sources: both tables' streams, and the schedule.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use aegis_shared::edge::folder::Folder;
use aegis_shared::model::secret::Digest;
use aegis_worker::Worker;
use anyhow::Result;
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::tables::{Engine, Stream};
use super::template::{at, each, named};

const POLL: Duration = Duration::from_millis(150);
/// On AWS the schedule ticks once a minute.
const TICK: Duration = Duration::from_secs(2);

type ByShard = BTreeMap<String, String>;

struct Positions {
    /// The last sequence number that the worker has had. It is kept in the data folder.
    handled: ByShard,
    iterators: ByShard,
}

pub struct Pump {
    worker: Worker,
    engine: Engine,
    streams: Vec<(Stream, Mutex<Positions>)>,
    folder: Folder,
}

fn bookmark(stream: &Stream) -> String {
    format!("streams/{}.json", Digest::of(format!("{} {}", stream.arn, stream.name)))
}

/// A mapping that has no bookmark of its own yet starts from its table's, if an earlier release left one.
fn table_bookmark(stream: &Stream) -> String {
    format!("streams/{}.json", Digest::of(&stream.arn))
}

impl Pump {
    pub(super) fn new(worker: Worker, engine: Engine, streams: Vec<Stream>, folder: Folder) -> Self {
        let resumed = |stream: Stream| {
            let kept = [bookmark(&stream), table_bookmark(&stream)].iter().find_map(|name| folder.read(name).ok()?);
            let kept = kept.and_then(|bytes| serde_json::from_slice(&bytes).ok());
            (stream, Mutex::new(Positions { handled: kept.unwrap_or_default(), iterators: ByShard::new() }))
        };
        Self { worker, engine, streams: streams.into_iter().map(resumed).collect(), folder }
    }

    pub async fn tick(&self) -> Result<()> {
        self.worker.handle(&json!({"source": "aws.events", "detail-type": "Scheduled Event", "detail": {}})).await?;
        Ok(())
    }

    /// Feeds the worker until all its streams are empty.
    pub async fn drain(&self) -> Result<()> {
        loop {
            let fed = join_all(self.streams.iter().map(|(stream, positions)| self.feed(stream, positions))).await;
            if !fed.into_iter().collect::<Result<Vec<_>>>()?.contains(&true) {
                return Ok(());
            }
        }
    }

    pub async fn run(self: Arc<Self>) {
        let streams = self.streams.iter().map(|(stream, positions)| async {
            loop {
                match self.feed(stream, positions).await {
                    Ok(true) => {}
                    Ok(false) => tokio::time::sleep(POLL).await,
                    Err(error) => {
                        tracing::warn!(%error, "a stream could not be read");
                        tokio::time::sleep(TICK).await;
                    }
                }
            }
        });
        let schedule = async {
            loop {
                // The worker logs its own faults.
                let _ = self.tick().await;
                tokio::time::sleep(TICK).await;
            }
        };
        tokio::join!(join_all(streams), schedule);
    }

    /// An iterator for each shard, from where the worker left off.
    async fn open(&self, stream: &Stream, handled: &mut ByShard) -> Result<ByShard> {
        let (described, mut iterators) =
            (self.engine.call("DescribeStream", &json!({"StreamArn": stream.arn})).await?, ByShard::new());
        for shard in each(at(&described, "/StreamDescription/Shards")).iter().map(|shard| named(at(shard, "/ShardId")))
        {
            let start = match handled.get(shard) {
                Some(last) => {
                    json!({"StreamArn": stream.arn, "ShardId": shard, "ShardIteratorType": "AFTER_SEQUENCE_NUMBER", "SequenceNumber": last})
                }
                None => json!({"StreamArn": stream.arn, "ShardId": shard, "ShardIteratorType": "TRIM_HORIZON"}),
            };
            // A position that has been trimmed away is given up, and the next read starts from the oldest record.
            let trimmed = |error: &anyhow::Error| {
                drop(error.to_string().contains("TrimmedDataAccess").then(|| handled.remove(shard)))
            };
            let answer = self.engine.call("GetShardIterator", &start).await.inspect_err(trimmed)?;
            iterators.insert(shard.to_owned(), named(at(&answer, "/ShardIterator")).to_owned());
        }
        Ok(iterators)
    }

    /// One read of each shard. Returns whether there were records. After an error the shards are opened afresh.
    async fn feed(&self, stream: &Stream, positions: &Mutex<Positions>) -> Result<bool> {
        let Positions { handled, iterators } = &mut *positions.lock().await;
        let current = if iterators.is_empty() { self.open(stream, handled).await? } else { std::mem::take(iterators) };
        let (mut next, mut found) = (ByShard::new(), false);
        for (shard, iterator) in current {
            let page = self.engine.call("GetRecords", &json!({"ShardIterator": iterator})).await?;
            let records = each(at(&page, "/Records"));
            let wanted = |record: &&Value| {
                let sort = named(at(record, "/dynamodb/Keys/sk/S"));
                at(record, "/eventName") == "INSERT"
                    && (stream.sort_prefixes.is_empty()
                        || stream.sort_prefixes.iter().any(|start| sort.starts_with(start)))
                    && named(at(record, "/dynamodb/Keys/pk/S")).starts_with(&stream.key_prefix)
            };
            for batch in records.iter().filter(wanted).collect::<Vec<_>>().chunks(stream.batch_size) {
                self.deliver(stream, batch).await?;
            }
            if let Some(last) = records.last() {
                handled.insert(shard.clone(), named(at(last, "/dynamodb/SequenceNumber")).to_owned());
                let (folder, name, bytes) = (self.folder.clone(), bookmark(stream), serde_json::to_vec(handled)?);
                // It waits for the disk, and requests must not wait with it.
                tokio::task::spawn_blocking(move || folder.replace(&name, &bytes)).await??;
                found = true;
            }
            next.extend(at(&page, "/NextShardIterator").as_str().map(|iterator| (shard, iterator.to_owned())));
        }
        *iterators = next;
        Ok(found)
    }

    /// As Lambda does, it replays everything from the first record that failed.
    async fn deliver(&self, stream: &Stream, mut batch: &[&Value]) -> Result<()> {
        for attempt in 0..=stream.retries {
            let answer = self.worker.handle(&json!({"Records": batch})).await?;
            let failures = each(at(&answer, "/batchItemFailures"));
            let failed = |record: &&Value| {
                failures.iter().any(|failure| at(failure, "/itemIdentifier") == at(record, "/dynamodb/SequenceNumber"))
            };
            let Some(first) = batch.iter().position(failed) else { return Ok(()) };
            batch = batch.split_at(first).1;
            tokio::time::sleep(Duration::from_millis(20 << attempt)).await;
        }
        tracing::error!(
            records = batch.len(),
            "the worker gave up on stream records; on AWS they go to the dead-letter queue"
        );
        Ok(())
    }
}
