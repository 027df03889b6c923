//! Django: the output of `dumpdata`, for any user model, or the user table itself.

use serde_json::Value;

use super::super::draft::text_of;
use super::{Taker, text_at};

pub fn flatten(row: &mut Taker<'_>) {
    if let (Some(model), Some(Value::Object(fields))) = (row.text("model"), row.take("fields")) {
        if model.starts_with("otp_") || model.starts_with("mfa.") {
            let owner = fields.get("user").and_then(text_of).unwrap_or_default();
            return row.skip(&format!("a second factor of the user {owner}, who must set one up again"));
        }
        // A whole dump has thousands of such rows, and a warning for each would hide the others.
        if !fields.contains_key("password") || !(fields.contains_key("last_login") || model.ends_with("user")) {
            row.draft.ignored.push(format!("(rows of {model})"));
            row.draft.skipped = true;
            return;
        }
        let id = row.text("pk");
        row.draft.put("id", id);
        row.fields.extend(fields);
    }
    // Its mark for a user who has no password.
    let hash = row.text("password").filter(|hash| !hash.starts_with('!'));
    row.draft.put("password_hash", hash);
    let (named, numbered): (Vec<_>, Vec<_>) = row.list("groups").into_iter().partition(Value::is_array);
    row.groups(named.iter().filter_map(|key| text_at(key, "/0")));
    row.lose("Groups given by number", numbered.iter().filter_map(text_of), "Run dumpdata with --natural-foreign");
    let mut powers: Vec<_> = ["is_superuser", "is_staff"].into_iter().filter(|name| row.flag(name)).collect();
    powers.extend((!row.list("user_permissions").is_empty()).then_some("user_permissions"));
    row.lose_roles(powers.into_iter().map(str::to_owned));
}
