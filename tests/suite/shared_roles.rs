//! Roles that the platform defines: for every tenant, and narrow ones for itself.

use crate::harness::company::rivals;
use crate::harness::*;

#[tokio::test]
async fn a_shared_role_is_held_in_any_tenant_and_changed_only_by_the_platform() {
    let (w, a, b) = rivals().await;
    let own_roles = |tenant: &str| format!("/tenants/{tenant}/roles");
    w.post(&own_roles(&b.id), json!({"name": "editor", "level": 20, "permissions": ["own.read"]}))
        .by(&b.owner)
        .await
        .is(201);
    let squatter = w.member(&b.id, "editor").await;
    w.shared_role("editor", 20, &["post:write"]).await;
    let pat = w.member(&a.id, "user").await;
    a.change(&w, &pat.id, json!({"role": "editor"})).await.is(200);
    let held = async |person: &Person| {
        let context = w.context_of(person).await;
        json!([context["role"], context["permissions"]])
    };
    assert_eq!(held(&pat).await, json!(["editor", "post:write"]));
    w.outwait_facts();
    assert_eq!(held(&squatter).await, json!([format!("{}:editor", b.id), "own.read"]));

    w.post(&own_roles(&a.id), json!({"name": "editor", "level": 20})).by(&a.owner).await.is(409);
    w.patch(&format!("{}/editor", own_roles(&a.id)), json!({"level": 21})).by(&a.owner).await.is(403);
    w.patch(&format!("{}/editor", own_roles(&b.id)), json!({"level": 21})).by(&b.owner).await.is(200);
    w.patch("/roles/editor", json!({"permissions": ["platform.users.read"]})).by(&w.root).await.is(400);
    w.post("/roles", json!({"name": "high", "level": 60})).by(&w.root).await.says(400, "1 to 59");
    w.patch("/roles/editor", json!({"permissions": ["post:read"]})).by(&w.root).await.is(200);
    w.outwait_facts();
    assert_eq!(held(&pat).await, json!(["editor", "post:read"]));

    w.delete("/roles/editor").by(&w.root).await.is(204);
    w.shared_role("editor", 20, &["post:write"]).await;
    w.outwait_facts();
    assert_eq!(held(&pat).await, json!(["none", ""]));
}

#[tokio::test]
async fn a_narrow_platform_role_does_its_job_in_every_tenant_and_rises_no_higher() {
    let (w, a, b) = rivals().await;
    w.shared_role("support", 40, &["platform.users.read", "platform.users.manage", "own.read", "own.write"]).await;
    let (support, pat) = (w.member(&a.id, "support").await, w.member(&b.id, "user").await);
    let manager = w.member(&b.id, "tenant_manager").await;
    let act = |what: &str, on: &Person| w.call("POST", &format!("/users/{}/{what}", on.id)).by(&support);
    let enter = |on: &Person| w.patch(&format!("/users/{}", on.id), json!({"password": PASSWORD})).by(&support);
    assert!(w.get("/users").by(&support).await.body.contains(&b.owner.email));
    assert_eq!(
        [act("unlock", &pat).await.status, act("unlock", &manager).await.status, act("unlock", &b.owner).await.status],
        [204, 204, 403]
    );
    // A manager reads every service, which support does not.
    assert_eq!(
        [enter(&manager).await.status, act("mfa/reset", &manager).await.status, enter(&b.owner).await.status],
        [403; 3]
    );
    enter(&pat).await.is(200);
    for path in ["/audit-logs", "/oauth/clients", "/settings", "/tenants"] {
        w.get(path).by(&support).await.is(403);
    }
    for role in ["support", "tenant_manager", "admin"] {
        w.post("/rbac/grant", json!({"user_id": pat.id, "role": role})).by(&support).await.is(403);
    }

    // Its level is below an owner's, and it is still no tenant's to give, take or manage.
    a.change(&w, &support.id, json!({"role": "readonly"})).await.is(403);
    a.change(&w, &support.id, json!({"status": "disabled"})).await.is(403);
    w.post("/invitations", json!({"email": "x@example.com", "role": "support"})).by(&a.owner).await.is(403);
    assert!(!w.get(&format!("/tenants/{}/roles", a.id)).by(&a.owner).await.body.contains("support"));

    let key = w.key(&support, "admin").await.text("key");
    w.get(&format!("/tenants/{}/users", b.id)).by(&key).await.is(200);
    w.delete("/roles/support").by(&w.root).await.is(204);
    w.outwait_facts();
    assert_eq!([w.get("/users").by(&support).await.status, w.get("/users").by(&key).await.status], [403; 2]);
    assert_eq!(w.context_of(&support).await["role"], "user");
}

#[tokio::test]
async fn nobody_defines_or_enters_a_platform_role_with_more_than_they_hold() {
    let w = World::with(&[LOOPBACK]).await;
    let admin = w.member("default", "admin").await;
    let define = |level: u8, permission: &str| {
        w.post("/roles", json!({"name": "x", "level": level, "permissions": [permission]})).by(&admin)
    };
    assert_eq!(
        [define(80, "platform.users.read").await.status, define(20, "platform.secrets.export").await.status],
        [403; 2]
    );
    define(20, "platform.tenants.manage").await.is(201);

    w.shared_role("backup", 20, &["platform.users.read", "platform.secrets.export"]).await;
    let backup = w.member("default", "backup").await;
    w.patch(&format!("/users/{}", backup.id), json!({"password": PASSWORD})).by(&admin).await.is(403);
    w.patch("/roles/backup", json!({"level": 10})).by(&admin).await.is(403);

    w.shared_role("sso", 70, &["platform.sso.manage", "own.read", "own.write"]).await;
    let provider = json!({"preset": "github", "client_id": "a", "client_secret": "b"});
    w.post("/sso/providers", provider.clone()).by(w.member("default", "sso").await).await.is(403);
    w.post("/sso/providers", provider).by(&admin).await.is(201);

    // An invitation gives it as a platform role, and not as a membership.
    w.post("/invitations", json!({"email": "new@example.com", "role": "backup"})).by(&w.root).await.is(202);
    let token = w.mailed_token("new@example.com").await;
    let id = w.post("/auth/invitations/accept", json!({"token": token, "password": PASSWORD})).await.is(200).text("id");
    let user = w.get(&format!("/users/{id}")).by(&w.root).await;
    assert_eq!(json!([user["role"], user["memberships"][0]["role"]]), json!(["backup", "user"]));
}

#[tokio::test]
async fn a_ceiling_lends_no_member_the_name_of_a_platform_role() {
    let w = World::with(&[LOOPBACK]).await;
    w.shared_role("support", 40, &["platform.sso.manage", "own.read", "own.write"]).await;
    let (support, tenant) = (w.member("default", "support").await, w.tenant().await);
    let owner = w.member(&tenant, "tenant_owner").await;
    let (made, changed) =
        (w.provider(&support, json!({"tenant_id": tenant})).await, w.provider(&owner, json!({})).await);
    let path = format!("/sso/providers/{}", changed.id);
    assert_eq!(w.patch(&path, json!({"allowed_domains": ["example.com"]})).by(&support).await["ceiling"], "support");
    for (provider, email) in [(made, "one@example.com"), (changed, "other@example.com")] {
        let token = provider.browser(&w, email).await.get("aegis_token");
        let grant = json!({"user_id": dpop::claims(&token)["sub"], "role": "tenant_admin"});
        w.post("/rbac/grant", grant).by(&owner).await.is(200);
        assert_eq!(w.context_of(&token).await["role"], "user");
    }
}
