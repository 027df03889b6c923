//! Reading XML that a stranger sent. What could reach outside the document is refused before anything acts on it.

use aegis_shared::model::text;
use aegis_shared::{Error, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use roxmltree::{Document, Node};

use super::screen;

pub const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
pub const SIGNATURE: &str = "http://www.w3.org/2000/09/xmldsig#";
pub const ENCRYPTION: &str = "http://www.w3.org/2001/04/xmlenc#";

/// Base64 with any line breaks and padding.
pub fn base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.split_whitespace().collect::<String>().trim_end_matches('=')).ok()
}

/// The document without its byte-order mark and declaration, whose encoding no longer holds once it is a string.
pub fn body(text: &str) -> &str {
    let text = text.trim_start_matches(|c: char| c == '\u{feff}' || c.is_whitespace());
    text.strip_prefix("<?xml")
        .filter(|rest| rest.starts_with(char::is_whitespace))
        .and_then(|rest| rest.split_once("?>"))
        .map_or(text, |(_, rest)| rest)
}

/// A message as XML, as base64, or as the form field that a browser's developer tools show.
pub fn unwrap(text: &str) -> Result<String> {
    if body(text).trim_start().starts_with('<') {
        return Ok(text.to_owned());
    }
    let text = body(text).trim().trim_matches('"');
    let field = text.split('&').find_map(|pair| pair.strip_prefix("SAMLResponse=")).unwrap_or(text);
    let bytes = base64(&percent_encoding::percent_decode_str(field).decode_utf8_lossy());
    text::decode(&bytes.ok_or_else(|| Error::invalid("the response is neither XML nor base64"))?, None)
}

/// A document that the screen has accepted. No other text is given to libxml2.
pub(super) struct Screened<'a> {
    document: Document<'a>,
    effort: usize,
}

impl<'a> Screened<'a> {
    pub fn read(text: &'a str) -> Result<Self> {
        let text = body(text);
        let effort = screen::measure(text)?;
        Ok(Self { document: Document::parse(text).map_err(screen::malformed)?, effort })
    }

    pub fn effort(&self) -> usize {
        self.effort
    }
}

impl<'a> std::ops::Deref for Screened<'a> {
    type Target = Document<'a>;

    fn deref(&self) -> &Document<'a> {
        &self.document
    }
}

pub fn parse(text: &str) -> Result<Document<'_>> {
    Screened::read(text).map(|screened| screened.document)
}

pub fn children<'a, 'input>(
    node: Node<'a, 'input>,
    namespace: &'static str,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    node.children().filter(move |child| child.has_tag_name((namespace, name)))
}

/// The child, if there is one. Two would leave it open which of them counts.
pub fn child<'a, 'input>(
    node: Node<'a, 'input>,
    namespace: &'static str,
    name: &'static str,
) -> Result<Option<Node<'a, 'input>>> {
    let mut found = children(node, namespace, name);
    let first = found.next();
    ensure!(found.next().is_none(), Error::invalid(format!("{} has more than one {name}", node.tag_name().name())));
    Ok(first)
}

pub fn required<'a, 'input>(
    node: Node<'a, 'input>,
    namespace: &'static str,
    name: &'static str,
) -> Result<Node<'a, 'input>> {
    child(node, namespace, name)?.ok_or_else(|| Error::invalid(format!("{} has no {name}", node.tag_name().name())))
}

/// All the text inside, so that a comment in the middle cannot cut it short. Only XML's own white space is trimmed:
/// a name with a no-break space at its end is another name.
pub fn text(node: Node<'_, '_>) -> String {
    let parts = node.descendants().filter(Node::is_text).filter_map(|part| part.text());
    parts.collect::<String>().trim_ascii().to_owned()
}
