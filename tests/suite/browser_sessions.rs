//! What a browser's session does when apps sign it in again, sign it out, or send it on.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::harness::company::rivals;
use crate::harness::oauth::{Client, REDIRECT};
use crate::harness::*;

async fn sessions(w: &World, person: &Person) -> usize {
    w.get("/auth/sessions").by(person).await.is(200).items().len()
}

/// Where the client's `prompt=login` wants the browser back after signing in.
async fn prompt(w: &World, client: &Client, jar: &Jar) -> String {
    w.get(&format!("~/oauth/authorize?{}&prompt=login", client.request())).jar(jar).await.is(302).redirected("next")
}

#[tokio::test]
async fn an_id_token_alone_ends_no_session() {
    let w = World::start().await;
    let (client, pat) = (w.client().await, w.user().await);
    let jar = w.browser(&pat.email).await;
    let logout = w.get("~/oauth/logout").query("id_token_hint", &client.tokens(&w, &jar).await.text("id_token"));
    logout.clone().await.is(302);
    logout.clone().jar(&w.browser(&w.user().await.email).await).await.says(200, "asks to sign");
    w.delete(&format!("/oauth/clients/{}", client.id)).by(&w.root).await.is(204);
    logout.jar(&jar).await.says(200, "asks to sign");
    w.get("~/demo/x").jar(&jar).await.is(200);
}

#[tokio::test]
async fn signing_in_again_for_an_app_goes_on_in_the_same_session() {
    let w = World::start().await;
    let (client, phone) = (w.client().await, w.user().await);
    let jar = Jar::default();
    let stolen = w.login(&phone.email, PASSWORD).jar(&jar).await.is(200);
    let app = client.tokens(&w, &jar).await;
    let mut old_cookie = String::new();
    for _ in 0..6 {
        w.wait(60);
        let next = prompt(&w, &client, &jar).await;
        old_cookie = if jar.has("sessionid") { jar.get("sessionid") } else { old_cookie };
        w.form_login(&jar, &phone.email, &next).await.is(302);
        let code = w.get(&format!("~{next}")).jar(&jar).await.is(302).redirected("code");
        let id_token = dpop::claims(&client.redeem(&w, &code).await.text("id_token"));
        assert!(w.now().seconds() - id_token["auth_time"].as_i64().unwrap() < 30);
    }
    assert_eq!((sessions(&w, &phone).await, w.demo(app.text("access_token")).await), (2, 200));
    // Whoever held the session's earlier credentials gains nothing from the fresh sign-in.
    assert_eq!(w.demo(stolen.text("access_token")).await, 401);
    w.refresh(&stolen.text("refresh_token")).await.is(401);
    w.get("~/demo/x").header("cookie", format!("sessionid={old_cookie}")).await.is(401);

    w.call("POST", "/auth/logout").jar(&jar).await.is(204);
    assert_eq!((sessions(&w, &phone).await, w.demo(app.text("access_token")).await), (1, 401));
}

#[tokio::test]
async fn stepping_up_widens_no_earlier_grant_and_signing_out_ends_both_sessions() {
    let (w, a, b) = rivals().await;
    let (client, pat) = (w.client().await, w.member(&a.id, "user").await);
    let jar = a.provider.browser(&w, &pat.email).await;
    let app = client.tokens(&w, &jar).await.text("access_token");
    for _ in 0..3 {
        w.form_login(&jar, &pat.email, &prompt(&w, &client, &jar).await).await.is(302);
    }
    w.grant(&pat, &b.id, "user").await;
    assert_eq!([w.demo_in(&a.id, &app).await.status, w.demo_in(&b.id, &app).await.status], [200, 403]);
    assert_eq!(sessions(&w, &pat).await, 3);
    w.call("POST", "/auth/logout").jar(&jar).await.is(204);
    assert_eq!((sessions(&w, &pat).await, w.demo(&app).await), (1, 401));
}

#[tokio::test]
async fn a_header_that_names_someone_else_counts_over_the_cookie() {
    let w = World::start().await;
    let (pat, sam) = (w.user().await, w.user().await);
    let (jar, key) = (w.browser(&sam.email).await, w.key(&pat, "read").await);
    let with = |credential: &str| w.get("~/demo/x").jar(&jar).by(credential);
    for credential in [&pat.token, &key.text("key")] {
        assert_eq!(with(credential).await.is(200)["user_id"], pat.id);
        assert_eq!(w.get("/auth/me").jar(&jar).by(credential).await.is(200)["email"], pat.email);
    }
    for credential in [&sam.token, "the-services-own", "a.b.c"] {
        assert_eq!(with(credential).await.is(200)["auth_method"], "session");
    }
    w.delete(&format!("/api-keys/{}", key.text("id"))).by(&pat).await.is(204);
    w.call("POST", "/auth/logout").by(&pat).await.is(204);
    assert_eq!([with(&pat.token).await.status, with(&key.text("key")).await.status], [401; 2]);
}

#[tokio::test]
async fn a_tools_session_ends_with_its_grant() {
    let w = World::with(&[("REFRESH_REUSE_GRACE_SECONDS", "0")]).await;
    let (client, pat) = (w.client().await, w.user().await);
    let (jar, unrefreshed) =
        (w.browser(&pat.email).await, w.client_of(&w.root, json!({"grant_types": ["device_code"]})).await);
    for how in ["revoked", "reused", "withdrawn", "its only token revoked"] {
        let client = if how.starts_with("its") { &unrefreshed } else { &client };
        let tokens = client.tool_tokens(&w, &jar).await;
        assert_eq!(sessions(&w, &pat).await, 3);
        match how {
            "revoked" => client.post(&w, "revoke", &[("token", &tokens.text("refresh_token"))]).await.is(200),
            "reused" => {
                client.refresh(&w, &tokens.text("refresh_token")).await.is(200);
                client.refresh(&w, &tokens.text("refresh_token")).await.is(400)
            }
            "withdrawn" => w.delete(&format!("/oauth/consents/{}", client.id)).by(&pat).await.is(204),
            _ => client.post(&w, "revoke", &[("token", &tokens.text("access_token"))]).await.is(200),
        };
        assert_eq!(sessions(&w, &pat).await, 2, "{how}");
    }
    client.post(&w, "revoke", &[("token", &client.tokens(&w, &jar).await.text("refresh_token"))]).await.is(200);
    assert_eq!(sessions(&w, &pat).await, 2);
}

#[tokio::test]
async fn a_tenants_client_cannot_redirect_a_passer_by() {
    let (w, a, _) = rivals().await;
    let (client, platforms) = (w.client_of(&a.owner, json!({})).await, w.client().await);
    let authorize = |client: &Client, more: &str| w.get(&format!("~/oauth/authorize?{}&{more}", client.request()));
    for more in ["scope=unknown", "max_age=x&response_mode=form_post", "prompt=none&scope=unknown"] {
        let page = authorize(&client, more).await.is(400);
        assert!(!page.body.contains("app.example.com"), "{page:?}");
    }
    assert_eq!(authorize(&client, "prompt=none").await.is(302).redirected("error"), "login_required");
    assert_eq!(authorize(&platforms, "scope=unknown").await.is(302).redirected("error"), "invalid_scope");
    let jar = w.browser(&a.owner.email).await;
    assert_eq!(authorize(&client, "scope=unknown").jar(&jar).await.is(302).redirected("error"), "invalid_scope");

    let hint = client.tokens(&w, &jar).await.text("id_token");
    let logout = |name, value| w.get("~/oauth/logout").query(name, value).query("post_logout_redirect_uri", REDIRECT);
    logout("client_id", &client.id).await.says(200, "Go on to app.example.com");
    logout("id_token_hint", &hint).await.says(200, "Go on to app.example.com");
    assert_eq!(logout("client_id", &platforms.id).await.is(302).header("location"), REDIRECT);
    assert_eq!(logout("id_token_hint", &hint).jar(&jar).await.is(302).header("location"), REDIRECT);
}

#[tokio::test]
async fn a_public_client_that_any_program_could_pose_as_is_asked_every_time() {
    let w = World::start().await;
    let jar = w.browser(&w.user().await.email).await;
    for (uri, again) in [(REDIRECT, 302), ("http://127.0.0.1/back", 200), ("com.example.app:/back", 200)] {
        let fields = json!({"first_party": false, "token_endpoint_auth_method": "none", "grant_types": ["authorization_code"], "redirect_uris": [uri]});
        let query = w.client_of(&w.root, fields).await.request().replace(REDIRECT, uri);
        w.submit(&jar, &format!("~/oauth/consent?{query}"), &[("decision", "allow")]).await.is(302);
        w.get(&format!("~/oauth/authorize?{query}")).jar(&jar).await.is(again);
    }
}

#[tokio::test]
async fn an_apps_wish_for_a_fresh_sign_in_reaches_the_provider() {
    let (w, a, _) = rivals().await;
    let client = w.client().await;
    w.saml_idp(json!({})).await;
    for (more, age) in [("", None), ("&prompt=login", Some("0")), ("&max_age=300", Some("300"))] {
        let next = w.get(&format!("~/oauth/authorize?{}{more}", client.request())).await.is(302).redirected("next");
        let next: String = url::form_urlencoded::byte_serialize(next.as_bytes()).collect();
        let to = w.get(&format!("/sso/oauth/{}/login?next={next}", a.provider.id)).await.is(302);
        assert_eq!(to.header("location").split('&').find_map(|pair| pair.strip_prefix("max_age=")), age);
        let deflated =
            STANDARD.decode(w.get(&format!("/sso/login?next={next}")).await.is(302).redirected("SAMLRequest"));
        let request = std::io::read_to_string(flate2::read::DeflateDecoder::new(&*deflated.unwrap())).unwrap();
        assert_eq!(request.contains("ForceAuthn=\"true\""), age.is_some());
    }
}
