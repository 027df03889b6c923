//! Who an assertion says the person is.

use aegis_shared::model::name::{Email, Label};
use aegis_shared::{Error, Result};

use super::connection::AttributeMapping;
use super::response::Assertion;
use crate::vouched::Vouched;

/// What the standards and the large providers put before a short name. Anything else makes it another attribute.
const STEMS: [&str; 8] = [
    "",
    "urn:oid:",
    "urn:mace:dir:attribute-def:",
    "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/",
    "http://schemas.xmlsoap.org/claims/",
    "http://schemas.microsoft.com/ws/2008/06/identity/claims/",
    "http://schemas.microsoft.com/identity/claims/",
    "http://schemas.auth0.com/",
];
const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";

/// The short names that providers give these attributes.
const EMAIL: [&str; 6] = ["email", "emailaddress", "mail", "0.9.2342.19200300.100.1.3", "user.email", "email_address"];
/// Microsoft's sign-in names. A display name or user name is never guessed at: people can often edit their own.
const LAST_RESORT: [&str; 2] = ["upn", "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name"];
const FULL_NAME: [&str; 5] = ["displayname", "2.16.840.1.113730.3.1.241", "cn", "2.5.4.3", "fullname"];
const GIVEN_NAME: [&str; 5] = ["givenname", "firstname", "first_name", "2.5.4.42", "user.firstname"];
const SURNAME: [&str; 6] = ["surname", "sn", "lastname", "last_name", "2.5.4.4", "user.lastname"];
const GROUPS: [&str; 6] = ["groups", "group", "memberof", "role", "roles", "1.3.6.1.4.1.5923.1.5.1.1"];

/// The values of the attribute that the admin named, or else of those with a usual name. A name that the admin gave
/// stands for its standard long forms only if no attribute has exactly that name.
fn values<'a>(assertion: &'a Assertion, named: Option<&Label>, usual: &[&str]) -> Vec<&'a str> {
    let is = |name: &str, wanted: &str| {
        STEMS.iter().filter_map(|stem| name.strip_prefix(stem)).any(|short| short.eq_ignore_ascii_case(wanted))
    };
    let like = |wanted| assertion.attributes.iter().filter(move |(name, _)| is(name, wanted)).map(|(_, values)| values);
    let found: Vec<_> = match named.map(Label::as_str) {
        Some(name) => assertion.attributes.get(name).map_or_else(|| like(name).collect(), |exact| vec![exact]),
        None => usual.iter().copied().flat_map(like).collect(),
    };
    found.into_iter().flatten().map(String::as_str).filter(|value| !value.is_empty()).collect()
}

pub fn vouched(assertion: &Assertion, mapping: &AttributeMapping) -> Result<Vouched> {
    // An Entra guest's NameID looks like an address and is none.
    let name_id = Some(assertion.name_id.as_str()).filter(|name| !name.contains("#EXT#"));
    let guesses = if mapping.email.is_some() { Vec::new() } else { values(assertion, None, &LAST_RESORT) };
    let email = values(assertion, mapping.email.as_ref(), &EMAIL)
        .into_iter()
        .chain(name_id)
        .chain(guesses)
        .find_map(Email::exact);
    let parts = [GIVEN_NAME.as_slice(), &SURNAME]
        .map(|usual| values(assertion, None, usual).first().copied().unwrap_or_default());
    let name =
        values(assertion, mapping.name.as_ref(), &FULL_NAME).first().map_or(parts.join(" "), |name| (*name).to_owned());
    // A transient NameID is new at every sign-in.
    let transient = assertion.name_id_format.as_deref() == Some(TRANSIENT);
    let subject = if transient { email.as_ref().map(Email::to_string) } else { Some(assertion.name_id.clone()) };
    Ok(Vouched {
        issuer: assertion.issuer.clone(),
        subject: subject
            .ok_or_else(|| Error::invalid("the NameID is transient, and there is no address to know the user by"))?,
        email,
        email_verified: true,
        name: Label::parse(&name).ok(),
        groups: values(assertion, mapping.role.as_ref(), &GROUPS).into_iter().map(str::to_owned).collect(),
        groups_are_roles: mapping.role.is_some(),
    })
}
