//! Writes. A use case gathers its changes and audit entries in a `Tx`, which commits whole or not at all.

use aws_sdk_dynamodb::operation::transact_write_items::TransactWriteItemsError;
use aws_sdk_dynamodb::types::AttributeValue::{self, N, S};
use aws_sdk_dynamodb::types::{ConditionCheck, Delete, Put, TransactWriteItem};

use super::record::Item;
use super::{Key, Once, OneTime, Record, Store, Stored, Table};
use crate::edge::aws::{Dispatch, fault};
use crate::model::audit::Entry;
use crate::model::time::Time;
use crate::{Error, Result};

enum Change {
    Put(Item),
    Delete(Item),
    Check(Item),
}

enum Condition {
    Always,
    Absent,
    Unchanged(AttributeValue),
    UnchangedAndLive(AttributeValue, Time),
}

struct Action {
    table: Table,
    change: Change,
    condition: Condition,
    /// The answer when this condition fails, where reading again would not help.
    refusal: Option<Error>,
}

pub struct Tx {
    revision: String,
    actions: Vec<Result<Action>>,
}

impl Tx {
    fn push<R: Record>(&mut self, change: Result<Change>, condition: Condition, refusal: Option<Error>) -> &mut Self {
        self.actions.push(change.map(|change| Action { table: R::TABLE, change, condition, refusal }));
        self
    }

    fn put<R: Record>(&self, before: Option<&Stored<R>>, record: &R) -> Result<Change> {
        Stored::next(before, record, &self.revision).map(|stored| Change::Put(stored.item().clone()))
    }

    pub fn create<R: Record>(&mut self, record: &R) -> &mut Self {
        self.save(None, record)
    }

    /// Creates the record, or fails the whole transaction with `refusal` because it exists.
    pub fn claim<R: Record>(&mut self, record: &R, refusal: Error) -> &mut Self {
        self.push::<R>(self.put(None, record), Condition::Absent, Some(refusal))
    }

    /// Writes `record` over what was read; `None` means that nothing was there.
    pub fn save<R: Record>(&mut self, before: Option<&Stored<R>>, record: &R) -> &mut Self {
        let condition = before.map_or(Condition::Absent, |before| Condition::Unchanged(before.revision()));
        self.push::<R>(self.put(before, record), condition, None)
    }

    pub fn update<R: Record>(&mut self, before: &Stored<R>, record: &R) -> &mut Self {
        self.save(Some(before), record)
    }

    /// For records that follow from another in the same transaction.
    pub fn overwrite<R: Record>(&mut self, record: &R) -> &mut Self {
        self.push::<R>(self.put(None, record), Condition::Always, None)
    }

    pub fn delete<R: Record>(&mut self, record: &Stored<R>) -> &mut Self {
        self.push::<R>(Ok(Change::Delete(key_of(&**record))), Condition::Unchanged(record.revision()), None)
    }

    /// Deletes whatever is under the key, if anything.
    pub fn discard<R: Record>(&mut self, key: &Key<R>) -> &mut Self {
        self.push::<R>(Ok(Change::Delete(key.raw().item())), Condition::Always, None)
    }

    /// As `discard`, for an item of the main table whose kind another function owns.
    pub fn discard_raw(&mut self, key: &super::RawKey) -> &mut Self {
        self.actions.push(Ok(Action {
            table: Table::Main,
            change: Change::Delete(key.item()),
            condition: Condition::Always,
            refusal: None,
        }));
        self
    }

    pub fn spend<T: OneTime>(&mut self, once: &Stored<Once<T>>, now: Time) -> &mut Self {
        self.push::<Once<T>>(
            Ok(Change::Delete(key_of(&**once))),
            Condition::UnchangedAndLive(once.revision(), now),
            None,
        )
    }

    /// Commits only if the record is still as it was read.
    pub fn unchanged<R: Record>(&mut self, record: &Stored<R>) -> &mut Self {
        self.push::<R>(Ok(Change::Check(key_of(&**record))), Condition::Unchanged(record.revision()), None)
    }

    /// Fails the whole transaction with `refusal` if something is under the key.
    pub(super) fn absent<R: Record>(&mut self, key: &Key<R>, refusal: Error) -> &mut Self {
        self.push::<R>(Ok(Change::Check(key.raw().item())), Condition::Absent, Some(refusal))
    }

    pub fn audit(&mut self, entry: Entry) -> &mut Self {
        self.create(&entry)
    }
}

fn key_of<R: Record>(record: &R) -> Item {
    Key::holding(record).raw().item()
}

impl Condition {
    fn expression(&self) -> (Option<String>, Item) {
        let value = |name: &str, value: AttributeValue| (name.to_owned(), value);
        let (text, values) = match self {
            Self::Always => return (None, Item::new()),
            Self::Absent => ("attribute_not_exists(pk)", vec![]),
            Self::Unchanged(revision) => ("rev = :rev", vec![value(":rev", revision.clone())]),
            Self::UnchangedAndLive(revision, now) => (
                "rev = :rev AND #ttl > :now",
                vec![value(":rev", revision.clone()), value(":now", N(now.seconds().to_string()))],
            ),
        };
        (Some(text.to_owned()), values.into_iter().collect())
    }
}

impl Store {
    pub fn tx(&self) -> Tx {
        Tx { revision: self.revision(), actions: Vec::new() }
    }

    /// Fails as `Contended` when something that was read has changed.
    pub async fn commit(&self, tx: Tx) -> Result<()> {
        let actions = tx.actions.into_iter().collect::<Result<Vec<_>>>()?;
        match actions.as_slice() {
            [] => Ok(()),
            [only @ Action { change: Change::Put(item), .. }] => self.put_alone(only, item, tx.revision).await,
            _ => self.transact(actions).await,
        }
    }

    /// Commits what `fill` puts into a new transaction.
    pub async fn write(&self, fill: impl FnOnce(&mut Tx) -> &mut Tx) -> Result<()> {
        let mut tx = self.tx();
        fill(&mut tx);
        self.commit(tx).await
    }

    /// Writes one record, and returns it as it now stands.
    pub async fn save<R: Record>(&self, before: Option<&Stored<R>>, record: &R) -> Result<Stored<R>> {
        let mut tx = self.tx();
        let after = Stored::next(before, record, &tx.revision)?;
        tx.save(before, record);
        self.commit(tx).await.map(|()| after)
    }

    /// Half the price of a transaction. It has no idempotency token, so the condition accepts our own revision:
    /// that is what the SDK's retry finds after an answer was lost.
    async fn put_alone(&self, action: &Action, item: &Item, revision: String) -> Result<()> {
        let mut put = self.client.put_item().table_name(self.name(action.table)).set_item(Some(item.clone()));
        if let (Some(condition), mut values) = action.condition.expression() {
            values.insert(":mine".to_owned(), S(revision));
            put = put
                .condition_expression(format!("{condition} OR rev = :mine"))
                .set_expression_attribute_values(Some(values));
        }
        put.dispatch().await.map(drop).map_err(|error| match error.as_service_error() {
            Some(e) if e.is_conditional_check_failed_exception() => {
                action.refusal.clone().unwrap_or_else(Error::contended)
            }
            Some(e) if e.is_transaction_conflict_exception() => Error::contended(),
            _ => fault(error),
        })
    }

    async fn transact(&self, actions: Vec<Action>) -> Result<()> {
        let refusals: Vec<_> = actions.iter().map(|action| action.refusal.clone()).collect();
        let items = actions.into_iter().map(|action| self.transact_item(action)).collect::<Result<_>>()?;
        let Err(error) = self.client.transact_write_items().set_transact_items(Some(items)).dispatch().await else {
            return Ok(());
        };
        let Some(TransactWriteItemsError::TransactionCanceledException(cancelled)) = error.as_service_error() else {
            return Err(fault(error));
        };
        let mut refusal = None;
        for (reason, stated) in cancelled.cancellation_reasons().iter().zip(refusals) {
            match (reason.code(), stated) {
                (None | Some("None"), _) => {}
                (Some("ConditionalCheckFailed"), Some(stated)) => refusal = refusal.or(Some(stated)),
                (Some("ConditionalCheckFailed" | "TransactionConflict" | "ThrottlingError"), _) => {
                    return Err(Error::contended());
                }
                (Some(other), _) => return Err(Error::unavailable(format!("a transaction was cancelled: {other}"))),
            }
        }
        Err(refusal.unwrap_or_else(Error::contended))
    }

    fn transact_item(&self, action: Action) -> Result<TransactWriteItem> {
        let (condition, values) = action.condition.expression();
        let names =
            matches!(action.condition, Condition::UnchangedAndLive(..)).then(|| [("#ttl".into(), "ttl".into())].into());
        let values = Some(values).filter(|values| !values.is_empty());
        // The three builders have these methods in common, but no trait.
        macro_rules! conditional {
            ($builder:expr) => {
                ($builder.table_name(self.name(action.table)).set_condition_expression(condition))
                    .set_expression_attribute_names(names)
                    .set_expression_attribute_values(values)
                    .build()
                    .map_err(fault)?
            };
        }
        let item = TransactWriteItem::builder();
        let item = match action.change {
            Change::Put(record) => item.put(conditional!(Put::builder().set_item(Some(record)))),
            Change::Delete(key) => item.delete(conditional!(Delete::builder().set_key(Some(key)))),
            Change::Check(key) => item.condition_check(conditional!(ConditionCheck::builder().set_key(Some(key)))),
        };
        Ok(item.build())
    }
}
