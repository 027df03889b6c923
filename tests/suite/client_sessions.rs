//! Clients without PKCE, lasting grants, hidden frames and back-channel logout.

use crate::harness::dpop::claims;
use crate::harness::oauth::REDIRECT;
use crate::harness::receiver::Receiver;
use crate::harness::*;

#[tokio::test]
async fn only_a_confidential_client_that_an_admin_has_excused_does_without_pkce() {
    let w = World::start().await;
    let (client, jar) = (w.client().await, w.browser(&w.user().await.email).await);
    let bare = || {
        w.get(&format!("~/oauth/authorize?response_type=code&client_id={}&redirect_uri={REDIRECT}", client.id))
            .jar(&jar)
    };
    assert!(bare().await.redirected("error_description").contains("require_pkce"));
    let excuse =
        |require: bool| w.patch(&format!("/oauth/clients/{}", client.id), json!({"require_pkce": require})).by(&w.root);
    excuse(false).await.is(200);
    let redeem = |code: &str| {
        client.post(&w, "token", &[("grant_type", "authorization_code"), ("code", code), ("redirect_uri", REDIRECT)])
    };
    let code = bare().await.redirected("code");
    // A verifier with no challenge, and a challenge with no verifier, both mean that one was taken out.
    client.redeem(&w, &code).await.is(400);
    redeem(&client.ask(&w, &jar, "").await.redirected("code")).await.is(400);
    redeem(&code).await.is(200);
    assert_eq!(bare().query("code_challenge", "plain-text").await.redirected("error"), "invalid_request");
    let code = bare().await.redirected("code");
    excuse(true).await.is(200);
    redeem(&code).await.is(400);
    let public =
        json!({"name": "c", "redirect_uris": [REDIRECT], "token_endpoint_auth_method": "none", "require_pkce": false});
    w.post("/oauth/clients", public).by(&w.root).await.says(400, "require_pkce");
}

#[tokio::test]
async fn a_lasting_grant_outlives_its_session_and_ends_with_consent_a_password_or_revocation() {
    let w = World::start().await;
    let client = w.client_of(&w.root, json!({"lasting_grants": true, "scopes": ["openid", "offline_access"]})).await;
    let grant = async |scope: &str| {
        let pat = w.user().await;
        let jar = w.browser(&pat.email).await;
        let tokens =
            client.redeem(&w, &client.ask(&w, &jar, &format!("scope={scope}")).await.redirected("code")).await.is(200);
        w.call("POST", "/auth/logout").jar(&jar).await.is(204);
        (pat, tokens.text("access_token"), tokens.text("refresh_token"))
    };
    let (_, access, refresh) = grant("openid").await;
    assert_eq!([w.demo(&access).await, client.refresh(&w, &refresh).await.status], [401, 400]);
    for ending in ["consent", "password", "revocation", "admin", "setting"] {
        let (pat, access, refresh) = grant("openid+offline_access").await;
        assert_eq!(w.demo(&access).await, 200);
        let refresh = client.refresh(&w, &refresh).await.is(200).text("refresh_token");
        let end = match ending {
            "consent" => w.delete(&format!("/oauth/consents/{}", client.id)).by(&pat),
            "password" => w
                .post(
                    "/auth/change-password",
                    json!({"current_password": PASSWORD, "new_password": company::OWN_PASSWORD}),
                )
                .by(&pat),
            "revocation" => client.post(&w, "revoke", &[("token", &refresh)]),
            "admin" => w.call("POST", &format!("/users/{}/revoke", pat.id)).by(&w.root),
            _ => w.patch(&format!("/oauth/clients/{}", client.id), json!({"lasting_grants": false})).by(&w.root),
        };
        assert!(end.await.status < 300);
        assert_eq!([w.demo(&access).await, client.refresh(&w, &refresh).await.status], [401, 400], "{ending}");
    }

    w.patch(&format!("/oauth/clients/{}", client.id), json!({"lasting_grants": true})).by(&w.root).await.is(200);
    let (_, _, mut refresh) = grant("offline_access").await;
    for _ in 0..4 {
        w.wait(6 * 86_400);
        refresh = client.refresh(&w, &refresh).await.is(200).text("refresh_token");
    }
    let stored = w.proxy.items("GRANT#").await;
    assert!(stored.iter().any(|grant| grant["ttl"]["N"].as_str().unwrap().parse::<i64>().unwrap() > w.now().seconds()));
    w.wait(8 * 86_400);
    client.refresh(&w, &refresh).await.is(400);
}

#[tokio::test]
async fn only_a_silent_answer_may_be_framed_and_only_by_its_app() {
    let w = World::start().await;
    let (client, jar) = (w.client().await, w.browser(&w.user().await.email).await);
    let silent = client.ask(&w, &jar, "prompt=none&response_mode=form_post").await.is(200);
    assert!(silent.header("content-security-policy").ends_with("frame-ancestors https://app.example.com"));
    assert_eq!(silent.header("x-frame-options"), "");
    assert_eq!(client.ask(&w, &jar, "prompt=consent").await.is(200).header("x-frame-options"), "DENY");
    let foreign = client
        .ask(&w, &Jar::default(), "prompt=none")
        .header("sec-fetch-site", "cross-site")
        .header("sec-fetch-dest", "iframe");
    assert_eq!(foreign.await.redirected("error"), "login_required");
}

#[tokio::test]
async fn a_client_is_told_of_each_way_in_which_its_session_ends_and_of_no_other() {
    let (w, receiver) = (World::start().await, Receiver::start().await);
    let watching = async |path: &str| {
        w.client_of(&w.root, json!({"backchannel_logout_uri": format!("{}{path}", receiver.url)})).await
    };
    let (client, _unused) = (watching("/out").await, watching("/other").await);
    let told = || -> Vec<_> {
        receiver
            .bodies("/out")
            .iter()
            .map(|body| body.as_str().unwrap().strip_prefix("logout_token=").unwrap().to_owned())
            .collect()
    };
    for (count, ending) in (1..).zip(["sign out", "consent", "disabled", "deleted", "time-out"]) {
        let pat = w.user().await;
        let jar = w.browser(&pat.email).await;
        let id_token = claims(&client.tokens(&w, &jar).await.text("id_token"));
        match ending {
            "sign out" => drop(w.call("POST", "/auth/logout").jar(&jar).await.is(204)),
            "consent" => drop(w.delete(&format!("/oauth/consents/{}", client.id)).by(&pat).await.is(204)),
            "disabled" => drop(w.change_user(&pat, json!({"status": "disabled"})).await),
            "deleted" => drop(w.delete(&format!("/users/{}", pat.id)).by(&w.root).await.is(204)),
            _ => w.wait(15 * 86_400),
        }
        w.tick().await;
        assert_eq!(told().len(), count, "{ending}");
        let (token, said) = (told().remove(count - 1), claims(&told()[count - 1]));
        assert_eq!(json!([said["sub"], said["sid"], said["aud"]]), json!([pat.id, id_token["sid"], client.id]));
        assert_eq!(jsonwebtoken::decode_header(&token).unwrap().typ.as_deref(), Some("logout+jwt"));
        assert_eq!(w.demo(&token).await, 401);
    }
    assert!(receiver.received("/other").is_empty());

    let jar = w.browser(&w.user().await.email).await;
    client.tokens(&w, &jar).await;
    receiver.answer(500);
    w.call("POST", "/auth/logout").jar(&jar).await.is(204);
    for _ in 0..8 {
        w.tick().await;
        w.wait(11 * 3600);
    }
    assert_eq!((told().len(), w.audited("oauth.logout_failed").await.len()), (5 + 8, 1));

    let owner = w.member(&w.tenant().await, "tenant_owner").await;
    let private = json!({"name": "c", "redirect_uris": [REDIRECT], "backchannel_logout_uri": receiver.url});
    w.post("/oauth/clients", private).by(&owner).await.says(400, "private");
}

#[tokio::test]
async fn a_tenants_client_is_told_of_a_removed_member_whose_tokens_stay_dead() {
    let ((w, a, b), receiver) = (company::rivals().await, Receiver::start().await);
    let client = w.client_of(&b.owner, json!({"backchannel_logout_uri": format!("{}/out", receiver.url)})).await;
    let pat = w.member(&a.id, "user").await;
    w.grant(&pat, &b.id, "user").await;
    let jar = w.browser(&pat.email).await;
    let page = client.ask(&w, &jar, "").await.is(200);
    let fields = [("decision", "allow"), ("csrfmiddlewaretoken", &page.field("csrfmiddlewaretoken"))];
    let code = w.form(&format!("~/oauth/consent?{}", client.request()), &fields).jar(&jar).await.redirected("code");
    let token = client.redeem(&w, &code).await.is(200).text("access_token");
    w.delete(&format!("/tenants/{}/users/{}", b.id, pat.id)).by(&b.owner).await.is(204);
    w.tick().await;
    assert_eq!(w.demo(&token).await, 403);
    w.grant(&pat, &b.id, "user").await;
    assert_eq!((receiver.received("/out").len(), w.demo(&token).await), (1, 401));

    let claimant = w.client_of(&b.owner, json!({"scopes": ["platform.users.manage", "calendar"]})).await;
    assert_eq!(claimant.own_token(&w).await["scope"], "calendar");
}
