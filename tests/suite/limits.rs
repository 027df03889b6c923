//! Rate limits, lockout and IP blocks.

use crate::harness::*;

#[tokio::test]
async fn failed_sign_ins_are_limited_by_address_and_a_success_gives_its_slot_back() {
    let w = World::with(&[LIMITED]).await;
    w.start_of_next(60);
    for _ in 0..6 {
        w.login(ROOT_EMAIL, PASSWORD).from("2001:db8::1").await.is(200);
    }
    let replies = at_once((0..12).map(|n| w.login(ROOT_EMAIL, "wrong").from(&format!("[2001:db8::{n}]:443")))).await;
    assert_eq!((count(&replies, 401), count(&replies, 429)), (5, 7));
    let refused = w.login(ROOT_EMAIL, PASSWORD).from("2001:db8::1").await.is(429);
    assert!((1..=60).contains(&refused.header("retry-after").parse::<u32>().unwrap()));
    assert_eq!(w.audited("rate_limit.exceeded").await.len(), 1);
    w.login(ROOT_EMAIL, PASSWORD).from("2001:db8:0:1::1").await.is(200);
    w.wait(60);
    w.login(ROOT_EMAIL, PASSWORD).from("2001:db8::1").await.is(200);
}

#[tokio::test]
async fn strangers_are_limited_by_their_real_address() {
    let w = World::with(&[LIMITED, ("RATE_LIMIT_PER_MINUTE", "4")]).await;
    w.start_of_next(60);
    let spoofing =
        |n: usize| w.get(["/users", "~/demo/x"][n % 2]).by("junk").header("x-forwarded-for", format!("192.0.2.{n}"));
    assert!(count(&at_once((0..12).map(spoofing)).await, 429) >= 8);
    for address in ["::ffff:192.0.2.1", "::ffff:198.51.100.7", "203.0.113.1:50123"] {
        assert_eq!(count(&at_once((0..6).map(|_| w.get("~/readyz").from(address))).await, 200), 4);
    }
    w.get("/users").by(&w.root).await.is(200);
}

#[tokio::test]
async fn a_users_limit_holds_across_instances_and_in_the_authorizer() {
    let w = World::with(&[LIMITED, ("AUTHENTICATED_RATE_LIMIT_PER_MINUTE", "40")]).await;
    let (pat, other, twin) = (w.user().await, w.user().await, w.twin().await);
    w.start_of_next(60);
    let call =
        |n: usize| w.get(["~/demo/x", "/auth/me", "/api-keys"][n % 3]).by(&pat).at([&w.dev.url, &twin.url][n % 2]);
    let replies = at_once((0..90).map(call)).await;
    assert!(
        (34..=40).contains(&count(&replies, 200)) && count(&replies, 200) + count(&replies, 429) == 90,
        "{}",
        count(&replies, 200)
    );
    assert!(replies.iter().all(|reply| reply.status == 200 || !reply.header("retry-after").is_empty()));
    assert_eq!(w.demo(&other).await, 200);
    w.wait(60);
    assert_eq!(w.demo(&pat).await, 200);
}

#[tokio::test]
async fn an_admin_gives_a_key_its_own_limit() {
    let w = World::with(&[LIMITED]).await;
    let (pat, admin) = (w.user().await, w.member("default", "tenant_admin").await);
    let made = w.key(&pat, "read").await;
    let limit =
        |limit: u32| w.patch(&format!("/api-keys/{}", made.text("id")), json!({"rate_limit_per_minute": limit}));
    limit(3).by(&pat).await.is(403);
    limit(5000).by(&admin).await.is(403);
    limit(3).by(&admin).await.is(200);
    w.start_of_next(60);
    let replies = at_once((0..6).map(|_| w.get("~/demo/x").by(made.text("key")))).await;
    assert_eq!((count(&replies, 200), count(&replies, 429), w.demo(&pat).await), (3, 3, 200));
}

#[tokio::test]
async fn under_steady_traffic_at_most_one_request_in_ten_writes_a_counter() {
    let w = World::with(&[LIMITED]).await;
    let pat = w.user().await;
    w.start_of_next(60);
    w.proxy.reset(None);
    for _ in 0..100 {
        assert_eq!(w.demo(&pat).await, 200);
    }
    assert!((1..=10).contains(&w.proxy.operations().iter().filter(|operation| *operation == "UpdateItem").count()));
}

#[tokio::test]
async fn a_lockout_is_invisible_and_lasts_until_its_time_or_an_unlock() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "3")]).await;
    let pat = w.user().await;
    let fail = async |times| {
        for _ in 0..times {
            w.login(&pat.email, "wrong").await.is(401);
        }
    };
    for _ in 0..2 {
        fail(2).await;
        w.sign_in(&pat.email).await;
    }
    fail(3).await;
    assert_eq!(w.login(&pat.email, PASSWORD).await.is(401)["detail"], "Invalid credentials");
    assert_eq!(
        (w.audited("auth.lockout").await[0]["details"]["attempt_count"].clone(), w.demo(&pat).await),
        (json!(3), 200)
    );
    assert!(w.get(&format!("/users/{}", pat.id)).by(&w.root).await["locked_until"].is_string());
    w.wait(901);
    w.sign_in(&pat.email).await;

    fail(3).await;
    w.call("POST", &format!("/users/{}/unlock", pat.id)).by(&w.root).await.is(204);
    w.sign_in(&pat.email).await;
}

#[tokio::test]
async fn fifty_parallel_guesses_get_no_more_hash_checks_than_the_threshold() {
    let w = World::start().await;
    let (pat, twin) = (w.user().await, w.twin().await);
    let replies =
        at_once((0..50).map(|n| w.login(&pat.email, &format!("guess {n}")).at([&w.dev.url, &twin.url][n % 2]))).await;
    // On a starved machine a guess may never get its turn, which tells the guesser nothing.
    assert_eq!(count(&replies, 401) + count(&replies, 503), 50);
    let checked = w
        .audited("auth.login_failed")
        .await
        .iter()
        .filter(|entry| entry["details"]["failure_reason"] == "invalid_password")
        .count();
    assert!((1..=10).contains(&checked), "{checked} guesses were checked");
    assert_ne!(w.login(&pat.email, PASSWORD).await.status, 200);
}

#[tokio::test]
async fn a_wrong_current_password_counts_toward_lockout() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let pat = w.user().await;
    for current in ["wrong", "wrong", PASSWORD] {
        w.post(
            "/auth/change-password",
            json!({"current_password": current, "new_password": "Another-Good-Password-5"}),
        )
        .by(&pat)
        .await
        .is(401);
    }
    w.login(&pat.email, PASSWORD).await.is(401);
}

#[tokio::test]
async fn a_blocked_address_is_refused_by_our_routes_and_the_authorizer() {
    let w = World::start().await;
    let block = |fields| w.post("/ip-blocks", fields).by(&w.root).from("198.51.100.9");
    block(json!({"cidr": "198.51.100.0/24"})).await.says(400, "your own address");
    block(json!({"cidr": "0.0.0.0/0"})).await.says(400, "your own address");
    block(json!({"cidr": "203.0.113.300"})).await.is(400);
    let id = block(json!({"cidr": " 203.0.113.77 / 24 "})).await.is(201).text("id");
    block(json!({"cidr": "2001:db8::1", "expires_at": w.now().plus(600)})).await.is(201);
    let answers = async |address: &str| {
        w.wait(5);
        let calls = [w.get("/users").by(&w.root), w.get("~/demo/x").by(&w.root), w.login(ROOT_EMAIL, PASSWORD)];
        at_once(calls.map(|call| call.from(address))).await.iter().map(|reply| reply.status).collect::<Vec<_>>()
    };
    for (address, status) in
        [("203.0.113.5", 403), ("::ffff:203.0.113.5", 403), ("2001:db8::1", 403), ("203.0.114.5", 200)]
    {
        assert_eq!(answers(address).await, [status; 3], "{address}");
    }
    w.delete(&format!("/ip-blocks/{id}")).by(&w.root).await.is(204);
    w.wait(600);
    assert_eq!([answers("203.0.113.5").await, answers("2001:db8::1").await], [[200; 3]; 2]);
}

#[tokio::test]
async fn the_right_password_for_the_wrong_tenant_locks_nobody_out() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let (pat, tenant) = (w.user().await, w.tenant().await);
    for _ in 0..3 {
        w.post("/auth/login", json!({"email": pat.email, "password": PASSWORD, "tenant_id": tenant})).await.is(401);
    }
    w.sign_in(&pat.email).await;
}

#[tokio::test]
async fn the_right_password_of_a_refused_account_uses_up_the_address_limit_as_a_wrong_one_does() {
    let w = World::with(&[LIMITED]).await;
    let pat = w.user().await;
    w.patch(&format!("/users/{}", pat.id), json!({"status": "disabled"})).by(&w.root).await.is(200);
    w.start_of_next(60);
    for status in [401, 401, 401, 401, 401, 429] {
        w.login(&pat.email, PASSWORD).await.is(status);
    }
}

#[tokio::test]
async fn the_spellings_of_a_name_share_one_count_whether_or_not_it_is_anybodys() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let mut once_locked = Vec::new();
    for email in [ROOT_EMAIL, "nobody@example.com"] {
        for spelling in [format!("A <{email}>"), format!("mailto:{email}")] {
            w.login(&spelling, "wrong").await.is(401);
        }
        w.wait(6);
        w.proxy.reset(None);
        w.login(email, "wrong").await.is(401);
        once_locked.push(w.proxy.operations());
    }
    assert_eq!(once_locked[0], once_locked[1]);
}
