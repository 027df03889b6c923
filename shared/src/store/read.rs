//! Strongly consistent reads by key.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use aws_sdk_dynamodb::types::KeysAndAttributes;

use super::record::Item;
use super::{Key, RawKey, Record, Store, Stored, Table};
use crate::edge::aws::{Dispatch, fault};
use crate::{Error, Result};

const BATCH_KEYS: usize = 100;
const BATCH_ROUNDS: u64 = 5;

/// The items of one batch read. A key that is not here does not exist.
#[derive(Default)]
pub struct Batch(pub(super) HashMap<RawKey, Item>);

impl Batch {
    pub fn take<R: Record>(&mut self, key: &Key<R>) -> Result<Option<Stored<R>>> {
        self.0.remove(&key.raw()).map(Stored::from_item).transpose()
    }

    /// As `take`, for a record that will not be written back.
    pub fn value<R: Record>(&mut self, key: &Key<R>) -> Result<Option<R>> {
        self.0.remove(&key.raw()).map(super::decode).transpose()
    }
}

impl Store {
    pub async fn get<R: Record>(&self, key: &Key<R>) -> Result<Option<Stored<R>>> {
        let request = self.client.get_item().table_name(self.name(R::TABLE)).set_key(Some(key.raw().item()));
        request.consistent_read(true).dispatch().await.map_err(fault)?.item.map(Stored::from_item).transpose()
    }

    /// One round trip for up to 100 keys of the main table.
    pub async fn batch(&self, keys: Vec<RawKey>) -> Result<Batch> {
        self.batch_in(Table::Main, &keys).await
    }

    pub(super) async fn batch_in(&self, table: Table, keys: &[RawKey]) -> Result<Batch> {
        let keys: Vec<_> = keys.iter().collect::<HashSet<_>>().into_iter().collect();
        let mut batch = Batch::default();
        for chunk in keys.chunks(BATCH_KEYS) {
            self.read_all(table, chunk.iter().map(|key| key.item()).collect(), &mut batch).await?;
        }
        Ok(batch)
    }

    /// An unprocessed key is not an absent one: it is asked for again, and in the end it is a fault.
    async fn read_all(&self, table: Table, mut keys: Vec<Item>, batch: &mut Batch) -> Result<()> {
        for round in 0..BATCH_ROUNDS {
            let wanted =
                KeysAndAttributes::builder().set_keys(Some(keys)).consistent_read(true).build().map_err(fault)?;
            let output =
                self.client.batch_get_item().request_items(self.name(table), wanted).dispatch().await.map_err(fault)?;
            let items = output.responses.into_iter().flat_map(HashMap::into_values).flatten();
            batch.0.extend(items.filter_map(|item| Some((RawKey::of_item(&item)?, item))));
            keys =
                output.unprocessed_keys.into_iter().flat_map(HashMap::into_values).flat_map(|rest| rest.keys).collect();
            if keys.is_empty() {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(10 << round)).await;
        }
        Err(Error::unavailable("a batch read left keys unprocessed"))
    }

    /// The records that exist, in the order of their keys.
    pub async fn get_all<R: Record>(&self, keys: &[Key<R>]) -> Result<Vec<Stored<R>>> {
        let mut batch = self.batch(keys.iter().map(Key::raw).collect()).await?;
        keys.iter().filter_map(|key| batch.take(key).transpose()).collect()
    }
}
