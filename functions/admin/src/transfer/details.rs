//! The columns that describe a user and open nothing. What cannot be kept of them costs a warning, and not the row.

use aegis_shared::model::app::object::Fields;
use aegis_shared::model::app::profile::{NotesChange, ProfileChange, fitting_groups};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::import_file::draft::Draft;
use aegis_shared::model::name::{Label, excerpt};
use aegis_shared::model::user::User;
use aegis_shared::{Error, Result, ensure};
use serde_json::{Value, json};

const OF_PROFILE: [&str; 6] = ["given_name", "family_name", "locale", "phone_number", "picture", "preferences"];

pub fn left_out(error: &Error) -> String {
    format!("{}; it was left out", error.detail)
}

/// Changes one field, as the API would.
fn set(user: &mut User, realm: Option<&TenantId>, column: &str, value: Value) -> Result<()> {
    let (change, refusal) = (json!({column: value}), |error| Error::field(column, error));
    if OF_PROFILE.contains(&column) {
        serde_json::from_value::<ProfileChange>(change).map_err(refusal)?.apply(user)
    } else {
        serde_json::from_value::<NotesChange>(change).map_err(refusal)?.apply(user, realm)
    }
}

/// Keeps as many keys as fit, the small ones first.
fn set_object(user: &mut User, realm: Option<&TenantId>, column: &str, text: &str) -> Result<()> {
    let fields: Fields = serde_json::from_str(text).map_err(|_| Error::field(column, "must be a JSON object"))?;
    if set(user, realm, column, fields.clone().into()).is_ok() {
        return Ok(());
    }
    let mut fields: Vec<_> = fields.into_iter().collect();
    fields.sort_by_cached_key(|(name, value)| name.len() + value.to_string().len());
    let fits = |(name, value): &&(String, Value)| set(user, realm, column, json!({name: value})).is_ok();
    let lost: Vec<_> = fields.iter().skip_while(fits).map(|(name, _)| name.as_str()).collect();
    Err(Error::field(column, format!("has no room for {}", excerpt(&lost.join(", "), 200))))
}

fn set_groups(user: &mut User, realm: Option<&TenantId>, text: &str) -> Result<()> {
    let apart = || text.split(['|', ';', ',']).filter(|name| !name.trim().is_empty()).map(str::to_owned).collect();
    let names: Vec<String> = serde_json::from_str(text).unwrap_or_else(|_| apart());
    let (kept, all) = fitting_groups(names.iter().filter_map(|name| Label::parse(name).ok()));
    set(user, realm, "groups", json!(kept))?;
    let whole = all && names.iter().all(|name| Label::parse(name).is_ok());
    ensure!(whole, Error::field("groups", format!("has more than the {} that could be kept", kept.len())));
    Ok(())
}

/// Notes go to `realm`. An id that is not the user's own becomes their `external_id`.
pub fn read(draft: &mut Draft, user: &mut User, realm: Option<&TenantId>) {
    for (column, text) in &draft.cells {
        let outcome = match *column {
            "attributes" | "preferences" => set_object(user, realm, column, text),
            "groups" => set_groups(user, realm, text),
            "id" if text == user.id.as_str() => Ok(()),
            "id" if draft.cells.contains_key("external_id") => {
                Err(Error::field("id", "is not kept, and external_id is taken"))
            }
            "id" | "external_id" => set(user, realm, "external_id", text.as_str().into()),
            _ if OF_PROFILE.contains(column) => set(user, realm, column, text.as_str().into()),
            _ => Ok(()),
        };
        draft.warnings.extend(outcome.err().as_ref().map(left_out));
    }
}
