//! Password hashes: ours, and those that other systems export.

mod formats;
mod functions;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use unicode_normalization::UnicodeNormalization;

use self::formats::parse;
pub use self::functions::Workspace;
use self::functions::{Parsing, UNKNOWN, argon2};
use super::error::{Error, Result};
use super::secret::Secret;
use super::settings::HashScheme;
use super::user::Password;

const ARGON2_PREFIX: &str = "$argon2id$v=19$m=19456,t=2,p=1$";
const BCRYPT_PREFIX: &str = "$2b$12$";
const BCRYPT_MAX_BYTES: usize = 72;

/// bcrypt would ignore the tail of a long password, so those get Argon2id whatever the setting.
fn scheme_for(scheme: HashScheme, normal: &str) -> HashScheme {
    if normal.len() >= BCRYPT_MAX_BYTES { HashScheme::Argon2id } else { scheme }
}

pub fn hash(password: &Secret, scheme: HashScheme, salt: [u8; 16], workspace: &mut Workspace) -> Result<Password> {
    let normal = Secret::new(password.expose().nfkc().collect::<String>());
    let hash = match scheme_for(scheme, normal.expose()) {
        HashScheme::Bcrypt => {
            let parts = bcrypt::hash_with_salt(normal.expose(), 12, salt).map_err(Error::unavailable)?;
            parts.format_for_version(bcrypt::Version::TwoB)
        }
        HashScheme::Argon2id => {
            let function = argon2("argon2id", 19, 19_456, 2, 1).map_err(Error::unavailable)?;
            let output = function.derive(normal.expose().as_bytes(), &salt, 32, workspace);
            let output = output.ok_or_else(|| Error::unavailable("Argon2 failed"))?;
            format!("{ARGON2_PREFIX}{}${}", STANDARD_NO_PAD.encode(salt), STANDARD_NO_PAD.encode(output))
        }
    };
    Ok(Password { hash, imported: false })
}

/// Accepts another system's hash, if we can verify it in reasonable time.
pub fn import(hash: &str) -> Parsing<Password> {
    let hash = Some(hash.trim()).filter(|hash| hash.len() <= 2048).ok_or(UNKNOWN)?;
    parse(hash).map(|_| Password { hash: hash.to_owned(), imported: true })
}

impl Password {
    pub fn verify(&self, password: &Secret, workspace: &mut Workspace) -> bool {
        let Ok(parsed) = parse(&self.hash) else { return false };
        let typed = password.expose();
        let mut forms: Vec<String> = Vec::new();
        let others = [typed.to_owned(), typed.nfc().collect(), typed.nfd().collect()];
        for form in others.into_iter().filter(|_| self.imported).chain([typed.nfkc().collect()]) {
            if !forms.contains(&form) {
                forms.push(form);
            }
        }
        forms.into_iter().map(Secret::new).any(|form| parsed.matches(form.expose().as_bytes(), workspace))
    }

    /// Whether checking it takes so little time that a refusal would show that the account exists.
    pub fn is_quick_to_check(&self) -> bool {
        self.imported && parse(&self.hash).is_ok_and(|parsed| parsed.is_quick())
    }

    /// Whether the hash should be replaced, now that `password` is known to match it.
    pub fn is_outdated(&self, password: &Secret, scheme: HashScheme) -> bool {
        let prefix = match scheme_for(scheme, &password.expose().nfkc().collect::<String>()) {
            HashScheme::Argon2id => ARGON2_PREFIX,
            HashScheme::Bcrypt => BCRYPT_PREFIX,
        };
        self.imported || !self.hash.starts_with(prefix)
    }
}
