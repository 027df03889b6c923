//! SAML's guards, each tried by altering a response of ours that is otherwise valid.

use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::PKey;

use crate::harness::saml::{Alteration, ISSUER, Idp, addressed, between, encrypt, our_certificate, refused, response};
use crate::harness::*;

const PAT: &str = "pat@example.com";

#[tokio::test]
async fn a_response_signs_in_wherever_its_signature_is_and_however_it_is_encrypted() {
    let w = World::start().await;
    let (idp, ours) = (w.saml_idp(json!({})).await, our_certificate(&w).await);
    let shapes: [&dyn Fn(&str) -> String; 10] = [
        &|assertion| response(&idp.sign(assertion)),
        &|assertion| idp.sign(&addressed(&w, assertion)),
        &|assertion| idp.sign(&addressed(&w, &idp.sign(assertion))),
        &|assertion| idp.sign(&addressed(&w, assertion)).replace('\n', "\r\n"),
        &|assertion| format!("\u{feff}<?xml version=\"1.0\" encoding=\"utf-16\"?>{}", response(&idp.sign(assertion))),
        &|assertion| response(&encrypt(&idp.sign(assertion), &ours, "aes128-gcm")),
        &|assertion| response(&encrypt(&idp.sign(assertion), &ours, "aes256-cbc")),
        &|assertion| idp.sign(&addressed(&w, &encrypt(assertion, &ours, "aes256-gcm"))),
        &|assertion| idp.sign(&addressed(&w, &encrypt(&idp.sign(assertion), &ours, "aes128-cbc"))),
        &|assertion| {
            idp.sign(&addressed(
                &w,
                &encrypt(&assertion.replacen(" xmlns:a=", " xmlns:unused=", 1), &ours, "aes128-gcm"),
            ))
        },
    ];
    for (index, shape) in shapes.iter().enumerate() {
        let trip = w.saml_trip(None, ["Pat@Example.com", PAT][index % 2]).await;
        let landed = trip.post(&w, &shape(&trip.assertion)).await;
        assert!(
            landed.status == 200 && landed.body.contains("url=/account/"),
            "shape {index}: {:?}",
            w.audited("auth.login_failed").await
        );
        let me = trip.me(&w).await;
        assert_eq!([me.text("email"), me.text("name"), me.text("role")], [PAT, "Zoë Müller", "user"]);
    }
    assert_eq!(w.get("/users").by(&w.root).await.items().len(), 2);
}

#[tokio::test]
async fn identity_comes_only_from_what_the_providers_signature_covers() {
    let w = World::start().await;
    let (idp, stranger, ours) = (w.saml_idp(json!({})).await, Idp::new(), our_certificate(&w).await);
    let forged = |assertion: &str| assertion.replace(PAT, ROOT_EMAIL).replace("ID=\"_", "ID=\"_x");
    let signature = |signed: &str| format!("<Signature{}</Signature>", between(signed, "<Signature", "</Signature>"));
    let xslt = "<Transforms><Transform Algorithm=\"http://www.w3.org/TR/1999/REC-xslt-19991116\"/>";
    let cases: [(&str, Alteration); 16] = [
        ("neither", &|a| response(a)),
        ("neither", &|a| response(&encrypt(a, &ours, "aes128-gcm"))),
        ("does not verify", &|a| response(&stranger.sign(a))),
        ("does not verify", &|a| stranger.sign(&addressed(&w, &idp.sign(a)))),
        ("does not verify", &|a| response(&encrypt(&stranger.sign(a), &ours, "aes128-cbc"))),
        ("does not verify", &|a| response(&idp.sign(a)).replace(PAT, ROOT_EMAIL)),
        ("does not decrypt", &|a| response(&encrypt(&idp.sign(a), &stranger.certificate, "aes128-gcm"))),
        ("more than one assertion", &|a| response(&(forged(a) + &idp.sign(a)))),
        ("more than one assertion", &|a| response(&encrypt(&(forged(a) + &idp.sign(a)), &ours, "aes128-gcm"))),
        ("not where it belongs", &|a| response(&format!("<p:Extensions>{}</p:Extensions>", idp.sign(a)))),
        ("stands outside", &|a| {
            response(&format!(
                "<p:Extensions>{}</p:Extensions>{}",
                idp.sign(&response("").replace("_response", "_old")),
                forged(a)
            ))
        }),
        ("other than the element", &|a| addressed(&w, &(signature(&idp.sign(a)) + a))),
        ("DOCTYPE", &|a| format!("<!DOCTYPE r [<!ENTITY e \"x\">]>{}", response(&idp.sign(a)))),
        ("outside itself", &|a| {
            response(&idp.sign(a)).replace("<X509Data>", "<RetrievalMethod URI=\"no-such-file\"/><X509Data>")
        }),
        ("xslt", &|a| response(&idp.sign(a)).replace("<Transforms>", xslt)),
        ("rsa-1_5", &|a| response(&encrypt(&idp.sign(a), &ours, "aes128-gcm")).replace("rsa-oaep-mgf1p", "rsa-1_5")),
    ];
    for (cause, alter) in cases {
        let trip = w.saml_trip(None, PAT).await;
        refused(&w, trip.post(&w, &alter(&trip.assertion)), cause).await;
    }
    let trip = w.saml_trip(None, "root@example.com.evil.example").await;
    trip.post(&w, &response(&idp.sign(&trip.assertion)).replace(".evil", "<!---->.evil")).await.is(200);
    assert_eq!(trip.me(&w).await["email"], "root@example.com.evil.example");
}

#[tokio::test]
async fn a_signed_assertion_must_be_meant_for_us_now_and_in_this_browser() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({})).await;
    let edits = [
        (ISSUER, "https://other.example.com", "the issuer is"),
        ("/sso/metadata", "/other", "the audience is"),
        ("AudienceRestriction", "ProxyRestriction", "no audience"),
        ("/sso/callback", "/other", "the recipient is"),
        ("NotBefore=\"2", "NotBefore=\"3", "not yet valid"),
        ("cm:bearer", "cm:holder-of-key", "no bearer"),
        ("InResponseTo=\"", "InResponseTo=\"x", "InResponseTo is not"),
        ("</a:Conditions>", "<a:Condition/></a:Conditions>", "a condition that we do not know"),
        ("</a:NameID>", "</a:NameID><a:NameID>root@example.com</a:NameID>", "more than one NameID"),
        (PAT, " ", "the NameID is empty"),
        ("InResponseTo=", "Address=", "started by the provider is off"),
    ];
    for (from, to, cause) in edits {
        let trip = w.saml_trip(None, PAT).await;
        refused(&w, trip.post(&w, &response(&idp.sign(&trip.assertion.replace(from, to)))), cause).await;
    }
    let trip = w.saml_trip(None, PAT).await;
    let (other_browser, answer) = (w.saml_trip(None, PAT).await.jar, trip.complete(&w, &idp));
    refused(&w, answer.clone().jar(&other_browser), "InResponseTo is not").await;
    answer.clone().await.is(200);
    refused(&w, answer, "InResponseTo is not").await;
    refused(&w, w.saml_trip(None, PAT).await.unsolicited().complete(&w, &idp), "started by the provider is off").await;

    let (tardy, late) = (w.saml_trip(None, PAT).await, w.saml_trip(None, PAT).await);
    w.wait(360);
    tardy.complete(&w, &idp).await.is(200);
    w.wait(121);
    refused(&w, late.complete(&w, &idp), "expired").await;
}

#[tokio::test]
async fn a_response_must_be_a_success_for_the_same_request_with_a_plain_signature() {
    let w = World::start().await;
    let idp = w.saml_idp(json!({})).await;
    let again = r#"<Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>"#.repeat(2) + "</Transforms>";
    let cases: [(&str, Alteration); 5] = [
        ("not a SAML 2.0 Response", &|assertion| {
            response(&idp.sign(assertion)).replace("p:Response", "p:LogoutResponse")
        }),
        ("status is Responder", &|assertion| response(&idp.sign(assertion)).replace("Success", "Responder")),
        ("different requests", &|assertion| {
            idp.sign(&addressed(&w, assertion).replacen(" ID=", " InResponseTo=\"_other\" ID=", 1))
        }),
        ("has an Object", &|assertion| response(&idp.sign(assertion)).replace("</Signature>", "<Object/></Signature>")),
        ("too many transforms", &|assertion| {
            response(&idp.sign_altered(assertion, |template| template.replace("</Transforms>", &again)))
        }),
    ];
    for (cause, alter) in cases {
        let trip = w.saml_trip(None, PAT).await;
        refused(&w, trip.post(&w, &alter(&trip.assertion)), cause).await;
    }
}

#[tokio::test]
async fn sha1_is_off_until_switched_on_and_any_listed_certificate_may_sign() {
    let w = World::start().await;
    let (old, new) = (
        Idp::new(),
        Idp::with_key(
            PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap()).unwrap())
                .unwrap(),
        ),
    );
    w.put("/sso/config", old.config(json!({"idp_certificate": old.pem() + &new.pem()}))).by(&w.root).await.is(200);
    for idp in [&old, &new] {
        w.saml_trip(None, PAT).await.complete(&w, idp).await.is(200);
    }
    let weak = async || {
        let trip = w.saml_trip(None, PAT).await;
        trip.post(
            &w,
            &response(&old.sign_altered(&trip.assertion, |template| {
                template.replace("2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1")
            })),
        )
    };
    refused(&w, weak().await, "SHA-1").await;
    w.put("/sso/config", json!({"allow_sha1": true})).by(&w.root).await.is(200);
    weak().await.await.is(200);
}

#[tokio::test]
async fn a_connection_needs_a_certificate_and_its_request_is_one_that_providers_take() {
    let w = World::start().await;
    let idp = Idp::new();
    for certificate in [json!(""), json!([]), json!("not a certificate"), Value::Null] {
        w.put("/sso/config", idp.config(json!({"enabled": true, "idp_certificate": certificate})))
            .by(&w.root)
            .await
            .says(400, "idp_certificate");
    }
    w.get("/sso/login").await.is(404);
    let saved = w.put("/sso/config", idp.config(json!({}))).by(&w.root).await.is(200);
    assert_eq!(
        [&saved["certificates"][0]["subject"], &saved["certificates"][0]["expires_at"]],
        ["CN=idp.example.com", "2100-01-01T00:00:00.000000Z"]
    );
    let sent = w.get(&format!("~/admin/login/saml?next=/{}", "deep/".repeat(40))).await.is(302);
    assert!(
        sent.header("location").starts_with("https://idp.example.com/sso?idpid=C0abc&SAMLRequest=")
            && sent.redirected("RelayState").len() <= 80
    );

    let trip = w.saml_trip(None, PAT).await;
    w.put("/sso/config", json!({"enabled": false})).by(&w.root).await.is(200);
    refused(&w, trip.complete(&w, &idp), "connection is off").await;
}

#[tokio::test]
async fn groups_give_roles_but_never_at_or_above_the_configuring_admins() {
    let w = World::start().await;
    let (admin, idp) = (w.member("default", "admin").await, Idp::new());
    w.put("/sso/config", idp.config(json!({"role_mapping": {"staff": "admin"}}))).by(&admin).await.is(403);
    let role_with = async |groups: &str| {
        let trip = w.saml_trip(None, PAT).await;
        trip.post(&w, &response(&idp.sign(&trip.assertion.replace(">staff<", &format!(">{groups}<"))))).await.is(200);
        trip.me(&w).await.text("role")
    };
    w.put(
        "/sso/config",
        idp.config(json!({"role_mapping": {"staff": "readonly", "leads": "tenant_admin"}, "group_separator": ","})),
    )
    .by(&admin)
    .await
    .is(200);
    assert_eq!(
        [role_with("staff,leads").await, role_with("staff").await, role_with("admin").await],
        ["tenant_admin", "readonly", "user"]
    );
    w.put("/sso/config", json!({"role_mapping": {}, "attribute_mapping": {"role": "groups"}})).by(&admin).await.is(200);
    assert_eq!([role_with("tenant_manager").await, role_with("admin,super_admin").await], ["tenant_manager", "user"]);
    refused(&w, w.saml_trip(None, ROOT_EMAIL).await.complete(&w, &idp), "more rights").await;
}

#[tokio::test]
async fn a_tenants_provider_counts_in_that_tenant_alone() {
    let w = World::start().await;
    let (a, b, idp) = (w.tenant().await, w.tenant().await, Idp::new());
    for tenant in [&a, &b] {
        w.put(&format!("/sso/config?tenant_id={tenant}"), idp.config(json!({"allow_idp_initiated": true})))
            .by(&w.root)
            .await
            .is(200);
    }
    let (outsider, admin, shared) =
        (w.member(&b, "user").await, w.member(&a, "admin").await, w.member(&b, "tenant_owner").await);
    for person in [&outsider, &admin] {
        refused(&w, w.saml_trip(Some(&a), &person.email).await.complete(&w, &idp), "outside the connection's tenant")
            .await;
    }
    let for_b = w.saml_trip(Some(&b), PAT).await.unsolicited();
    refused(
        &w,
        w.saml_trip(Some(&a), PAT).await.unsolicited().post(&w, &response(&idp.sign(&for_b.assertion))),
        "the audience is",
    )
    .await;

    w.grant(&shared, &a, "user").await;
    let trip = w.saml_trip(Some(&a), &shared.email).await;
    trip.complete(&w, &idp).await.is(200);
    assert!(!trip.me(&w).await.body.contains(&b));
    w.get("~/demo/x").jar(&trip.jar).header("x-tenant-id", &b).await.is(403);
    w.post("/api-keys", json!({"name": "k", "tenant_id": b})).jar(&trip.jar).await.is(403);
    w.get("/auth/sessions").jar(&trip.jar).await.is(403);
}

#[tokio::test]
async fn single_sign_on_skips_neither_a_second_factor_nor_a_disabled_account() {
    let w = World::start().await;
    let (idp, pat, disabled) =
        (w.saml_idp(json!({})).await, w.user().await, w.account(json!({"status": "disabled"})).await);
    w.add_totp(&pat).await;
    let trip = w.saml_trip(None, &pat.email).await;
    trip.complete(&w, &idp).await.says(200, "Two-step verification");
    w.get("/auth/me").jar(&trip.jar).await.is(401);
    refused(&w, w.saml_trip(None, &disabled).await.complete(&w, &idp), "user_disabled").await;

    w.saml_trip(None, PAT).await.complete(&w, &idp).await.is(200);
    w.post("/auth/magic-link/request", json!({"email": PAT})).await.is(202);
    assert!(w.mail(PAT).await.is_empty());
}
