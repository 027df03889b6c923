//! What a row says of a user. One rule holds for every source: a draft never grants what the source withheld, and
//! drops nothing without saying so.

use std::collections::BTreeMap;

use serde_json::Value;

use super::columns::{MISSING, Meaning, is_address, letters, meaning, withholds};
use super::sources::{self, HashConfig, Source};
use crate::model::app::object::Fields;
use crate::model::name::excerpt;
use crate::model::time::Time;
use crate::{Error, Result, ensure};

/// These mean something else in another product's export, such as Supabase's role `authenticated`.
const OURS_ALONE: [&str; 6] = ["role", "tenant_id", "memberships", "passkeys", "recovery_codes", "linked_identities"];

pub type Cells = BTreeMap<&'static str, String>;

#[derive(Default)]
pub struct Draft {
    /// By our names, with none that is empty. What keeps a user out is in the fields below instead.
    pub cells: Cells,
    /// Those of `cells` that stood under our own name in a file written for Aegis. If one cannot be used, its row is refused.
    strict: Vec<&'static str>,
    pub disabled: bool,
    /// `None` if the row does not say.
    pub verified: Option<bool>,
    pub temporary: bool,
    /// The old system keeps a password that it will not give out.
    pub password_stays: bool,
    has_factor: bool,
    /// It is no person: a service account, an anonymous visitor or a row of another table.
    pub skipped: bool,
    pub warnings: Vec<String>,
    pub ignored: Vec<String>,
}

/// Also as spreadsheets write it in other languages.
pub fn flag(text: &str) -> Result<bool, &'static str> {
    match text.to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" | "wahr" | "vrai" | "verdadero" | "verdadeiro" | "vero" => Ok(true),
        "false" | "f" | "no" | "n" | "0" | "falsch" | "faux" | "falso" => Ok(false),
        _ => Err("must be true or false"),
    }
}

/// A value as a cell would hold it. Databases write a missing one as `NULL` or `\N`.
pub(super) fn text_of(value: &Value) -> Option<String> {
    let text = match value {
        Value::Null => return None,
        Value::String(text) => text.trim().to_owned(),
        other => other.to_string(),
    };
    (!["", "NULL", "null", "\\N"].contains(&text.as_str())).then_some(text)
}

/// How database tools, data frames and spreadsheets write that there is no value.
fn is_nothing(text: &str) -> bool {
    ["", "null", "none", "nil", "nan", "nat", "na", "undefined"].contains(&letters(text).as_str())
}

/// Only a time that can be read, and lies before today, is over.
fn is_over(text: &str, now: Time) -> bool {
    let by_date =
        || chrono::NaiveDate::parse_and_remainder(text, "%Y-%m-%d").ok().map(|(day, _)| day < now.utc().date_naive());
    // Seconds since 1970, or milliseconds, or 0 for never.
    let by_count = || {
        text.parse::<u64>()
            .ok()
            .filter(|count| *count == 0 || *count > 1 << 29)
            .map(|count| (if count > 1 << 37 { count / 1000 } else { count }) < now.seconds().unsigned_abs())
    };
    by_date().or_else(by_count).unwrap_or(false)
}

impl Draft {
    pub fn of(source: Source, mut fields: Fields, hashes: Option<&HashConfig>, now: Time) -> Result<Self> {
        let mut draft = Self::default();
        let is_realm =
            fields.contains_key("realm") && !fields.keys().any(|name| is_address(name) || name == "username");
        let realm =
            "The row is a Keycloak realm, not a user. Export one realm with its users: kc.sh export --realm NAME";
        ensure!(!is_realm, Error::invalid(realm));
        if let Some(names) = fields.remove(MISSING).as_ref().and_then(text_of) {
            draft.warn(format!("The row ends before {names}, which count as empty. Is the file cut off?"));
        }
        sources::flatten(source, &mut fields, &mut draft, hashes);
        if draft.skipped {
            return Ok(draft);
        }
        let mut meant: Vec<_> = fields.iter().map(|(name, value)| (meaning(name), name, value)).collect();
        meant.sort_by_key(|(meaning, ..)| matches!(meaning, Some(Meaning::Synonym(_))));
        for (meaning, name, value) in meant {
            let foreign =
                matches!(meaning, Some(Meaning::Column(column)) if !source.is_ours() && OURS_ALONE.contains(&column));
            match meaning.filter(|_| !foreign) {
                Some(meaning) => draft.take(source, meaning, (name, value), now)?,
                None => draft.ignored.push(name.clone()),
            }
        }
        if !source.is_ours() {
            draft.verified.get_or_insert(false);
        }
        draft.finish();
        Ok(draft)
    }

    /// Whether a cell that cannot be used fails its row, where otherwise it costs a warning.
    pub fn insists_on(&self, column: &str) -> bool {
        self.strict.contains(&column)
    }

    pub(super) fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(excerpt(&warning.into(), 400));
    }

    pub(super) fn note_verified(&mut self, verified: bool) {
        self.verified = Some(self.verified.unwrap_or(true) && verified);
    }

    pub(super) fn note_factor(&mut self) {
        self.has_factor = true;
    }

    /// Keeps the first value that a column is given.
    pub(super) fn put(&mut self, column: &'static str, text: Option<String>) {
        if let Some(text) = text {
            self.cells.entry(column).or_insert(text);
        }
    }

    /// Adds to `attributes` or `preferences`.
    pub(super) fn extend(&mut self, column: &'static str, more: impl IntoIterator<Item = (String, Value)>) {
        let mut fields: Fields =
            self.cells.get(column).and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
        fields.extend(more);
        if !fields.is_empty() {
            self.cells.insert(column, Value::from(fields).to_string());
        }
    }

    fn status(&mut self, name: &str, text: &str) -> Result<()> {
        let among = |words: &str| words.split(' ').any(|word| word == letters(text));
        if among(
            "disabled inactive blocked banned suspended locked lockedout deleted deactivated deprovisioned archived compromised",
        ) {
            self.disabled = true;
        } else if among("unconfirmed unverified pending invited") {
            self.note_verified(false);
        } else if among("forcechangepassword resetrequired passwordexpired") {
            self.temporary = true;
        } else {
            ensure!(among("active enabled confirmed"), Error::field(name, "must be active or disabled"));
        }
        Ok(())
    }

    fn take(&mut self, source: Source, meaning: Meaning, (name, value): (&str, &Value), now: Time) -> Result<()> {
        let (of_state, name) = (withholds(name), &excerpt(name, 40));
        let text = text_of(value).filter(|text| !of_state || !is_nothing(text));
        let is_blank = value.as_str().map_or(value.is_null(), |text| text.trim().is_empty());
        let flag = || text.as_deref().map(flag).transpose().map_err(|problem| Error::field(name, problem));
        let is_set = || text.as_deref().is_some_and(|text| self::flag(text) != Ok(false));
        match meaning {
            // In a file written for Aegis, an empty cell leaves this to the default.
            Meaning::Column("email_verified") if source.is_ours() && is_blank => {}
            Meaning::Column("email_verified") | Meaning::Verified => self.note_verified(flag()? == Some(true)),
            Meaning::Column("must_change_password") | Meaning::Temporary => self.temporary |= flag()? == Some(true),
            Meaning::Column("status") | Meaning::Synonym("status") => {
                text.iter().try_for_each(|text| self.status(name, text))?;
            }
            Meaning::Column(column) | Meaning::Synonym(column) => {
                let strict = source.is_ours() && meaning == Meaning::Column(column);
                // Under our own name only an empty cell is none: someone can be called Null.
                let text = if strict { value.as_str().map(|text| text.trim().to_owned()).or(text) } else { text };
                let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(()) };
                match self.cells.get(column) {
                    Some(_) if strict => return Err(Error::invalid(format!("The row gives '{name}' twice"))),
                    Some(other) => self.ignored.extend((*other != text).then(|| name.to_owned())),
                    None => {
                        self.cells.insert(column, text);
                        self.strict.extend(strict.then_some(column));
                    }
                }
            }
            Meaning::Off => self.disabled |= flag()? == Some(true),
            Meaning::On => {
                self.disabled |= flag()? != Some(true);
                if text.is_none() {
                    self.warn(format!("{name}: has no value, so the user is disabled"));
                }
            }
            Meaning::MaybeStatus => {
                if text.is_some_and(|text| self.status(name, &text).is_err()) {
                    self.ignored.push(name.clone());
                }
            }
            Meaning::OffSince => self.disabled |= is_set(),
            Meaning::OffUntil => {
                if let Some(end) = text.filter(|end| !is_over(end, now)) {
                    self.disabled = true;
                    self.warn(format!("{name}: is {end}. The user is disabled until an admin enables them"));
                }
            }
            Meaning::VerifiedAt => {
                // However a time is written, it has four digits that are not all zeros.
                let digits: Vec<_> = text.iter().flat_map(|text| text.chars()).filter(char::is_ascii_digit).collect();
                let is_time = digits.len() >= 4 && digits.iter().any(|digit| *digit != '0');
                self.note_verified(is_time || flag().is_ok_and(|flag| flag == Some(true)));
            }
            Meaning::Factor => self.has_factor |= is_set(),
        }
        Ok(())
    }

    fn finish(&mut self) {
        let parts: Vec<_> =
            ["given_name", "family_name"].iter().filter_map(|part| self.cells.get(part).cloned()).collect();
        self.put("name", Some(parts.join(" ")).filter(|name| !name.is_empty()));
        // An address signs in anyway.
        if self
            .cells
            .get("username")
            .zip(self.cells.get("email"))
            .is_some_and(|(name, email)| name.eq_ignore_ascii_case(email))
        {
            self.cells.remove("username");
        }
        if self.has_factor && !self.cells.contains_key("totp_secret") {
            self.warn("The user's second factor does not carry over, and must be set up again");
        }
    }
}
