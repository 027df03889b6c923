//! Webhooks. `tests/deploy` verifies their signatures with the Standard Webhooks library.

use aegis_shared::edge::outbound::{Guard, Resolver};

use crate::harness::receiver::Receiver;
use crate::harness::*;

const PRIVATE: &str = "Webhook URL points to a private or reserved IP address (SSRF prevention)";

async fn subscribe(w: &World, by: impl AsRef<str>, url: &str, event: &str) -> String {
    format!("/webhooks/{}", w.post("/webhooks", json!({"url": url, "events": [event]})).by(by).await.is(201).text("id"))
}

async fn delivery(w: &World, webhook: &str) -> Value {
    w.get(&format!("{webhook}/deliveries")).by(&w.root).await.items().remove(0)
}

/// No connection is made here: the guard is only asked.
#[tokio::test]
async fn the_guard_refuses_every_spelling_of_a_private_address() {
    let guard = Guard { resolver: Resolver::Fixed(Default::default()), allow_loopback: false };
    let private = "10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254 127.0.0.1 127.9.9.9 0.0.0.0 0 100.64.0.1 192.0.0.1 192.0.2.1 198.18.0.1 \
        224.0.0.1 255.255.255.255 2130706433 0x7f000001 0177.0.0.1 127.1 0xa.1 ①②⑦.0.0.1 localhost LOCALHOST. a.localhost [::1] [::] [fc00::1] [fd12::1] [fe80::1] \
        [ff02::1] [::ffff:127.0.0.1] [::ffff:a00:1] [::10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] [2001::1] [2001:db8::1]";
    for host in private.split_whitespace() {
        for scheme in ["http", "https"] {
            assert_eq!(
                guard.check_new("Webhook URL", &format!("{scheme}://{host}/x")).await.unwrap_err().detail,
                PRIVATE,
                "{host}"
            );
        }
    }
    for url in [
        "http://hooks.example.com",
        "ftp://hooks.example.com",
        "file:///etc/passwd",
        "https://user:pass@hooks.example.com",
        "hooks",
    ] {
        assert!(guard.check_new("Webhook URL", url).await.is_err(), "{url}");
    }
    for host in ["172.32.0.1", "100.128.0.1", "[2606:4700::1]", "hooks.example.com"] {
        assert!(guard.check_new("Webhook URL", &format!("https://{host}/x")).await.is_ok(), "{host}");
    }
}

#[tokio::test]
async fn a_name_is_checked_when_saved_and_again_at_delivery() {
    let (w, receiver) = (World::start().await, Receiver::start().await);
    let url = receiver.url.replace("http://127.0.0.1", "https://hooks.example.com");
    w.resolve("hooks.example.com", &["127.0.0.1"]);
    assert_eq!(w.post("/webhooks", json!({"url": url, "events": ["*"]})).by(&w.root).await.is(400)["detail"], PRIVATE);

    w.resolve("hooks.example.com", &[]);
    let webhook = subscribe(&w, &w.root, &url, "tenant.created").await;
    w.resolve("hooks.example.com", &["127.0.0.1"]);
    w.tenant().await;
    w.settle().await;
    assert!(delivery(&w, &webhook).await["error"].to_string().contains("SSRF"));
}

#[tokio::test]
async fn a_webhook_gets_the_events_that_it_asked_for_of_its_own_tenant() {
    let (w, receiver) = (World::with(&[LOOPBACK]).await, Receiver::start().await);
    let tenant = w.tenant().await;
    let admin = w.member(&tenant, "tenant_admin").await;
    subscribe(&w, &admin, &format!("{}/tenant", receiver.url), "user.*").await;
    subscribe(&w, &w.root, &format!("{}/platform", receiver.url), "user.created").await;
    let (inside, _) = (w.member(&tenant, "user").await, w.user().await);
    w.settle().await;
    let (headers, body) = &receiver.received("/tenant")[0];
    assert_eq!((&body["type"], &body["data"]["details"]["email"]), (&json!("user.created"), &json!(inside.email)));
    assert!(headers["webhook-signature"].to_str().unwrap().starts_with("v1,"));
    assert_eq!((receiver.received("/tenant").len(), receiver.received("/platform").len()), (1, 2));
}

#[tokio::test]
async fn a_failed_delivery_backs_off_gives_up_and_can_be_sent_again() {
    let (w, receiver) = (World::with(&[LOOPBACK]).await, Receiver::start().await);
    let webhook = subscribe(&w, &w.root, &format!("{}/hook", receiver.url), "tenant.created").await;
    receiver.answer(307);
    w.tenant().await;
    w.settle().await;
    for (sent, wait) in (1..).zip([5, 60, 300, 1800, 7200, 18_000, 36_000]) {
        if wait > 5 {
            w.wait(wait / 2);
            w.tick().await;
        }
        assert_eq!(receiver.received("/hook").len(), sent);
        w.wait(wait);
        w.tick().await;
    }
    let failed = delivery(&w, &webhook).await;
    assert_eq!(
        [&failed["status"], &failed["attempts"], &failed["response_status"]],
        [&json!("failed"), &json!(8), &json!(307)]
    );
    assert!(receiver.received("/elsewhere").is_empty() && w.proxy.items("JOB#").await.is_empty());

    receiver.answer(204);
    w.call("POST", &format!("{webhook}/deliveries/{}/redeliver", failed["id"].as_str().unwrap()))
        .by(&w.root)
        .await
        .is(202);
    w.settle().await;
    assert_eq!(delivery(&w, &webhook).await["status"], "delivered");
    assert!(
        receiver.received("/hook").iter().all(|(headers, _)| headers["webhook-id"] == failed["id"].as_str().unwrap())
    );
}

#[tokio::test]
async fn a_slow_receiver_is_left_to_the_schedule_and_holds_nobody_up() {
    let (w, receiver) = (World::with(&[LOOPBACK]).await, Receiver::start().await);
    for path in ["slow", "quick"] {
        subscribe(&w, &w.root, &format!("{}/{path}", receiver.url), "tenant.created").await;
    }
    for _ in 0..3 {
        w.tenant().await;
        w.settle().await;
    }
    assert_eq!(
        (receiver.received("/quick").len(), receiver.received("/slow").len(), w.proxy.items("JOB#").await.len()),
        (3, 1, 3)
    );
}
