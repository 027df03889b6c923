//! What a new password must satisfy.

use unicode_normalization::UnicodeNormalization;

use super::error::{Error, Result};
use super::secret::Secret;

pub const MAX_PASSWORD_BYTES: usize = 1024;

#[derive(Clone, Debug)]
pub struct PasswordPolicy {
    pub min_length: usize,
    pub uppercase: bool,
    pub lowercase: bool,
    pub digit: bool,
    pub special: bool,
    pub refuse_common: bool,
}

impl PasswordPolicy {
    fn rules(&self, password: &str) -> impl Iterator<Item = (bool, String)> {
        let has = |class: fn(char) -> bool| password.chars().any(class);
        let rules = [
            (true, password.chars().count() >= self.min_length, format!("at least {} characters", self.min_length)),
            (self.uppercase, has(char::is_uppercase), "an uppercase letter".to_owned()),
            (self.lowercase, has(char::is_lowercase), "a lowercase letter".to_owned()),
            (self.digit, has(char::is_numeric), "a digit".to_owned()),
            (self.special, has(|c| !c.is_alphanumeric()), "a special character".to_owned()),
        ];
        rules.into_iter().filter(|(applies, ..)| *applies).map(|(_, met, rule)| (met, rule))
    }

    /// The rules in words, for a hint beside the field.
    pub fn describe(&self) -> String {
        self.rules("").map(|(_, rule)| rule).collect::<Vec<_>>().join(", ")
    }

    /// Names every unmet rule under `field`.
    pub fn check(&self, field: &str, password: &Secret) -> Result<()> {
        if password.expose().len() > MAX_PASSWORD_BYTES {
            return Err(Error::field(field, format!("must be at most {MAX_PASSWORD_BYTES} bytes")));
        }
        let normal: String = password.expose().nfkc().collect();
        let unmet: Vec<_> = self.rules(&normal).filter(|(met, _)| !met).map(|(_, rule)| rule).collect();
        if unmet.is_empty() { Ok(()) } else { Err(Error::field(field, format!("must have {}", unmet.join(", ")))) }
    }
}
