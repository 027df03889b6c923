//! Firebase: the output of `auth:export`, as JSON or CSV.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Taker, text_at};
use crate::{Error, Result};

/// A project's password hash parameters, which the export does not have. It holds a key, and so does not print.
pub struct HashConfig(String);

impl HashConfig {
    /// From the text that Firebase's console shows, or JSON with the same names.
    pub fn parse(text: &str) -> Result<Self> {
        let is_part = |c: char| c.is_ascii_alphanumeric() || "_+/=".contains(c);
        let words: Vec<_> = text.split(|c| !is_part(c)).filter(|word| !word.is_empty()).collect();
        let value = |name: &str| {
            let found = words.iter().skip_while(|word| **word != name).nth(1);
            found.ok_or_else(|| Error::invalid(format!("Firebase's hash parameters lack {name}")))
        };
        let (cost, rounds) = (value("mem_cost")?, value("rounds")?);
        let (separator, key) = (value("base64_salt_separator")?, value("base64_signer_key")?);
        let config = Self(format!("$fbscrypt$v=1,n={cost},r={rounds},p=1,ss={separator},sk={key}"));
        let sample = crate::model::password_hash::import(&config.hash("c2FsdA==", key));
        sample.map(|_| config).map_err(|_| Error::invalid("Firebase's hash parameters are not usable; copy them whole"))
    }

    fn hash(&self, salt: &str, hash: &str) -> String {
        format!("{}${salt}${hash}", self.0).replace('-', "+").replace('_', "/")
    }
}

pub fn flatten(row: &mut Taker<'_>, config: Option<&HashConfig>) {
    let mut providers: Vec<_> =
        row.list("providerUserInfo").iter().filter_map(|info| text_at(info, "/providerId")).collect();
    for provider in ["google", "facebook", "twitter", "github"] {
        let [id, ..] = ["Id", "Email", "Name", "Photo"].map(|part| row.text(&format!("{provider}{part}")));
        providers.extend(id.map(|_| format!("{provider}.com")));
    }
    let has = |name: &str| row.fields.get(name).and_then(|value| text_at(value, "")).is_some();
    if providers.is_empty() && !has("email") && !has("phoneNumber") {
        return row.skip("an anonymous visitor");
    }
    row.lose_links(providers.into_iter().filter(|provider| !["password", "phone"].contains(&provider.as_str())));
    match (row.text("passwordHash"), row.text("salt"), config) {
        (None, ..) => {}
        (Some(hash), ..) if STANDARD.decode(&hash).is_ok_and(|bytes| bytes == b"REDACTED") => {
            row.draft.warn("passwordHash: was withheld. Export as someone with the permission getHashConfig");
        }
        (Some(hash), salt, Some(config)) => {
            row.draft.put("password_hash", Some(config.hash(&salt.unwrap_or_default(), &hash)))
        }
        (Some(_), _, None) => row.draft.warn(
            "passwordHash: was left out, because it needs the project's hash parameters. Give them, and import again \
             with update",
        ),
    }
    row.object("customAttributes", "attributes");
    if !row.list("mfaInfo").is_empty() {
        row.draft.note_factor();
    }
}
