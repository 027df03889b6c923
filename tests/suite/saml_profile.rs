//! The MUSTs of the Web Browser SSO profile, the POST binding and metadata that `saml` does not try already.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::response::Redirect;
use axum::routing::get;
use base64::Engine;

use crate::harness::saml::{Alteration, ISSUER, Idp, addressed, between, encrypt, our_certificate, refused, response};
use crate::harness::*;

const PAT: &str = "pat@example.com";

#[tokio::test]
async fn a_response_and_its_assertion_have_what_the_profile_demands() {
    let w = World::start().await;
    let (idp, ours) = (w.saml_idp(json!({})).await, our_certificate(&w).await);
    let in_assertion = [
        ("Version=\"2.0\"", "Version=\"2.1\"", "the SAML version is"),
        (
            "<a:Issuer>",
            "<a:Issuer Format=\"urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress\">",
            "issuer's format",
        ),
        ("<a:AuthnStatement", "<a:Statement", "no AuthnStatement"),
        (
            "AuthnInstant=",
            "SessionNotOnOrAfter=\"2020-01-01T00:00:00Z\" AuthnInstant=",
            "session at the provider has ended",
        ),
        ("</a:Conditions>", "<Other/></a:Conditions>", "a condition that we do not know"),
        (
            "</a:Conditions>",
            "<a:AudienceRestriction><a:Audience>x</a:Audience></a:AudienceRestriction></a:Conditions>",
            "audience is",
        ),
        ("\" NotOnOrAfter=\"2", "\" NotOnOrAfter=\"x", "is not a time"),
        (" Recipient=", " Other=", "the recipient is ''"),
    ];
    for (from, to, cause) in in_assertion {
        let trip = w.saml_trip(None, PAT).await;
        refused(&w, trip.post(&w, &response(&idp.sign(&trip.assertion.replace(from, to)))), cause).await;
    }
    let without_issuer = |response: String| response.replacen(&format!("<a:Issuer>{ISSUER}</a:Issuer>"), "", 1);
    let window = |assertion: &str| format!("NotBefore=\"{}", between(assertion, "NotBefore=\"", ">"));
    let backwards = format!("NotBefore=\"{}\" NotOnOrAfter=\"{}\"", w.now().plus(60), w.now().plus(59));
    let cases: [(&str, Alteration); 11] = [
        ("has no Destination", &|a| idp.sign(&response(a))),
        ("Destination) is", &|a| addressed(&w, &idp.sign(a)).replacen("/callback\"", "/other\"", 1)),
        ("has no Issuer", &|a| without_issuer(idp.sign(&addressed(&w, a)))),
        ("has no Issuer", &|a| without_issuer(response(&encrypt(&idp.sign(a), &ours, "aes128-gcm")))),
        ("the issuer is", &|a| response(&idp.sign(a)).replacen(ISSUER, "other", 1)),
        ("the SAML version is", &|a| response(&idp.sign(a)).replacen("\"2.0\"", "\"1.1\"", 1)),
        ("status is Success", &|a| response(&idp.sign(a)).replace("urn:oasis:names:tc:SAML:2.0:status", "other")),
        ("different requests", &|a| response(&idp.sign(a)).replacen(" ID=", " InResponseTo=\"_other\" ID=", 1)),
        ("never expires", &|a| response(&idp.sign(&a.replacen(" NotOnOrAfter=", " Other=", 1)))),
        ("ends before it starts", &|a| response(&idp.sign(&a.replace(&window(a), &backwards)))),
        ("which is refused", &|a| {
            response(&encrypt(&idp.sign(a), &ours, "aes128-gcm")).replace("2009/xmlenc11", "other")
        }),
    ];
    for (cause, alter) in cases {
        let trip = w.saml_trip(None, PAT).await;
        refused(&w, trip.post(&w, &alter(&trip.assertion)), cause).await;
    }

    w.put("/sso/config", json!({"strict_profile": false})).by(&w.root).await.is(200);
    let trip = w.saml_trip(None, PAT).await;
    let sparse = trip
        .assertion
        .replace("<a:AuthnStatement", "<a:Statement")
        .replace("</a:Conditions>", "<a:OneTimeUse/></a:Conditions>");
    let landed = trip.post(&w, &without_issuer(response(&idp.sign(&sparse)))).await.is(200);
    assert!(landed.header("cache-control").contains("no-store"));
}

#[tokio::test]
async fn an_assertion_is_remembered_until_its_last_confirmation_ends() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({"allow_idp_initiated": true})).await;
    let trip = w.saml_trip(None, PAT).await.unsolicited();
    let end = format!(" NotOnOrAfter=\"{}\"", between(&trip.assertion, "NotOnOrAfter=\"", "\""));
    let first = between(&trip.assertion, "</a:NameID>", "</a:Subject>");
    let later = first.replace(&end, &format!(" NotOnOrAfter=\"{}\"", w.now().plus(7200)));
    let twice =
        trip.assertion.replace(&format!("{end}>"), ">").replace("</a:Subject>", &format!("{later}</a:Subject>"));
    let answer = trip.post(&w, &response(&idp.sign(&twice)));
    answer.clone().await.is(200);

    w.wait(3600);
    for item in w.proxy.items("ASSERTION#").await {
        if item["ttl"]["N"].as_str().unwrap().parse::<i64>().unwrap() <= w.now().seconds() {
            w.proxy.remove(&item).await;
        }
    }
    refused(&w, answer, "already used").await;
}

#[tokio::test]
async fn cbc_can_be_switched_off_and_our_metadata_then_stops_offering_it() {
    let w = World::start().await;
    let (idp, ours) = (w.saml_idp(json!({})).await, our_certificate(&w).await);
    w.get("/sso/metadata").await.says(200, "aes128-cbc").says(200, "cacheDuration=");
    assert_eq!(w.put("/sso/config", json!({"allow_cbc": false})).by(&w.root).await["allow_cbc"], false);
    assert!(!w.get("/sso/metadata").await.says(200, "aes128-gcm").body.contains("-cbc"));
    let encrypted = async |method| {
        let trip = w.saml_trip(None, PAT).await;
        trip.post(&w, &response(&encrypt(&idp.sign(&trip.assertion), &ours, method)))
    };
    refused(&w, encrypted("aes128-cbc").await, "aes128-cbc, which is refused").await;
    encrypted("aes128-gcm").await.await.is(200);
}

fn metadata(idp: &Idp, life: &str) -> String {
    let certificate = base64::engine::general_purpose::STANDARD.encode(idp.certificate.to_der().unwrap());
    format!(
        r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" {life}><EntityDescriptor entityID="{ISSUER}">
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol"><KeyDescriptor>
<X509Certificate xmlns="http://www.w3.org/2000/09/xmldsig#">{certificate}</X509Certificate></KeyDescriptor>
<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://idp.example.com/sso"/>
</IDPSSODescriptor></EntityDescriptor></EntitiesDescriptor>"#
    )
}

#[tokio::test]
async fn metadata_must_be_current_and_describe_a_saml_2_provider_in_its_place() {
    let (w, idp) = (World::start().await, Idp::new());
    let save = |text: String| w.put("/sso/config", json!({"idp_metadata": text})).by(&w.root);
    save(metadata(&idp, "validUntil=\"2020-01-01T00:00:00Z\"")).await.says(400, "the metadata expired");
    for (from, to) in
        [("2.0:protocol\"", "2.0:protocol-like\""), ("EntitiesDescriptor", "Extensions"), ("EntityDescriptor", "Other")]
    {
        save(metadata(&idp, "").replace(from, to)).await.says(400, "no SAML 2.0 identity provider");
    }
    // Once pasted, it is the admin's own configuration.
    save(metadata(&idp, &format!("validUntil=\"{}\"", w.now().plus(60)))).await.is(200);
    w.wait(120);
    w.saml_trip(None, PAT).await.complete(&w, &idp).await.is(200);
}

#[tokio::test]
async fn metadata_by_address_follows_redirects_and_is_kept_no_longer_than_it_says() {
    let (w, old, new) = (World::start().await, Idp::new(), Idp::new());
    let served = Arc::new(Mutex::new(metadata(&old, "cacheDuration=\"PT10M\"")));
    let (listener, shown) = (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), served.clone());
    let url = format!("http://{}", listener.local_addr().unwrap());
    let site = Router::new()
        .route("/moved", get(async || Redirect::temporary("/here")))
        .route("/round", get(async || Redirect::temporary("/round")))
        .route("/away", get(async || Redirect::temporary("ftp://localhost/")))
        .route("/here", get(async move || shown.lock().unwrap().clone()));
    tokio::spawn(aegis::dev::serve(listener, site));
    let save = |path: &str| w.put("/sso/config", json!({"idp_metadata_url": format!("{url}{path}")})).by(&w.root);
    save("/round").await.says(400, "redirects more than 3 times");
    save("/away").await.says(400, "must use https");
    save("/moved").await.is(200);

    *served.lock().unwrap() = metadata(&new, &format!("validUntil=\"{}\"", w.now().plus(900)));
    w.wait(500);
    w.saml_trip(None, PAT).await.complete(&w, &old).await.is(200);
    w.wait(101);
    refused(&w, w.saml_trip(None, PAT).await.complete(&w, &old), "does not verify").await;
    w.wait(300);
    refused(&w, w.saml_trip(None, PAT).await.complete(&w, &new), "the metadata expired").await;
    *served.lock().unwrap() = metadata(&new, "");
    w.wait(61);
    w.saml_trip(None, PAT).await.complete(&w, &new).await.is(200);
}
