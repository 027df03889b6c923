//! What people call themselves and their things. Every path into the system normalises here.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::canonical_combining_class;

use super::checked_string;

const PLACEHOLDER_DOMAIN: &str = "disowned.invalid";

/// Characters that arrive with a copy and paste, or reorder text, and show as nothing.
fn invisible(c: char) -> bool {
    matches!(c, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// A mark that shows on the letter before it. Variation selectors and joiners are marks too, but show as nothing.
fn is_accent(c: char) -> bool {
    canonical_combining_class(c) != 0
}

/// The form in which addresses and user names are stored, compared and searched.
pub fn fold(text: &str) -> String {
    // Every request reads an address, and ASCII has nothing to compose.
    if text.is_ascii() {
        return text.trim().to_ascii_lowercase();
    }
    let visible: String = text.chars().filter(|c| !invisible(*c)).nfc().collect();
    visible.trim().to_lowercase().nfc().collect()
}

/// The first `limit` characters, without control characters: for text that is kept as a note and never checked.
pub fn excerpt(text: &str, limit: usize) -> String {
    text.chars().filter(|c| !c.is_control()).take(limit).collect()
}

checked_string!(
    /// An e-mail address in lower case.
    Email
);

impl Email {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const INVALID: &str = "must be an e-mail address, such as pat@example.com";
        if text.len() > 1024 {
            return Err(INVALID);
        }
        let folded = fold(text);
        let bracketed = folded.strip_suffix('>').and_then(|rest| rest.split_once('<'));
        let address = bracketed.map_or(folded.as_str(), |(_name, address)| address.trim());
        let address = address.strip_prefix("mailto:").unwrap_or(address);
        let (local, domain) = address.split_once('@').ok_or(INVALID)?;
        let atom = |c: char| !c.is_control() && !c.is_whitespace() && !"()<>[]:;@\\,\"".contains(c);
        let label = |c: char| c == '-' || c == '_' || (atom(c) && !c.is_ascii_punctuation());
        let valid = address.len() <= 254
            && local.len() <= 64
            && local.split('.').all(|part| !part.is_empty() && part.chars().all(atom))
            && domain.split('.').all(|part| !part.is_empty() && part.chars().all(label));
        if valid { Ok(Self(address.to_owned())) } else { Err(INVALID) }
    }

    /// An address that another system vouches for. `parse` forgives what people paste around an address, but to that
    /// system such text is a different name, which somebody else may hold. Only letter case and composition may differ.
    pub fn exact(text: &str) -> Option<Self> {
        let passes_for_ascii = |c: char| !c.is_ascii() && c.nfc().all(|composed| composed.is_ascii());
        let same = |email: &Self| text.nfc().collect::<String>().to_lowercase().nfc().eq(email.0.chars());
        Self::parse(text).ok().filter(|email| same(email) && !text.chars().any(passes_for_ascii))
    }

    pub fn domain(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, domain)| domain)
    }

    fn with_domain(&self, respell: impl Fn(&str) -> Option<String>) -> Self {
        let plain = self.0.is_ascii() && !self.0.contains("xn--");
        let parts = self.0.split_once('@').filter(|_| !plain);
        let respelt = parts.and_then(|(local, domain)| Self::parse(&format!("{local}@{}", respell(domain)?)).ok());
        respelt.unwrap_or_else(|| self.clone())
    }

    /// With an international domain in Punycode, as mail servers want it and as browsers send it.
    pub fn in_ascii(&self) -> Self {
        self.with_domain(|domain| idna::domain_to_ascii(domain).ok())
    }

    fn in_unicode(&self) -> Self {
        self.with_domain(|domain| {
            let (unicode, outcome) = idna::domain_to_unicode(domain);
            outcome.ok().map(|()| unicode)
        })
    }

    pub fn is_same_mailbox(&self, other: &Self) -> bool {
        self == other || self.in_ascii() == other.in_ascii()
    }

    /// The forms under which this mailbox's account may be stored, this one first.
    pub fn spellings(&self) -> Vec<Self> {
        let mut all = vec![self.clone()];
        for other in [self.in_ascii(), self.in_unicode()] {
            all.extend((!all.contains(&other)).then_some(other));
        }
        all
    }

    /// The address as it is stored: wholly in Punycode or wholly in Unicode, so that `spellings` finds it again.
    pub fn in_one_spelling(self) -> Self {
        if self == self.in_ascii() { self } else { self.in_unicode() }
    }

    /// What an account has in place of an address that it had to give up. No mail goes there.
    pub fn placeholder(random: [u8; 8]) -> Self {
        Self(format!("{}@{PLACEHOLDER_DOMAIN}", hex::encode(random)))
    }

    pub fn is_placeholder(&self) -> bool {
        self.domain() == PLACEHOLDER_DOMAIN
    }
}

checked_string!(
    /// A sign-in name in lower case. It has no `@`, so it is never mistaken for an address.
    Username
);

impl Username {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let name = fold(text);
        let plain = name.chars().all(|c| c.is_alphanumeric() || is_accent(c) || "._-+".contains(c));
        if plain && (1..=64).contains(&name.chars().count()) {
            Ok(Self(name))
        } else {
            Err("must be 1 to 64 letters, digits or any of . _ - +")
        }
    }
}

checked_string!(
    /// A display name: one line of at most 200 characters.
    Label
);

impl Label {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let label: String = text.chars().filter(|c| !invisible(*c)).collect();
        let label = label.trim();
        if (1..=200).contains(&label.chars().count()) && !label.chars().any(char::is_control) {
            Ok(Self(label.to_owned()))
        } else {
            Err("must be one line of 1 to 200 characters")
        }
    }
}
