//! An identity provider whose responses a test can alter. Real providers are in `tests/interop`.

use std::io::Read;

use aegis_shared::edge::ambient::Random;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::asn1::Asn1Time;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::{Padding, Rsa};
use openssl::symm::{Cipher, Crypter, Mode, encrypt_aead};
use openssl::x509::{X509, X509Name};
use serde_json::{Value, json};

use super::{Call, Jar, World};

pub const ISSUER: &str = "https://idp.example.com/entity";

pub type Alteration<'a> = &'a dyn Fn(&str) -> String;

pub struct Idp {
    pub key: PKey<Private>,
    pub certificate: X509,
}

/// A sign-in that has set out, with an unsigned assertion that would complete it.
pub struct Trip {
    pub jar: Jar,
    pub relay_state: String,
    pub request_id: String,
    pub assertion: String,
    /// `?tenant_id=…`, or nothing for the platform.
    realm: String,
}

pub fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

pub fn response(inside: &str) -> String {
    format!(
        r#"<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion" ID="_response" Version="2.0"><a:Issuer>{ISSUER}</a:Issuer>
<p:Status><p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></p:Status>{inside}</p:Response>"#
    )
}

/// A response for the platform's connection that names its destination, as a signed one must.
pub fn addressed(w: &World, inside: &str) -> String {
    let callback = format!("{}/api/v1/sso/callback", w.dev.functions.env.get("AEGIS_PUBLIC_URL").unwrap());
    response(inside).replacen(" Version=", &format!(" Destination=\"{callback}\" Version="), 1)
}

/// The person gets a plain page with a reference, and the audit log the cause under that reference.
pub async fn refused(w: &World, call: Call, cause: &str) {
    let page = call.await.says(401, "Sign-in failed");
    let entry = &w.audited("auth.login_failed").await[0];
    assert!(entry["details"]["failure_reason"].to_string().contains(cause), "expected '{cause}' in {entry}");
    assert!(
        page.cookies().is_empty()
            && page.body.contains(entry["request_id"].as_str().unwrap())
            && !page.body.contains(cause)
    );
}

pub async fn our_certificate(w: &World) -> X509 {
    let metadata = w.get("/sso/metadata").await.is(200).body;
    X509::from_der(&aegis_sso::saml::xml::base64(between(&metadata, "<ds:X509Certificate>", "<")).unwrap()).unwrap()
}

impl Idp {
    pub fn new() -> Self {
        Self::with_key(PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap())
    }

    pub fn with_key(key: PKey<Private>) -> Self {
        let (mut name, mut builder) = (X509Name::builder().unwrap(), X509::builder().unwrap());
        name.append_entry_by_text("CN", "idp.example.com").unwrap();
        let name = name.build();
        builder.set_subject_name(&name).and(builder.set_issuer_name(&name)).and(builder.set_pubkey(&key)).unwrap();
        builder
            .set_not_before(&Asn1Time::from_unix(0).unwrap())
            .and(builder.set_not_after(&Asn1Time::from_unix(4_102_444_800).unwrap()))
            .unwrap();
        builder.sign(&key, MessageDigest::sha256()).unwrap();
        Self { key, certificate: builder.build() }
    }

    pub fn pem(&self) -> String {
        String::from_utf8(self.certificate.to_pem().unwrap()).unwrap()
    }

    pub fn config(&self, mut more: Value) -> Value {
        (more["idp_entity_id"], more["idp_sso_url"]) =
            (json!(ISSUER), json!("https://idp.example.com/sso?idpid=C0abc"));
        more["idp_certificate"] = more.get("idp_certificate").cloned().unwrap_or(json!(self.pem()));
        more
    }

    pub fn sign(&self, element: &str) -> String {
        self.sign_altered(element, str::to_owned)
    }

    /// Signs the outermost element, with a signature template that `alter` may change first.
    pub fn sign_altered(&self, element: &str, alter: impl Fn(&str) -> String) -> String {
        let unsigned = self.with_template(element, alter);
        let signed = aegis_xmlsec::sign(&unsigned, &self.key.private_key_to_der().unwrap()).unwrap();
        signed.split_once("?>").unwrap().1.trim().to_owned()
    }

    /// The element with a signature that has yet to be filled in.
    pub fn with_template(&self, element: &str, alter: impl Fn(&str) -> String) -> String {
        let (id, certificate) = (between(element, "ID=\"", "\""), STANDARD.encode(self.certificate.to_der().unwrap()));
        let method = if self.key.rsa().is_ok() { "rsa-sha256" } else { "ecdsa-sha256" };
        let template = format!(
            r##"<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#{method}"/><Reference URI="#{id}"><Transforms>
<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/><Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference></SignedInfo><SignatureValue/>
<KeyInfo><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo></Signature>"##
        );
        element.replacen("</a:Issuer>", &format!("</a:Issuer>{}", alter(&template)), 1)
    }
}

/// `method` is such as `aes128-gcm`. CBC is padded as XML Encryption allows and PKCS #7 does not.
pub fn encrypt(assertion: &str, to: &X509, method: &str) -> String {
    let cipher = match method {
        "aes128-gcm" => Cipher::aes_128_gcm(),
        "aes256-gcm" => Cipher::aes_256_gcm(),
        "aes128-cbc" => Cipher::aes_128_cbc(),
        _ => Cipher::aes_256_cbc(),
    };
    let (key, iv) = (
        &Random::default().bytes::<32>()[..cipher.key_len()],
        &Random::default().bytes::<16>()[..cipher.iv_len().unwrap()],
    );
    let (namespace, data) = if method.ends_with("gcm") {
        let mut tag = [0; 16];
        (
            "2009/xmlenc11",
            [encrypt_aead(cipher, key, Some(iv), &[], assertion.as_bytes(), &mut tag).unwrap(), tag.to_vec()].concat(),
        )
    } else {
        let padding = 16 - assertion.len() % 16;
        let padded = [assertion.as_bytes(), &vec![0xAA; padding - 1], &[padding as u8]].concat();
        let (mut crypter, mut output) =
            (Crypter::new(cipher, Mode::Encrypt, key, Some(iv)).unwrap(), vec![0; padded.len() + 16]);
        crypter.pad(false);
        let length = crypter.update(&padded, &mut output).unwrap();
        ("2001/04/xmlenc", output[..length].to_vec())
    };
    let mut wrapped = vec![0; 256];
    to.public_key().unwrap().rsa().unwrap().public_encrypt(key, &mut wrapped, Padding::PKCS1_OAEP).unwrap();
    let (wrapped, data) = (STANDARD.encode(wrapped), STANDARD.encode([iv, &data].concat()));
    format!(
        r#"<a:EncryptedAssertion><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><EncryptionMethod Algorithm="http://www.w3.org/{namespace}#{method}"/>
<d:KeyInfo xmlns:d="http://www.w3.org/2000/09/xmldsig#"><EncryptedKey><EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"/>
<CipherData><CipherValue>{wrapped}</CipherValue></CipherData></EncryptedKey></d:KeyInfo><CipherData><CipherValue>{data}</CipherValue></CipherData></EncryptedData></a:EncryptedAssertion>"#
    )
}

impl World {
    pub async fn saml_idp(&self, more: Value) -> Idp {
        let idp = Idp::new();
        self.put("/sso/config", idp.config(more)).by(&self.root).await.is(200);
        idp
    }

    pub async fn saml_trip(&self, tenant: Option<&str>, email: &str) -> Trip {
        let (jar, realm) = (Jar::default(), tenant.map(|tenant| format!("?tenant_id={tenant}")).unwrap_or_default());
        let sent = self.get(&format!("/sso/login{realm}")).jar(&jar).await.is(302);
        let mut request = String::new();
        flate2::read::DeflateDecoder::new(STANDARD.decode(sent.redirected("SAMLRequest")).unwrap().as_slice())
            .read_to_string(&mut request)
            .unwrap();
        let (request_id, callback) = (between(&request, " ID=\"", "\""), between(&request, "ServiceURL=\"", "\""));
        let (audience, id) = (between(&request, "<saml:Issuer>", "<"), Random::default().hex_secret("_"));
        let (id, now, end) = (id.expose(), self.now(), self.now().plus(300));
        let assertion = format!(
            r#"<a:Assertion xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion" ID="{id}" Version="2.0" IssueInstant="{now}"><a:Issuer>{ISSUER}</a:Issuer>
<a:Subject><a:NameID>{email}</a:NameID><a:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
<a:SubjectConfirmationData InResponseTo="{request_id}" NotOnOrAfter="{end}" Recipient="{callback}"/></a:SubjectConfirmation></a:Subject>
<a:Conditions NotBefore="{now}" NotOnOrAfter="{end}"><a:AudienceRestriction><a:Audience>{audience}</a:Audience></a:AudienceRestriction></a:Conditions>
<a:AuthnStatement AuthnInstant="{now}"/><a:AttributeStatement><a:Attribute Name="groups"><a:AttributeValue>staff</a:AttributeValue></a:Attribute>
<a:Attribute Name="displayName"><a:AttributeValue>Zoë Müller</a:AttributeValue></a:Attribute></a:AttributeStatement></a:Assertion>"#
        );
        Trip { jar, relay_state: sent.redirected("RelayState"), request_id: request_id.to_owned(), assertion, realm }
    }
}

impl Trip {
    pub fn post(&self, world: &World, response: &str) -> Call {
        let fields =
            [("SAMLResponse", &*STANDARD.encode(response)), ("RelayState", &self.relay_state), ("same_site", "1")];
        world.form(&format!("/sso/callback{}", self.realm), &fields).jar(&self.jar)
    }

    pub fn complete(&self, world: &World, idp: &Idp) -> Call {
        self.post(world, &response(&idp.sign(&self.assertion)))
    }

    /// Who the browser now is.
    pub async fn me(&self, world: &World) -> super::Reply {
        world.get("/auth/me").by(self.jar.get("aegis_token")).await.is(200)
    }

    /// As if the provider had started the sign-in.
    pub fn unsolicited(self) -> Self {
        Self {
            assertion: self.assertion.replace(&format!("InResponseTo=\"{}\"", self.request_id), ""),
            relay_state: String::new(),
            jar: Jar::default(),
            ..self
        }
    }
}
