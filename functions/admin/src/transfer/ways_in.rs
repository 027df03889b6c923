//! Passkeys, recovery codes and linked identities, from one deployment of Aegis to another.

use aegis_shared::model::import_file::draft::Draft;
use aegis_shared::model::name::Label;
use aegis_shared::model::passkey::StoredPasskey;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::{Identity, User};
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::details::left_out;

const MAX_OF_A_KIND: usize = 20;
const MAX_BYTES: usize = 64 * 1024;

#[derive(Serialize, Deserialize)]
struct PortablePasskey {
    id: Digest,
    name: Label,
    /// A passkey answers only the host that it was made for.
    host: String,
    credential: Value,
    created_at: Time,
}

fn host(cx: &Context) -> &str {
    cx.settings.origins.own.host_str().unwrap_or_default()
}

/// The cells `passkeys`, `recovery_codes` and `linked_identities`.
pub async fn written(cx: &Context, user: &User) -> Result<[Value; 3]> {
    let keys: Vec<_> = user.passkeys.iter().map(|id| Key::<StoredPasskey>::within(&user.id, id)).collect();
    let passkeys = cx.store.get_all(&keys).await?.into_iter().map(|stored| {
        let StoredPasskey { id, name, credential, created_at, .. } = stored.into_value();
        let credential = serde_json::from_str(&credential).unwrap_or_default();
        json!(PortablePasskey { id, name, host: host(cx).to_owned(), credential, created_at })
    });
    // One whose handover is still due has yet to show that it belongs to this account.
    let identities = user.identities.iter().filter(|identity| !identity.hands_over).map(|identity| json!(identity));
    let lists =
        [passkeys.collect(), user.recovery_codes.iter().map(|code| json!(code)).collect(), identities.collect()];
    Ok(lists.map(|list: Vec<Value>| json!((!list.is_empty()).then_some(list))))
}

fn list<T: DeserializeOwned>(who: &Principal, column: &str, text: &str) -> Result<Vec<T>> {
    ensure!(who.role.is_platform(), Error::field(column, "can be imported only by the platform"));
    let list =
        serde_json::from_str::<Vec<T>>(text).ok().filter(|list| list.len() <= MAX_OF_A_KIND && text.len() <= MAX_BYTES);
    list.ok_or_else(|| Error::field(column, "is not as an export of Aegis writes it"))
}

fn passkeys(
    cx: &Context,
    listed: Vec<PortablePasskey>,
    user: &User,
    old_id: Option<&String>,
) -> Result<Vec<StoredPasskey>> {
    ensure!(
        old_id.is_some_and(|id| id == user.id.as_str()),
        Error::field("passkeys", "works only if the user keeps their id")
    );
    let mut stored: Vec<StoredPasskey> = Vec::new();
    for PortablePasskey { id, name, host: made_for, credential, created_at } in listed {
        ensure!(made_for == host(cx), Error::field("passkeys", "was made for another host name"));
        let usable =
            credential.get("cred_id").is_some() && id.as_str().len() == 43 && stored.iter().all(|other| other.id != id);
        ensure!(usable, Error::field("passkeys", "is not as an export of Aegis writes it"));
        let (user_id, credential) = (user.id.clone(), credential.to_string());
        stored.push(StoredPasskey { user_id, id, name, credential, created_at, last_used_at: None, ceiling: None });
    }
    Ok(stored)
}

fn identities(listed: Vec<Identity>) -> Result<Vec<Identity>> {
    let once = |identity: &Identity| listed.iter().filter(|other| other.id == identity.id).count() == 1;
    let usable = listed
        .iter()
        .all(|identity| identity.id.as_str().len() == 43 && identity.provider_name.len() <= 800 && once(identity));
    ensure!(usable, Error::field("linked_identities", "is not as an export of Aegis writes it"));
    Ok(listed)
}

/// Puts them on the user, and returns the passkeys' own records.
pub fn read(cx: &Context, who: &Principal, draft: &mut Draft, user: &mut User) -> Vec<StoredPasskey> {
    let mut stored = Vec::new();
    for (column, text) in &draft.cells {
        let outcome = match *column {
            "passkeys" => list(who, column, text)
                .and_then(|listed| passkeys(cx, listed, user, draft.cells.get("id")))
                .map(|read| stored = read),
            "recovery_codes" => list(who, column, text).map(|codes| user.recovery_codes = codes),
            "linked_identities" => list(who, column, text).and_then(identities).map(|read| user.identities = read),
            _ => Ok(()),
        };
        draft.warnings.extend(outcome.err().as_ref().map(left_out));
    }
    user.passkeys = stored.iter().map(|passkey| passkey.id.clone()).collect();
    stored
}
