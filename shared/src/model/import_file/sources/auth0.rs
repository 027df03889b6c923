//! Auth0: the bulk export as JSON Lines or CSV, the hashes that its support sends, and its own import format.

use serde_json::Value;

use super::super::columns::letters;
use super::{Taker, is_true, text_at};
use crate::model::app::object::Fields;

/// Such as `auth0|5f7c…` or `{"$oid": "5f7c…"}`.
pub fn has_its_id(fields: &Fields) -> bool {
    let mut ids = fields.iter().filter(|(name, _)| ["id", "userid"].contains(&letters(name).as_str()));
    let has_hash = fields.contains_key("passwordHash");
    ids.any(|(_, id)| id.as_str().is_some_and(|id| id.contains('|')) || (has_hash && id.get("$oid").is_some()))
}

pub fn flatten(row: &mut Taker<'_>) {
    // Its CSV puts an apostrophe before every text.
    let marked = |(name, value): (&String, &Value)| {
        letters(name) == "email" && value.as_str().is_some_and(|text| text.starts_with('\''))
    };
    if row.fields.iter().any(marked) {
        for value in row.fields.values_mut() {
            *value = value.as_str().and_then(|text| text.strip_prefix('\'')).map_or(value.clone(), Value::from);
        }
    }
    if let Some(stored) = row.fields.remove("_id") {
        let own = row.text("alt_id").or(text_at(&stored, "/$oid")).or(text_at(&stored, ""));
        row.draft.put("id", own.map(|id| format!("auth0|{id}")));
    }
    for identifier in row.list("identifiers") {
        match text_at(&identifier, "/type").as_deref() {
            Some("email") => {
                row.draft.put("email", text_at(&identifier, "/value"));
                row.draft.note_verified(is_true(identifier.get("verified")));
            }
            Some("username") => row.draft.put("username", text_at(&identifier, "/value")),
            _ => row.draft.put("phone_number", text_at(&identifier, "/value")),
        }
    }
    if let Some(custom) = row.take("custom_password_hash") {
        // With a salt apart, it is a bare digest or is salted in a way of its own.
        match text_at(&custom, "/hash/value").filter(|_| custom.get("salt").is_none()) {
            Some(hash) => row.draft.put("password_hash", Some(hash)),
            None => row.draft.warn("custom_password_hash: is of a kind that Aegis cannot check; it was left out"),
        }
    }
    let (apps, others): (Vec<_>, Vec<_>) =
        row.list("mfa_factors").into_iter().partition(|factor| factor.get("totp").is_some());
    row.draft.put("totp_secret", apps.first().and_then(|app| text_at(app, "/totp/secret")));
    let unmoved =
        others.iter().chain(apps.iter().skip(1)).filter_map(|factor| factor.as_object()?.keys().next().cloned());
    row.lose_factors(unmoved);
    row.object("app_metadata", "attributes");
    row.object("user_metadata", "preferences");
    let providers = row.list("identities").into_iter().filter_map(|identity| text_at(&identity, "/provider"));
    row.lose_links(providers.filter(|provider| provider != "auth0"));
    let roles = row.list("roles");
    row.lose_roles(roles.iter().filter_map(|role| text_at(role, "/name").or(text_at(role, ""))));
}
