//! When and for whom an assertion holds: SAML core, sections 2.4.1, 2.5 and 2.7.2, and profiles, section 4.1.4.

use aegis_shared::model::name::excerpt;
use aegis_shared::model::time::{MINUTE, Time};
use aegis_shared::{Error, Result, ensure};
use roxmltree::Node;

use super::xml::{self, ASSERTION};

const SKEW_SECONDS: i64 = 3 * MINUTE;
const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
/// No assertion is used twice, and none is passed on, so the last two always hold.
const UNDERSTOOD: [&str; 3] = ["AudienceRestriction", "OneTimeUse", "ProxyRestriction"];

/// With no `expected` value, anything passes.
pub fn compare(what: &str, found: &str, expected: Option<&str>) -> Result<()> {
    match expected.filter(|expected| *expected != found) {
        Some(expected) => Err(Error::invalid(format!("the {what} is '{}' and not '{expected}'", excerpt(found, 300)))),
        None => Ok(()),
    }
}

pub fn time(node: Node<'_, '_>, name: &str) -> Result<Option<Time>> {
    node.attribute(name).map(Time::parse).transpose().map_err(|_| Error::invalid(format!("{name} is not a time")))
}

/// Returns the end of the window, if it has one.
fn check_window(node: Node<'_, '_>, now: Time) -> Result<Option<Time>> {
    match (time(node, "NotBefore")?, time(node, "NotOnOrAfter")?) {
        (Some(start), _) if now.plus(SKEW_SECONDS) < start => {
            Err(Error::invalid(format!("the assertion is not yet valid: it starts at {start}, and it is {now}")))
        }
        (_, Some(end)) if now >= end.plus(SKEW_SECONDS) => {
            Err(Error::invalid(format!("the assertion expired at {end}, and it is {now}")))
        }
        (Some(start), Some(end)) if start >= end => Err(Error::invalid("the assertion ends before it starts")),
        (_, end) => Ok(end),
    }
}

/// Checks the `Conditions` element, and returns its audiences.
pub fn check(conditions: Node<'_, '_>, audience: Option<&str>, now: Time) -> Result<Vec<String>> {
    let understood = |child: Node<'_, '_>| UNDERSTOOD.iter().any(|name| child.has_tag_name((ASSERTION, *name)));
    ensure!(
        conditions.children().filter(Node::is_element).all(understood),
        Error::invalid("the assertion has a condition that we do not know")
    );
    let mut all = Vec::new();
    for restriction in xml::children(conditions, ASSERTION, "AudienceRestriction") {
        let listed: Vec<_> = xml::children(restriction, ASSERTION, "Audience").map(xml::text).collect();
        let ours = listed.iter().find(|listed| Some(listed.as_str()) == audience).or(listed.first());
        compare("audience", ours.map_or("", String::as_str), audience)?;
        all.extend(listed);
    }
    ensure!(!all.is_empty(), Error::invalid("the assertion names no audience"));
    check_window(conditions, now).map(|_| all)
}

fn bearers<'a, 'input>(subject: Node<'a, 'input>) -> impl Iterator<Item = Node<'a, 'input>> {
    xml::children(subject, ASSERTION, "SubjectConfirmation").filter(|node| node.attribute("Method") == Some(BEARER))
}

/// The data of the first bearer confirmation that is meant for us, now.
pub fn confirmation<'a, 'input>(
    subject: Node<'a, 'input>,
    recipient: Option<&str>,
    now: Time,
) -> Result<Node<'a, 'input>> {
    let usable = |bearer| {
        let data = xml::required(bearer, ASSERTION, "SubjectConfirmationData")?;
        compare("recipient", data.attribute("Recipient").unwrap_or_default(), recipient)?;
        check_window(data, now)?.map(|_| data).ok_or_else(|| Error::invalid("the bearer confirmation never expires"))
    };
    let none = Err(Error::invalid("the assertion has no bearer confirmation"));
    bearers(subject).fold(none, |outcome, bearer| outcome.or_else(|_| usable(bearer)))
}

/// The last moment at which any of the confirmations could let the assertion in, even one that does not hold yet.
pub fn usable_until(subject: Node<'_, '_>, conditions: Node<'_, '_>) -> Time {
    let windows = bearers(subject).flat_map(|bearer| xml::children(bearer, ASSERTION, "SubjectConfirmationData"));
    let ends = windows.chain([conditions]).filter_map(|node| time(node, "NotOnOrAfter").ok()?);
    ends.max().unwrap_or_default().plus(SKEW_SECONDS)
}

/// The provider must say that the person signed in there, and not that their session there is over.
pub fn check_authentication(assertion: Node<'_, '_>, required: bool, now: Time) -> Result<()> {
    let statements: Vec<_> = xml::children(assertion, ASSERTION, "AuthnStatement").collect();
    ensure!(!required || !statements.is_empty(), Error::invalid("the assertion has no AuthnStatement"));
    for statement in statements {
        let live = time(statement, "SessionNotOnOrAfter")?.is_none_or(|end| now < end.plus(SKEW_SECONDS));
        ensure!(live, Error::invalid("the person's session at the provider has ended"));
    }
    Ok(())
}
