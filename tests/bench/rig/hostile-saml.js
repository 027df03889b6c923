// Responses that nobody signed, shaped to make libxml2 and xmlsec work as hard as they can.

const INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments";
const EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#";
const SAML = "urn:oasis:names:tc:SAML:2.0";

/** `padding` is inside the assertion, and `parameters` inside its canonicalising transform. */
function response(padding, canonical, parameters = "") {
  return [
    `<p:Response xmlns:p="${SAML}:protocol" xmlns:a="${SAML}:assertion" ID="r" Version="2.0">`,
    `<p:Status><p:StatusCode Value="${SAML}:status:Success"/></p:Status><a:Assertion ID="a">`,
    '<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>',
    `<CanonicalizationMethod Algorithm="${canonical}"/>`,
    '<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>',
    '<Reference URI="#a"><Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>',
    `<Transform Algorithm="${canonical}">${parameters}</Transform></Transforms>`,
    '<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue>AAAA</DigestValue></Reference>',
    `</SignedInfo><SignatureValue>AAAA</SignatureValue></Signature>${padding}</a:Assertion></p:Response>`,
  ].join("");
}

const joined = (count, part) => Array.from({ length: count }, (_, index) => part(index)).join("");
/** Names that differ only at their end are the slowest to tell apart. */
const name = (length, index) => String(index).padStart(2, "0").padStart(length, "n");
const namespaces = (count, length) => joined(count, (index) => ` xmlns:${name(length, index)}="urn:${index}"`);
const leaves = (count) => "<l/>".repeat(count);
const nested = (depth, declarations, count) =>
  `<e${declarations}>${"<e>".repeat(depth - 1)}${leaves(count)}${"</e>".repeat(depth)}`;
const attributed = (count, nameOf) => `<l${joined(64, (index) => ` ${nameOf(index)}=""`)}/>`.repeat(count);

const LONG_URIS = ` xmlns:x="urn:${"x".repeat(2000)}1" xmlns:y="urn:${"x".repeat(2000)}2"`;
const PREFIXES = joined(60, (index) => `${name(32, index)} `).trim();

/**
 * Each gives a response with `count` of its repeated part.
 * @type {Record<string, (count: number) => string>}
 */
export const SHAPES = {
  "empty elements": (count) => response(leaves(count), INCLUSIVE),
  comments: (count) => response("<!---->x".repeat(count), INCLUSIVE),
  "60 namespaces": (count) => response(nested(1, namespaces(60, 3), count), INCLUSIVE),
  "60 long prefixes": (count) => response(nested(1, namespaces(60, 32), count), INCLUSIVE),
  deep: (count) => response(nested(44, "", count), INCLUSIVE),
  "deep, 60 long prefixes": (count) => response(nested(44, namespaces(60, 32), count), INCLUSIVE),
  "deep, 8 long prefixes": (count) => response(nested(44, namespaces(8, 32), count), INCLUSIVE),
  attributes: (count) => response(attributed(count, (index) => name(3, index)), INCLUSIVE),
  "long attribute names": (count) => response(attributed(count, (index) => name(202, index)), INCLUSIVE),
  "attributes in long namespaces": (count) =>
    response(`<e${LONG_URIS}>${attributed(count, (index) => `${"xy"[index % 2]}:${name(3, index)}`)}</e>`, EXCLUSIVE),
  ids: (count) => response(joined(count, (index) => `<l ID="i${index}"/>`), EXCLUSIVE),
  "a long default namespace": (count) =>
    response(`<x:e xmlns:x="urn:e" xmlns="urn:${"x".repeat(5000)}">${leaves(count)}</x:e>`, EXCLUSIVE),
  "a `PrefixList`": (count) =>
    response(
      nested(44, namespaces(60, 32), count),
      EXCLUSIVE,
      `<InclusiveNamespaces xmlns="${EXCLUSIVE}" PrefixList="${PREFIXES}"/>`,
    ),
  "text to escape": (count) => response(">".repeat(8 * count), EXCLUSIVE),
  CDATA: (count) => response("<![CDATA[a]]>b".repeat(count), EXCLUSIVE),
  references: (count) => response("&lt;a".repeat(count), EXCLUSIVE),
};
