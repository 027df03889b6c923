//! A backend that manages Aegis as itself.

use crate::harness::company::rivals;
use crate::harness::*;

#[tokio::test]
async fn a_client_with_a_role_manages_its_tenant_until_the_very_next_request() {
    let (w, a, b) = rivals().await;
    let client = w.client_of(&a.owner, json!({"role": "tenant_admin"})).await;
    let (token, path) =
        (client.own_token(&w).await.is(200).text("access_token"), format!("/oauth/clients/{}", client.id));
    let made = w.post("/users", json!({"email": "new@example.com", "password": PASSWORD})).by(&token).await.is(201);
    assert_eq!(made["tenant_id"], json!(a.id));
    assert_eq!(w.audited("user.created").await[0]["details"]["actor_client_id"], json!(client.id));
    let context = w.context_of(&token).await;
    assert_eq!(json!([context["role"], context["tenant_id"], context["user_id"]]), json!(["tenant_admin", a.id, ""]));
    w.get(&format!("/users/{}", b.owner.id)).by(&token).await.is(404);
    w.get("/users").by(&token).header("x-tenant-id", &b.id).await.is(403);
    w.patch(&format!("/users/{}", a.owner.id), json!({"status": "disabled"})).by(&token).await.is(403);
    w.post("/api-keys", json!({"name": "k"})).by(&token).await.is(403);
    w.post("/auth/service-keys", json!({"name": "k"})).by(&token).await.is(201);

    let invite = async |email: &str| {
        w.post("/invitations", json!({"email": email})).by(&token).await.is(202);
        w.post("/auth/invitations/accept", json!({"token": w.mailed_token(email).await, "password": PASSWORD}))
    };
    invite("first@example.com").await.await.is(200);
    let late = invite("late@example.com").await;

    // The role is for the client itself, and never for a token that it holds for someone.
    let pat = w.member(&a.id, "user").await;
    w.get("/users").by(client.exchange(&w, &pat).await.await.is(200).text("access_token")).await.is(403);

    w.patch(&path, json!({"role": null})).by(&a.owner).await.is(200);
    w.get("/users").by(&token).await.is(403);
    late.await.is(400);
    let roleless = client.own_token(&w).await.text("access_token");
    w.patch(&path, json!({"role": "tenant_admin"})).by(&a.owner).await.is(200);
    w.get("/users").by(&roleless).await.is(403);
    w.delete(&path).by(&a.owner).await.is(204);
    w.get("/users").by(&token).await.is(401);
}

#[tokio::test]
async fn making_or_changing_a_client_with_a_role_falls_under_the_level_rule() {
    let (w, a, _) = rivals().await;
    let (admin, platform) = (w.member(&a.id, "tenant_admin").await, w.member("default", "admin").await);
    let make = |role: &str, by: &str| {
        w.post("/oauth/clients", json!({"name": "c", "grant_types": ["client_credentials"], "role": role})).by(by)
    };
    for (role, by) in [
        ("tenant_admin", &admin.token),
        ("admin", &a.owner.token),
        ("admin", &platform.token),
        ("super_admin", &w.root),
    ] {
        make(role, by).await.is(403);
    }
    let in_tenant = json!({"name": "c", "grant_types": ["client_credentials"], "role": "admin", "tenant_id": a.id});
    w.post("/oauth/clients", in_tenant).by(&w.root).await.is(403);
    w.post("/oauth/clients", json!({"name": "c", "redirect_uris": [oauth::REDIRECT], "role": "user"}))
        .by(&w.root)
        .await
        .says(400, "client_credentials");

    let client = w.client_of(&a.owner, json!({"role": "tenant_admin"})).await;
    let (path, itself) = (format!("/oauth/clients/{}", client.id), client.own_token(&w).await.text("access_token"));
    for by in [&admin.token, &itself] {
        w.post(&format!("{path}/secret"), json!({})).by(by).await.is(403);
        w.patch(&path, json!({"jwks": {"keys": [dpop::DeviceKey::new().jwk()]}})).by(by).await.is(403);
        w.patch(&path, json!({"role": null})).by(by).await.is(403);
        w.delete(&path).by(by).await.is(403);
    }
    w.patch(&path, json!({"rate_limit_per_minute": 5000})).by(&a.owner).await.is(403);
}

#[tokio::test]
async fn a_service_cannot_use_a_clients_token_to_manage_aegis() {
    let w = World::start().await;
    let (api, tenant) = ("https://api.example.com", w.tenant().await);
    let client = w.client_of(&w.root, json!({"role": "admin", "resources": [api]})).await;
    let for_api =
        client.post(&w, "token", &[("grant_type", "client_credentials"), ("resource", api)]).await.text("access_token");
    w.get("/users").by(for_api).await.says(403, "another audience");
    let token = client.own_token(&w).await.text("access_token");
    w.post(&format!("/tenants/{tenant}/roles"), json!({"name": "r", "level": 5})).by(&token).await.is(201);
    assert_eq!(w.demo_in(&tenant, &token).await["tenant_id"], json!(tenant));
    w.put("/hooks/before_sign_in", json!({"url": "https://hooks.example.com"})).by(&token).await.is(403);
}

#[tokio::test]
async fn a_clients_own_rate_limit_holds_for_its_calls() {
    let w = World::with(&[LIMITED]).await;
    let client = w.client_of(&w.root, json!({"rate_limit_per_minute": 2})).await;
    w.start_of_next(60);
    let token = client.own_token(&w).await.text("access_token");
    assert_eq!([w.demo(&token).await, w.demo(&token).await, w.demo(&token).await], [200, 200, 429]);
}

#[tokio::test]
async fn the_commands_take_a_client() {
    let w = World::start().await;
    let (client, file) = (w.client_of(&w.root, json!({"role": "admin"})).await, w.data.path().join("users.csv"));
    std::fs::write(&file, "email\npat@example.com\n").unwrap();
    let operate = async |secret: &str, arguments: &[&str]| {
        let mut command = process::aegis();
        command
            .args(arguments)
            .args(["--url", &w.dev.url])
            .env("AEGIS_CLIENT_ID", &client.id)
            .env("AEGIS_CLIENT_SECRET", secret);
        tokio::task::spawn_blocking(move || process::run(&mut command)).await.unwrap()
    };
    for (arguments, shown) in [
        (["users", "import", file.to_str().unwrap()].as_slice(), "\"created\":1"),
        (&["users", "export"], "pat@example.com"),
        (&["audit", "export"], "user.created"),
        (&["doctor"], "ok    a revoked service key"),
    ] {
        let ran = operate(&client.secret, arguments).await;
        assert!(ran.ok && ran.out.contains(shown), "{arguments:?}: {}{}", ran.out, ran.err);
    }
    assert!(operate("wrong", &["users", "export"]).await.err.contains("AEGIS_CLIENT_ID got no token"));
}
