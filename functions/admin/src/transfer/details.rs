//! The columns that describe a user and open nothing. One that cannot be kept costs a warning, and not the row.

use aegis_shared::model::app::profile::{NotesChange, ProfileChange};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::import_file::Cells;
use aegis_shared::model::user::User;
use aegis_shared::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

const OF_PROFILE: [&str; 6] = ["given_name", "family_name", "locale", "phone_number", "picture", "preferences"];
const OF_NOTES: [&str; 3] = ["external_id", "attributes", "groups"];

/// The cell, as the one field of a change that the API would take.
fn change<T: DeserializeOwned>(column: &str, text: &str) -> Result<T> {
    let value = match column {
        "attributes" | "preferences" => {
            let object = serde_json::from_str(text).ok().filter(Value::is_object);
            object.ok_or_else(|| Error::field(column, "must be a JSON object"))?
        }
        "groups" => serde_json::from_str::<Vec<String>>(text).map_or_else(
            |_| text.split(['|', ';', ',']).map(str::trim).filter(|name| !name.is_empty()).collect(),
            Value::from,
        ),
        _ => text.into(),
    };
    serde_json::from_value(json!({column: value})).map_err(|error| Error::field(column, error))
}

/// Notes go to `realm`.
pub fn read(cells: &Cells, user: &mut User, realm: Option<&TenantId>, warnings: &mut Vec<String>) {
    for (column, text) in cells {
        let outcome = match column {
            _ if OF_PROFILE.contains(column) => {
                change::<ProfileChange>(column, text).and_then(|given| given.apply(user))
            }
            _ if OF_NOTES.contains(column) => {
                change::<NotesChange>(column, text).and_then(|given| given.apply(user, realm))
            }
            _ => Ok(()),
        };
        warnings.extend(outcome.err().map(|error| format!("{}; it was left out", error.detail)));
    }
}
