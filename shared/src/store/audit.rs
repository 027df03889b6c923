//! The audit table. Entries are spread over months and shards, and a read merges the shards back into one order.

use super::merge::Merge;
use super::query::Partition;
use super::record::Item;
use super::{Page, Paging, Place, RawKey, Record, Span, Store, Stored, Table, decode};
use crate::Result;
use crate::model::audit::{Checkpoint, Entry, time_of};
use crate::model::id::{TenantId, UserId};
use crate::model::secret::sha256;
use crate::model::time::{DAY, Time};

const SHARDS: u8 = 8;
/// A search on several fields waits for the table this often at most, and then hands back a cursor.
const SEARCH_ROUNDS: usize = 24;

fn month(time: Time) -> String {
    time.date().chars().take(7).collect()
}

impl Record for Entry {
    const KIND: &'static str = "AUDIT";
    const TABLE: Table = Table::Audit;

    fn place(&self) -> Place {
        let [byte, ..] = sha256(self.id.as_str());
        let shard = byte % SHARDS;
        Place::within(format!("{}#{shard}", month(self.timestamp)), self.position())
            .indexed("by_user", self.user_id.as_ref())
            .indexed("by_tenant", self.tenant_id.as_ref().map(|tenant| format!("{tenant}#{shard}")))
            .indexed("by_event", Some(format!("{}#{shard}", self.event_type)))
            .until(self.expires_at)
    }
}

impl Record for Checkpoint {
    const KIND: &'static str = "CHECKPOINT";
    const TABLE: Table = Table::Audit;

    fn place(&self) -> Place {
        Place::within("all", format!("{:012}", self.sequence))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub user_id: Option<UserId>,
    pub tenant_id: Option<TenantId>,
    pub event_type: Option<String>,
}

impl Filter {
    fn matches(&self, entry: &Entry) -> bool {
        (self.user_id.is_none() || self.user_id == entry.user_id)
            && (self.tenant_id.is_none() || self.tenant_id == entry.tenant_id)
            && self.event_type.as_ref().is_none_or(|wanted| *wanted == entry.event_type)
    }

    /// For each field that is set, the partitions of its index.
    fn indexes(&self) -> Vec<Vec<Partition>> {
        let indexed = |index: &'static str, value: String| Partition {
            table: Table::Audit,
            index: Some(index),
            attributes: (index, "sk"),
            value,
        };
        let sharded = |index: &'static str, value: &str| {
            (0..SHARDS).map(|shard| indexed(index, format!("{value}#{shard}"))).collect()
        };
        let user = self.user_id.as_ref().map(|user| vec![indexed("by_user", user.to_string())]);
        let tenant = self.tenant_id.as_ref().map(|tenant| sharded("by_tenant", tenant.as_str()));
        let event = self.event_type.as_ref().map(|event| sharded("by_event", event));
        [user, event, tenant].into_iter().flatten().collect()
    }
}

fn months(span: &Span) -> Vec<String> {
    let (Some(first), Some(last)) = (time_of(&span.low), time_of(&span.high)) else { return Vec::new() };
    let steps = std::iter::successors(Some(first), |time| Some(time.plus(27 * DAY))).take_while(|time| *time < last);
    let mut months: Vec<String> = steps.chain([last]).map(month).collect();
    months.dedup();
    if span.descending {
        months.reverse();
    }
    months
}

impl Span {
    /// The positions of the entries from `from` to `to`, both included.
    pub fn of_times(from: Time, to: Time) -> Self {
        Self::between(from.to_string(), format!("{to}#~"))
    }
}

/// `None` for an item that is not what Aegis would have written there: it does not parse, or its keys, index entries
/// or time to live disagree with its content.
fn faithful((position, item): (String, Item)) -> (String, Option<Entry>) {
    let is_as_written = |entry: &Entry| {
        Stored::next(None, entry, "").is_ok_and(|expected| {
            expected.item().iter().all(|(name, value)| name == "rev" || item.get(name) == Some(value))
        })
    };
    (position, decode::<Entry>(item.clone()).ok().filter(is_as_written))
}

/// The items of a span, read consistently and in order.
pub struct StoredEntries<'a>(Merge<'a>);

impl StoredEntries<'_> {
    /// A position, and its entry unless the item there is not faithful.
    pub async fn next(&mut self) -> Result<Option<(String, Option<Entry>)>> {
        Ok(self.0.next().await?.map(faithful))
    }

    pub async fn has_more(&mut self) -> Result<bool> {
        Ok(self.0.peek().await?.is_some())
    }
}

async fn first_page(mut walk: Merge<'_>, limit: usize) -> Result<Page<(String, Item)>> {
    let mut items = Vec::new();
    while items.len() <= limit
        && let Some(next) = walk.next().await?
    {
        items.push(next);
    }
    Ok(Page::cut(items, limit, |(position, _)| position.clone()))
}

/// What all the walks have in common. Each leaps to where the furthest stands, so the work follows the shortest.
async fn in_common(mut walks: Vec<Merge<'_>>, span: &Span, limit: usize) -> Result<Page<(String, Item)>> {
    let mut found = Vec::new();
    'search: while found.len() <= limit {
        let mut heads = Vec::new();
        for walk in &mut walks {
            let Some(head) = walk.peek().await? else { break 'search };
            heads.push(head.to_owned());
        }
        heads.sort_by(|one, other| if span.descending { other.cmp(one) } else { one.cmp(other) });
        let (Some(nearest), Some(furthest)) = (heads.first(), heads.last()) else { break };
        if nearest == furthest {
            let mut same = None;
            for walk in &mut walks {
                same = walk.next().await?;
            }
            found.extend(same);
        } else if walks.iter().map(|walk| walk.rounds).sum::<usize>() >= SEARCH_ROUNDS {
            return Ok(Page { items: found, next: Some(nearest.clone()) });
        } else {
            walks.iter_mut().for_each(|walk| walk.skip_to(furthest));
        }
    }
    Ok(Page::cut(found, limit, |(position, _)| position.clone()))
}

impl Store {
    fn whole_log(&self, span: &Span, paging: &Paging) -> Merge<'_> {
        let shards = |month: String| {
            (0..SHARDS).map(|shard| Partition::of_table(Table::Audit, format!("AUDIT#{month}#{shard}"))).collect()
        };
        Merge::new(self, months(&span.resumed(paging.after.as_ref())).into_iter().map(shards).collect(), span, paging)
    }

    async fn matching(&self, filter: &Filter, span: &Span, paging: &Paging) -> Result<Page<Item>> {
        let walk = |index| Merge::new(self, vec![index], span, paging);
        let walks: Vec<_> = filter.indexes().into_iter().map(walk).collect();
        if walks.is_empty() {
            return Ok(first_page(self.whole_log(span, paging), paging.limit).await?.map(|(_, item)| item));
        }
        // The indexes hold only keys: full copies would be most of what a deployment pays for.
        let page = in_common(walks, span, paging.limit).await?;
        let keys: Vec<_> = page.items.iter().filter_map(|(_, item)| RawKey::of_item(item)).collect();
        let mut found = self.batch_in(Table::Audit, &keys).await?;
        Ok(Page { items: keys.iter().filter_map(|key| found.0.remove(key)).collect(), next: page.next })
    }

    /// The entries that match and are still retained. A page may be short and still have a next one.
    pub async fn entries(&self, filter: &Filter, span: &Span, paging: &Paging, now: Time) -> Result<Page<Entry>> {
        let page = self.matching(filter, span, paging).await?;
        // A damaged entry must not hide the rest of the log. Verification names it.
        let readable = page.items.into_iter().filter_map(|item| decode::<Entry>(item).ok());
        let items = readable.filter(|entry| now < entry.expires_at && filter.matches(entry)).collect();
        Ok(Page { items, next: page.next })
    }

    /// Reads ahead by about `paging.limit` entries.
    pub fn stored_entries(&self, span: &Span, paging: &Paging) -> StoredEntries<'_> {
        StoredEntries(self.whole_log(span, paging))
    }

    /// One page of `stored_entries`.
    pub async fn entries_as_stored(&self, span: &Span, paging: &Paging) -> Result<Page<(String, Option<Entry>)>> {
        Ok(first_page(self.whole_log(span, paging), paging.limit).await?.map(faithful))
    }

    async fn checkpoints(&self, span: &Span, limit: usize) -> Result<impl Iterator<Item = Option<Checkpoint>>> {
        let items = self
            .range(&Partition::of_table(Table::Audit, "CHECKPOINT#all".to_owned()), span, &Paging::first(limit))
            .await?;
        Ok(items.into_iter().map(|item| decode(item).ok()))
    }

    /// The inner `None` is an item that is there but is no checkpoint.
    pub async fn checkpoint(&self, sequence: u64) -> Result<Option<Option<Checkpoint>>> {
        let position = format!("{sequence:012}");
        Ok(self.checkpoints(&Span::between(&position, &position), 1).await?.next())
    }

    pub async fn last_checkpoint(&self) -> Result<Option<Checkpoint>> {
        Ok(self.checkpoints(&Span::all().descending(), 1).await?.flatten().next())
    }
}
