//! Encrypted assertions: AES in CBC or GCM, under a key sent by RSA-OAEP. RSA 1.5 is refused, as it leaks the key.

use aegis_shared::model::name::excerpt;
use aegis_shared::{Error, Result, ensure};
use openssl::encrypt::Decrypter;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Padding;
use openssl::symm::{Cipher, Crypter, Mode, decrypt_aead};
use roxmltree::Node;

use super::xml::{self, ENCRYPTION};

/// The best first.
const METHODS: [&str; 6] = [
    "http://www.w3.org/2009/xmlenc11#aes256-gcm",
    "http://www.w3.org/2009/xmlenc11#aes128-gcm",
    "http://www.w3.org/2001/04/xmlenc#aes256-cbc",
    "http://www.w3.org/2001/04/xmlenc#aes128-cbc",
    "http://www.w3.org/2009/xmlenc11#rsa-oaep",
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p",
];
const MAX_KEYS: usize = 4;

/// Takes the cipher, the key and the bytes.
type Opener = fn(Cipher, &[u8], &[u8]) -> Option<Vec<u8>>;

/// What a connection accepts, and so what our metadata offers. Whether CBC text decrypts and parses can show in the
/// time that a refusal takes, which tells a patient attacker the text; GCM has no such weakness.
pub fn methods(allow_cbc: bool) -> Vec<&'static str> {
    METHODS.into_iter().filter(|method| allow_cbc || !method.ends_with("-cbc")).collect()
}

/// The part of the algorithm's URI after `#`.
fn algorithm<'a>(node: Node<'a, '_>) -> &'a str {
    node.attribute("Algorithm").and_then(|uri| uri.rsplit('#').next()).unwrap_or_default()
}

fn unsupported(algorithm: &str) -> Error {
    Error::invalid(format!("the assertion is encrypted with {}, which is refused", excerpt(algorithm, 100)))
}

/// The `EncryptionMethod` of `node`, if it is one that the connection accepts.
fn method<'a, 'input>(node: Node<'a, 'input>, allow_cbc: bool) -> Result<Node<'a, 'input>> {
    let method = xml::required(node, ENCRYPTION, "EncryptionMethod")?;
    let uri = method.attribute("Algorithm").unwrap_or_default();
    ensure!(methods(allow_cbc).contains(&uri), unsupported(uri));
    Ok(method)
}

fn cipher_bytes(node: Node<'_, '_>) -> Result<Vec<u8>> {
    let value = xml::required(xml::required(node, ENCRYPTION, "CipherData")?, ENCRYPTION, "CipherValue")?;
    xml::base64(&xml::text(value)).ok_or_else(|| Error::invalid("a CipherValue is not base64"))
}

fn unwrap_key(wrapped: Node<'_, '_>, key: &PKey<Private>) -> Result<Option<Vec<u8>>> {
    let method = method(wrapped, false)?;
    ensure!(matches!(algorithm(method), "rsa-oaep" | "rsa-oaep-mgf1p"), unsupported(algorithm(method)));
    let digest = |element: &str| {
        let name = method
            .children()
            .find(|child| child.tag_name().name() == element)
            .map_or("sha1", algorithm)
            .trim_start_matches("mgf1");
        Some(name)
            .filter(|name| name.starts_with("sha"))
            .and_then(MessageDigest::from_name)
            .ok_or_else(|| unsupported(name))
    };
    let (hash, mask, bytes) = (digest("DigestMethod")?, digest("MGF")?, cipher_bytes(wrapped)?);
    let open = || {
        let mut decrypter = Decrypter::new(key)?;
        decrypter.set_rsa_padding(Padding::PKCS1_OAEP)?;
        decrypter.set_rsa_oaep_md(hash)?;
        decrypter.set_rsa_mgf1_md(mask)?;
        let mut plain = vec![0; decrypter.decrypt_len(&bytes)?];
        decrypter.decrypt(&bytes, &mut plain).map(|length| plain.into_iter().take(length).collect())
    };
    Ok(open().ok())
}

fn gcm(cipher: Cipher, key: &[u8], bytes: &[u8]) -> Option<Vec<u8>> {
    let (nonce, rest) = bytes.split_first_chunk::<12>()?;
    let (data, tag) = rest.split_last_chunk::<16>()?;
    decrypt_aead(cipher, key, Some(nonce), &[], data, tag).ok()
}

/// XML Encryption's padding is not PKCS #7: only its last byte counts.
fn cbc(cipher: Cipher, key: &[u8], bytes: &[u8]) -> Option<Vec<u8>> {
    let (iv, data) = bytes.split_first_chunk::<16>().filter(|(_, data)| data.len() % 16 == 0)?;
    let (mut crypter, mut plain) = (Crypter::new(cipher, Mode::Decrypt, key, Some(iv)).ok()?, vec![0; data.len() + 16]);
    crypter.pad(false);
    let length = crypter.update(data, &mut plain).ok()?;
    let padding = plain
        .get(length.checked_sub(1)?)
        .map(|last| usize::from(*last))
        .filter(|padding| (1..=16).contains(padding))?;
    plain.truncate(length - padding);
    Some(plain)
}

pub fn assertion(encrypted: Node<'_, '_>, key: &PKey<Private>, allow_cbc: bool) -> Result<String> {
    let data = xml::required(encrypted, ENCRYPTION, "EncryptedData")?;
    let (cipher, open): (_, Opener) = match algorithm(method(data, allow_cbc)?) {
        "aes128-gcm" => (Cipher::aes_128_gcm(), gcm),
        "aes256-gcm" => (Cipher::aes_256_gcm(), gcm),
        "aes128-cbc" => (Cipher::aes_128_cbc(), cbc),
        "aes256-cbc" => (Cipher::aes_256_cbc(), cbc),
        other => return Err(unsupported(other)),
    };
    let wrapped = encrypted.descendants().filter(|node| node.has_tag_name((ENCRYPTION, "EncryptedKey"))).take(MAX_KEYS);
    let keys = wrapped.map(|wrapped| unwrap_key(wrapped, key)).collect::<Result<Vec<_>>>()?;
    let bytes = cipher_bytes(data)?;
    let plain = keys
        .iter()
        .flatten()
        .filter(|key| key.len() == cipher.key_len())
        .find_map(|key| String::from_utf8(open(cipher, key, &bytes)?).ok());
    plain.ok_or_else(|| Error::invalid("the assertion does not decrypt with our key"))
}
