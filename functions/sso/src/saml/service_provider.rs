//! Our own side: addresses, key pair and metadata. Each realm has its own, so no response serves two.

use aegis_shared::http::page::with_query;
use aegis_shared::http::{Api, Cx, InTenant, Public, Query};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, realm};
use aegis_shared::model::secret::{Sealed, Secret};
use aegis_shared::model::time::DAY;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Place};
use aegis_shared::{Error, Result, record};
use askama::Template;
use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::{X509, X509Name};
use serde::{Deserialize, Serialize};

use super::certificate::Certificate;
use super::connection::SamlConnection;
use super::decrypt;

pub fn routes(api: &mut Api) {
    api.open("GET /api/v1/sso/metadata", "Our SAML metadata, for the identity provider", metadata);
}

/// `route` is `login`, `callback` or `metadata`.
pub fn path(route: &str, tenant: Option<&TenantId>) -> String {
    with_query(&format!("/api/v1/sso/{route}"), &[("tenant_id", tenant.map_or("", TenantId::as_str))])
}

pub fn url(cx: &Context, route: &str, tenant: Option<&TenantId>) -> String {
    format!("{}{}", cx.settings.issuer, path(route, tenant))
}

/// Signs our requests and opens encrypted assertions.
#[derive(Clone, Serialize, Deserialize)]
pub struct SpKey {
    tenant_id: Option<TenantId>,
    pub certificate: Certificate,
    key: Sealed,
}

record!(SpKey, "SPKEY", |key| Place::of(realm(key.tenant_id.as_ref())));

fn generate(cx: &Context) -> Result<(Vec<u8>, Vec<u8>), ErrorStack> {
    let (key, mut name, mut certificate) =
        (PKey::from_rsa(Rsa::generate(2048)?)?, X509Name::builder()?, X509::builder()?);
    name.append_entry_by_text("CN", "Aegis SAML service provider")?;
    let name = name.build();
    certificate.set_version(2)?;
    certificate.set_serial_number(&*BigNum::from_slice(&cx.random.bytes::<16>())?.to_asn1_integer()?)?;
    certificate.set_subject_name(&name)?;
    certificate.set_issuer_name(&name)?;
    certificate.set_not_before(&*Asn1Time::from_unix(cx.now().plus(-DAY).seconds())?)?;
    certificate.set_not_after(&*Asn1Time::from_unix(cx.now().plus(3650 * DAY).seconds())?)?;
    certificate.set_pubkey(&key)?;
    certificate.sign(&key, MessageDigest::sha256())?;
    Ok((certificate.build().to_der()?, key.private_key_to_pem_pkcs8()?))
}

fn owner(tenant: Option<&TenantId>) -> String {
    format!("saml:{}", realm(tenant))
}

impl SpKey {
    /// Made on first use: an identity provider wants our metadata before it gives its own.
    pub async fn of(cx: &Context, tenant: Option<&TenantId>) -> Result<Self> {
        cx.retry(|| async {
            if let Some(stored) = cx.store.get(&Key::<Self>::of(realm(tenant))).await? {
                return Ok(stored.into_value());
            }
            cx.existing_tenant(tenant.unwrap_or(&TenantId::initial())).await?;
            let (der, pem) = generate(cx).map_err(Error::unavailable)?;
            let certificate =
                Certificate::from_der(&der).ok_or_else(|| Error::unavailable("our certificate does not parse"))?;
            let key = Self {
                tenant_id: tenant.cloned(),
                certificate,
                key: cx.seal(&Secret::new(String::from_utf8_lossy(&pem)), &owner(tenant)).await?,
            };
            let entry = cx.entry(Event::SsoKeyCreated).tenant(tenant).with("fingerprint", &key.certificate.fingerprint);
            cx.store.write(|tx| tx.create(&key).audit(entry)).await?;
            Ok(key.clone())
        })
        .await
    }

    pub async fn private(&self, cx: &Context) -> Result<PKey<Private>> {
        PKey::private_key_from_pem(cx.unseal(&self.key, &owner(self.tenant_id.as_ref())).await?.expose().as_bytes())
            .map_err(Error::unavailable)
    }
}

#[derive(Template)]
#[template(path = "metadata.xml")]
struct Metadata<'a> {
    entity_id: &'a str,
    callback: &'a str,
    signs_requests: bool,
    certificate: &'a str,
    methods: &'a [&'a str],
}

async fn metadata(cx: Cx, Query(InTenant { tenant_id }): Query<InTenant>) -> Result<Public> {
    let tenant = tenant_id.as_ref();
    let (key, saml) = (SpKey::of(&cx, tenant).await?, SamlConnection::of(&cx, tenant).await?);
    let metadata = Metadata {
        entity_id: &saml.as_ref().map_or_else(|| url(&cx, "metadata", tenant), |saml| saml.entity_id(&cx)),
        callback: &url(&cx, "callback", tenant),
        signs_requests: saml.as_ref().is_some_and(|saml| saml.idp.wants_signed_requests),
        certificate: &key.certificate.der,
        methods: &decrypt::methods(saml.as_ref().is_none_or(|saml| saml.rules().allow_cbc)),
    };
    Ok(Public { media_type: "application/xml", body: metadata.render().map_err(Error::unavailable)?, seconds: 0 })
}
