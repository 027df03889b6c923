//! Who an assertion says the person is.

use aegis_shared::model::name::{Email, Label};
use aegis_shared::{Error, Result};

use super::connection::AttributeMapping;
use super::response::Assertion;
use crate::account::Vouched;

/// The last part of the names that providers give these attributes.
const EMAIL: [&str; 6] = ["email", "emailaddress", "mail", "0.9.2342.19200300.100.1.3", "user.email", "email_address"];
/// Microsoft's sign-in names. A display name or user name is never guessed at: people can often edit their own.
const LAST_RESORT: [&str; 2] = ["upn", "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name"];
const FULL_NAME: [&str; 5] = ["displayname", "2.16.840.1.113730.3.1.241", "cn", "2.5.4.3", "fullname"];
const GIVEN_NAME: [&str; 5] = ["givenname", "firstname", "first_name", "2.5.4.42", "user.firstname"];
const SURNAME: [&str; 6] = ["surname", "sn", "lastname", "last_name", "2.5.4.4", "user.lastname"];
const GROUPS: [&str; 6] = ["groups", "group", "memberof", "role", "roles", "1.3.6.1.4.1.5923.1.5.1.1"];

/// The values of the attribute that the admin named, or else of those with a usual name.
fn values<'a>(assertion: &'a Assertion, named: Option<&Label>, usual: &[&str]) -> Vec<&'a str> {
    let is = |name: &str, wanted: &str| {
        name == wanted || name.rsplit(['/', ':']).next().is_some_and(|last| last.eq_ignore_ascii_case(wanted))
    };
    let wanted = named.map_or(usual.to_vec(), |name| vec![name.as_str()]);
    let found =
        wanted.into_iter().flat_map(|wanted| assertion.attributes.iter().filter(move |(name, _)| is(name, wanted)));
    found.flat_map(|(_, values)| values).map(String::as_str).filter(|value| !value.is_empty()).collect()
}

pub fn vouched(assertion: &Assertion, mapping: &AttributeMapping) -> Result<Vouched> {
    // An Entra guest's NameID looks like an address and is none.
    let name_id = Some(assertion.name_id.as_str()).filter(|name| !name.contains("#EXT#"));
    let guesses = if mapping.email.is_some() { Vec::new() } else { values(assertion, None, &LAST_RESORT) };
    let email = values(assertion, mapping.email.as_ref(), &EMAIL)
        .into_iter()
        .chain(name_id)
        .chain(guesses)
        .find_map(|text| Email::parse(text).ok());
    let parts = [GIVEN_NAME.as_slice(), &SURNAME]
        .map(|usual| values(assertion, None, usual).first().copied().unwrap_or_default());
    let name =
        values(assertion, mapping.name.as_ref(), &FULL_NAME).first().map_or(parts.join(" "), |name| (*name).to_owned());
    // A transient NameID is new at every sign-in.
    let transient = assertion.name_id_format.as_ref().is_some_and(|format| format.ends_with(":transient"));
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
