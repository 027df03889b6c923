//! Walking several partitions in one order. What has been read ahead is kept, so no item is read twice.

use std::collections::VecDeque;

use futures_util::future::try_join_all;

use super::query::Partition;
use super::record::{Item, text};
use super::{Paging, Span, Store};
use crate::Result;

/// The most that is read from one partition at a time, by a walk that keeps what it reads.
const LARGEST_BATCH: usize = 250;
/// A search that has not ended after a few leaps is among dense keys, and reads up to this many.
const SEARCH_BATCH: usize = 2000;
const LEAPS: usize = 4;

struct Shard {
    partition: Partition,
    ahead: VecDeque<(String, Item)>,
    /// The position of the last item that was read.
    after: Option<String>,
    ended: bool,
}

impl Shard {
    async fn read(&mut self, store: &Store, span: &Span, batch: usize) -> Result<()> {
        let items = store.range(&self.partition, span, &Paging { limit: batch, after: self.after.clone() }).await?;
        self.ended = items.len() <= batch;
        self.ahead.extend(items.into_iter().map(|item| (text(&item, "sk").unwrap_or_default().to_owned(), item)));
        self.after = self.ahead.back().map(|(position, _)| position.clone());
        Ok(())
    }
}

pub(super) struct Merge<'a> {
    store: &'a Store,
    span: Span,
    after: Option<String>,
    /// Sets of partitions that follow one another in the span's direction.
    groups: std::vec::IntoIter<Vec<Partition>>,
    shards: Vec<Shard>,
    batch: usize,
    searching: bool,
    /// How many times it has waited for the table.
    pub rounds: usize,
}

impl<'a> Merge<'a> {
    /// Reads about `paging.limit` items at a time, over all the partitions of a group.
    pub fn new(store: &'a Store, groups: Vec<Vec<Partition>>, span: &Span, paging: &Paging) -> Self {
        let share = paging.limit / groups.first().map_or(1, Vec::len).max(1);
        // Partitions differ by chance, and a small page should take one round however its items are spread.
        let batch = (share + share / 4).max(paging.limit.min(50)).clamp(1, LARGEST_BATCH);
        let (span, after) = (span.clone(), paging.after.clone());
        Self { store, span, after, groups: groups.into_iter(), shards: Vec::new(), batch, searching: false, rounds: 0 }
    }

    /// The position of the next item.
    pub async fn peek(&mut self) -> Result<Option<&str>> {
        loop {
            if self.shards.iter().any(|shard| shard.ahead.is_empty() && !shard.ended) {
                // Shards run low together, so one round serves them all.
                let low = self.shards.iter_mut().filter(|shard| !shard.ended && shard.ahead.len() <= self.batch / 2);
                try_join_all(low.map(|shard| shard.read(self.store, &self.span, self.batch))).await?;
                self.rounds += 1;
                if self.searching && self.rounds >= LEAPS {
                    self.batch = (self.batch * 4).min(SEARCH_BATCH);
                }
            } else if self.shards.iter().any(|shard| !shard.ahead.is_empty()) {
                return Ok(self.first().map(|(_, position)| position));
            } else if let Some(group) = self.groups.next() {
                let unread =
                    |partition| Shard { partition, ahead: VecDeque::new(), after: self.after.clone(), ended: false };
                self.shards = group.into_iter().map(unread).collect();
            } else {
                return Ok(None);
            }
        }
    }

    fn first(&self) -> Option<(usize, &str)> {
        let heads =
            self.shards.iter().enumerate().filter_map(|(at, shard)| Some((at, shard.ahead.front()?.0.as_str())));
        heads.reduce(|best, head| if self.span.precedes(head.1, best.1) { head } else { best })
    }

    pub async fn next(&mut self) -> Result<Option<(String, Item)>> {
        self.peek().await?;
        let first = self.first().map(|(at, _)| at);
        Ok(first.and_then(|at| self.shards.get_mut(at)?.ahead.pop_front()))
    }

    /// Passes over everything before `position`, without reading what has not been read yet.
    pub fn skip_to(&mut self, position: &String) {
        (self.span, self.searching) = (self.span.resumed(Some(position)), true);
        for shard in &mut self.shards {
            let passed = shard.ahead.partition_point(|(ahead, _)| self.span.precedes(ahead, position));
            shard.ahead.drain(..passed);
        }
    }
}
