//! The first look at XML that a stranger sent. It does not recurse, so it can measure what the parsers after it could
//! not survive, and it refuses whatever two parsers might read in different ways.

use aegis_shared::{Error, Result, ensure};
use quick_xml::events::{BytesStart, Event};

const MAX_DEPTH: usize = 48;
const MAX_ATTRIBUTES: usize = 64;
/// Declarations on an element and its ancestors, including those that a nearer one hides.
const MAX_NAMESPACES: usize = 64;
const MAX_PREFIX_BYTES: usize = 32;

/// What any node costs libxml2 and xmlsec, in the unit of one byte of text.
const NODE_EFFORT: usize = 60;

pub(super) fn malformed(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the XML is malformed: {error}"))
}

/// What is in force inside an element.
#[derive(Clone, Copy, Default)]
struct Scope {
    depth: usize,
    namespaces: usize,
    namespace_bytes: usize,
}

/// An upper estimate of the work of canonicalising a document once. libxml2 looks up each attribute and namespace of
/// each element among all the others and along the element's ancestors, and may write each namespace out again.
#[derive(Default)]
struct Effort {
    total: usize,
    /// The longest `PrefixList`. Each prefix in it is looked up again for every element.
    listed_prefixes: usize,
    elements: usize,
    lookups: usize,
}

impl Effort {
    fn enter(&mut self, element: &BytesStart<'_>, outer: Scope) -> Result<Scope> {
        let (mut scope, mut attributes, mut prefixed) = (Scope { depth: outer.depth + 1, ..outer }, 0, 0);
        ensure!(
            scope.depth <= MAX_DEPTH,
            Error::invalid(format!("the XML is nested more than {MAX_DEPTH} levels deep"))
        );
        for attribute in element.attributes().with_checks(false) {
            let attribute = attribute.map_err(malformed)?;
            attributes += 1;
            ensure!(
                attributes <= MAX_ATTRIBUTES,
                Error::invalid(format!("an XML element has more than {MAX_ATTRIBUTES} attributes"))
            );
            if attribute.key.as_namespace_binding().is_some() {
                ensure!(
                    attribute.key.local_name().as_ref().len() <= MAX_PREFIX_BYTES,
                    Error::invalid(format!("an XML prefix is longer than {MAX_PREFIX_BYTES} bytes"))
                );
                scope.namespaces += 1;
                scope.namespace_bytes += attribute.key.as_ref().len() + attribute.value.len();
                continue;
            }
            prefixed += usize::from(attribute.key.prefix().is_some());
            if attribute.key.local_name().as_ref() == b"PrefixList" {
                let breaks = attribute.value.iter().filter(|byte| !byte.is_ascii_alphanumeric()).count();
                self.listed_prefixes = self.listed_prefixes.max(1 + breaks + attribute.value.len() / MAX_PREFIX_BYTES);
            }
        }
        ensure!(
            scope.namespaces <= MAX_NAMESPACES,
            Error::invalid(format!("the XML has more than {MAX_NAMESPACES} namespaces in scope"))
        );
        let lookup = scope.depth + scope.namespaces + attributes;
        self.total += NODE_EFFORT * (1 + attributes) + scope.namespace_bytes;
        self.total += (1 + attributes + scope.namespaces) * lookup;
        // Sorting attributes compares their names, and the namespaces of those that have one.
        self.total += (attributes * element.len() + prefixed * prefixed * scope.namespace_bytes) / 4;
        (self.elements, self.lookups) = (self.elements + 1, self.lookups + lookup);
        Ok(scope)
    }

    fn sum(&self) -> usize {
        let each_prefix = self.lookups.saturating_add(self.elements.saturating_mul(self.listed_prefixes));
        self.total.saturating_add(self.listed_prefixes.saturating_mul(each_prefix))
    }
}

/// Checks a document that has lost its own declaration, and returns the effort of canonicalising it once.
pub(super) fn measure(text: &str) -> Result<usize> {
    // libxml2 guesses an encoding from the first bytes.
    ensure!(text.trim_ascii_start().starts_with('<'), malformed("it does not start with a tag"));
    let (mut reader, mut scopes) = (quick_xml::Reader::from_str(text), Vec::<Scope>::new());
    let mut effort = Effort { total: text.len(), ..Effort::default() };
    loop {
        let outer = scopes.last().copied().unwrap_or_default();
        match reader.read_event().map_err(malformed)? {
            Event::DocType(_) => return Err(Error::invalid("the XML has a DOCTYPE")),
            // libxml2 would read the rest in the encoding that this one names.
            Event::Decl(_) => return Err(Error::invalid("the XML has a declaration after its start")),
            Event::Start(element) => scopes.push(effort.enter(&element, outer)?),
            Event::Empty(element) => drop(effort.enter(&element, outer)?),
            Event::End(_) => drop(scopes.pop()),
            Event::Eof => return Ok(effort.sum()),
            _ => effort.total += NODE_EFFORT + outer.depth,
        }
    }
}
