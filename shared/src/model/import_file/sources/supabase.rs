//! Supabase: the table `auth.users` as CSV or JSON, or the users of its admin API.

use serde_json::Value;

use super::super::draft::text_of;
use super::{Taker, text_at};

pub fn flatten(row: &mut Taker<'_>) {
    if row.flag("is_anonymous") {
        return row.skip("an anonymous visitor");
    }
    // It is also set by a confirmed phone.
    row.take("confirmed_at");
    let mut theirs = row.object("raw_user_meta_data", "preferences");
    theirs.extend(row.object("user_metadata", "preferences"));
    for (column, names) in [
        ("name", ["full_name", "name"]),
        ("given_name", ["first_name", "given_name"]),
        ("family_name", ["last_name", "family_name"]),
        ("picture", ["avatar_url", "picture"]),
    ] {
        row.draft.put(column, names.iter().find_map(|name| text_of(theirs.get(*name)?)));
    }
    let mut ours = row.object("raw_app_meta_data", "attributes");
    ours.extend(row.object("app_metadata", "attributes"));
    let providers = ours.get("providers").and_then(Value::as_array).cloned().unwrap_or_default();
    let mut linked: Vec<_> =
        providers.iter().filter_map(text_of).filter(|name| name != "email" && name != "phone").collect();
    if row.flag("is_sso_user") && linked.is_empty() {
        linked.push("single sign-on".to_owned());
    }
    row.lose_links(linked);
    let factors = row.list("factors");
    row.lose_factors(factors.iter().filter_map(|factor| text_at(factor, "/factor_type")));
    let role = row.text("role").filter(|role| role != "authenticated");
    let above_all = row.flag("is_super_admin").then(|| "is_super_admin".to_owned());
    row.lose_roles(role.into_iter().chain(above_all));
}
