//! How a record becomes an item, and back.

use std::collections::HashMap;
use std::fmt::Display;
use std::marker::PhantomData;
use std::ops::Deref;

use aws_sdk_dynamodb::types::AttributeValue::{self, M, N, Null, S};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::time::Time;
use crate::{Error, Result, ensure};

pub(super) type Item = HashMap<String, AttributeValue>;

const FORMAT_VERSION: u32 = 1;
/// The sort key of a record that is alone in its partition.
const ALONE: &str = "-";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Table {
    Main,
    Audit,
}

pub trait Record: Serialize + DeserializeOwned + Clone + Send + Sync {
    /// Starts the partition key, which is what IAM policies grant by.
    const KIND: &'static str;
    const TABLE: Table = Table::Main;

    fn place(&self) -> Place;
}

/// A record's key, index entries and time to live.
pub struct Place {
    partition: String,
    sort: String,
    indexed: Vec<(&'static str, String)>,
    ttl: Option<Time>,
}

impl Place {
    pub fn of(partition: impl Display) -> Self {
        Self::within(partition, ALONE)
    }

    pub fn within(partition: impl Display, sort: impl Display) -> Self {
        Self { partition: partition.to_string(), sort: sort.to_string(), indexed: Vec::new(), ttl: None }
    }

    /// Puts the record on a list of the `list` index. `position` must be unique within the list.
    pub fn listed(self, list: impl Display, position: impl Display) -> Self {
        self.indexed("list_pk", Some(list)).indexed("list_sk", Some(position))
    }

    pub(super) fn indexed(mut self, attribute: &'static str, value: Option<impl Display>) -> Self {
        self.indexed.extend(value.map(|value| (attribute, value.to_string())));
        self
    }

    /// DynamoDB may remove the item from then on. That only tidies up: readers check expiry themselves.
    pub fn until(mut self, end: impl Into<Option<Time>>) -> Self {
        self.ttl = end.into();
        self
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RawKey {
    pub pk: String,
    pub sk: String,
}

impl RawKey {
    pub(super) fn of_item(item: &Item) -> Option<Self> {
        Some(Self { pk: text(item, "pk")?.to_owned(), sk: text(item, "sk")?.to_owned() })
    }

    pub(super) fn item(&self) -> Item {
        Item::from([("pk".to_owned(), S(self.pk.clone())), ("sk".to_owned(), S(self.sk.clone()))])
    }

    /// The typed key, if it is of that kind.
    pub fn typed<R: Record>(&self) -> Option<Key<R>> {
        Some(Key::within(self.pk.strip_prefix(R::KIND)?.strip_prefix('#')?, &self.sk))
    }
}

pub struct Key<R>(RawKey, PhantomData<fn() -> R>);

impl<R: Record> Key<R> {
    pub fn of(partition: impl Display) -> Self {
        Self::within(partition, ALONE)
    }

    pub fn within(partition: impl Display, sort: impl Display) -> Self {
        Self(RawKey { pk: format!("{}#{partition}", R::KIND), sk: sort.to_string() }, PhantomData)
    }

    pub fn holding(record: &R) -> Self {
        let place = record.place();
        Self::within(place.partition, place.sort)
    }

    pub fn raw(&self) -> RawKey {
        self.0.clone()
    }
}

/// A record as it was read. A change to it succeeds only if nobody has written it since.
#[derive(Clone)]
pub struct Stored<R> {
    value: R,
    item: Item,
}

impl<R> Deref for Stored<R> {
    type Target = R;

    fn deref(&self) -> &R {
        &self.value
    }
}

pub(super) fn text<'a>(item: &'a Item, name: &str) -> Option<&'a str> {
    item.get(name)?.as_s().ok().map(String::as_str)
}

/// Reads a record from an item, such as a stream image.
pub fn decode<R: Record>(item: Item) -> Result<R> {
    let version = item.get("v").and_then(|version| version.as_n().ok()?.parse::<u32>().ok());
    let known = version.is_some_and(|version| version <= FORMAT_VERSION);
    ensure!(known, Error::unavailable(format!("a {} record has the unknown format version {version:?}", R::KIND)));
    // `from_item` would build the map once more. The decoder's message could quote the record.
    serde_dynamo::from_attribute_value(M(item))
        .map_err(|_| Error::unavailable(format!("a {} record is damaged", R::KIND)))
}

fn encode<R: Record>(record: &R) -> Result<Item> {
    let mut item: Item = serde_dynamo::to_item(record).map_err(Error::unavailable)?;
    item.retain(|_, value| !matches!(value, Null(_)));
    let place = record.place();
    item.extend(Key::<R>::within(&place.partition, &place.sort).0.item());
    item.extend(place.indexed.into_iter().map(|(name, value)| (name.to_owned(), S(value))));
    item.extend(place.ttl.map(|end| ("ttl".to_owned(), N((end.seconds() + 1).to_string()))));
    item.insert("v".to_owned(), N(FORMAT_VERSION.to_string()));
    Ok(item)
}

/// Copies into `new` whatever `stored` has that this release does not know, at any depth. `known` is `stored` as
/// this release would write it. A list element keeps its extras for as long as it is unchanged.
fn keep_unknown(stored: &Item, known: &Item, new: &mut Item) {
    for (name, value) in stored {
        match (value, known.get(name), new.get_mut(name)) {
            (_, None, None) => drop(new.insert(name.clone(), value.clone())),
            (M(stored), Some(M(known)), Some(M(new))) => keep_unknown(stored, known, new),
            (AttributeValue::L(stored), Some(AttributeValue::L(known)), Some(AttributeValue::L(new)))
                if stored != known =>
            {
                for element in new {
                    if let Some((_, original)) = known.iter().zip(stored).find(|(known, _)| *known == element) {
                        *element = original.clone();
                    }
                }
            }
            _ => {}
        }
    }
}

impl<R: Record> Stored<R> {
    pub(super) fn from_item(item: Item) -> Result<Self> {
        Ok(Self { value: decode(item.clone())?, item })
    }

    /// What `value` will be once it is written over `before`.
    pub(super) fn next(before: Option<&Self>, value: &R, revision: &str) -> Result<Self> {
        let mut item = encode(value)?;
        if let Some(before) = before {
            keep_unknown(&before.item, &encode(&before.value)?, &mut item);
        }
        item.insert("rev".to_owned(), S(revision.to_owned()));
        Ok(Self { value: value.clone(), item })
    }

    pub(super) fn item(&self) -> &Item {
        &self.item
    }

    pub(super) fn revision(&self) -> AttributeValue {
        S(text(&self.item, "rev").unwrap_or_default().to_owned())
    }

    pub fn value(&self) -> R {
        self.value.clone()
    }

    pub fn into_value(self) -> R {
        self.value
    }
}
