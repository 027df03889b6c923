//! Sealing the audit log into a chain of signed checkpoints. No request waits for it.

use std::time::Duration;

use aegis_shared::model::audit::{Checkpoint, Period, time_of};
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::{MINUTE, Time};
use aegis_shared::service::context::Context;
use aegis_shared::store::audit::StoredEntries;
use aegis_shared::store::{Paging, Span};
use aegis_shared::{Error, Kind, Result, ensure};
use tokio::time::Instant;

/// An entry is stamped before it commits. A period is closed once every request of that time has ended.
const SETTLE_SECONDS: i64 = 2 * MINUTE;
/// Verification holds a checkpoint's entries in memory several times over.
const MAX_BYTES: usize = 8 << 20;
/// The next tick comes in a minute.
const BUDGET: Duration = Duration::from_secs(55);

/// What one checkpoint will cover. A period with no entries is sealed too, so that none can be slipped into it later.
#[derive(Default)]
struct Part {
    lines: String,
    count: usize,
    through: String,
    retained_until: Option<Time>,
}

impl Part {
    async fn read(log: &mut StoredEntries<'_>, closed: Time) -> Result<Self> {
        let mut part = Self::default();
        while part.count < Checkpoint::MAX_ENTRIES
            && part.lines.len() < MAX_BYTES
            && let Some((position, entry)) = log.next().await?
        {
            part.lines += &Period::lines(entry.as_slice())?;
            part.count += entry.iter().count();
            part.retained_until = part.retained_until.max(entry.map(|entry| entry.expires_at));
            part.through = position;
        }
        if !log.has_more().await? {
            part.through = closed.to_string();
        }
        Ok(part)
    }
}

/// The end of the chain.
struct Chain<'a> {
    cx: &'a Context,
    last: Option<Checkpoint>,
    through: String,
    closed: Time,
}

pub async fn closed_periods(cx: &Context) -> Result<()> {
    let (period, deadline) = (cx.settings.seal_period, Instant::now() + BUDGET);
    let closed = cx.now().plus(-SETTLE_SECONDS.min(period)).floor(period);
    let last = cx.store.last_checkpoint().await?;
    let through = match &last {
        Some(last) if cx.signed_checkpoint(last).await? => last.through.clone(),
        Some(last) => return Err(Error::unavailable(format!("audit checkpoint {} is not genuine", last.sequence))),
        None => cx.installed_at().await?.to_string(),
    };
    let mut chain = Chain { cx, last, through, closed };
    let mut outcome = Ok(());
    while outcome.is_ok() && chain.through < closed.to_string() && Instant::now() < deadline {
        outcome = chain.extend(deadline).await;
    }
    // The latest closed period may take until the next one closes, so only what is left of earlier ones is late.
    cx.age_metric("SealAge", closed.seconds() - period - time_of(&chain.through).unwrap_or_default().seconds());
    // Losing a write means that another instance is sealing.
    outcome.or_else(|error| if error.kind == Kind::Contended { Ok(()) } else { Err(error) })
}

impl Chain<'_> {
    /// Seals part after part, reading the next while the last is being written. It stops early if the archive already
    /// has a checkpoint that ends elsewhere, since what was read ahead then no longer fits.
    async fn extend(&mut self, deadline: Instant) -> Result<()> {
        let (cx, closed) = (self.cx, self.closed);
        let paging = Paging { limit: Checkpoint::MAX_ENTRIES, after: Some(self.through.clone()) };
        let mut log = cx.store.stored_entries(&Span::between(&self.through, closed.to_string()), &paging);
        let mut part = Part::read(&mut log, closed).await?;
        while part.through != closed.to_string() && Instant::now() < deadline {
            let (added, next) = tokio::join!(self.add(&part), Part::read(&mut log, closed));
            added?;
            if self.through != part.through {
                return Ok(());
            }
            part = next?;
        }
        self.add(&part).await
    }

    async fn add(&mut self, part: &Part) -> Result<()> {
        let (cx, last) = (self.cx, self.last.as_ref());
        let mut checkpoint = Checkpoint {
            sequence: last.map_or(1, |last| last.sequence + 1),
            after: self.through.clone(),
            through: part.through.clone(),
            count: part.count,
            entries: Digest::of(&part.lines),
            previous: last.map(|last| Digest::of(last.statement())),
            retained_until: part.retained_until.unwrap_or(self.closed.plus(cx.settings.audit_retention)),
            signature: String::new(),
        };
        checkpoint.signature = cx.sealing_ring(None).await?.sign_statement(&checkpoint.statement())?;

        // The archive is written once, so whichever attempt got there first is the one that counts.
        let (name, written) = (Checkpoint::archive_name(checkpoint.sequence), Period::write(&checkpoint, &part.lines)?);
        cx.archive()?.create(&name, written.clone()).await?;
        let damaged = || Error::unavailable(format!("the archive's {name} is not genuine"));
        let archived = cx.archive()?.read(&name).await?.ok_or_else(damaged)?;
        if archived != written {
            let earlier = Period::read(&archived).ok_or_else(damaged)?.checkpoint;
            ensure!(earlier.previous == checkpoint.previous && cx.signed_checkpoint(&earlier).await?, damaged());
            checkpoint = earlier;
        }
        cx.store.write(|tx| tx.create(&checkpoint)).await?;
        (self.through, self.last) = (checkpoint.through.clone(), Some(checkpoint));
        Ok(())
    }
}
