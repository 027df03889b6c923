//! Tenants, memberships and roles.

use crate::harness::*;

#[tokio::test]
async fn a_changed_role_applies_on_the_next_request_whatever_the_token_says() {
    let w = World::start().await;
    let pat = w.member("default", "admin").await;
    w.get("/tenants").by(&pat).await.is(200);
    w.post("/rbac/revoke", json!({"user_id": pat.id, "role": "ADMIN"})).by(&w.root).await.is(200);
    w.get("/tenants").by(&pat).await.is(403);
    assert_eq!(
        (dpop::claims(&pat.token)["role"].clone(), w.get("~/demo/x").by(&pat).await["role"].clone()),
        (json!("admin"), json!("user"))
    );
    w.patch(&format!("/users/{}", pat.id), json!({"role": "tenant_manager"})).by(&w.root).await.is(200);
    w.get("/users").by(&pat).await.is(200);
    w.post("/rbac/revoke", json!({"user_id": pat.id, "role": "tenant_owner"})).by(&w.root).await.is(409);
}

#[tokio::test]
async fn revoking_a_role_never_removes_a_member_whom_the_caller_cannot_demote() {
    let w = World::start().await;
    let role = json!({"name": "lead", "level": 40, "permissions": ["tenant.users.manage"]});
    w.post("/tenants/default/roles", role).by(&w.root).await.is(201);
    let (lead, pat) = (w.member("default", "lead").await, w.member("default", "tenant_manager").await);
    w.post("/rbac/revoke", json!({"user_id": pat.id, "role": "tenant_manager"})).by(&lead).await.says(403, "own.read");
    assert_eq!(w.get("~/demo/x").by(&pat).await["role"], "tenant_manager");
}

#[tokio::test]
async fn the_tenant_header_chooses_among_the_callers_tenants() {
    let w = World::start().await;
    let (a, b) = (w.tenant().await, w.tenant().await);
    let pat = w.member(&a, "tenant_admin").await;
    let within = |tenant: &str| w.get("~/demo/x").by(&pat).header("x-tenant-id", tenant);
    within(&b).await.is(403);
    w.post(&format!("/tenants/{b}/users"), json!({"user_id": pat.id, "role": "readonly"})).by(&w.root).await.is(201);
    assert_eq!([within(&a).await.text("role"), within(&b).await.text("role")], ["tenant_admin", "readonly"]);
    w.get("/users").by(&pat).header("x-tenant-id", &b).await.is(403);
    within("ten_unknown").await.is(403);
}

#[tokio::test]
async fn a_tenants_own_role_carries_only_what_its_maker_holds() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let (admin, pat, roles) =
        (w.member(&tenant, "tenant_admin").await, w.member(&tenant, "user").await, format!("/tenants/{tenant}/roles"));
    let define = |name: &str, level: u8, permission: &str| {
        w.post(&roles, json!({"name": name, "level": level, "permissions": [permission]})).by(&admin)
    };
    define("too_high", 50, "report:read").await.is(403);
    define("too_wide", 20, "platform.audit.read").await.is(403);
    define("too_wide", 20, "tenant.settings.manage").await.is(403);
    define("Admin", 20, "report:read").await.is(409);
    define("red_lead", 20, "test:validate").await.is(201);
    w.post("/rbac/grant", json!({"user_id": pat.id, "role": "Red_Lead"})).by(&admin).await.is(200);
    let permissions = async || w.get("~/demo/x").by(&pat).await.is(200).text("permissions");
    assert_eq!(permissions().await, "test:validate");

    w.patch(&format!("{roles}/red_lead"), json!({"permissions": ["test:read"]})).by(&admin).await.is(200);
    w.patch(&format!("{roles}/user"), json!({"level": 11})).by(&admin).await.is(403);
    w.wait(5);
    assert_eq!(permissions().await, "test:read");
    w.delete(&format!("{roles}/red_lead")).by(&admin).await.is(204);
    define("red_lead", 20, "*:*").await.is(201);
    w.wait(5);
    assert_eq!(permissions().await, "");
}

#[tokio::test]
async fn a_tenants_admin_has_only_the_membership_of_a_user_who_also_belongs_elsewhere() {
    let w = World::start().await;
    let (a, b) = (w.tenant().await, w.tenant().await);
    let (admin, shared, outsider) =
        (w.member(&a, "tenant_owner").await, w.member(&b, "user").await, w.member(&b, "user").await);
    w.grant(&shared, &a, "user").await;
    let path = format!("/users/{}", shared.id);
    assert!(!w.get(&path).by(&admin).await.is(200).body.contains(&b));
    for fields in [
        json!({"email": "mine@example.com"}),
        json!({"password": "Another-Good-Password-5"}),
        json!({"status": "disabled"}),
    ] {
        w.patch(&path, fields).by(&admin).await.says(403, "only the membership");
    }
    for (method, ending) in
        [("DELETE", ""), ("POST", "/mfa/reset"), ("POST", "/revoke"), ("POST", "/unlock"), ("GET", "/sessions")]
    {
        w.call(method, &format!("{path}{ending}")).by(&admin).await.is(403);
    }
    w.post("/rbac/grant", json!({"user_id": outsider.id, "role": "user"})).by(&admin).await.is(404);
    w.patch(&path, json!({"role": "readonly"})).by(&admin).await.is(200);
    w.delete(&format!("/tenants/{a}/users/{}", shared.id)).by(&admin).await.is(204);
    assert_eq!(w.get("~/demo/x").by(&shared).await.is(200).text("tenant_id"), b);
    assert_eq!(w.get("/users").by(&admin).await.items().len(), 1);
}

#[tokio::test]
async fn a_suspended_or_deleted_tenant_shuts_its_credentials_out() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let (owner, service, path) =
        (w.member(&tenant, "tenant_owner").await, w.service_key(Some(&tenant)).await, format!("/tenants/{tenant}"));
    let key = w.key(&owner, "read").await.text("key");
    let answers = async || {
        w.wait(5);
        [
            w.demo(&owner).await,
            w.demo(&key).await,
            w.post("/auth/introspect", json!({"token": "x"})).by(&service).await.status,
        ]
    };
    w.patch(&path, json!({"status": "suspended"})).by(&owner).await.is(403);
    w.patch(&path, json!({"status": "suspended"})).by(&w.root).await.is(200);
    assert_eq!((answers().await, w.login(&owner.email, PASSWORD).await.status), ([403; 3], 401));
    w.patch(&path, json!({"status": "active"})).by(&w.root).await.is(200);
    assert_eq!(answers().await, [200; 3]);

    w.delete(&path).by(&w.root).await.is(204);
    assert_eq!(answers().await, [403, 403, 401]);
    w.settle().await;
    assert_eq!(w.get(&format!("/users/{}", owner.id)).by(&w.root).await["memberships"], json!([]));
    w.delete("/tenants/default").by(&w.root).await.is(409);
    w.patch("/tenants/default", json!({"status": "suspended"})).by(&w.root).await.is(409);
}
