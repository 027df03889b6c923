//! Amazon Cognito: the output of `list-users` and `admin-get-user`, and the CSV of its import jobs.

use serde_json::Value;

use super::super::draft::text_of;
use super::{Taker, text_at};
use crate::model::app::object::Fields;

pub fn has_its_attributes(fields: &Fields) -> bool {
    fields.get("Attributes").is_some_and(|list| list.pointer("/0/Name").is_some())
}

pub fn flatten(row: &mut Taker<'_>) {
    let (name, status) = (row.text("Username").or(row.text("cognito:username")), row.text("UserStatus"));
    for attribute in [row.list("Attributes"), row.list("UserAttributes")].concat() {
        row.fields.extend(text_at(&attribute, "/Name").zip(attribute.get("Value").cloned()));
    }
    for key in row.fields.keys().filter(|key| key.starts_with("custom:")).cloned().collect::<Vec<_>>() {
        let value = row.fields.remove(&key).as_ref().and_then(text_of);
        row.draft.extend(
            "attributes",
            value.map(|value| (key.trim_start_matches("custom:").to_owned(), Value::from(value))),
        );
    }
    let federated = status.as_deref() == Some("EXTERNAL_PROVIDER");
    // In a pool that signs in by address, the user name is only the `sub` again.
    let is_own = |name: &String| !federated && row.fields.get("sub").is_none_or(|sub| sub != name);
    row.draft.put("username", name.filter(is_own));
    row.fields.extend(status.filter(|_| !federated).map(|status| ("status".to_owned(), status.into())));
    let providers = row.list("identities");
    row.lose_links(providers.iter().filter_map(|identity| text_at(identity, "/providerName")));
    if !row.list("MFAOptions").is_empty()
        | !row.list("UserMFASettingList").is_empty()
        | row.text("PreferredMfaSetting").is_some()
    {
        row.draft.note_factor();
    }
    let groups = row.list("Groups");
    row.groups(groups.iter().filter_map(|group| text_at(group, "/GroupName").or(text_of(group))));
    row.draft.password_stays = !federated;
}
