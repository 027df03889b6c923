//! How many storage calls each main operation makes on a warm instance, with rate limits off.

use crate::harness::*;

async fn calls(w: &World, call: Call) -> Vec<String> {
    w.proxy.reset(None);
    let reply = call.await;
    assert!(reply.status < 300, "{reply:?}");
    // Shared facts are read again every few seconds, whenever that falls.
    let is_fact = |request: &Value| {
        ["IPBLOCKS#", "TENANT#", "PUBLICKEYS#", "SETTINGS#"]
            .iter()
            .any(|kind| request["Key"]["pk"]["S"].to_string().contains(kind))
    };
    w.proxy.calls().into_iter().filter(|(_, request)| !is_fact(request)).map(|(operation, _)| operation).collect()
}

#[tokio::test]
async fn a_token_or_cookie_is_decided_in_one_read_round_trip() {
    let w = World::start().await;
    let (pat, client) = (w.user().await, w.client().await);
    let (jar, delegated) = (w.browser(&pat.email).await, client.exchange(&w, &pat).await.await.text("access_token"));
    assert_eq!(w.demo(&pat).await, 200);
    for call in [w.get("~/demo/x").by(&pat), w.get("~/demo/x").jar(&jar), w.get("~/demo/x").by(&delegated)] {
        // Stale facts ride along in the same batch.
        w.wait(6);
        w.proxy.reset(None);
        call.await.is(200);
        assert_eq!(w.proxy.operations(), ["BatchGetItem"]);
    }
}

#[tokio::test]
async fn the_main_operations_keep_their_round_trips() {
    let w = World::start().await;
    let (pat, admin, service) = (w.user().await, w.member("default", "admin").await, w.service_key(None).await);
    let (key, introspect) =
        (w.key(&pat, "read").await.text("key"), w.post("/auth/introspect", json!({"token": pat.token})).by(&service));
    assert_eq!((w.demo(&key).await, introspect.clone().await.status), (200, 200));

    assert_eq!(calls(&w, w.get("~/demo/x").by(&key)).await, ["GetItem", "BatchGetItem", "PutItem"]);
    assert_eq!(calls(&w, introspect).await, ["GetItem", "BatchGetItem"]);
    assert_eq!(
        calls(&w, w.login(&pat.email, PASSWORD)).await,
        ["GetItem", "BatchGetItem", "PutItem", "TransactWriteItems"]
    );
    assert_eq!(calls(&w, w.refresh(&pat.refresh)).await, ["BatchGetItem", "PutItem"]);
    assert_eq!(
        calls(&w, w.get("/users?q=p").by(&admin)).await,
        ["BatchGetItem", "Query", "BatchGetItem", "BatchGetItem"]
    );
    assert_eq!(
        calls(&w, w.get(&format!("/audit-logs?user_id={}", pat.id)).by(&admin)).await,
        ["BatchGetItem", "Query", "BatchGetItem"]
    );
    assert_eq!(
        calls(&w, w.call("POST", "/auth/logout").by(&pat)).await,
        ["BatchGetItem", "GetItem", "TransactWriteItems"]
    );
}
