//! `verify_password`: moving in at the first sign-in. The hook for Cognito is in `tests/deploy`.

use crate::harness::passkey::Passkey;
use crate::harness::*;

const WEAK: &str = "hunter2";

#[tokio::test]
async fn the_first_sign_in_keeps_the_password_and_the_id_and_the_hook_is_never_asked_again() {
    let w = World::start().await;
    let id = "7d8ca528-4931-4254-9273-ea5ee853f271";
    let user =
        json!({"id": id, "email_verified": true, "name": "Pat", "username": "pat", "attributes": {"plan": "gold"}});
    let hook = w.hook("verify_password", json!({"allow": true, "user": user})).await;
    let replies = at_once((0..2).map(|_| w.login("Pat@Example.com", WEAK))).await;
    assert_eq!(count(&replies, 200), 2, "{replies:?}");
    let (call, asked) = (hook.calls().remove(0), hook.calls().len());
    assert_eq!(json!([call["user"]["email"], call["password"]]), json!(["pat@example.com", WEAK]));
    let moved = w.get(&format!("/users/{id}")).by(&w.root).await.is(200);
    assert_eq!(
        json!([moved["email_verified"], moved["name"], moved["attributes"]["plan"], moved["role"]]),
        json!([true, "Pat", "gold", "user"])
    );
    assert_eq!(w.get("/hooks/verify_password").by(&w.root).await["users_moved"], 1);

    w.login("pat", "another").await.is(401);
    let token = w.login("pat", WEAK).await.is(200).text("access_token");
    // A passkey knows its user by 128 bits, which such an id does not have.
    let passkey = Passkey::register(&w, &token).await;
    let handle = aegis_shared::model::id::UserId::parse(id).unwrap().handle();
    assert_eq!(dpop::claims(&passkey.sign_in(&w, handle.as_str()).await.await.is(200).text("access_token"))["sub"], id);

    w.delete(&format!("/users/{id}")).by(&w.root).await.is(204);
    assert_eq!([w.login("pat@example.com", WEAK).await.status, w.login("pat", WEAK).await.status], [401; 2]);
    assert_eq!(hook.calls().len(), asked);
    // The old system may know the same person under another name.
    w.expect_faults();
    w.login("pat.sample@example.com", WEAK).await.says(401, "could not be moved");
    assert!(w.get("/hooks/verify_password").by(&w.root).await["last_failure"].is_object());
    // It is a part of her refresh token, and no secret.
    leaks::forget(id);
}

#[tokio::test]
async fn the_hook_opens_no_account_but_a_new_one_or_one_that_the_platform_imported_for_it() {
    let w = World::start().await;
    let import = async |email: &str, by: &str| {
        assert_eq!(w.post("/users/import", json!({"email": email})).by(by).await["created"], 1)
    };
    import("before@example.com", &w.root).await;
    let (pat, owner) = (w.user().await, w.member(&w.tenant().await, "tenant_owner").await);
    let hook = w.hook("verify_password", json!({"allow": true})).await;
    import("tenants@example.com", &owner.token).await;
    for email in ["meant@example.com", "reset@example.com", "doubted@example.com"] {
        import(email, &w.root).await;
    }
    w.reset_password("reset@example.com", PASSWORD).await.is(204);
    for name in [&pat.email, "before@example.com", "tenants@example.com", "reset@example.com", "not a name"] {
        w.login(name, WEAK).await.is(401);
    }
    assert!(hook.calls().is_empty());
    w.login("meant@example.com", WEAK).await.is(200);

    let unproved = w.login("new@example.com", WEAK).await.is(200).text("access_token");
    assert_eq!(w.get("/auth/me").by(unproved).await["email_verified"], false);
    hook.answer(json!({"allow": true, "user": {"email_verified": false}}));
    w.login("doubted@example.com", WEAK).await.is(401);
    w.expect_faults();
    hook.answer(json!({"allow": true, "user": {"email": pat.email, "email_verified": true}}));
    w.login("alias", WEAK).await.is(401);
    hook.answer(json!({"allow": true, "user": {"role": "admin"}}));
    w.login("climber@example.com", WEAK).await.is(503);
}

#[tokio::test]
async fn guesses_through_the_hook_are_bounded_and_its_failure_is_none() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let hook = w.hook("verify_password", json!({"allow": false})).await;
    w.expect_faults();
    hook.receiver.answer(429);
    for _ in 0..3 {
        w.login("pat@example.com", WEAK).await.is(503);
    }
    hook.receiver.answer(200);
    for _ in 0..4 {
        w.login("pat@example.com", WEAK).await.says(401, "Invalid credentials");
    }
    assert_eq!(hook.calls().len(), 3 + 2);
    hook.answer(json!({"allow": false, "message": "Ask <i>us</i>"}));
    w.form_login(&Jar::default(), "sam@example.com", "/").await.says(401, "Ask &#60;i&#62;us");
}

#[tokio::test]
async fn a_password_that_was_not_enough_in_the_old_system_is_not_enough_here() {
    let w = World::start().await;
    let hook = w
        .hook("verify_password", json!({"allow": true, "user": {"email_verified": true, "has_second_factor": true}}))
        .await;
    w.login("pat@example.com", WEAK).await.says(401, "mailed you a link");
    w.login("pat@example.com", WEAK).await.says(401, "Invalid credentials");
    let reset = json!({"token": w.mailed_token("pat@example.com").await, "new_password": PASSWORD});
    w.post("/auth/password-reset/confirm", reset).await.is(204);
    w.sign_in("pat@example.com").await;
    assert_eq!(hook.calls().len(), 1);
}
