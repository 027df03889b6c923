//! An entry is in the log of the tenant that it concerns, and of no other.

use crate::harness::company::rivals;
use crate::harness::*;

#[tokio::test]
async fn a_users_first_tenant_reads_nothing_of_what_they_do_in_another() {
    let w = World::with(&[("REFRESH_REUSE_GRACE_SECONDS", "0"), LOOPBACK]).await;
    let (a, b) = (w.company().await, w.company().await);
    let pat = w.member(&a.id, "user").await;
    w.grant(&pat, &b.id, "user").await;
    let client = w.client_of(&b.owner, json!({})).await;
    let log = async |admin: &Person| {
        w.get(&format!("/audit-logs?limit=200&user_id={}", pat.id)).by(admin).await.is(200).items()
    };
    let (before, at_b) =
        (log(&a.owner).await, |password| json!({"email": pat.email, "password": password, "tenant_id": b.id}));

    w.post("/auth/login", at_b("wrong")).await.is(401);
    let named = w.post("/auth/login", at_b(PASSWORD)).await.is(200);
    w.refresh(&named.text("refresh_token")).await.is(200);
    w.refresh(&named.text("refresh_token")).await.is(401);
    let jar = b.provider.browser(&w, &pat.email).await;
    let consent = w.submit(&jar, &format!("~/oauth/consent?{}", client.request()), &[("decision", "allow")]).await;
    let tokens = client.redeem(&w, &consent.is(302).redirected("code")).await.is(200);
    client.refresh(&w, &tokens.text("refresh_token")).await.is(200);
    client.refresh(&w, &tokens.text("refresh_token")).await.is(400);
    let own = w.browser(&pat.email).await;
    let signed_in = log(&a.owner).await;
    assert_eq!(signed_in[1..], before);
    client.tool_tokens(&w, &own).await;
    w.delete(&format!("/oauth/consents/{}", client.id)).by(&pat).await.is(204);
    w.call("POST", "/auth/logout").jar(&jar).await.is(204);
    let identity = w.get("/sso/identities").by(&pat).await.is(200).items()[0]["id"].as_str().unwrap().to_owned();
    w.delete(&format!("/sso/identities/{identity}")).by(&pat).await.is(204);
    assert_eq!(log(&a.owner).await, signed_in);
    w.patch(&format!("/users/{}", pat.id), json!({"role": "readonly", "tenant_id": b.id})).by(&w.root).await.is(200);
    assert!(w.get("/audit-logs?event_type=user.updated").by(&a.owner).await.items().is_empty());
    let seen = json!(log(&b.owner).await).to_string();
    for event in ["auth.login_failed", "auth.refresh_reuse", "session.expired", "consent.withdrawn", "auth.logout"] {
        assert!(seen.contains(event), "{event}");
    }

    // Sessions that end together are still listed apart.
    let session = dpop::claims(&w.post("/auth/login", at_b(PASSWORD)).await.text("access_token"))["sid"].to_string();
    w.reset_password(&pat.email, PASSWORD).await.is(204);
    assert!(!json!(log(&a.owner).await).to_string().contains(&session));
    assert!(json!(log(&b.owner).await).to_string().contains(&session));
}

#[tokio::test]
async fn a_tenant_reads_of_its_clients_and_not_of_outsiders_who_name_it() {
    let (w, a, b) = rivals().await;
    let client = oauth::Client { secret: "wrong".to_owned(), ..w.client_of(&a.owner, json!({})).await };
    client.post(&w, "token", &[("grant_type", "client_credentials")]).await.is(401);
    w.post("/auth/login", json!({"email": b.owner.email, "password": "wrong", "tenant_id": a.id})).await.is(401);
    let found = async |event: &str| w.get(&format!("/audit-logs?event_type={event}")).by(&a.owner).await.items().len();
    assert_eq!([found("oauth.client_refused").await, found("auth.login_failed").await], [1, 0]);
}

#[tokio::test]
async fn a_sign_in_on_one_tenants_page_is_in_that_tenants_log_alone() {
    let w = World::start().await;
    let (a, b) = (w.tenant().await, w.tenant().await);
    let pat = w.member(&a, "user").await;
    w.grant(&pat, &b, "user").await;
    let jar = Jar::default();
    w.submit(&jar, "~/login", &[("username", &pat.email), ("password", PASSWORD), ("tenant_id", &b)]).await.is(302);
    assert_eq!(w.get("/auth/me").jar(&jar).await["tenant_id"], json!(a));
    w.call("POST", "/auth/logout").jar(&jar).await.is(204);
    for event in ["auth.login", "auth.logout", "session.expired"] {
        assert_eq!(w.audited(event).await[0]["tenant_id"], json!(b), "{event}");
    }
    w.submit(&jar, "~/magic-link", &[("email", &pat.email), ("tenant_id", &b)]).await.is(200);
    w.submit(&jar, "~/magic-link/confirm", &[("token", &w.mailed_token(&pat.email).await)]).await.is(302);
    let latest = w.audited("auth.login").await.remove(0);
    assert_eq!(json!([latest["tenant_id"], latest["details"]["auth_method"]]), json!([b, "magic_link"]));
}
