//! Keys and devices outlast a password, so their owner hears of each and can end them all.

use crate::harness::dpop::DeviceKey;
use crate::harness::*;

const NEW: &str = "Plinth-Marmot-Quarry-83";

#[tokio::test]
async fn the_owner_is_mailed_about_each_new_key_and_device() {
    let w = World::with(&[LIMITED]).await;
    let admin = w.member("default", "tenant_admin").await;
    for _ in 0..5 {
        w.key(&admin, "read").await;
    }
    w.settle().await;
    let key = w.key(&admin, "admin").await;
    w.post("/auth/service-keys", json!({"name": "backend"})).by(key.text("key")).await.is(201);
    w.enrolment(&admin, &DeviceKey::new()).await.await.is(201);
    w.client_of(&admin, json!({})).await;
    let mail = json!(w.mail(&admin.email).await).to_string();
    for words in [
        "An API key of scope admin was made",
        "An OAuth client got",
        &key.text("key_prefix"),
        "A service key was made",
        "A device was enrolled",
    ] {
        assert!(mail.contains(words), "{words} is not in {mail}");
    }
    assert!(!mail.contains(&key.text("key")));
}

#[tokio::test]
async fn the_reset_page_shows_keys_and_devices_and_ends_them() {
    let w = World::start().await;
    let (pat, jar) = (w.user().await, Jar::default());
    let key = w.post("/api-keys", json!({"name": "<b>backup</b>"})).by(&pat).await.is(201).text("key");
    w.enrolment(&pat, &DeviceKey::new()).await.await.is(201);
    let reset = async || {
        let token = w.link("password-reset", &pat.email).await;
        w.submit(&jar, "~/reset-password", &[("token", &token), ("new_password", NEW)]).await
    };
    let decide = async |review: &str, decision| {
        w.submit(&jar, "~/reset-password/keys", &[("review", review), ("decision", decision)]).await
    };
    let page = reset().await.says(200, "backup").says(200, "Device “");
    assert!(!page.body.contains("<b>"));
    decide(&page.field("review"), "deny").await.is(302);
    decide("0123", "allow").await.says(400, "expired");
    assert_eq!(w.demo(&key).await, 200);

    let review = reset().await.is(200).field("review");
    decide(&review, "allow").await.is(302);
    decide(&review, "allow").await.is(400);
    let session = w.login(&pat.email, NEW).await.is(200).text("access_token");
    assert_eq!((w.demo(&key).await, w.get("/devices").by(&session).await.items().len()), (401, 0));
    assert_eq!(w.audited("auth.keys_ended").await[0]["user_id"], pat.id);

    let key = w.key(&session, "read").await.text("key");
    let fields = json!({"token": w.link("password-reset", &pat.email).await, "new_password": NEW, "end_keys": true});
    w.post("/auth/password-reset/confirm", fields).await.is(204);
    assert_eq!(w.demo(&key).await, 401);
    reset().await.is(302);
}

#[tokio::test]
async fn a_dead_key_that_is_still_tried_is_recorded_once_an_hour_and_raises_a_notification() {
    let w = World::start().await;
    w.start_of_next(3600);
    let (tenant, twin) = (w.tenant().await, w.twin().await);
    let (admin, pat) = (w.member(&tenant, "tenant_admin").await, w.member(&tenant, "user").await);
    let (revoked, swept) = (w.key(&admin, "read").await, w.key(&pat, "read").await);
    let expired = w.post("/api-keys", json!({"name": "k", "expires_at": w.now().plus(60)})).by(&admin).await.is(201);
    let service = w.post("/auth/service-keys", json!({"name": "k"})).by(&admin).await.is(201);
    for path in [format!("/api-keys/{}", revoked.text("id")), format!("/auth/service-keys/{}", service.text("id"))] {
        w.delete(&path).by(&admin).await.is(204);
        w.delete(&path).by(&admin).await.is(404);
    }
    w.call("POST", &format!("/users/{}/revoke", pat.id)).by(&admin).await.is(204);
    w.wait(61);
    let keys = [&revoked, &swept, &expired, &service].map(|made| made.text("key"));
    let unknown = format!("{}x", keys[0]);
    for key in keys.iter().chain([&unknown]) {
        let tries = at_once((0..6).map(|n| w.get("~/demo/x").by(key).at([&w.dev.url, &twin.url][n % 2]))).await;
        assert_eq!(count(&tries, 401), 6);
    }
    let entries = w.get("/audit-logs?event_type=api_key.refused").by(&admin).await.items();
    let reasons: Vec<_> = entries.iter().map(|entry| entry["details"]["reason"].as_str().unwrap()).collect();
    assert_eq!((reasons, w.audited("service_key.refused").await.len()), (vec!["expired", "revoked", "revoked"], 1));

    w.wait(3600);
    assert_eq!((w.demo(&keys[0]).await, w.audited("api_key.refused").await.len()), (401, 4));
    w.settle().await;
    let raised = w.get("/notifications").by(w.session_of(&admin.email).await).await.items();
    assert_eq!(raised.iter().filter(|notification| notification["kind"] == "dead_key").count(), 4);
}
