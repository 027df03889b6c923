//! The OpenID provider's guards that no client library would trip. The protocol itself is in `tests/interop`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::harness::oauth::Client;
use crate::harness::*;

const MACHINE: (&str, &str) = ("grant_type", "client_credentials");

#[tokio::test]
async fn a_client_cannot_name_another_beside_its_own_credentials() {
    let w = World::start().await;
    let (own, other) = (w.client().await, w.client().await);
    let basic = format!("Basic {}", STANDARD.encode(format!("{}:{}", own.id, own.secret)));
    for (named, status) in [(&own.id, 200), (&other.id, 401)] {
        w.form("~/oauth/token", &[MACHINE, ("client_id", named)]).header("authorization", &basic).await.is(status);
    }
}

#[tokio::test]
async fn a_suspended_tenants_client_gets_no_token() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let fields = json!({"name": "c", "tenant_id": tenant, "grant_types": ["client_credentials"]});
    let made = w.post("/oauth/clients", fields).by(&w.root).await.is(201);
    let client = Client { id: made.text("client_id"), secret: made.text("client_secret") };
    client.post(&w, "token", &[MACHINE]).await.is(200);
    w.patch(&format!("/tenants/{tenant}"), json!({"status": "suspended"})).by(&w.root).await.is(200);
    w.wait(5);
    client.post(&w, "token", &[MACHINE]).await.says(401, "invalid_client");
}

#[tokio::test]
async fn a_spent_refresh_token_is_inactive_even_during_its_grace_period() {
    let w = World::with(&[("REFRESH_REUSE_GRACE_SECONDS", "600")]).await;
    let client = w.client().await;
    let token = client.exchange(&w, &w.user().await).await.await.is(200).text("refresh_token");
    let introspect = client.post(&w, "introspect", &[("token", &token)]);
    assert_eq!(introspect.clone().await["active"], true);
    client.post(&w, "token", &[("grant_type", "refresh_token"), ("refresh_token", &token)]).await.is(200);
    assert_eq!(introspect.await.json, json!({"active": false}));
}

#[tokio::test]
async fn a_nonce_too_long_to_store_is_refused() {
    let w = World::start().await;
    let authorize = w.client().await.authorize(&w, &w.user().await);
    let sent_back = authorize.query("nonce", &"n".repeat(1025)).await.is(302);
    assert_eq!(sent_back.redirected("error_description"), "The request is too long");
}
