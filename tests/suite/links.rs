//! Flows that go through a mailed link.

use crate::harness::*;

const NEW: &str = "Another-Good-Password-5";

fn reset(w: &World, token: &str) -> Call {
    w.post("/auth/password-reset/confirm", json!({"token": token, "new_password": NEW}))
}

fn magic(w: &World, token: &str) -> Call {
    w.post("/auth/magic-link/verify", json!({"token": token}))
}

#[tokio::test]
async fn registration_is_off_until_switched_on_and_makes_no_account_before_its_link_is_used() {
    let fields = json!({"email": "New@Example.com", "password": PASSWORD, "role": "admin"});
    World::start().await.post("/auth/register", fields.clone()).await.is(403);

    let w = World::with(&[("REGISTRATION_ENABLED", "true")]).await;
    w.post("/auth/register", fields.clone()).await.is(202);
    w.login("new@example.com", PASSWORD).await.is(401);
    let verify = w.post("/auth/verify-email", json!({"token": w.mailed_token("new@example.com").await}));
    verify.clone().await.is(200);
    verify.await.is(400);
    assert_eq!(w.get("/auth/me").by(w.session_of("new@example.com").await).await["role"], "user");

    w.post("/auth/register", fields).await.is(202);
    let notice = w.mail("new@example.com").await.pop().unwrap();
    assert!(notice["subject"].to_string().contains("already have") && !notice["text"].to_string().contains("#token="));
}

#[tokio::test]
async fn a_request_does_the_same_work_whether_or_not_the_address_is_known() {
    let w = World::with(&[("REGISTRATION_ENABLED", "true")]).await;
    for path in ["/auth/password-reset/request", "/auth/magic-link/request", "/auth/register"] {
        let mut seen = Vec::new();
        for email in [ROOT_EMAIL, "nobody@example.com"] {
            w.wait(6);
            w.proxy.reset(None);
            seen.push((
                w.post(path, json!({"email": email, "password": PASSWORD})).await.is(202).body,
                w.proxy.operations(),
            ));
        }
        assert_eq!(seen[0], seen[1]);
    }
    assert_eq!((w.mail(ROOT_EMAIL).await.len(), w.mail("nobody@example.com").await.len()), (3, 1));
}

#[tokio::test]
async fn a_reset_works_once_within_an_hour_and_ends_all_sessions_and_other_links() {
    let w = World::start().await;
    let pat = w.user().await;
    let late = w.link("password-reset", &pat.email).await;
    w.wait(3601);
    reset(&w, &late).await.is(400);

    let pat = w.session_of(&pat.email).await;
    let (spare, sign_in, token) = (
        w.link("password-reset", &pat.email).await,
        w.link("magic-link", &pat.email).await,
        w.link("password-reset", &pat.email).await,
    );
    w.post("/auth/password-reset/confirm", json!({"token": token, "new_password": "weak"}))
        .await
        .says(400, "new_password");
    reset(&w, &token).await.is(204);
    assert_eq!(
        [
            reset(&w, &token).await.status,
            reset(&w, &spare).await.status,
            magic(&w, &sign_in).await.status,
            w.demo(&pat).await
        ],
        [400, 400, 401, 401]
    );
    assert_eq!((w.login(&pat.email, PASSWORD).await.status, w.login(&pat.email, NEW).await.status), (401, 200));
}

#[tokio::test]
async fn a_link_is_good_only_for_its_own_purpose_and_address() {
    let w = World::start().await;
    let pat = w.user().await;
    let (for_reset, for_sign_in) = (w.link("password-reset", &pat.email).await, w.link("magic-link", &pat.email).await);
    let unsigned = format!("{}.AAAA", for_sign_in.rsplit_once('.').unwrap().0);
    assert_eq!(
        [
            magic(&w, &for_reset).await.status,
            reset(&w, &for_sign_in).await.status,
            w.demo(&for_sign_in).await,
            magic(&w, &unsigned).await.status
        ],
        [401, 400, 401, 401]
    );
    w.patch(&format!("/users/{}", pat.id), json!({"email": "moved@example.com"})).by(&w.root).await.is(200);
    assert_eq!([reset(&w, &for_reset).await.status, magic(&w, &for_sign_in).await.status], [400, 401]);
}

#[tokio::test]
async fn a_links_typed_code_works_in_its_place_and_spends_it() {
    let w = World::start().await;
    let token = w.link("magic-link", ROOT_EMAIL).await;
    let text = w.mail(ROOT_EMAIL).await[0]["text"].as_str().unwrap().to_owned();
    let code = text.trim().rsplit(' ').next().unwrap().to_lowercase().replace('-', " ");
    assert_eq!((magic(&w, &code).await.status, magic(&w, &token).await.status), (200, 401));
}

#[tokio::test]
async fn neither_a_link_nor_a_reset_skips_the_second_factor() {
    let w = World::start().await;
    let pat = w.user().await;
    let (secret, _) = w.add_totp(&pat).await;
    let half = magic(&w, &w.link("magic-link", &pat.email).await).await.is(202);
    assert!(half.cookies().is_empty());
    w.second_step(&half.text("mfa_pending_token"), &w.code(&secret, 0)).await.is(200);
    assert!(reset(&w, &w.link("password-reset", &pat.email).await).await.is(204).cookies().is_empty());
    w.login(&pat.email, NEW).await.is(202);
}

#[tokio::test]
async fn mail_to_one_address_is_limited() {
    let w = World::with(&[LIMITED]).await;
    w.start_of_next(3600);
    let ask = |n: usize| w.post("/auth/magic-link/request", json!({"email": ROOT_EMAIL})).from(&format!("192.0.2.{n}"));
    assert_eq!((count(&at_once((0..9).map(ask)).await, 202), w.mail(ROOT_EMAIL).await.len()), (9, 5));
    w.wait(3600);
    ask(0).await.is(202);
    assert_eq!(w.mail(ROOT_EMAIL).await.len(), 6);
}

#[tokio::test]
async fn registering_a_taken_address_does_not_use_up_its_reset_mails() {
    let w = World::with(&[LIMITED, ("REGISTRATION_ENABLED", "true")]).await;
    w.start_of_next(3600);
    for _ in 0..7 {
        w.post("/auth/register", json!({"email": ROOT_EMAIL, "password": PASSWORD})).await.is(202);
    }
    assert_eq!(w.mail(ROOT_EMAIL).await.len(), 5);
    reset(&w, &w.link("password-reset", ROOT_EMAIL).await).await.is(204);
}

#[tokio::test]
async fn a_link_whose_mail_cannot_be_sent_is_withdrawn_and_tried_again() {
    let w = World::start().await;
    let inbox = w.data.path().join("mail");
    std::fs::write(&inbox, "a file where the folder should be").unwrap();
    w.expect_faults();
    w.post("/auth/magic-link/request", json!({"email": ROOT_EMAIL})).await.is(202);
    w.settle().await;
    assert_eq!((w.proxy.items("LINK#").await.len(), w.proxy.items("JOB#").await.len()), (0, 1));
    std::fs::remove_file(inbox).unwrap();
    w.wait(6);
    w.tick().await;
    magic(&w, &w.mailed_token(ROOT_EMAIL).await).await.is(200);
}

#[tokio::test]
async fn an_invitation_brings_a_newcomer_or_a_user_into_the_tenant_while_its_sender_still_may() {
    let w = World::start().await;
    let tenant = w.post("/tenants", json!({"name": "<b>Acme</b>"})).by(&w.root).await.text("id");
    let (admin, pat) = (w.member(&tenant, "tenant_admin").await, w.user().await);
    let invite = async |email: &str| {
        w.post("/invitations", json!({"email": email, "role": "tenant_manager"})).by(&admin).await.is(202);
        w.post("/auth/invitations/accept", json!({"token": w.mailed_token(email).await, "password": NEW}))
    };
    invite("new@example.com").await.await.is(200);
    assert!(!w.mail("new@example.com").await[0]["html"].to_string().contains("<b>"));
    let token = w.login("new@example.com", NEW).await.is(200).text("access_token");
    assert_eq!(w.get("~/demo/x").by(token).await["tenant_id"], tenant);

    invite(&pat.email).await.await.is(200);
    assert_eq!(w.get("~/demo/x").by(&pat).header("x-tenant-id", &tenant).await["role"], "tenant_manager");
    w.sign_in(&pat.email).await;

    let late = invite("late@example.com").await;
    w.grant(&admin, &tenant, "user").await;
    late.await.is(400);
}

#[tokio::test]
async fn a_link_lets_in_no_account_that_was_disabled_since() {
    let w = World::start().await;
    let pat = w.user().await;
    let link = w.link("magic-link", &pat.email).await;

    w.post("/invitations", json!({"email": pat.email, "tenant_id": w.tenant().await})).by(&w.root).await.is(202);
    let accept = w.post("/auth/invitations/accept", json!({"token": w.mailed_token(&pat.email).await}));
    w.patch(&format!("/users/{}", pat.id), json!({"status": "disabled"})).by(&w.root).await.is(200);
    accept.await.says(400, "token");
    magic(&w, &link).await.is(401);
}

#[tokio::test]
async fn a_token_that_we_did_not_sign_is_not_looked_up() {
    let w = World::start().await;
    let forged = format!("{}.AAAA", w.link("magic-link", ROOT_EMAIL).await.rsplit_once('.').unwrap().0);
    w.proxy.reset(None);
    magic(&w, &forged).await.is(401);
    assert!(w.proxy.calls().iter().all(|(_, request)| !request.to_string().contains("LINK#")));
}

#[tokio::test]
async fn the_registration_form_is_denied_and_audited_while_registration_is_off() {
    let (w, jar) = (World::start().await, Jar::default());
    let token = w.get("~/login").jar(&jar).await.field("csrfmiddlewaretoken");
    let fields = [("email", "new@example.com"), ("password", PASSWORD), ("csrfmiddlewaretoken", &token)];
    w.form("~/register", &fields).jar(&jar).await.is(403);
    assert_eq!(w.audited("permission.denied").await[0]["details"]["endpoint"], "POST /register");
}
