//! What Aegis fetches from providers, where a test needs the clock or the tables. Real providers are in `tests/interop`.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::Uri;
use base64::Engine;

use crate::harness::saml::{ISSUER, Idp};
use crate::harness::*;

/// Serves what `answer` gives for each path, and returns its address.
async fn stand_in(answer: impl Fn(&str) -> String + Clone + Send + Sync + 'static) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(aegis::dev::serve(
        listener,
        Router::new().fallback(move |uri: Uri| std::future::ready(answer(uri.path()))),
    ));
    url
}

/// The fields that connect a stand-in for GitHub. `more` goes into its token response.
async fn github(mut more: Value) -> Value {
    const TOKEN: &str = "the-providers-own-access-token";
    leaks::note(TOKEN);
    (more["access_token"], more["id"], more["login"]) = (json!(TOKEN), json!(1), json!("kim"));
    let url = stand_in(move |path| match path {
        "/api/v3/user/emails" => json!([{"email": "kim@example.com", "primary": true, "verified": true}]).to_string(),
        _ => more.to_string(),
    });
    json!({"preset": "github", "issuer": url.await, "client_id": "ours", "client_secret": "our-secret-at-the-provider"})
}

async fn return_from_github(w: &World, jar: &Jar) -> Reply {
    let state = w.get("~/admin/login/oidc").jar(jar).await.is(302).redirected("state");
    w.get(&format!("/sso/oauth/github/callback?code=x&state={state}")).jar(jar).await
}

fn metadata(idp: &Idp) -> String {
    let certificate = base64::engine::general_purpose::STANDARD.encode(idp.certificate.to_der().unwrap());
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{ISSUER}"><IDPSSODescriptor><KeyDescriptor>
<X509Certificate xmlns="http://www.w3.org/2000/09/xmldsig#">{certificate}</X509Certificate></KeyDescriptor>
<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://idp.example.com/sso"/></IDPSSODescriptor></EntityDescriptor>"#
    )
}

#[tokio::test]
async fn metadata_at_an_address_is_fetched_again_when_the_provider_changes_its_key() {
    let (w, old, new) = (World::start().await, Idp::new(), Idp::new());
    let published = Arc::new(Mutex::new(metadata(&old)));
    let served = published.clone();
    let url = stand_in(move |_| served.lock().unwrap().clone()).await;
    w.put("/sso/config", json!({"idp_metadata_url": url})).by(&w.root).await.is(200);
    w.put(&format!("/sso/config?tenant_id={}", w.tenant().await), json!({"idp_metadata_url": url}))
        .by(&w.root)
        .await
        .says(400, "SSRF");
    let signs_in = async |idp: &Idp| w.saml_trip(None, "pat@example.com").await.complete(&w, idp).await.status;

    *published.lock().unwrap() = metadata(&new);
    w.wait(61);
    assert_eq!([signs_in(&new).await, signs_in(&old).await], [200, 401]);
    *published.lock().unwrap() = "down for maintenance".to_owned();
    w.wait(3601);
    assert_eq!((signs_in(&new).await, w.audited("sso.certificates_refreshed").await.len()), (200, 1));
    assert_eq!(w.audited("sso.refresh_failed").await.len(), 1);
    *published.lock().unwrap() = metadata(&old).replace(ISSUER, "https://other.example.com");
    w.wait(3601);
    assert_eq!([signs_in(&old).await, signs_in(&new).await], [401, 200]);
}

#[tokio::test]
async fn a_failed_discovery_is_explained_to_the_admin_and_not_to_the_visitor() {
    let w = World::start().await;
    let down = Arc::new(Mutex::new(false));
    let (is_down, own) = (down.clone(), Arc::new(Mutex::new(String::new())));
    let named = own.clone();
    let url = stand_in(move |_| {
        let url = named.lock().unwrap();
        let issuer = if *is_down.lock().unwrap() { "https://moved.example.com" } else { url.as_str() };
        json!({"issuer": issuer, "authorization_endpoint": *url, "token_endpoint": *url, "jwks_uri": *url}).to_string()
    })
    .await;
    *own.lock().unwrap() = url.clone();
    w.post("/sso/providers", json!({"name": "Corp", "issuer": url, "client_id": "ours"})).by(&w.root).await.is(201);
    *down.lock().unwrap() = true;
    let page = w.get("/sso/oauth/corp/login").await.is(401);
    let cause = w.audited("auth.login_failed").await[0]["details"]["failure_reason"].to_string();
    assert!(cause.contains("moved.example") && !page.body.contains("moved.example"), "{cause}");
}

#[tokio::test]
async fn upstream_tokens_are_kept_sealed_and_renewed_and_a_state_lasts_ten_minutes() {
    let w = World::start().await;
    w.post("/sso/providers", github(json!({})).await).by(&w.root).await.is(201);
    let comes_back = async |after: i64| {
        let jar = Jar::default();
        let state = w.get("~/admin/login/oidc").jar(&jar).await.is(302).redirected("state");
        w.wait(after);
        let status = w.get(&format!("/sso/oauth/github/callback?code=x&state={state}")).jar(&jar).await.status;
        (status, w.proxy.items("UPSTREAM#").await)
    };
    let (first, second, late) = (comes_back(0).await, comes_back(500).await, comes_back(601).await);
    assert_eq!([first.0, second.0, late.0], [200, 200, 401]);
    assert!(first.1.len() == 1 && first.1 != second.1 && second.1 == late.1);
}

#[tokio::test]
async fn upstream_tokens_go_when_a_reset_unlinks_their_identity() {
    let w = World::start().await;
    w.post("/sso/providers", github(json!({})).await).by(&w.root).await.is(201);
    let jar = Jar::default();
    return_from_github(&w, &jar).await.is(200);
    let id = w.get("/auth/me").jar(&jar).await.is(200).text("id");
    w.patch(&format!("/users/{id}"), json!({"password": PASSWORD, "email_verified": false})).by(&w.root).await.is(200);
    assert_eq!(w.proxy.items("UPSTREAM#").await.len(), 1);

    let reset = json!({"token": w.link("password-reset", "kim@example.com").await, "new_password": PASSWORD});
    w.post("/auth/password-reset/confirm", reset).await.is(204);
    assert_eq!(w.proxy.items("UPSTREAM#").await.len(), 0);
}

#[tokio::test]
async fn an_error_page_or_an_endless_answer_is_not_read_as_metadata() {
    let w = World::start().await;
    let failing = receiver::Receiver::start().await;
    failing.answer(500);
    for (url, words) in [(failing.url.clone(), "it answered 500"), (stand_in(|_| " ".repeat(2 << 20)).await, "1 MiB")] {
        w.put("/sso/config", json!({"idp_metadata_url": url})).by(&w.root).await.says(400, words);
    }
}

#[tokio::test]
async fn tokens_too_large_to_keep_fail_the_sign_in_by_name() {
    let w = World::start().await;
    w.post("/sso/providers", github(json!({"refresh_token": "r".repeat(70_000)})).await).by(&w.root).await.is(201);
    return_from_github(&w, &Jar::default()).await.is(401);
    assert!(w.audited("auth.login_failed").await[0].to_string().contains("64 KiB"));
}
