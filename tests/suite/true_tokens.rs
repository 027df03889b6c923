//! A token says only what is true, also to a service that verifies it offline.

use crate::harness::company::rivals;
use crate::harness::*;

/// The checks that docs/authorizer.md asks of such a service, the signature aside.
fn passes_offline(token: &str) -> bool {
    let claims = dpop::claims(token);
    assert_eq!(claims["type"] == "access", claims["aud"] == "aegis", "{claims}");
    claims["type"] == "access"
}

async fn require_mfa(w: &World, tenant: &str) {
    w.patch(&format!("/tenants/{tenant}"), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.wait(6);
}

#[tokio::test]
async fn a_scope_is_granted_only_as_far_as_the_user_holds_it() {
    let w = World::start().await;
    let client = w.client_of(&w.root, json!({"scopes": ["openid", "billing:write", "report:*", "calendar"]})).await;
    for (role, scope) in [("readonly", "openid calendar"), ("tenant_manager", "openid report:read calendar")] {
        let tokens = client.exchange(&w, &w.member("default", role).await).await.await.is(200);
        assert_eq!([&tokens["scope"], &dpop::claims(&tokens.text("access_token"))["scope"]], [scope; 2]);
    }

    let (admin, service) = (w.member("default", "tenant_admin").await, w.service_key(None).await);
    let tokens = client.exchange(&w, &admin).await.await.is(200);
    let (access, refresh) = (tokens.text("access_token"), tokens.text("refresh_token"));
    assert_eq!(tokens["scope"], "openid billing:write report:* calendar");
    w.grant(&admin, "default", "tenant_manager").await;
    for call in [
        client.post(&w, "introspect", &[("token", &access)]),
        client.post(&w, "introspect", &[("token", &refresh)]),
        w.post("/auth/introspect", json!({"token": access})).by(&service),
        w.get("~/demo/x").by(&access),
        client.refresh(&w, &refresh),
    ] {
        assert_eq!(call.await.is(200)["scope"], "openid report:read calendar");
    }
}

#[tokio::test]
async fn the_token_of_someone_who_owes_a_factor_fails_offline_and_serves_to_add_one() {
    let w = World::start().await;
    let (tenant, client) = (w.tenant().await, w.client().await);
    let early = w.member(&tenant, "tenant_admin").await;
    let granted = client.exchange(&w, &early).await.await.is(200).text("refresh_token");
    let code = client.exchange(&w, &early).await;
    assert!(passes_offline(&early.token));
    require_mfa(&w, &tenant).await;

    let owing = w.session_of(&early.email).await;
    assert!(!passes_offline(&owing.token) && dpop::claims(&owing.token)["role"] == "none");
    let refreshed = w.refresh(&early.refresh).await.is(200);
    assert!(!passes_offline(&refreshed.text("access_token")));
    assert_eq!(client.refresh(&w, &granted).await.is(400)["error"], "invalid_grant");
    assert_eq!(client.post(&w, "introspect", &[("token", &granted)]).await["active"], false);
    code.await.is(400);

    w.add_totp(&owing).await;
    assert_eq!(w.demo(&owing).await, 200);
    assert!(passes_offline(&w.refresh(&owing.refresh).await.text("access_token")));
    // The other session has still shown no factor.
    assert!(!passes_offline(&w.refresh(&refreshed.text("refresh_token")).await.text("access_token")));
    client.refresh(&w, &granted).await.is(400);
}

#[tokio::test]
async fn so_does_that_of_someone_who_owes_a_password_or_has_no_tenant() {
    let w = World::start().await;
    w.post("/users", json!({"email": "new@example.com", "password": PASSWORD})).by(&w.root).await.is(201);
    let owing = w.sign_in("new@example.com").await.text("access_token");
    assert!(!passes_offline(&owing));
    let fields = json!({"current_password": PASSWORD, "new_password": "Another-Good-Password-5"});
    let paid = w.post("/auth/change-password", fields).by(&owing).await.is(200);
    assert!(passes_offline(&paid.text("access_token")));
    w.delete("/auth/memberships/default").by(paid.text("access_token")).await.is(204);
    assert!(!passes_offline(&w.refresh(&paid.text("refresh_token")).await.text("access_token")));
}

#[tokio::test]
async fn a_tenants_client_asks_whoever_also_belongs_elsewhere() {
    let (w, a, b) = rivals().await;
    let (client, pat) = (w.client_of(&a.owner, json!({})).await, w.member(&a.id, "user").await);
    let jar = w.browser(&pat.email).await;
    client.tokens(&w, &jar).await;
    w.grant(&pat, &b.id, "user").await;
    // What it took unasked is not remembered as a yes, whatever its admin then calls it.
    for first_party in [true, false] {
        w.patch(&format!("/oauth/clients/{}", client.id), json!({"first_party": first_party}))
            .by(&a.owner)
            .await
            .is(200);
        client.authorize(&w, &pat).await.says(200, "Allow App?");
    }
    w.submit(&jar, &format!("~/oauth/consent?{}", client.request()), &[("decision", "allow")]).await.is(302);
    client.tokens(&w, &jar).await;
}

#[tokio::test]
async fn a_tenants_client_cannot_take_the_audience_of_users_own_credentials() {
    let w = World::with(&[("AUTHORIZER_AUDIENCE", "aegis")]).await;
    let tenant = w.tenant().await;
    let (admin, pat) = (w.member(&tenant, "tenant_admin").await, w.member(&tenant, "user").await);
    let client = w.client_of(&admin, json!({})).await;
    let passes = async || w.demo(client.exchange(&w, &pat).await.await.text("access_token")).await;
    let claim = w.patch(&format!("/oauth/clients/{}", client.id), json!({"audience": "aegis"}));
    claim.clone().by(&admin).await.is(403);
    assert_eq!(passes().await, 403);
    claim.by(&w.root).await.is(200);
    assert_eq!(passes().await, 200);
}

#[tokio::test]
async fn naming_another_tenant_gets_a_platform_admin_round_no_required_factor() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let (member, outsider) = (w.member(&tenant, "admin").await, w.member("default", "admin").await);
    require_mfa(&w, &tenant).await;
    let from_default = |path: &str, who: &Person| w.get(path).by(who).header("x-tenant-id", "default");
    from_default("/users", &member).await.says(403, "MFA_ENROLLMENT_REQUIRED");
    from_default("/users", &outsider).await.is(200);
    let spelt = format!("%{:02x}{}", tenant.as_bytes()[0], &tenant[1..]);
    for path in
        [format!("/tenants/{tenant}"), format!("/users?tenant_id={tenant}"), format!("/users?tenant_id={spelt}")]
    {
        from_default(&path, &outsider).await.says(403, "MFA_ENROLLMENT_REQUIRED");
    }
    w.add_totp(&member).await;
    from_default(&format!("/tenants/{tenant}"), &member).await.is(200);
}

#[tokio::test]
async fn a_platform_admin_with_no_factor_makes_no_credential_in_a_tenant_that_requires_one() {
    let w = World::start().await;
    let tenant = w.post("/tenants", json!({"name": "Strict", "require_mfa": true})).by(&w.root).await.text("id");
    let admin = w.member("default", "admin").await;
    let body = json!({"name": "x", "tenant_id": tenant, "url": "https://hooks.example.com", "events": ["*"], "grant_types": ["client_credentials"], "preset": "github", "client_secret": "s"});
    let paths = ["/auth/service-keys", "/webhooks", "/oauth/clients"];
    for path in paths.iter().chain(&["/sso/providers"]) {
        w.post(path, body.clone()).by(&admin).await.says(403, "MFA_ENROLLMENT_REQUIRED");
    }
    w.add_totp(&admin).await;
    for path in paths.iter().chain(&["/sso/providers"]) {
        let mut body = body.clone();
        body["client_id"] = json!("theirs");
        let made = w.post(path, body).by(&admin).await.is(201);
        let own = format!("{path}/{}", made["id"].as_str().or(made["client_id"].as_str()).unwrap());
        if !path.ends_with("keys") {
            w.patch(&own, json!({"name": "Taken over"})).by(&w.root).await.says(403, "MFA_ENROLLMENT_REQUIRED");
        }
    }
    w.post("/oauth/clients/theirs/secret", json!({})).by(&w.root).await.says(403, "MFA_ENROLLMENT_REQUIRED");
}
