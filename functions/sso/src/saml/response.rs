//! Verifying a response. Identity is read only from the text that a verified signature covers, parsed afresh.

use std::collections::BTreeMap;

use aegis_shared::model::name::excerpt;
use aegis_shared::model::time::Time;
use aegis_shared::{Error, Result, ensure};
use openssl::pkey::{PKey, Private};
use roxmltree::{Document, Node};
use serde::Serialize;

use super::certificate::Certificate;
use super::conditions::{self, compare};
use super::decrypt;
use super::signature::{self, Verifier};
use super::xml::{self, ASSERTION, PROTOCOL, Screened};

const MAX_BYTES: usize = 512 * 1024;
const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";
const ENTITY: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:entity";

/// A `None` is not compared, which only `aegis saml check` makes use of.
pub struct Expected<'a> {
    pub certificates: &'a [Certificate],
    pub key: Option<&'a PKey<Private>>,
    pub issuer: Option<&'a str>,
    pub audience: Option<&'a str>,
    pub recipient: Option<&'a str>,
    pub allow_sha1: bool,
    pub now: Time,
}

/// What a connection may tighten or relax, beside SHA-1.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub allow_cbc: bool,
    /// Holds the provider to the rules of the profile that guard nothing here.
    pub strict_profile: bool,
}

impl Default for Rules {
    fn default() -> Self {
        Self { allow_cbc: true, strict_profile: true }
    }
}

#[derive(Debug, Serialize)]
pub struct Assertion {
    pub name_id: String,
    pub name_id_format: Option<String>,
    pub issuer: String,
    pub audiences: Vec<String>,
    pub attributes: BTreeMap<String, Vec<String>>,
    pub id: String,
    pub in_response_to: Option<String>,
    /// Until when it could be accepted, and so must be remembered.
    pub usable_until: Time,
}

/// The one assertion, plain or encrypted, directly inside the root.
fn sole_assertion<'a, 'input>(document: &'a Document<'input>) -> Result<Node<'a, 'input>> {
    let mut found =
        document.descendants().filter(|node| matches!(node.tag_name().name(), "Assertion" | "EncryptedAssertion"));
    let (first, second) = (found.next().ok_or_else(|| Error::invalid("the response has no assertion"))?, found.next());
    ensure!(second.is_none(), Error::invalid("the response has more than one assertion"));
    let in_place =
        first.parent_element() == Some(document.root_element()) && first.tag_name().namespace() == Some(ASSERTION);
    ensure!(in_place, Error::invalid("the assertion is not where it belongs"));
    Ok(first)
}

fn check_version(node: Node<'_, '_>) -> Result<()> {
    compare("SAML version", node.attribute("Version").unwrap_or_default(), Some("2.0"))
}

/// The text of an `Issuer`, which must name the provider as an entity.
fn issuer(node: Node<'_, '_>, rules: Rules, expected: &Expected<'_>) -> Result<String> {
    compare("issuer's format", node.attribute("Format").unwrap_or(ENTITY), rules.strict_profile.then_some(ENTITY))?;
    let name = xml::text(node);
    compare("issuer", &name, expected.issuer).map(|()| name)
}

fn check_status(response: Node<'_, '_>) -> Result<()> {
    let status = xml::required(response, PROTOCOL, "Status")?;
    if xml::required(status, PROTOCOL, "StatusCode")?.attribute("Value") == Some(SUCCESS) {
        return Ok(());
    }
    let codes: Vec<_> = status.descendants().filter_map(|code| code.attribute("Value")?.rsplit(':').next()).collect();
    let said = format!("the provider's status is {} {}", codes.join("/"), xml::text(status));
    Err(Error::invalid(excerpt(said.trim(), 500)))
}

/// These can only refuse a response, so they may be read before any signature is checked.
fn check_envelope(response: Node<'_, '_>, signed: bool, rules: Rules, expected: &Expected<'_>) -> Result<()> {
    ensure!(response.has_tag_name((PROTOCOL, "Response")), Error::invalid("the document is not a SAML 2.0 Response"));
    check_version(response)?;
    check_status(response)?;
    // Profiles, section 4.1.4.2, with erratum 17.
    let needs_issuer = signed || xml::child(response, ASSERTION, "EncryptedAssertion")?.is_some();
    match xml::child(response, ASSERTION, "Issuer")? {
        Some(node) => drop(issuer(node, rules, expected)?),
        None if needs_issuer && rules.strict_profile => {
            return Err(Error::invalid("a signed or encrypted response has no Issuer"));
        }
        None => {}
    }
    // Bindings, section 3.5.5.2.
    match response.attribute("Destination") {
        Some(destination) => compare("recipient (Destination)", destination, expected.recipient),
        None if signed => Err(Error::invalid("the response is signed, but has no Destination")),
        None => Ok(()),
    }
}

fn request_answered<'a>(node: Node<'a, '_>) -> Option<&'a str> {
    node.attribute("InResponseTo").filter(|id| !id.is_empty())
}

/// As a new connection would verify it.
pub fn verify(text: &str, expected: &Expected<'_>) -> Result<Assertion> {
    verify_under(Rules::default(), text, expected)
}

pub(super) fn verify_under(rules: Rules, text: &str, expected: &Expected<'_>) -> Result<Assertion> {
    ensure!(text.len() <= MAX_BYTES, Error::invalid("the response is larger than 512 KiB"));
    let received = Screened::read(text)?;
    let mut reading = Reading { expected, rules, verifier: Verifier::new(expected.certificates) };
    let assertion = reading.response(&received)?;
    let outer = request_answered(received.root_element());
    ensure!(
        outer.is_none() || outer == assertion.in_response_to.as_deref(),
        Error::invalid("the response and its assertion answer different requests")
    );
    Ok(assertion)
}

/// In its methods, `response` is given only if the response's own signature has been verified.
struct Reading<'a> {
    expected: &'a Expected<'a>,
    rules: Rules,
    verifier: Verifier<'a>,
}

impl Reading<'_> {
    fn response(&mut self, received: &Screened<'_>) -> Result<Assertion> {
        let (root, expected) = (received.root_element(), self.expected);
        check_envelope(root, signature::is_signed(root), self.rules, expected)?;
        let carried = sole_assertion(received)?;
        let encrypted = carried.tag_name().name() == "EncryptedAssertion";
        let signable: Vec<_> = [root].into_iter().chain((!encrypted).then_some(carried)).collect();
        signature::screen(received, &signable, expected.allow_sha1)?;

        if !signature::is_signed(root) {
            return if encrypted { self.encrypted(carried, carried, None) } else { self.signed(received, None) };
        }
        let signed = self.verifier.signed_text(received)?;
        let signed = xml::parse(&signed)?;
        check_envelope(signed.root_element(), true, self.rules, expected)?;
        let (response, assertion) = (Some(signed.root_element()), sole_assertion(&signed)?);
        if encrypted { self.encrypted(assertion, carried, response) } else { self.assertion(assertion, response) }
    }

    /// For a document in which only the assertion can be signed.
    fn signed(&mut self, document: &Screened<'_>, response: Option<Node<'_, '_>>) -> Result<Assertion> {
        ensure!(
            signature::is_signed(sole_assertion(document)?),
            Error::invalid("neither the response nor the assertion is signed")
        );
        let signed = self.verifier.signed_text(document)?;
        self.assertion(xml::parse(&signed)?.root_element(), response)
    }

    /// Anyone can encrypt to us, so encryption proves nothing.
    fn encrypted(
        &mut self,
        encrypted: Node<'_, '_>,
        as_received: Node<'_, '_>,
        response: Option<Node<'_, '_>>,
    ) -> Result<Assertion> {
        let key =
            self.expected.key.ok_or_else(|| Error::invalid("the assertion is encrypted, and no key was given"))?;
        let plain = decrypt::assertion(encrypted, key, self.rules.allow_cbc)?;
        // The assertion may use prefixes that only the response declares.
        let declare = |namespace: &roxmltree::Namespace<'_>| {
            format!(
                " xmlns{}=\"{}\"",
                namespace.name().map(|prefix| format!(":{prefix}")).unwrap_or_default(),
                quick_xml::escape::escape(namespace.uri())
            )
        };
        let wrapped = format!(
            "<decrypted{}>{}</decrypted>",
            as_received.namespaces().map(declare).collect::<String>(),
            xml::body(&plain)
        );
        let document = Screened::read(&wrapped)?;
        let assertion = sole_assertion(&document)?;
        signature::screen(&document, &[assertion], self.expected.allow_sha1)?;
        if response.is_some() && !signature::is_signed(assertion) {
            self.assertion(assertion, response)
        } else {
            self.signed(&document, response)
        }
    }

    fn assertion(&self, assertion: Node<'_, '_>, response: Option<Node<'_, '_>>) -> Result<Assertion> {
        let expected = self.expected;
        ensure!(
            assertion.has_tag_name((ASSERTION, "Assertion")),
            Error::invalid("what is signed is not the assertion")
        );
        check_version(assertion)?;
        let issuer = issuer(xml::required(assertion, ASSERTION, "Issuer")?, self.rules, expected)?;
        let subject = xml::required(assertion, ASSERTION, "Subject")?;
        let stated = xml::required(assertion, ASSERTION, "Conditions")?;
        let audiences = conditions::check(stated, expected.audience, expected.now)?;
        let confirmation = conditions::confirmation(subject, expected.recipient, expected.now)?;
        conditions::check_authentication(assertion, self.rules.strict_profile, expected.now)?;

        let name = xml::required(subject, ASSERTION, "NameID")?;
        ensure!(!xml::text(name).trim().is_empty(), Error::invalid("the NameID is empty"));
        let mut attributes = BTreeMap::<String, Vec<String>>::new();
        for attribute in xml::children(assertion, ASSERTION, "AttributeStatement")
            .flat_map(|statement| xml::children(statement, ASSERTION, "Attribute"))
        {
            let values = xml::children(attribute, ASSERTION, "AttributeValue").map(xml::text);
            attributes.entry(attribute.attribute("Name").unwrap_or_default().to_owned()).or_default().extend(values);
        }
        Ok(Assertion {
            name_id: xml::text(name),
            name_id_format: name.attribute("Format").map(str::to_owned),
            issuer,
            audiences,
            attributes,
            id: assertion.attribute("ID").ok_or_else(|| Error::invalid("the assertion has no ID"))?.to_owned(),
            in_response_to: request_answered(confirmation).or(response.and_then(request_answered)).map(str::to_owned),
            usable_until: conditions::usable_until(subject, stated),
        })
    }
}
