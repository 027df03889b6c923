//! The writes that change an item in place: rate counters and last-use times.

use aws_sdk_dynamodb::operation::update_item::builders::UpdateItemFluentBuilder;
use aws_sdk_dynamodb::types::AttributeValue::{N, S, Ss};

use super::{Key, RawKey, Record, Store};
use crate::edge::aws::{Dispatch, fault};
use crate::model::time::{HOUR, Time};
use crate::{Error, Kind, Result};

/// Whether the condition held.
async fn applied(update: UpdateItemFluentBuilder) -> Result<bool> {
    match update.dispatch().await {
        Ok(_) => Ok(true),
        Err(error) => match error.as_service_error() {
            Some(e) if e.is_conditional_check_failed_exception() => Ok(false),
            Some(e) if e.is_transaction_conflict_exception() => Err(Error::contended()),
            _ => Err(fault(error)),
        },
    }
}

/// One guess, in a counter that has a limit for its name and one for all names.
pub struct GuessSlot {
    pub counter: String,
    pub window: Time,
    pub name: String,
    pub id: String,
    pub at_name: u32,
    pub in_all: u32,
}

impl GuessSlot {
    fn limits(&self, update: UpdateItemFluentBuilder) -> UpdateItemFluentBuilder {
        (update.expression_attribute_values(":at_name", N(self.at_name.to_string())))
            .expression_attribute_values(":in_all", N(self.in_all.to_string()))
    }
}

impl Store {
    fn update(&self, key: &RawKey) -> UpdateItemFluentBuilder {
        self.client.update_item().table_name(&self.main).set_key(Some(key.item()))
    }

    fn counter(&self, caller: &str, window: Time, change: &str) -> UpdateItemFluentBuilder {
        self.update(&RawKey { pk: format!("RATE#{caller}"), sk: window.seconds().to_string() })
            .update_expression(format!("SET #ttl = :ttl, v = :v {change}"))
            .expression_attribute_names("#ttl", "ttl")
            .expression_attribute_values(":ttl", N(window.plus(HOUR).seconds().to_string()))
            .expression_attribute_values(":v", N("1".to_owned()))
    }

    /// Takes `units` from the window's allowance if that many are left. A retry after a lost answer takes them twice,
    /// which errs on the side of the limit.
    pub async fn lease(&self, caller: &str, window: Time, units: u32, limit: u32) -> Result<bool> {
        let update = (self.counter(caller, window, "ADD leased :units"))
            .condition_expression("attribute_not_exists(leased) OR leased <= :room")
            .expression_attribute_values(":units", N(units.to_string()))
            .expression_attribute_values(":room", N(limit.saturating_sub(units).to_string()));
        applied(update).await
    }

    /// Slots are a set, so taking the same one again changes nothing.
    pub async fn take_slot(&self, caller: &str, window: Time, slot: &str, limit: u32) -> Result<bool> {
        let update = (self.counter(caller, window, "ADD slots :slots"))
            .condition_expression("attribute_not_exists(slots) OR size(slots) < :limit OR contains(slots, :slot)")
            .expression_attribute_values(":slots", Ss(vec![slot.to_owned()]))
            .expression_attribute_values(":slot", S(slot.to_owned()))
            .expression_attribute_values(":limit", N(limit.to_string()));
        applied(update).await
    }

    /// Takes the slot, unless wrong guesses and unfinished checks together fill one of its limits.
    pub async fn begin_guess(&self, slot: &GuessSlot) -> Result<bool> {
        let has_room = |set: &str, limit: &str| format!("(attribute_not_exists({set}) OR size({set}) < {limit})");
        let (in_all, at_name) = (has_room("slots", ":in_all"), has_room("#name", ":at_name"));
        let update = (slot.limits(self.guess_sets(slot, "ADD", "slots")))
            .condition_expression(format!("contains(slots, :slot) OR ({in_all} AND {at_name})"))
            .expression_attribute_values(":slot", S(slot.id.clone()));
        applied(update).await
    }

    pub async fn end_guess(&self, slot: &GuessSlot, wrong: bool) -> Result<()> {
        let (change, set) = if wrong { ("ADD", "wrong") } else { ("DELETE", "slots") };
        applied(self.guess_sets(slot, change, set)).await.map(drop)
    }

    /// Whether wrong guesses alone fill one of the limits. It is asked as a write, since no function may read counters.
    pub async fn guesses_are_spent(&self, slot: &GuessSlot) -> Result<bool> {
        let update = (slot.limits(self.counter(&slot.counter, slot.window, "")))
            .condition_expression("size(wrong) >= :in_all OR size(#name) >= :at_name")
            .expression_attribute_names("#name", format!("wrong {}", slot.name));
        applied(update).await
    }

    /// Changes `set`, and its part for the slot's name.
    fn guess_sets(&self, slot: &GuessSlot, change: &str, set: &str) -> UpdateItemFluentBuilder {
        self.counter(&slot.counter, slot.window, &format!("{change} {set} :slots, #name :slots"))
            .expression_attribute_names("#name", format!("{set} {}", slot.name))
            .expression_attribute_values(":slots", Ss(vec![slot.id.clone()]))
    }

    /// Sets one time attribute, and never brings a deleted record back. IAM limits the authorizer to these attributes.
    pub async fn touch<R: Record>(&self, record: &R, attribute: &str, now: Time) -> Result<()> {
        let update = (self.update(&Key::holding(record).raw()))
            .update_expression(format!("SET {attribute} = :now, rev = :rev"))
            .condition_expression("attribute_exists(pk)")
            .expression_attribute_values(":now", S(now.to_string()))
            .expression_attribute_values(":rev", S(self.revision()));
        match applied(update).await {
            // A transaction is changing the record. The next request will note the time.
            Err(error) if error.kind == Kind::Contended => Ok(()),
            outcome => outcome.map(drop),
        }
    }
}
