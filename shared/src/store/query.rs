//! Lists. Nothing scans, and the `list` index only finds keys: the records are then read from the table itself.

use aws_sdk_dynamodb::types::AttributeValue::S;

use super::record::{Item, text};
use super::{Key, RawKey, Record, Store, Stored, Table};
use crate::edge::aws::{Dispatch, fault};
use crate::model::secret::{base64url, from_base64url};
use crate::{Error, Result, ensure};

const MAX_POSITION_BYTES: usize = 1000;

/// Which page of a list is wanted.
#[derive(Clone, Debug)]
pub struct Paging {
    pub limit: usize,
    /// The position of the last item of the page before.
    pub after: Option<String>,
}

impl Paging {
    pub fn first(limit: usize) -> Self {
        Self { limit, after: None }
    }

    pub fn resume(limit: usize, cursor: Option<&str>) -> Result<Self> {
        let read = |cursor: &str| {
            let position = from_base64url(cursor.trim()).and_then(|bytes| String::from_utf8(bytes).ok());
            let position = position.and_then(|text| Some(text.strip_prefix("1:")?.to_owned()));
            let usable = position.filter(|position| (1..=MAX_POSITION_BYTES).contains(&position.len()));
            usable.ok_or_else(|| Error::field("cursor", "is not a cursor from this list"))
        };
        Ok(Self { limit, after: cursor.map(read).transpose()? })
    }
}

/// What a client sends back to resume after `position`.
pub fn cursor(position: &str) -> String {
    base64url(format!("1:{position}"))
}

pub struct Page<T> {
    pub items: Vec<T>,
    /// Where the next page starts after, if there may be one.
    pub next: Option<String>,
}

impl<T> Page<T> {
    pub fn whole(items: impl IntoIterator<Item = T>) -> Self {
        Self { items: items.into_iter().collect(), next: None }
    }

    /// A page of a short list that is held in memory.
    pub fn slice(items: impl IntoIterator<Item = T>, position: impl Fn(&T) -> String, paging: &Paging) -> Self {
        let wanted = |item: &T| paging.after.as_ref().is_none_or(|after| position(item) > *after);
        let mut items: Vec<T> = items.into_iter().filter(wanted).collect();
        items.sort_by_key(&position);
        Self::cut(items, paging.limit, position)
    }

    pub(super) fn cut(mut items: Vec<T>, limit: usize, position: impl Fn(&T) -> String) -> Self {
        let more = items.len() > limit;
        items.truncate(limit);
        Self { next: items.last().filter(|_| more).map(position), items }
    }

    pub fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(change).collect(), next: self.next }
    }

    pub fn filter(mut self, keep: impl FnMut(&T) -> bool) -> Self {
        self.items.retain(keep);
        self
    }

    pub fn cursor(&self) -> Option<String> {
        self.next.as_deref().map(cursor)
    }
}

/// An inclusive range of positions, and the direction to walk it.
#[derive(Clone, Debug)]
pub struct Span {
    pub low: String,
    pub high: String,
    pub descending: bool,
}

impl Span {
    pub fn all() -> Self {
        Self::prefix("")
    }

    pub fn prefix(prefix: &str) -> Self {
        Self::between(if prefix.is_empty() { " " } else { prefix }, format!("{prefix}{}", char::MAX))
    }

    pub fn between(low: impl Into<String>, high: impl Into<String>) -> Self {
        Self { low: low.into(), high: high.into(), descending: false }
    }

    pub fn descending(self) -> Self {
        Self { descending: true, ..self }
    }

    /// Whether a walk comes to `one` before `other`.
    pub(super) fn precedes(&self, one: &str, other: &str) -> bool {
        if self.descending { one > other } else { one < other }
    }

    pub(super) fn resumed(&self, after: Option<&String>) -> Self {
        let mut span = self.clone();
        match after {
            Some(after) if span.descending => span.high = span.high.min(after.clone()),
            Some(after) => span.low = span.low.max(after.clone()),
            None => {}
        }
        span
    }
}

/// One partition of a table or of an index.
pub(super) struct Partition {
    pub table: Table,
    pub index: Option<&'static str>,
    pub attributes: (&'static str, &'static str),
    pub value: String,
}

impl Partition {
    pub fn of_table(table: Table, value: String) -> Self {
        Self { table, index: None, attributes: ("pk", "sk"), value }
    }
}

impl Store {
    /// Up to `paging.limit + 1` items. DynamoDB may stop early, even with an empty page, so this follows on.
    pub(super) async fn range(&self, partition: &Partition, span: &Span, paging: &Paging) -> Result<Vec<Item>> {
        let span = span.resumed(paging.after.as_ref());
        ensure!(span.high.len() <= MAX_POSITION_BYTES + 4, Error::invalid("The search text is too long"));
        let (partition_key, sort_key) = partition.attributes;
        let mut items = Vec::new();
        let mut start = None;
        while span.low <= span.high && items.len() <= paging.limit {
            let wanted = paging.limit + 1 + usize::from(paging.after.is_some()) - items.len();
            let output = (self.client.query().table_name(self.name(partition.table)))
                .set_index_name(partition.index.map(str::to_owned))
                .consistent_read(partition.index.is_none())
                .key_condition_expression(format!("{partition_key} = :pk AND {sort_key} BETWEEN :low AND :high"))
                .expression_attribute_values(":pk", S(partition.value.clone()))
                .expression_attribute_values(":low", S(span.low.clone()))
                .expression_attribute_values(":high", S(span.high.clone()))
                .scan_index_forward(!span.descending)
                .limit(i32::try_from(wanted).unwrap_or(i32::MAX))
                .set_exclusive_start_key(start)
                .dispatch()
                .await
                .map_err(fault)?;
            items.extend(
                output.items.into_iter().flatten().filter(|item| text(item, sort_key) != paging.after.as_deref()),
            );
            start = output.last_evaluated_key;
            if start.is_none() {
                break;
            }
        }
        Ok(items)
    }

    async fn page(&self, partition: &Partition, span: &Span, paging: &Paging) -> Result<Page<Item>> {
        let position = |item: &Item| text(item, partition.attributes.1).unwrap_or_default().to_owned();
        Ok(Page::cut(self.range(partition, span, paging).await?, paging.limit, position))
    }

    /// The records of one partition, read consistently.
    pub async fn children<R: Record>(
        &self,
        partition: impl std::fmt::Display,
        span: &Span,
        paging: &Paging,
    ) -> Result<Page<Stored<R>>> {
        let partition = Partition::of_table(R::TABLE, Key::<R>::of(partition).raw().pk);
        let page = self.page(&partition, span, paging).await?;
        Ok(Page { items: page.items.into_iter().map(Stored::from_item).collect::<Result<_>>()?, next: page.next })
    }

    /// The keys in one partition of the main table, whatever their kind.
    pub async fn keys_in(&self, partition: String, paging: &Paging) -> Result<Page<RawKey>> {
        let page = self.page(&Partition::of_table(Table::Main, partition), &Span::all(), paging).await?;
        Ok(Page { items: page.items.iter().filter_map(RawKey::of_item).collect(), next: page.next })
    }

    /// The keys on a list. The index may lag a moment behind the table, so no security decision rests on this.
    pub async fn listed_keys(&self, list: &str, span: &Span, paging: &Paging) -> Result<Page<RawKey>> {
        Ok(self.listed_places(list, span, paging).await?.map(|(_, key)| key))
    }

    /// As `listed_keys`, with each key's position on the list.
    pub async fn listed_places(&self, list: &str, span: &Span, paging: &Paging) -> Result<Page<(String, RawKey)>> {
        let partition = Partition {
            table: Table::Main,
            index: Some("list"),
            attributes: ("list_pk", "list_sk"),
            value: list.to_owned(),
        };
        let page = self.page(&partition, span, paging).await?;
        let place = |item| Some((text(item, "list_sk")?.to_owned(), RawKey::of_item(item)?));
        Ok(Page { items: page.items.iter().filter_map(place).collect(), next: page.next })
    }

    pub async fn listed<R: Record>(&self, list: &str, span: &Span, paging: &Paging) -> Result<Page<Stored<R>>> {
        let page = self.listed_keys(list, span, paging).await?;
        let keys: Vec<Key<R>> = page.items.iter().filter_map(RawKey::typed).collect();
        Ok(Page { items: self.get_all(&keys).await?, next: page.next })
    }
}
