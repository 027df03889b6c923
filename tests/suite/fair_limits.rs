//! With the default limits, each one falls on whoever caused it.

use aegis_shared::model::id::UserId;
use aegis_shared::model::refresh::{RefreshChain, RefreshSecret};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::Session;
use aegis_shared::model::token::Token;
use aegis_shared::model::user::User;
use futures_util::{StreamExt, stream};

use crate::harness::*;

const TOTP: &str = "GEZDGNBVGY3TQOJQ";

/// At the start of a minute. Its clock runs on, so a test that takes longer meets the next minute's allowance too.
async fn limited() -> World {
    let w = World::with(&[LIMITED]).await;
    w.start_of_next(60);
    w
}

async fn typed(w: &World, jar: &Jar, email: &str, password: &str) -> u16 {
    w.submit(jar, "~/login", &[("username", email), ("password", password)]).await.status
}

/// Ten wrong guesses, from as many addresses.
async fn lock(w: &World, email: &str) {
    for n in 0..10 {
        w.login(email, "wrong").from(&format!("203.0.113.{n}")).await.is(401);
    }
    w.login(email, PASSWORD).from("203.0.113.99").await.is(401);
}

async fn staff(w: &World, size: usize) -> Vec<String> {
    let emails: Vec<_> = (0..size).map(|n| format!("staff{n}@example.com")).collect();
    let hash = w.context().hash_password(&aegis_shared::model::secret::Secret::new(PASSWORD)).await.unwrap().hash;
    for some in emails.chunks(50) {
        let rows: String =
            some.iter().map(|email| format!("{}\n", json!({"email": email, "password_hash": hash}))).collect();
        let import = w.call("POST", "/users/import").body("application/x-ndjson", rows).by(&w.root).await.is(200);
        assert_eq!(import["created"], some.len());
    }
    emails
}

#[tokio::test]
async fn correct_sign_ins_at_once_wait_their_turn() {
    let w = limited().await;
    let pat = w.user().await;
    assert_eq!(count(&at_once((0..12).map(|_| w.login(&pat.email, PASSWORD))).await, 200), 12);
}

#[tokio::test]
async fn an_office_of_500_signs_in_through_the_page_with_one_typo_in_ten() {
    let w = limited().await;
    let (emails, w) = (staff(&w, 500).await, &w);
    w.start_of_next(60);
    let arrive = |(n, email): (usize, String)| async move {
        let jar = Jar::default();
        if n % 10 == 0 {
            assert_eq!(typed(w, &jar, &email, "a typo").await, 401);
        }
        assert_eq!(typed(w, &jar, &email, PASSWORD).await, 302);
    };
    stream::iter(emails.into_iter().enumerate()).for_each_concurrent(4, arrive).await;
}

#[tokio::test]
async fn a_guesser_gets_five_tries_a_minute_at_one_name_and_a_hundred_in_all() {
    let w = limited().await;
    let (pat, sam) = (w.user().await, w.user().await);
    let (jar, link) = (w.browser(&sam.email).await, w.link("magic-link", &pat.email).await);
    w.start_of_next(60);
    let replies = at_once((0..12).map(|n| w.login(&pat.email, &format!("guess {n}")))).await;
    assert_eq!((count(&replies, 401), count(&replies, 429)), (5, 7));
    w.login(&pat.email.to_uppercase(), PASSWORD).await.is(429);
    w.sign_in(&sam.email).await;

    // A password over the limit on length is wrong without costing a hash, which keeps this within the minute.
    let spray = (0..100).map(|n| w.login(&format!("nobody{n}@example.com"), &"x".repeat(1025)).into_future());
    let replies: Vec<_> = stream::iter(spray).buffered(8).collect().await;
    assert_eq!((count(&replies, 401), count(&replies, 429)), (95, 5));
    w.login(&sam.email, PASSWORD).await.is(429);
    // Their neighbours still get in, from a browser that has before or by another way.
    assert_eq!(typed(&w, &jar, &sam.email, PASSWORD).await, 302);
    w.post("/auth/magic-link/verify", json!({"token": link})).await.is(200);
}

#[tokio::test]
async fn a_backends_2000_refreshes_count_against_their_sessions_alone() {
    let w = World::with(&[LIMITED]).await;
    let (client, cx) = (w.client().await, w.context());
    // Signing in 2,000 times would mostly measure the hash, so the sessions are written as a sign-in leaves them.
    let (pat, mut held) = (w.user().await, Vec::new());
    let granted = client.exchange(&w, &pat).await.await.text("refresh_token");
    let user = cx.store.user(&UserId::parse(&pat.id).unwrap()).await.unwrap().unwrap().into_value();
    let session = cx.live_sessions(&user, &user.sessions).await.unwrap().remove(0).into_value();
    for _ in 0..40 {
        let mut tx = cx.store.tx();
        let mut user = User { id: cx.random.id(), sessions: Vec::new(), ..user.clone() };
        for _ in 0..50 {
            let secret = RefreshSecret { family: cx.random.secret(), current: cx.random.secret() };
            let refresh = Some(RefreshChain::new(&secret, session.expires_at));
            let own = Session { id: cx.random.id(), user_id: user.id.clone(), refresh, ..session.clone() };
            user.sessions.push(own.id.clone());
            tx.create(&own);
            held.push(Token::Refresh { user_id: user.id.clone(), session_id: own.id, secret }.encode());
        }
        tx.create(&user).audit(cx.entry_named("app.seeded"));
        cx.store.commit(tx).await.unwrap();
    }
    // The address's and the client's allowances are spent, and a valid refresh asks neither.
    w.start_of_next(60);
    for _ in 0..101 {
        w.refresh("junk").await;
    }
    w.refresh("junk").await.is(429);
    let refresh = async |token: Secret| drop(w.refresh(token.expose()).await.is(200));
    stream::iter(held).for_each_concurrent(4, refresh).await;
    client.refresh(&w, &granted).await.is(200);
    let counters = json!(w.proxy.items("RATE#").await).to_string();
    assert!(!counters.contains("token refresh_token") && !counters.contains("/auth/refresh"), "{counters}");

    let w = World::with(&[LIMITED, ("RATE_LIMIT_PER_MINUTE", "3")]).await;
    let (client, pat) = (w.client().await, w.user().await);
    let (mut own, mut granted) = (pat.refresh.clone(), client.exchange(&w, &pat).await.await.text("refresh_token"));
    w.start_of_next(60);
    for _ in 0..3 {
        own = w.refresh(&own).await.is(200).text("refresh_token");
        granted = client.refresh(&w, &granted).await.is(200).text("refresh_token");
    }
    assert_eq!([w.refresh(&own).await.status, client.refresh(&w, &granted).await.status], [429; 2]);
    w.wait(60);
    assert_eq!([w.refresh(&own).await.status, client.refresh(&w, &granted).await.status], [200; 2]);
}

#[tokio::test]
async fn each_kind_of_traffic_has_its_own_counter() {
    let w =
        World::with(&[LIMITED, ("RATE_LIMIT_PER_MINUTE", "3"), ("AUTHENTICATED_RATE_LIMIT_PER_MINUTE", "30")]).await;
    let (client, gone, pat, service) = (w.client().await, w.user().await, w.user().await, w.service_key(None).await);
    w.call("POST", "/auth/logout").by(&gone).await.is(204);
    let (stranger, other) =
        (oauth::Client { id: client.id.clone(), secret: "wrong".to_owned() }, w.session_of(&pat.email).await);
    let ask = |kind: &str| w.post(&format!("/auth/{kind}/request"), json!({"email": "nobody@example.com"}));
    let kinds = [
        (w.get("~/demo/x").by("aegis_dead"), 401, 3),
        (w.get("~/demo/x").by(&gone), 401, 3),
        (w.get("~/demo/x").by("junk"), 401, 3),
        (w.get("~/demo/x"), 401, 3),
        (w.get("/auth/me"), 401, 3),
        (w.get("~/.well-known/jwks.json"), 200, 3),
        (w.get("~/login"), 200, 90),
        (ask("password-reset"), 202, 3),
        (ask("magic-link"), 202, 3),
        (stranger.post(&w, "token", &[("grant_type", "client_credentials")]), 401, 3),
        (client.post(&w, "introspect", &[("token", "junk")]), 200, 30),
        (client.refresh(&w, "junk"), 400, 30),
        (client.post(&w, "token", &[("grant_type", "client_credentials")]), 200, 30),
        (w.post("/auth/introspect", json!({"token": "junk"})).by(&service), 200, 30),
        (w.post("/audit-logs", json!({"event_type": "app.ran"})).by(&service), 201, 30),
        (w.get("~/demo/x").by(&pat), 200, 30),
        (w.get("/auth/sessions").by(&pat), 200, 30),
        (w.get("/auth/sessions").by(&other), 200, 30),
    ];
    w.start_of_next(60);
    for (call, status, limit) in kinds {
        for _ in 0..limit {
            call.clone().await.is(status);
        }
        call.await.is(429);
    }
}

#[tokio::test]
async fn someone_under_a_guessing_attack_still_gets_in() {
    let w = World::with(&[LIMITED, LOOPBACK]).await;
    let company = w.company().await;
    let pat = w.member(&company.id, "user").await;
    let (known, strangers) = (w.browser(&pat.email).await, w.browser(&company.owner.email).await);
    w.call("POST", "/auth/logout").jar(&known).await.is(204);
    lock(&w, &pat.email).await;
    let sam = w.user().await;
    let passkey = passkey::Passkey::register(&w, &sam).await;
    lock(&w, &sam.email).await;
    passkey.sign_in(&w, &sam.id).await.await.is(200);

    w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", &pat.email).await})).await.is(200);
    let providers = company.provider.browser(&w, &pat.email).await;
    // None of that has opened the password, and no browser but the person's own is spared.
    for jar in [&Jar::default(), &strangers, &providers] {
        assert_eq!(typed(&w, jar, &pat.email, PASSWORD).await, 401);
    }
    assert_eq!(typed(&w, &known, &pat.email, PASSWORD).await, 302);

    w.call("POST", &format!("/users/{}/unlock", pat.id)).by(&w.root).await.is(204);
    lock(&w, &pat.email).await;
    assert_eq!(typed(&w, &known, &pat.email, PASSWORD).await, 302);
}

#[tokio::test]
async fn a_known_browser_has_a_count_too_and_is_forgotten_by_a_reset() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let pat = w.user().await;
    let jar = w.browser(&pat.email).await;
    for password in ["wrong", "wrong", PASSWORD] {
        assert_eq!(typed(&w, &jar, &pat.email, password).await, 401);
    }
    w.login(&pat.email, PASSWORD).await.is(401);
    w.wait(901);
    w.reset_password(&pat.email, PASSWORD).await.is(204);
    at_once((0..2).map(|_| w.login(&pat.email, "wrong"))).await;
    assert_eq!(typed(&w, &jar, &pat.email, PASSWORD).await, 401);
}

#[tokio::test]
async fn only_the_secret_itself_clears_its_count() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let (client, pat) = (w.client().await, w.user().await);
    let jar = w.browser(&pat.email).await;
    for current in ["wrong", "wrong", PASSWORD] {
        let fields = json!({"current_password": current, "new_password": "Another-Good-Password-5"});
        w.post("/auth/change-password", fields).by(&pat).await.is(401);
        client.tool_tokens(&w, &jar).await;
    }

    let email = w.account(json!({"totp_secret": TOTP})).await;
    for code in ["000000", "000001", &w.code(TOTP, 0)] {
        w.second_step(&w.pending(&email).await, code).await.is(401);
        w.reset_password(&email, PASSWORD).await.is(204);
    }
}

#[tokio::test]
async fn a_tenants_guesses_at_the_code_lock_it_for_that_tenant_alone() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2"), LOOPBACK]).await;
    let company = w.company().await;
    let email = w.account(json!({"totp_secret": TOTP, "tenant_id": company.id})).await;
    let page = company.provider.trip(&w, &Jar::default(), "", (&email, &email, true)).await.is(200);
    for code in ["000000", "000001", &w.code(TOTP, 0)] {
        w.second_step(&page.field("mfa_pending_token"), code).await.is(401);
    }
    let fields = [("mfa_pending_token", &*page.field("mfa_pending_token")), ("code", "000002")];
    w.submit(&Jar::default(), "~/login/mfa", &fields).await.says(401, "Wait a while");
    w.second_step(&w.pending(&email).await, &w.code(TOTP, 0)).await.is(200);
}
