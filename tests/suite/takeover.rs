//! Whoever makes an account for someone else's address, or runs an identity provider, gains nothing from what that
//! person or a higher admin does later.

use crate::harness::passkey::Passkey;
use crate::harness::saml::Idp;
use crate::harness::*;

const VICTIM: &str = "victim@example.com";

/// A tenant's manager makes the account and keeps its password.
async fn squat(w: &World) -> Person {
    let manager = w.member("default", "tenant_manager").await;
    let id = w.post("/users", json!({"email": VICTIM, "password": PASSWORD})).by(&manager).await.is(201).text("id");
    w.patch(&format!("/users/{id}"), json!({"must_change_password": false})).by(&manager).await.is(200);
    w.patch(&format!("/users/{id}"), json!({"email_verified": true})).by(&manager).await.is(403);
    w.session_of(VICTIM).await
}

async fn invitation(w: &World, email: &str) -> Call {
    w.post("/invitations", json!({"email": email, "role": "admin"})).by(&w.root).await.is(202);
    w.post("/auth/invitations/accept", json!({"token": w.mailed_token(email).await}))
}

async fn reset(w: &World) {
    let fields = json!({"token": w.link("password-reset", VICTIM).await, "new_password": "The-Owners-Own-Password-1"});
    w.post("/auth/password-reset/confirm", fields).await.is(204);
}

#[tokio::test]
async fn an_invitation_waits_until_the_squatter_is_shut_out() {
    let w = World::start().await;
    let (squatter, jar) = (squat(&w).await, Jar::default());
    let (key, accept) = (w.key(&squatter, "read").await.text("key"), invitation(&w, VICTIM).await);
    accept.clone().await.is(409);
    w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", VICTIM).await})).jar(&jar).await.is(200);
    accept.clone().jar(&jar).await.is(409);
    reset(&w).await;
    accept.await.is(200);
    assert_eq!([w.demo(&squatter).await, w.demo(key).await, w.login(VICTIM, PASSWORD).await.status], [401; 3]);
}

#[tokio::test]
async fn a_temporary_password_from_a_tenants_admin_does_not_prove_the_account() {
    let w = World::start().await;
    let (manager, jar) = (w.member("default", "tenant_manager").await, Jar::default());
    w.post("/users", json!({"email": VICTIM, "password": PASSWORD})).by(&manager).await.is(201);
    w.login(VICTIM, PASSWORD).jar(&jar).await.is(200);
    let accept = invitation(&w, VICTIM).await.jar(&jar);
    accept.clone().await.is(409);
    let change = json!({"current_password": PASSWORD, "new_password": "The-Owners-Own-Password-1"});
    w.post("/auth/change-password", change).jar(&jar).await.is(200);
    accept.await.is(200);
}

#[tokio::test]
async fn a_squatters_passkey_keeps_the_account_unverified_and_unlinked() {
    let w = World::start().await;
    Passkey::register(&w, &squat(&w).await).await;
    reset(&w).await;
    invitation(&w, VICTIM).await.await.is(409);
    let idp = w.saml_idp(json!({"role_mapping": {"staff": "admin"}})).await;
    w.saml_trip(None, VICTIM).await.complete(&w, &idp).await.is(401);
}

#[tokio::test]
async fn linking_to_an_unverified_account_drops_its_password_sessions_and_keys() {
    let w = World::start().await;
    let (squatter, idp) = (squat(&w).await, w.saml_idp(json!({})).await);
    let key = w.key(&squatter, "read").await.text("key");
    w.saml_trip(None, VICTIM).await.complete(&w, &idp).await.is(200);
    assert_eq!([w.demo(&squatter).await, w.demo(key).await, w.login(VICTIM, PASSWORD).await.status], [401; 3]);
}

#[tokio::test]
async fn a_password_set_by_a_tenants_admin_makes_the_address_unverified() {
    let w = World::start().await;
    let (manager, pat) = (w.member("default", "tenant_manager").await, w.user().await);
    w.patch(&format!("/users/{}", pat.id), json!({"password": "Known-To-The-Manager-1"})).by(&manager).await.is(200);
    invitation(&w, &pat.email).await.await.is(409);
}

#[tokio::test]
async fn a_higher_admins_edit_does_not_lift_a_connections_ceiling_unasked() {
    let w = World::start().await;
    let idp = Idp::new();
    w.put("/sso/config", idp.config(json!({}))).by(w.member("default", "admin").await).await.is(200);
    for (change, status) in [(json!({"name": "Renamed"}), 401), (json!({"raise_ceiling": true}), 200)] {
        w.put("/sso/config", change).by(&w.root).await.is(200);
        w.saml_trip(None, ROOT_EMAIL).await.complete(&w, &idp).await.is(status);
    }
}

#[tokio::test]
async fn a_tenants_provider_gets_no_platform_token_for_someone_who_also_belongs_elsewhere() {
    let w = World::start().await;
    let (tenant, shared, idp) = (w.tenant().await, w.user().await, Idp::new());
    w.grant(&shared, &tenant, "user").await;
    w.put(&format!("/sso/config?tenant_id={tenant}"), idp.config(json!({}))).by(&w.root).await.is(200);
    let trip = w.saml_trip(Some(&tenant), &shared.email).await;
    trip.complete(&w, &idp).await.is(200);
    let vouched = Person { token: trip.jar.get("aegis_token"), ..shared };
    assert!(w.client().await.authorize(&w, &vouched).await.is(302).header("location").starts_with("/login?"));
}

#[tokio::test]
async fn a_platform_admin_cannot_step_round_required_mfa_by_naming_another_tenant() {
    let w = World::start().await;
    let (admin, other) = (w.member("default", "admin").await, w.tenant().await);
    w.patch("/tenants/default", json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.get("/users").by(&admin).header("x-tenant-id", other).await.says(403, "MFA_ENROLLMENT_REQUIRED");
}

#[tokio::test]
async fn the_default_tenants_owner_does_not_decide_on_mfa_for_the_platform() {
    let w = World::start().await;
    let owner = w.member("default", "tenant_owner").await;
    w.patch("/tenants/default", json!({"require_mfa": true})).by(&owner).await.is(403);
    w.patch("/tenants/default", json!({"name": "Ours", "require_mfa": false})).by(&owner).await.is(200);
}

#[tokio::test]
async fn a_tenants_admin_gets_no_device_for_someone_who_also_belongs_elsewhere() {
    let w = World::start().await;
    let (admin, pat) = (w.member("default", "tenant_admin").await, w.user().await);
    let enrol = w.post("/enrollment-tokens", json!({"user_id": pat.id})).by(&admin);
    enrol.clone().await.is(201);
    w.grant(&pat, &w.tenant().await, "user").await;
    enrol.await.says(403, "also belongs elsewhere");
}

#[tokio::test]
async fn a_tenants_provider_does_not_take_over_an_unverified_account_that_also_belongs_elsewhere() {
    let w = World::start().await;
    let (tenant, squatter, idp) = (w.tenant().await, squat(&w).await, Idp::new());
    w.grant(&squatter, &tenant, "user").await;
    w.put(&format!("/sso/config?tenant_id={tenant}"), idp.config(json!({}))).by(&w.root).await.is(200);
    w.saml_trip(Some(&tenant), VICTIM).await.complete(&w, &idp).await.is(401);
    assert_eq!(w.demo(&squatter).await, 200);
}

#[tokio::test]
async fn a_key_for_a_tenant_that_requires_mfa_cannot_be_made_from_another_without_it() {
    let w = World::start().await;
    let (pat, strict) = (w.user().await, w.tenant().await);
    w.grant(&pat, &strict, "user").await;
    w.patch(&format!("/tenants/{strict}"), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.wait(5);
    w.post("/api-keys", json!({"name": "k", "tenant_id": strict})).by(&pat).await.says(403, "MFA");
}
