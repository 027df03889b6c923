//! The only way to xmlsec and libxml2. Before their first use they lose the means to open a file or an address, and
//! every transform that SAML does not need. A document that slips past the caller's checks can then reach nothing.

use std::ffi::{CString, c_char, c_int, c_uint, c_void};
use std::sync::LazyLock;

use libxml::parser::{Parser, ParserOptions};
use samael::crypto::{Crypto, CryptoProvider, ReduceMode};

pub const CANONICAL: [&str; 5] = [
    "http://www.w3.org/2001/10/xml-exc-c14n#",
    "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
    "http://www.w3.org/2000/09/xmldsig#enveloped-signature",
];
pub const STRONG: [&str; 9] = [
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha512",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384",
    "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512",
    "http://www.w3.org/2001/04/xmlenc#sha256",
    "http://www.w3.org/2001/04/xmldsig-more#sha384",
    "http://www.w3.org/2001/04/xmlenc#sha512",
];
pub const SHA1: [&str; 2] = ["http://www.w3.org/2000/09/xmldsig#rsa-sha1", "http://www.w3.org/2000/09/xmldsig#sha1"];

/// Every algorithm that xmlsec is left with.
pub fn algorithms() -> impl Iterator<Item = &'static str> {
    CANONICAL.into_iter().chain(STRONG).chain(SHA1)
}

/// xmlsec's `xmlSecTransformUsageAny`.
const ANY_USAGE: c_uint = 0xFFFF;

type EntityLoader = extern "C" fn(*const c_char, *const c_char, *mut c_void) -> *mut c_void;

// samael links these libraries, but keeps its bindings private. No structure's layout is relied on here.
unsafe extern "C" {
    fn xmlSecErrorsDefaultCallbackEnableOutput(enabled: c_int);
    fn xmlSecIOCleanupCallbacks();
    fn xmlSecTransformIdsGet() -> *mut c_void;
    fn xmlSecTransformIdListFindByHref(list: *mut c_void, href: *const c_char, usage: c_uint) -> *const c_void;
    fn xmlSecPtrListEmpty(list: *mut c_void);
    fn xmlSecTransformIdsRegister(transform: *const c_void) -> c_int;
    fn xmlSetExternalEntityLoader(loader: EntityLoader);
}

extern "C" fn load_nothing(_url: *const c_char, _id: *const c_char, _parser: *mut c_void) -> *mut c_void {
    std::ptr::null_mut()
}

/// Whether the libraries have started and been confined.
static CONFINED: LazyLock<bool> = LazyLock::new(|| {
    // xmlsec would print parts of a stranger's document to the log, as they are.
    // SAFETY: It sets one flag, and no other call into xmlsec has been made yet.
    unsafe { xmlSecErrorsDefaultCallbackEnableOutput(0) };
    // samael starts xmlsec when it first loads a key, and has no function that only does that. This call then fails.
    drop(Crypto::verify_signed_xml("<start/>", &vec![0].into(), None));
    let names: Vec<_> = algorithms().filter_map(|name| CString::new(name).ok()).collect();
    // SAFETY: These change the libraries' global tables, which nothing reads meanwhile, because every use in this
    // crate waits for `CONFINED`. The list is a static of xmlsec's, and its items are statics that it never frees.
    unsafe {
        xmlSetExternalEntityLoader(load_nothing);
        let list = xmlSecTransformIdsGet();
        let found = names.iter().map(|name| xmlSecTransformIdListFindByHref(list, name.as_ptr(), ANY_USAGE));
        let kept: Vec<_> = found.filter(|transform| !transform.is_null()).collect();
        if kept.is_empty() {
            return false;
        }
        xmlSecIOCleanupCallbacks();
        xmlSecPtrListEmpty(list);
        kept.into_iter().all(|transform| xmlSecTransformIdsRegister(transform) == 0)
    }
});

/// Whether libxml2 reads all of `text` without an error, which samael would let it guess its way past, and as
/// roxmltree does. That one misses a line end of a bare carriage return in text that has a reference.
pub fn is_unambiguous(text: &str) -> bool {
    let bare_return = text.matches('\r').count() > text.matches("\r\n").count();
    let strict = ParserOptions { recover: false, no_net: true, ..ParserOptions::default() };
    *CONFINED
        && !(bare_return && text.contains('&'))
        && Parser::default().parse_string_with_options(text, strict).is_ok()
}

/// The canonical text of the outermost signed element, if the certificate (DER) verifies every signature in `text`.
pub fn signed_text(text: &str, certificate: Vec<u8>) -> Option<String> {
    CONFINED.then(|| Crypto::reduce_xml_to_signed(text, &[certificate.into()], ReduceMode::PreDigest).ok())?
}

/// Fills in the signature template that `text` holds, with a private key (DER).
pub fn sign(text: &str, key: &[u8]) -> Result<String, String> {
    if !*CONFINED {
        return Err("xmlsec did not start".to_owned());
    }
    Crypto::sign_xml(text, key).map_err(|error| error.to_string())
}
