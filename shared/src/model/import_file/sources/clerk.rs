//! Clerk: the dashboard's CSV, and the users of its Backend API.

use super::{Taker, text_at};

/// Clerk names the hash function apart, and for some has a layout of its own.
fn hash(hasher: &str, digest: String) -> Option<String> {
    match (hasher, digest.split('$').collect::<Vec<_>>().as_slice()) {
        ("pbkdf2_sha256" | "pbkdf2_sha512", [_, rounds, salt, hash]) => {
            Some(format!("${}${rounds}${salt}${hash}", hasher.replace('_', "-")))
        }
        ("scrypt_firebase", [hash, salt, key, separator, rounds, cost]) => {
            Some(format!("$fbscrypt$v=1,n={cost},r={rounds},p=1,ss={separator},sk={key}${salt}${hash}"))
        }
        ("scrypt_werkzeug", _) => Some(digest.trim_start_matches('$').to_owned()),
        ("bcrypt_peppered" | "md5" | "sha256", _) => None,
        _ => Some(digest),
    }
}

/// The user's addresses, and whether each is verified.
fn addresses(row: &mut Taker<'_>) -> (Option<String>, Vec<(String, bool)>) {
    let (mut primary, mut all) = (row.text("primary_email_address"), Vec::new());
    for (name, verified) in [("verified_email_addresses", true), ("unverified_email_addresses", false)] {
        let listed = row.text(name).unwrap_or_default();
        all.extend(
            listed
                .split('|')
                .map(str::trim)
                .filter(|email| !email.is_empty())
                .map(|email| (email.to_owned(), verified)),
        );
    }
    let primary_id = row.text("primary_email_address_id");
    for entry in row.list("email_addresses") {
        let Some(email) = text_at(&entry, "/email_address").or(entry.as_str().map(str::to_owned)) else { continue };
        primary = primary.or((primary_id.is_some() && text_at(&entry, "/id") == primary_id).then(|| email.clone()));
        all.push((email, text_at(&entry, "/verification/status").as_deref() == Some("verified")));
    }
    (primary.or(all.first().map(|(email, _)| email.clone())), all)
}

pub fn flatten(row: &mut Taker<'_>) {
    let (primary, all) = addresses(row);
    let (own, others): (Vec<_>, Vec<_>) = all
        .into_iter()
        .partition(|(email, _)| primary.as_ref().is_some_and(|primary| primary.eq_ignore_ascii_case(email)));
    own.iter().for_each(|(_, verified)| row.draft.note_verified(*verified));
    row.draft.put("email", primary);
    row.lose("Further addresses", others.into_iter().map(|(email, _)| email), "A user has one address");
    let hasher = row.text("password_hasher").unwrap_or_default();
    match row.text("password_digest").map(|digest| hash(&hasher, digest)) {
        Some(None) => row.draft.warn(format!("password_digest: Aegis cannot check a {hasher} hash; it was left out")),
        Some(hash) => row.draft.put("password_hash", hash),
        None if row.flag("password_enabled") => {
            row.draft.warn("The row has no password hash. The dashboard's export has it")
        }
        None => {}
    }
    let phones = row.list("phone_numbers");
    row.draft.put("phone_number", phones.first().and_then(|phone| text_at(phone, "/phone_number")));
    row.object("public_metadata", "attributes");
    row.object("private_metadata", "attributes");
    row.object("unsafe_metadata", "preferences");
    let accounts = [row.list("external_accounts"), row.list("saml_accounts")].concat();
    row.lose_links(accounts.iter().filter_map(|account| text_at(account, "/provider")));
    let passkeys = row.list("passkeys");
    row.lose_factors((!passkeys.is_empty()).then(|| "passkey".to_owned()));
}
