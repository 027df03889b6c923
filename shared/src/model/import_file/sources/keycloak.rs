//! Keycloak: the users of a realm's export, with credentials in today's form or that of versions before 8.

use serde_json::Value;

use super::super::draft::text_of;
use super::{Taker, is_true, text_at};

/// A field of one of a credential's two halves, which are JSON inside JSON text, or of an older credential itself.
fn inside(credential: &Value, half: &str, name: &str) -> Option<String> {
    let half = credential.get(half).and_then(|half| serde_json::from_str::<Value>(&text_of(half)?).ok());
    half.as_ref().unwrap_or(credential).get(name).and_then(text_of)
}

/// As a URI, so that a kind of code that Aegis cannot check is refused. Keycloak keeps the secret as raw text.
fn totp(credential: &Value) -> Option<String> {
    let data = |name| inside(credential, "credentialData", name);
    let secret = inside(credential, "secretData", "value").or(text_at(credential, "/hashedSaltedValue"))?;
    let secret = match data("secretEncoding").as_deref() {
        Some("BASE32") => secret,
        _ => totp_rs::Secret::from(secret.into_bytes()).to_base32(),
    };
    let algorithm = data("algorithm").unwrap_or("SHA1".to_owned()).replace("Hmac", "");
    let (digits, period) = (data("digits").unwrap_or("6".to_owned()), data("period").unwrap_or("30".to_owned()));
    let by_time = data("subType").is_none_or(|kind| kind == "totp");
    by_time.then(|| format!("otpauth://totp/x?secret={secret}&algorithm={algorithm}&digits={digits}&period={period}"))
}

fn credentials(row: &mut Taker<'_>) {
    let mut lost = Vec::new();
    for credential in row.list("credentials") {
        let kind = text_at(&credential, "/type").unwrap_or_default();
        let hashed = credential.get("secretData").or(credential.get("hashedSaltedValue")).is_some();
        let app = totp(&credential).filter(|_| ["otp", "totp"].contains(&kind.as_str()));
        match kind.as_str() {
            "password-history" => {}
            "password" if hashed => row.draft.put("password_hash", Some(credential.to_string())),
            "password" => row.draft.warn("credentials: has a password that is no hash; it was left out"),
            _ if app.is_some() && !row.draft.cells.contains_key("totp_secret") => row.draft.put("totp_secret", app),
            _ => lost.push(kind.clone()),
        }
        row.draft.temporary |= kind == "password" && is_true(credential.get("temporary"));
    }
    if row.flag("totp") && lost.is_empty() {
        row.draft.note_factor();
    }
    row.lose_factors(lost);
}

pub fn flatten(row: &mut Taker<'_>) {
    let named_so =
        row.fields.get("username").and_then(Value::as_str).is_some_and(|name| name.starts_with("service-account-"));
    if row.text("serviceAccountClientId").is_some() || (named_so && !row.fields.contains_key("credentials")) {
        return row.skip("a service account");
    }
    // Keycloak takes a user with no `enabled` for disabled.
    row.draft.disabled |= !row.flag("enabled");
    credentials(row);
    let mut owed = Vec::new();
    for action in row.list("requiredActions").iter().filter_map(text_of) {
        match action.as_str() {
            "UPDATE_PASSWORD" => row.draft.temporary = true,
            "VERIFY_EMAIL" => row.draft.note_verified(false),
            _ => owed.push(action),
        }
    }
    row.lose("Required actions", owed, "A tenant can require a second factor of everyone");
    for (name, values) in row.take("attributes").as_ref().and_then(Value::as_object).into_iter().flatten() {
        let value =
            values.as_array().filter(|values| values.len() == 1).and_then(|only| only.first()).unwrap_or(values);
        match name.as_str() {
            "locale" => row.draft.put("locale", text_of(value)),
            "picture" => row.draft.put("picture", text_of(value)),
            "phoneNumber" => row.draft.put("phone_number", text_of(value)),
            _ => row.draft.extend("attributes", [(name.clone(), value.clone())]),
        }
    }
    let groups = row.list("groups");
    row.groups(groups.iter().filter_map(text_of).map(|path| path.trim_start_matches('/').to_owned()));
    // Every user of a realm has these.
    let common = |role: &String| {
        role.starts_with("default-roles-") || ["offline_access", "uma_authorization"].contains(&role.as_str())
    };
    let mut roles: Vec<_> = row.list("realmRoles").iter().filter_map(text_of).filter(|role| !common(role)).collect();
    let clients = row.take("clientRoles").and_then(|roles| roles.as_object().cloned()).unwrap_or_default();
    roles.extend(clients.keys().filter(|client| *client != "account").map(|client| format!("those of {client}")));
    row.lose_roles(roles);
    let linked = row.list("federatedIdentities");
    row.lose_links(linked.iter().filter_map(|identity| text_at(identity, "/identityProvider")));
    if row.text("federationLink").is_some() && !row.draft.cells.contains_key("password_hash") {
        row.draft.warn("The user's password is in a directory behind Keycloak, and is not in the export");
    }
}
