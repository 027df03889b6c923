//! XML signatures. xmlsec verifies them; this narrows what it is given, and hands back only the bytes that were signed.

use aegis_shared::model::name::excerpt;
use aegis_shared::{Error, Result, ensure};
use roxmltree::{Document, Node};

use super::certificate::Certificate;
use super::screen::malformed;
use super::xml::{self, ENCRYPTION, SIGNATURE, Screened};

/// The effort that one response may cost, over all its signatures and the certificates tried for them. Nothing can
/// interrupt xmlsec, so this is its deadline. `docs/performance.md` has the time that it stands for.
const MAX_EFFORT: usize = 9_000_000;

pub fn is_signed(node: Node<'_, '_>) -> bool {
    xml::children(node, SIGNATURE, "Signature").next().is_some()
}

/// SAML core, section 5.4: a signature sits inside the element that it signs, and has one reference, to that element.
fn check_shape(signature: Node<'_, '_>, signable: &[Node<'_, '_>], allow_sha1: bool) -> Result<()> {
    let parent = signature.parent_element().filter(|parent| signable.contains(parent));
    let parent = parent.ok_or_else(|| Error::invalid("a signature stands outside the response and its assertion"))?;
    xml::required(parent, SIGNATURE, "Signature")?;
    let signed_info = xml::required(signature, SIGNATURE, "SignedInfo")?;
    let target = xml::required(signed_info, SIGNATURE, "Reference")?.attribute("URI").unwrap_or_default();
    let whole = target.is_empty() && parent == signature.document().root_element();
    let own = parent.attribute("ID").is_some_and(|id| target.strip_prefix('#') == Some(id));
    ensure!(whole || own, Error::invalid("a signature refers to something other than the element it is in"));
    ensure!(xml::child(signature, SIGNATURE, "Object")?.is_none(), Error::invalid("a signature has an Object"));
    let algorithms: Vec<_> = signed_info
        .descendants()
        .flat_map(|node| node.attributes())
        .filter(|attribute| attribute.name() == "Algorithm")
        .collect();
    ensure!(algorithms.len() <= 6, Error::invalid("a signature has too many transforms"));
    for algorithm in algorithms.iter().map(|attribute| attribute.value()) {
        ensure!(
            allow_sha1 || !aegis_xmlsec::SHA1.contains(&algorithm),
            Error::invalid("the signature uses SHA-1, which is off unless allowed")
        );
        let known = aegis_xmlsec::algorithms().any(|known| known == algorithm);
        ensure!(known, Error::invalid(format!("the signature uses {}, which is refused", excerpt(algorithm, 200))));
    }
    Ok(())
}

/// Refuses whatever would make xmlsec fetch or run something, or sign anything but one of `signable`.
pub fn screen(document: &Document<'_>, signable: &[Node<'_, '_>], allow_sha1: bool) -> Result<()> {
    for node in
        document.descendants().filter(|node| matches!(node.tag_name().namespace(), Some(SIGNATURE | ENCRYPTION)))
    {
        // libxml2 finds an attribute by its local name, whatever its namespace.
        for uri in node.attributes().filter(|attribute| attribute.name() == "URI") {
            let inside = uri.namespace().is_none()
                && (uri.value().is_empty() || uri.value().starts_with('#'))
                && !uri.value().contains('(');
            ensure!(inside, Error::invalid("the XML refers to something outside itself"));
        }
        if node.has_tag_name((SIGNATURE, "Signature")) {
            check_shape(node, signable, allow_sha1)?;
        }
    }
    Ok(())
}

/// How many times xmlsec walks the document for one certificate: for each signature, and for each of its transforms
/// but the one that takes the signature out.
fn passes(document: &Document<'_>) -> usize {
    let walks = |node: &Node<'_, '_>| {
        node.has_tag_name((SIGNATURE, "Signature"))
            || (node.has_tag_name((SIGNATURE, "Transform"))
                && node.attribute("Algorithm").is_none_or(|name| !name.ends_with("#enveloped-signature")))
    };
    document.descendants().filter(walks).count().max(2)
}

/// Verifies the signatures of one response, within one allowance of effort.
pub struct Verifier<'a> {
    certificates: &'a [Certificate],
    spent: usize,
}

impl<'a> Verifier<'a> {
    pub fn new(certificates: &'a [Certificate]) -> Self {
        Self { certificates, spent: 0 }
    }

    /// The canonical text of the outermost signed element, if one certificate verifies every signature in the document.
    pub fn signed_text(&mut self, document: &Screened<'_>) -> Result<String> {
        let shown = document.descendants().find(|node| node.has_tag_name((SIGNATURE, "X509Certificate")));
        let shown = shown.and_then(|node| Certificate::from_der(&xml::base64(&xml::text(node))?));
        // The one that the response names goes first, so that a large response pays for one attempt.
        let mut certificates: Vec<_> = self.certificates.iter().collect();
        certificates.sort_by_key(|known| shown.as_ref().is_none_or(|shown| shown.fingerprint != known.fingerprint));
        let (text, each) = (document.input_text(), document.effort().saturating_mul(passes(document)));
        // One at a time: a key of the wrong type is an error to xmlsec, and would hide the right one behind it.
        for (tried, certificate) in certificates.into_iter().enumerate() {
            self.spent = self.spent.saturating_add(each);
            ensure!(self.spent <= MAX_EFFORT, Error::invalid("the response is too intricate to verify in time"));
            ensure!(tried > 0 || aegis_xmlsec::is_unambiguous(text), malformed("two parsers would differ on it"));
            if let Some(signed) = aegis_xmlsec::signed_text(text, certificate.bytes()) {
                return Ok(signed);
            }
        }
        let shown =
            shown.map(|certificate| format!("; the response names {}", certificate.fingerprint)).unwrap_or_default();
        let known: Vec<_> = self.certificates.iter().map(|certificate| certificate.fingerprint.as_str()).collect();
        Err(Error::invalid(format!("the signature does not verify with the certificates {}{shown}", known.join(", "))))
    }
}
