//! Sending the browser to the identity provider. No authentication context is asked for: Entra would refuse everyone
//! who signs in without a password.

use std::io::Write;

use aegis_shared::http::page::{Answer, Page, with_query};
use aegis_shared::http::{Api, Cx, Query};
use aegis_shared::{Error, Result};
use askama::Template;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::write::DeflateEncoder;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::sign::Signer;

use super::connection::SamlConnection;
use super::metadata::Binding;
use super::service_provider::{self, SpKey};
use crate::flow::{self, SsoStart, Trip};

pub fn routes(api: &mut Api) {
    for line in ["GET /api/v1/sso/login", "GET /admin/login/saml"] {
        api.open(line, "Start a SAML sign-in", login).crowded();
    }
}

#[derive(Template)]
#[template(path = "request.xml")]
struct AuthnRequest<'a> {
    id: &'a str,
    instant: &'a str,
    destination: &'a str,
    callback: &'a str,
    issuer: &'a str,
    signed_by: Option<&'a str>,
    /// SAML cannot ask for an age, only for a new sign-in.
    force: bool,
}

pub fn request_id(trip: &Trip) -> String {
    format!("_{}", trip.derive("request"))
}

/// SAML bindings, section 3.4.4.1: the signature covers our own parameters, in this order, as they are sent.
fn redirect(
    address: &str,
    request: &str,
    relay_state: &str,
    key: Option<&PKey<Private>>,
) -> Result<String, Box<dyn std::error::Error>> {
    let mut deflated = DeflateEncoder::new(Vec::new(), flate2::Compression::default());
    deflated.write_all(request.as_bytes())?;
    let (request, algorithm) =
        (STANDARD.encode(deflated.finish()?), key.map_or("", |_| "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"));
    let signed = [("SAMLRequest", request.as_str()), ("RelayState", relay_state), ("SigAlg", algorithm)];
    let sign = |key| {
        Signer::new(MessageDigest::sha256(), key)?
            .sign_oneshot_to_vec(with_query("?", &signed).trim_start_matches('?').as_bytes())
    };
    let signature =
        key.map(|key| sign(key)).transpose()?.map(|signature| STANDARD.encode(signature)).unwrap_or_default();
    Ok(with_query(&with_query(address, &signed), &[("Signature", &signature)]))
}

async fn login(cx: Cx, Query(start): Query<SsoStart>) -> Result<Answer> {
    let tenant = start.tenant_id.as_ref();
    let saml = SamlConnection::existing(&cx, tenant).await?;
    let (idp, trip) = (&saml.idp, flow::begin(&cx, &saml.connection, &start).await?);
    let (mut certificate, mut key) = (None, None);
    if idp.wants_signed_requests {
        let own = SpKey::of(&cx, tenant).await?;
        (key, certificate) = (Some(own.private(&cx).await?), Some(own.certificate.der));
    }
    let request = AuthnRequest {
        id: &request_id(&trip),
        instant: &cx.now().utc().format("%Y-%m-%dT%H:%M:%SZ").to_string(),
        destination: &idp.sso_url,
        callback: &service_provider::url(&cx, "callback", tenant),
        issuer: &saml.entity_id(&cx),
        force: start.max_age().is_some(),
        signed_by: certificate.as_deref().filter(|_| idp.binding == Binding::Post),
    };
    let mut request = request.render().map_err(Error::unavailable)?;
    if idp.binding == Binding::Redirect {
        return redirect(&idp.sso_url, &request, trip.handle.expose(), key.as_ref())
            .map(Answer::Redirect)
            .map_err(Error::unavailable);
    }
    if let Some(key) = key {
        request = aegis_xmlsec::sign(&request, &key.private_key_to_der().map_err(Error::unavailable)?)
            .map_err(Error::unavailable)?;
    }
    Ok(Page::outgoing(
        &idp.sso_url,
        vec![("SAMLRequest", STANDARD.encode(request)), ("RelayState", trip.handle.expose().to_owned())],
    )
    .into())
}
