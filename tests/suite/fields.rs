//! A value that a route cannot take is refused in words that name the rule.

use crate::harness::dpop::DeviceKey;
use crate::harness::saml::Idp;
use crate::harness::*;

fn many(count: usize, start: &str) -> Vec<String> {
    (0..count).map(|index| format!("{start}{index}")).collect()
}

/// `base`, with the fields of `change` put over it.
fn changed(base: &Value, change: Value) -> Value {
    let mut fields = base.as_object().unwrap().clone();
    fields.extend(change.as_object().unwrap().clone());
    fields.into()
}

/// Each change spoils `base`, which is itself accepted.
async fn each_is_refused(w: &World, method: &str, path: &str, base: Value, changes: Vec<(Value, &str)>) {
    for (change, words) in changes {
        w.call(method, path).json(changed(&base, change)).by(&w.root).await.says(400, words);
    }
    let sound = w.call(method, path).json(base).by(&w.root).await;
    assert!(sound.status < 300, "{sound:?}");
}

#[tokio::test]
async fn a_role_needs_a_plain_name_a_tenants_level_and_a_tenants_permissions() {
    let changes = vec![
        (json!({"name": "red lead"}), "letters, digits"),
        (json!({"level": 0}), "from 1 to 59"),
        (json!({"level": 60}), "from 1 to 59"),
        (json!({"permissions": many(65, "report:a")}), "64 entries"),
        (json!({"permissions": ["platform.users.read"]}), "platform permissions"),
    ];
    let base = json!({"name": "lead", "level": 59, "permissions": many(64, "report:a")});
    each_is_refused(&World::start().await, "POST", "/tenants/default/roles", base, changes).await;
}

#[tokio::test]
async fn a_webhook_needs_a_short_list_of_event_names() {
    let changes = vec![
        (json!({"events": []}), "1 to 100"),
        (json!({"events": many(101, "user.a")}), "1 to 100"),
        (json!({"events": ["user created"]}), "is not like"),
    ];
    let base = json!({"url": "https://hooks.example.com/x", "events": ["user.*"]});
    each_is_refused(&World::start().await, "POST", "/webhooks", base, changes).await;
}

#[tokio::test]
async fn a_clients_lists_and_overlap_are_bounded() {
    let w = World::start().await;
    let changes = vec![
        (json!({"redirect_uris": many(51, "https://app.example.com/")}), "50 at most"),
        (json!({"scopes": many(33, "s")}), "32 words"),
        (json!({"scopes": ["two words"]}), "32 words"),
        (json!({"grant_types": []}), "1 to 4"),
        (json!({"jwks_uri": "keys"}), r#""jwks_uri":"is not a URL"#),
    ];
    each_is_refused(&w, "POST", "/oauth/clients", json!({"name": "c", "grant_types": ["client_credentials"]}), changes)
        .await;
    let (rotate, longest) = (format!("/oauth/clients/{}/secret", w.client().await.id), 30 * 86_400);
    let changes = vec![(json!({"overlap_seconds": longest + 1}), "30 days")];
    each_is_refused(&w, "POST", &rotate, json!({"overlap_seconds": longest}), changes).await;
}

#[tokio::test]
async fn a_saml_connection_needs_one_line_ids_and_a_secure_address() {
    let bare = r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="e"><IDPSSODescriptor/></EntityDescriptor>"#;
    let changes = vec![
        (json!({"idp_entity_id": "two\nlines"}), "idp_entity_id"),
        (json!({"sp_entity_id": "two\nlines"}), "sp_entity_id"),
        (json!({"idp_sso_url": "http://idp.example.com/sso"}), "an https URL"),
        (json!({"idp_sso_url": "javascript:alert(1)"}), "an https URL"),
        (json!({"role_mapping": {" ": "user"}}), "1 to 512 bytes"),
        (json!({"idp_metadata": bare}), "no signing certificate"),
        (json!({"idp_metadata": format!("<a {}=''/>", many(65, "a").join("='' "))}), "64 attributes"),
    ];
    each_is_refused(&World::start().await, "PUT", "/sso/config", Idp::new().config(json!({})), changes).await;
}

#[tokio::test]
async fn a_provider_needs_an_issuer_and_credentials_of_a_sane_size() {
    let changes = vec![
        (json!({"issuer": null}), "or else a preset"),
        (json!({"client_id": "x".repeat(1025)}), "1,024 bytes"),
        (json!({"client_secret": "x".repeat(4097)}), "4,096 bytes"),
        (json!({"scopes": []}), "1 to 20"),
    ];
    let base = json!({"name": "Corp", "issuer": "https://idp.example.com"});
    each_is_refused(&World::start().await, "POST", "/sso/providers", base, changes).await;
}

#[tokio::test]
async fn an_end_must_lie_ahead_and_a_limit_above_nothing() {
    let w = World::start().await;
    let ending = |seconds| json!({"expires_at": w.now().plus(seconds)});
    each_is_refused(&w, "POST", "/ip-blocks", json!({"cidr": "192.0.2.1"}), vec![(ending(-1), "in the future")]).await;
    w.post("/ip-blocks", json!({"cidr": "192.0.2.1/32"})).by(&w.root).await.says(409, "already blocked");
    let changes = vec![(ending(-1), "next 30 days"), (ending(31 * 86_400), "next 30 days")];
    each_is_refused(&w, "POST", "/enrollment-tokens", json!({"user_id": w.user().await.id}), changes).await;
    let changes = vec![(json!({"rate_limit_per_minute": 0}), "at least 1")];
    each_is_refused(&w, "POST", "/api-keys", json!({"name": "k"}), changes).await;
}

#[tokio::test]
async fn a_resource_needs_a_plain_name_and_its_grants_other_services_permissions() {
    let w = World::start().await;
    for (path, words) in [("re%23port/1", "letters, digits"), ("report/a%0Ab", "one line")] {
        w.put(&format!("/resources/{path}"), json!({})).by(&w.root).await.says(400, words);
    }
    assert!(w.put("/resources/report/1", json!({})).by(&w.root).await.status < 300);
    let (pat, grants) = (w.user().await, "/resources/report/1/grants");
    w.delete(&format!("{grants}?user_id={}", pat.id)).by(&w.root).await.says(404, "grant");
    let changes = [json!([]), json!(["tenant.users.read"]), json!(many(17, "report:a"))];
    let changes = changes.map(|permissions| (json!({"permissions": permissions}), "1 to 16")).to_vec();
    each_is_refused(&w, "PUT", grants, json!({"user_id": pat.id, "permissions": ["report:read"]}), changes).await;
}

#[tokio::test]
async fn a_change_to_a_user_must_be_one_that_can_take_effect() {
    let w = World::start().await;
    let made = w.post("/users/import", json!({"email": "sso@example.com", "username": "kim"})).by(&w.root).await;
    assert_eq!(made["created"], 1);
    let id = w.get("/users?q=sso").by(&w.root).await.items()[0]["id"].as_str().unwrap().to_owned();
    let change = |fields| w.patch(&format!("/users/{id}"), fields).by(&w.root);
    change(json!({"nickname": "Kim"})).await.says(400, "nothing that can be changed");
    change(json!({"must_change_password": true})).await.says(400, "needs a password");
    w.delete(&format!("/tenants/{}/users/{id}", w.tenant().await)).by(&w.root).await.is(404);

    let admin = w.member("default", "tenant_admin").await;
    let dry_run = |row| w.post("/users/import?dry_run=true", row).by(&admin);
    dry_run(json!({"email": "a@example.com", "username": "kim"})).await.says(200, "is taken");
    dry_run(json!({"email": "a@example.com", "memberships": []})).await.says(200, "must not be empty");
}

#[tokio::test]
async fn a_query_must_ask_for_something_that_can_exist() {
    let w = World::start().await;
    let long = format!("/users?q={}", "a".repeat(255));
    let cases = [
        ("/overview?days=0", "1 to 90"),
        ("/overview?days=91", "1 to 90"),
        ("/audit-logs?from=2026-02-01&to=2026-01-01", "later than"),
        (&long, "longer than any address"),
    ];
    for (path, words) in cases {
        w.get(path).by(&w.root).await.says(400, words);
    }
    w.get(&format!("/users?q={}", "a".repeat(10_240))).by(&w.root).await.says(413, "URL");
}

#[tokio::test]
async fn a_body_in_the_wrong_form_is_told_the_right_one() {
    let w = World::start().await;
    let post = |path, media_type, body: &str| w.call("POST", path).body(media_type, body).by(&w.root);
    post("/tenants", "application/json", r#"["Acme"]"#).await.says(400, "a JSON object");
    post("/auth/login", "application/x-www-form-urlencoded", r#"{"email": "a"}"#).await.says(415, "application/json");
    post("~/oauth/token", "application/json", "{}").await.says(415, "x-www-form-urlencoded");
    post("/users/import", "multipart/form-data; boundary=b", "--b--").await.says(415, "--data-binary");
}

#[tokio::test]
async fn a_device_enrols_only_the_key_that_signed_its_proof() {
    let w = World::start().await;
    let (stated, url) = (DeviceKey::new(), format!("{}/api/v1/enroll", w.dev.url));
    let enrol = w.enrolment(&w.user().await, &stated).await;
    let proof = |key: &DeviceKey| {
        key.sign("dpop+jwt", &json!({"jti": "one", "htm": "POST", "htu": url, "iat": w.now().seconds()}))
    };
    enrol.clone().header("dpop", proof(&DeviceKey::new())).await.says(400, "not the key that signed");
    enrol.header("dpop", proof(&stated)).await.is(201);
}

#[tokio::test]
async fn what_an_account_does_not_have_cannot_be_removed_or_renewed() {
    let w = World::start().await;
    let pat = w.user().await;
    for path in ["/auth/mfa/disable", "/auth/mfa/recovery-codes"] {
        w.post(path, json!({})).by(&pat).await.says(409, "No authenticator app");
    }
    w.delete(&format!("/oauth/consents/{}", w.client().await.id)).by(&pat).await.is(404);
}
