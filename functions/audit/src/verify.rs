//! Holding the table against the signed checkpoints and the write-once archive.

use std::collections::BTreeMap;
use std::time::Duration;

use aegis_shared::edge::archive::Archive;
use aegis_shared::http::{Access, Api, Cx, Listing, Reply};
use aegis_shared::model::audit::{Checkpoint, Entry, Period, time_of};
use aegis_shared::model::event::Event;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::Time;
use aegis_shared::store::{Paging, Span, cursor};
use aegis_shared::{Error, Result};
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

const BUDGET: Duration = Duration::from_secs(12);
const ENOUGH_PROBLEMS: usize = 1000;

pub fn routes(api: &mut Api) {
    api.guarded(
        "GET /api/v1/audit-logs/verify",
        "Verify the sealed log, `limit` checkpoints a call",
        Access::Platform(Right::AUDIT_READ),
        verify,
    );
}

#[derive(Default, Serialize, ToSchema)]
struct Verification {
    checkpoints: u64,
    entries: u64,
    /// Checkpoints whose entries have passed retention. Their place in the chain is still checked.
    expired_checkpoints: u64,
    problems: Vec<Problem>,
    next_cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Problem {
    kind: ProblemKind,
    checkpoint: u64,
    entry_id: Option<String>,
    timestamp: Option<Time>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ProblemKind {
    EntryChanged,
    EntryRemoved,
    EntryInserted,
    CheckpointMissing,
    CheckpointAltered,
    ChainBroken,
    ArchiveMissing,
    ArchiveAltered,
}

struct Walk<'a> {
    cx: &'a Cx,
    archive: &'a Archive,
    report: Verification,
}

impl Walk<'_> {
    fn found(&mut self, kind: ProblemKind, checkpoint: u64, position: Option<&str>) {
        let entry_id = position.map(|position| position.rsplit('#').next().unwrap_or(position).to_owned());
        self.report.problems.push(Problem { kind, checkpoint, entry_id, timestamp: position.and_then(time_of) });
    }

    async fn genuine(&self, checkpoint: Option<Checkpoint>, sequence: u64) -> Result<Option<Checkpoint>> {
        let Some(checkpoint) = checkpoint.filter(|checkpoint| checkpoint.sequence == sequence) else { return Ok(None) };
        Ok(self.cx.signed_checkpoint(&checkpoint).await?.then_some(checkpoint))
    }

    /// Checks one link of the chain, and returns it if a genuine copy is left. The outer `None` is the end of the chain.
    async fn step(
        &mut self,
        sequence: u64,
        last: u64,
        previous: Option<&Checkpoint>,
    ) -> Result<Option<Option<Checkpoint>>> {
        let bytes = self.archive.read(&Checkpoint::archive_name(sequence)).await?;
        let mut stored = self.cx.store.checkpoint(sequence).await?;
        if stored.is_none() && sequence > last {
            if bytes.is_none() {
                return Ok(None);
            }
            // The worker writes the archive first, and may be between its two writes.
            tokio::time::sleep(Duration::from_secs(1)).await;
            stored = self.cx.store.checkpoint(sequence).await?;
        }
        let period = bytes.as_deref().and_then(Period::read);
        let in_table = self.genuine(stored.clone().flatten(), sequence).await?;
        if in_table.is_none() {
            self.found(
                if stored.is_some() { ProblemKind::CheckpointAltered } else { ProblemKind::CheckpointMissing },
                sequence,
                None,
            );
        }
        let archived = self.genuine(period.as_ref().map(|period| period.checkpoint.clone()), sequence).await?;
        let Some(checkpoint) = in_table.or(archived) else { return Ok(Some(None)) };
        if previous.is_some_and(|previous| {
            checkpoint.previous != Some(Digest::of(previous.statement())) || checkpoint.after != previous.through
        }) {
            self.found(ProblemKind::ChainBroken, sequence, None);
        }
        self.report.checkpoints += 1;
        let archive_ends = time_of(&checkpoint.through).unwrap_or_default().plus(self.cx.settings.audit_retention);
        match period.filter(|period| period.checkpoint == checkpoint) {
            _ if self.cx.now() >= checkpoint.retained_until.min(archive_ends) => self.report.expired_checkpoints += 1,
            Some(period) => self.compare(period).await?,
            None => self.found(
                if bytes.is_some() { ProblemKind::ArchiveAltered } else { ProblemKind::ArchiveMissing },
                sequence,
                None,
            ),
        }
        Ok(Some(Some(checkpoint)))
    }

    async fn compare(&mut self, Period { checkpoint, entries }: Period) -> Result<()> {
        self.report.entries += entries.len() as u64;
        let mut sealed: BTreeMap<String, Entry> = entries.into_iter().map(|entry| (entry.position(), entry)).collect();
        let (span, mut after) = (Span::between(&checkpoint.after, &checkpoint.through), Some(checkpoint.after.clone()));
        while after.is_some() {
            let page =
                self.cx.store.entries_as_stored(&span, &Paging { limit: Checkpoint::MAX_ENTRIES, after }).await?;
            for (position, stored) in page.items {
                match sealed.remove(&position) {
                    None => self.found(ProblemKind::EntryInserted, checkpoint.sequence, Some(&position)),
                    entry if entry != stored => {
                        self.found(ProblemKind::EntryChanged, checkpoint.sequence, Some(&position))
                    }
                    Some(_) => {}
                }
            }
            after = page.next;
        }
        let now = self.cx.now();
        for (position, _) in sealed.iter().filter(|(_, entry)| now < entry.expires_at) {
            self.found(ProblemKind::EntryRemoved, checkpoint.sequence, Some(position));
        }
        Ok(())
    }
}

async fn verify(cx: Cx, who: Principal, Listing(paging): Listing<500, 500>) -> Result<Reply<Verification>> {
    let done = paging
        .after
        .as_deref()
        .map_or(Ok(0), str::parse::<u32>)
        .map_err(|_| Error::field("cursor", "is not a cursor from this list"))?;
    let (done, deadline) = (u64::from(done), Instant::now() + BUDGET);
    let mut walk = Walk { cx: &cx, archive: cx.archive()?, report: Verification::default() };
    // A forged checkpoint with a huge number must not send the walk through every number below it.
    let last = cx.store.last_checkpoint().await?;
    let last = match &last {
        Some(last) if walk.genuine(Some(last.clone()), last.sequence).await?.is_some() => last.sequence,
        _ => 0,
    };
    let mut previous = walk.genuine(cx.store.checkpoint(done).await?.flatten(), done).await?;
    for sequence in done + 1.. {
        let Some(checkpoint) = walk.step(sequence, last, previous.as_ref()).await? else { break };
        previous = checkpoint;
        if sequence - done >= paging.limit as u64
            || Instant::now() > deadline
            || walk.report.problems.len() >= ENOUGH_PROBLEMS
        {
            walk.report.next_cursor = Some(cursor(&sequence.to_string()));
            break;
        }
    }
    let entry = cx
        .entry_by(&who, Event::AuditVerified)
        .with("after_checkpoint", done)
        .with("problems", walk.report.problems.len());
    cx.audit(entry).await.map(|()| Reply(walk.report))
}
