//! What a heading means, however it is spelt.

/// In a row of a table that ends early, the field that names the columns which could have withheld something.
pub const MISSING: &str = "(missing cells)";

/// In the order of an export.
pub const COLUMNS: [&str; 24] = [
    "email",
    "password_hash",
    "name",
    "username",
    "role",
    "tenant_id",
    "totp_secret",
    "status",
    "email_verified",
    "must_change_password",
    "memberships",
    "given_name",
    "family_name",
    "locale",
    "phone_number",
    "picture",
    "preferences",
    "external_id",
    "attributes",
    "groups",
    "id",
    "passkeys",
    "recovery_codes",
    "linked_identities",
];

/// Other systems' names for our columns. They give way to the column's own name.
const SYNONYMS: [(&str, &str); 10] = [
    ("email", "primaryemailaddress primaryemail useremail"),
    ("password_hash", "encryptedpassword hashedpassword passworddigest userpass userpassword"),
    ("username", "userlogin preferredusername"),
    ("given_name", "firstname forename"),
    ("family_name", "lastname surname"),
    ("phone_number", "phone primaryphonenumber"),
    ("picture", "photourl imageurl avatarurl"),
    ("id", "userid uid sub localid"),
    ("totp_secret", "otpsecret"),
    ("status", "accountstatus"),
];
const OFF: &str = "blocked banned disabled suspended locked lockedout deleted removed inactive deactivated archived \
    terminated expired";
const ON: &str = "enabled active approved nonlocked nonexpired";
const VERIFIED: &str = "verified confirmed emailverified emailconfirmed verifiedemail confirmedemail activated";
const TEMPORARY: &str = "mustchangepassword temporary temporarypassword passwordtemporary passwordistemporary \
    passwordexpired forcepasswordchange forcechangepassword forcepasswordreset requirepasswordchange \
    passwordchangerequired passwordresetrequired resetrequired";
const FACTOR: &str = "mfa mfaenabled twofactor twofactorenabled 2fa 2faenabled totpenabled otpenabled multifactor \
    otprequiredforlogin cognitomfaenabled";

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Column(&'static str),
    Synonym(&'static str),
    /// True keeps the user out.
    Off,
    /// False keeps the user out.
    On,
    /// Any value is the time from which the user has been kept out.
    OffSince,
    OffUntil,
    /// It holds a status in some systems, and something else in others.
    MaybeStatus,
    Verified,
    /// No value means that the address was never confirmed.
    VerifiedAt,
    Temporary,
    /// The user has a second factor, which the row may not bring.
    Factor,
}

pub fn letters(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn column(name: &str) -> Option<&'static str> {
    let name = match name {
        "emailaddress" | "mail" => "email",
        "fullname" | "displayname" => "name",
        "tenant" => "tenantid",
        // A plain password there is refused row by row, which beats importing everyone without one.
        "password" => "passwordhash",
        other => other,
    };
    COLUMNS.into_iter().find(|column| column.bytes().filter(|byte| *byte != b'_').eq(name.bytes()))
}

pub fn meaning(heading: &str) -> Option<Meaning> {
    let name = letters(heading);
    let among = |words: &str, word: &str| words.split(' ').any(|known| known == word);
    let synonym = || SYNONYMS.iter().find(|(_, names)| among(names, &name)).map(|(column, _)| Meaning::Synonym(column));
    let bare = ["account", "user", "is", "has"]
        .iter()
        .fold(name.as_str(), |name, start| name.strip_prefix(start).unwrap_or(name));
    let timed = |words| {
        ["at", "on", "date", "since"].iter().any(|end| bare.strip_suffix(end).is_some_and(|word| among(words, word)))
    };
    let state = || {
        Some(match bare {
            "state" | "status" => Meaning::MaybeStatus,
            _ if among(OFF, bare) => Meaning::Off,
            _ if among(ON, bare) => Meaning::On,
            _ if among(VERIFIED, bare) => Meaning::Verified,
            _ if among(TEMPORARY, bare) => Meaning::Temporary,
            _ if among(FACTOR, bare) => Meaning::Factor,
            _ if timed(OFF) => Meaning::OffSince,
            _ if timed(VERIFIED) => Meaning::VerifiedAt,
            _ if among("lockoutend lockoutenddateutc", bare) => Meaning::OffUntil,
            _ if bare.strip_suffix("until").is_some_and(|word| among(OFF, word)) => Meaning::OffUntil,
            _ => return None,
        })
    };
    column(&name).map(Meaning::Column).or_else(synonym).or_else(state)
}

/// Whether the column can keep a user out, or their address unproved.
pub fn withholds(heading: &str) -> bool {
    match meaning(heading) {
        Some(Meaning::Column(column) | Meaning::Synonym(column)) => {
            ["status", "email_verified", "must_change_password"].contains(&column)
        }
        other => other.is_some_and(|meaning| meaning != Meaning::MaybeStatus),
    }
}

pub fn is_known(heading: &str) -> bool {
    meaning(heading).is_some()
}

pub fn is_address(heading: &str) -> bool {
    matches!(meaning(heading), Some(Meaning::Column("email") | Meaning::Synonym("email")))
}

/// Fails with a name that two headings stand for. One of the two cells would be lost.
pub fn check_headings<'a>(headings: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let mut seen = Vec::new();
    for heading in headings {
        let name = match meaning(heading) {
            Some(Meaning::Column(column)) => column.to_owned(),
            Some(_) => heading.trim().to_owned(),
            None => continue,
        };
        if seen.contains(&name) {
            return Err(name);
        }
        seen.push(name);
    }
    Ok(())
}
