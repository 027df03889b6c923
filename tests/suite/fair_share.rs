//! No tenant holds up another's mail or webhooks. These tests judge by order and counts, never by the clock.

use std::time::Duration;

use crate::harness::receiver::Receiver;
use crate::harness::*;

struct Customer {
    tenant: String,
    admin: Person,
    receiver: Receiver,
}

impl Customer {
    async fn with_webhooks(w: &World, path: &str, count: usize) -> Self {
        let (tenant, receiver) = (w.tenant().await, Receiver::start().await);
        let admin = w.member(&tenant, "tenant_owner").await;
        for _ in 0..count {
            let fields = json!({"url": format!("{}{path}", receiver.url), "events": ["tenant.updated"]});
            w.post("/webhooks", fields).by(&admin).await.is(201);
        }
        Self { tenant, admin, receiver }
    }

    async fn cause_events(&self, w: &World, count: usize) {
        for _ in 0..count {
            w.patch(&format!("/tenants/{}", self.tenant), json!({"name": "Acme"})).by(&w.root).await.is(200);
        }
    }
}

async fn until(mut happened: impl AsyncFnMut() -> bool) {
    while !happened().await {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Runs `story` beside the worker's streams and schedule, as `aegis dev` runs them.
async fn beside_the_worker(w: &World, story: impl Future<Output = ()>) {
    tokio::select! {
        () = w.dev.pump.clone().run() => {}
        ended = tokio::time::timeout(Duration::from_secs(300), story) => ended.expect("the story never ended"),
    }
}

#[tokio::test]
async fn hanging_receivers_hold_up_neither_another_tenants_delivery_nor_its_retry() {
    let w = World::with(&[LOOPBACK]).await;
    // Hundreds of calls at once can outrun the one thread that serves them here.
    w.expect_faults();
    let (a, b) = (Customer::with_webhooks(&w, "/slow", 20).await, Customer::with_webhooks(&w, "/hook", 1).await);
    a.cause_events(&w, 25).await;
    b.receiver.answer(500);
    b.cause_events(&w, 1).await;
    beside_the_worker(&w, until(async || b.receiver.received("/hook").len() == 2)).await;
    let before = a.receiver.received("/slow").len();
    assert!((1..400).contains(&before), "{before} of A's 500 deliveries went before B's retry");
}

#[tokio::test]
async fn a_tenants_backlog_takes_one_turn_at_a_time_in_the_schedule() {
    let w = World::with(&[LOOPBACK]).await;
    let (a, b) = (Customer::with_webhooks(&w, "/hook", 10).await, Customer::with_webhooks(&w, "/hook", 1).await);
    for (customer, events) in [(&a, 20), (&b, 1)] {
        customer.receiver.answer(500);
        customer.cause_events(&w, events).await;
        w.settle().await;
        w.wait(3);
        w.tick().await;
    }
    w.wait(61);
    let (of_a, of_b) = (|| a.receiver.received("/hook").len(), || b.receiver.received("/hook").len());
    let (a_before, b_before) = (of_a(), of_b());
    let watch = async {
        until(async || of_b() > b_before).await;
        of_a() - a_before
    };
    let (ticked, ahead) = tokio::join!(w.dev.pump.tick(), watch);
    ticked.unwrap();
    assert!(ahead <= 64 && of_a() - a_before == 200, "{ahead} of A's retries went before B's, which was due last");
}

#[tokio::test]
async fn mail_waits_for_no_webhook_and_a_late_stream_leaves_the_busy_tenant_to_the_schedule() {
    let w = World::with(&[LOOPBACK]).await;
    let (a, b) = (Customer::with_webhooks(&w, "/leisurely", 20).await, Customer::with_webhooks(&w, "/hook", 1).await);
    a.cause_events(&w, 10).await;
    let sent_to_a = || a.receiver.received("/leisurely").len();
    let meanwhile = async {
        until(async || sent_to_a() > 0).await;
        b.cause_events(&w, 1).await;
        w.post("/auth/password-reset/request", json!({"email": b.admin.email})).await.is(202);
        let at_request = sent_to_a();
        // The stream of deliveries is still busy with A, so a second caller serves the others.
        tokio::select! {
            () = w.settle() => {}
            () = until(async || !w.inbox(&b.admin.email).await.is_empty()) => {}
        }
        assert!(sent_to_a() - at_request <= 25, "the mail waited for more than the batch that was under way");
    };
    tokio::join!(w.settle(), meanwhile);
    w.settle().await;
    assert!(sent_to_a() <= 100 && b.receiver.received("/hook").len() == 1, "{} went to A", sent_to_a());
}

#[tokio::test]
async fn a_receiver_that_stays_dead_for_a_day_is_paused_and_its_admin_told() {
    let w = World::with(&[LOOPBACK]).await;
    let (a, bystander) =
        (Customer::with_webhooks(&w, "/hook", 1).await, w.member(&w.tenant().await, "tenant_owner").await);
    let plain_member = w.member(&a.tenant, "user").await;
    let webhook = async || w.get("/webhooks").by(&w.root).await.items().remove(0);
    for (status, enabled) in [(500, true), (200, true), (500, true), (500, true), (500, false)] {
        a.receiver.answer(status);
        a.cause_events(&w, 1).await;
        for _ in 0..3 {
            w.tick().await;
            w.wait(61);
        }
        let now = webhook().await;
        assert_eq!((&now["enabled"], now["failing_since"].is_null()), (&json!(enabled), status == 200));
        w.wait(13 * 3600);
    }
    assert!(matches!(w.mail(&a.admin.email).await.as_slice(), [mail] if mail["text"].to_string().contains("paused")));
    assert!(w.mail(&bystander.email).await.is_empty() && w.mail(&plain_member.email).await.is_empty());
    assert_eq!(
        w.get("/notifications").by(w.session_of(&a.admin.email).await).await.items()[0]["kind"],
        "webhook_paused"
    );

    let path = format!("/webhooks/{}", webhook().await["id"].as_str().unwrap());
    assert!(w.patch(&path, json!({"enabled": true})).by(&w.root).await.is(200)["failing_since"].is_null());
}

#[tokio::test]
async fn notices_to_one_address_are_bounded_and_use_up_no_reset_mail() {
    let w = World::with(&[LIMITED]).await;
    w.start_of_next(3600);
    let admin = w.member(&w.tenant().await, "tenant_admin").await;
    let victim = "victim@example.com";
    let made = w.post("/users", json!({"email": victim, "password": PASSWORD})).by(&admin).await.is(201);
    for _ in 0..12 {
        w.call("POST", &format!("/users/{}/mfa/reset", made.text("id"))).by(&admin).await.is(204);
        w.post("/invitations", json!({"email": victim})).by(&admin).await.is(202);
    }
    assert_eq!((w.mail(victim).await.len(), w.audited("mail.suppressed").await.len()), (8, 16));
    w.link("password-reset", victim).await;
    w.patch(&format!("/users/{}", made.text("id")), json!({"email": "thief@example.com"})).by(&admin).await.is(200);
    assert_eq!(w.mail(victim).await.len(), 10);

    // Nobody's flood of one kind of notice hides another kind.
    let pat = w.user().await;
    for _ in 0..7 {
        w.call("POST", &format!("/users/{}/mfa/reset", pat.id)).by(&w.root).await.is(204);
    }
    w.patch(&format!("/users/{}", pat.id), json!({"password": PASSWORD})).by(&w.root).await.is(200);
    assert_eq!(w.mail(&pat.email).await.len(), 6);
}

#[tokio::test]
async fn a_tenants_mail_beyond_its_share_waits_for_the_next_minute_and_nobody_elses_does() {
    let w = World::with(&[LIMITED]).await;
    let (a, b) = (w.member(&w.tenant().await, "tenant_admin").await, w.member(&w.tenant().await, "tenant_admin").await);
    for (number, by) in (0..131).zip(std::iter::repeat_n(&a, 130).chain([&b])) {
        w.post("/invitations", json!({"email": format!("guest{number}@example.com")})).by(by).await.is(202);
    }
    w.start_of_next(60);
    w.tick().await;
    assert_eq!((w.proxy.items("LINK#").await.len(), w.mail("guest130@example.com").await.len()), (121, 1));
    w.wait(60);
    w.tick().await;
    assert_eq!((w.proxy.items("LINK#").await.len(), w.proxy.items("JOB#").await.len()), (131, 0));
}
