//! Authenticator apps and recovery codes. Passkeys need a browser, and are in `tests/browser`.

use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::Time;
use aegis_shared::model::totp::{code_at, parse_secret};

use crate::harness::*;

#[test]
fn codes_agree_with_the_published_test_values() {
    let at = |secret: &str, seconds: i64| {
        code_at(&parse_secret(secret).unwrap(), Time::from_seconds(1_111_111_109 + seconds)).unwrap()
    };
    assert_eq!([-30, 0, 30].map(|drift| at("GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ", drift)), ["731029", "081804", "050471"]);
    assert_eq!(at("gezd gnbv gy3t qojq==", 0), "343526");
    assert!(
        parse_secret("otpauth://totp/x?secret=GEZDGNBVGY3TQOJQ&algorithm=SHA512").is_err()
            && code_at(&Secret::new("!"), Time::default()).is_none()
    );
}

#[tokio::test]
async fn an_app_is_active_only_after_a_correct_code() {
    let w = World::start().await;
    let pat = w.user().await;
    let enrolled = w.post("/auth/mfa/enroll", json!({})).by(&pat).await.is(200);
    let secret = enrolled.text("secret");
    assert!(
        secret.len() == 32
            && enrolled.text("otpauth_uri").contains("algorithm=SHA1&digits=6&period=30")
            && enrolled.text("qr_svg").contains("<svg")
    );
    w.post("/auth/mfa/confirm", json!({"code": w.code(&secret, 300)})).by(&pat).await.is(400);
    w.sign_in(&pat.email).await;
    let confirmed = w.post("/auth/mfa/confirm", json!({"code": w.code(&secret, 0)})).by(&pat).await.is(200);
    assert_eq!(confirmed["recovery_codes"].as_array().unwrap().len(), 10);
    assert!(w.login(&pat.email, PASSWORD).await.is(202).cookies().is_empty());
    assert!(w.mail(&pat.email).await[0]["subject"].to_string().contains("app was added"));
}

#[tokio::test]
async fn each_code_works_once_with_one_step_of_drift() {
    let w = World::start().await;
    let pat = w.user().await;
    let (secret, recovery) = w.add_totp(&pat).await;
    w.wait(120);
    let spaced = |code: String| format!(" {} {}", &code[..3], &code[3..]);
    let codes = [spaced(w.code(&secret, 30)), w.code(&secret, -30), w.code(&secret, 0), recovery[3].to_lowercase()];
    for too_far in [w.code(&secret, 90), w.code(&secret, -60)] {
        w.second_step(&w.pending(&pat.email).await, &too_far).await.is(401);
    }
    for code in codes {
        w.second_step(&w.pending(&pat.email).await, &code).await.is(200);
        w.second_step(&w.pending(&pat.email).await, &code).await.is(401);
    }
}

#[tokio::test]
async fn a_pending_token_lasts_five_minutes_and_is_good_for_nothing_else() {
    let w = World::start().await;
    let pat = w.user().await;
    let (_, recovery) = w.add_totp(&pat).await;
    let (late, used) = (w.pending(&pat.email).await, w.pending(&pat.email).await);
    assert_eq!(
        [w.demo(&late).await, w.refresh(&late).await.status, w.second_step(&pat.token, &recovery[0]).await.status],
        [401; 3]
    );
    assert_eq!(
        [w.second_step(&used, &recovery[0]).await.status, w.second_step(&used, &recovery[1]).await.status],
        [200, 401]
    );
    w.wait(301);
    w.second_step(&late, &recovery[1]).await.is(401);
    assert_eq!(w.audited("auth.login_failed").await[0]["details"]["failure_reason"], "invalid_pending_token");
    let revoked = w.pending(&pat.email).await;
    w.call("POST", &format!("/users/{}/revoke", pat.id)).by(&w.root).await.is(204);
    w.second_step(&revoked, &recovery[1]).await.is(401);
}

#[tokio::test]
async fn a_correct_password_buys_no_more_guesses_at_the_code() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "3")]).await;
    let pat = w.user().await;
    let (secret, _) = w.add_totp(&pat).await;
    let spare = w.pending(&pat.email).await;
    for _ in 0..3 {
        w.second_step(&w.pending(&pat.email).await, "wrong").await.is(401);
    }
    for pending in [spare, w.pending(&pat.email).await] {
        w.second_step(&pending, &w.code(&secret, 0)).await.is(401);
    }
}

#[tokio::test]
async fn nor_does_changing_the_password() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "2")]).await;
    let (pat, new) = (w.user().await, "Another-Long-Password-2");
    let (secret, _) = w.add_totp(&pat).await;
    w.second_step(&w.pending(&pat.email).await, "wrong").await.is(401);
    w.post("/auth/change-password", json!({"current_password": PASSWORD, "new_password": new})).by(&pat).await.is(200);
    for code in ["wrong", &w.code(&secret, 0)] {
        w.second_step(&w.login(&pat.email, new).await.is(202).text("mfa_pending_token"), code).await.is(401);
    }
}

#[tokio::test]
async fn changing_a_factor_needs_a_recent_sign_in_or_an_admin() {
    let w = World::start().await;
    let (pat, sam) = (w.user().await, w.user().await);
    let (secret, _) = w.add_totp(&pat).await;
    w.wait(601);
    for (path, person) in [
        ("/auth/mfa/disable", &pat),
        ("/auth/mfa/recovery-codes", &pat),
        ("/auth/mfa/enroll", &sam),
        ("/auth/webauthn/register/start", &sam),
    ] {
        w.post(path, json!({})).by(person).await.says(403, "RECENT_SIGN_IN_REQUIRED");
    }
    let fresh = w.second_step(&w.pending(&pat.email).await, &w.code(&secret, 0)).await.text("access_token");
    w.post("/auth/mfa/disable", json!({})).by(fresh).await.is(204);
    assert!(w.mail(&pat.email).await[1]["subject"].to_string().contains("removed"));

    let pat = w.session_of(&pat.email).await;
    w.add_totp(&pat).await;
    w.call("POST", &format!("/users/{}/mfa/reset", pat.id)).by(&w.root).await.is(204);
    assert_eq!((w.demo(&pat).await, w.login(&pat.email, PASSWORD).await.status), (401, 200));
}

#[tokio::test]
async fn a_tenant_can_require_a_second_factor() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let owner = w.member(&tenant, "tenant_owner").await;
    let (earlier, key) = (w.session_of(&owner.email).await, w.key(&owner, "read").await.text("key"));
    w.patch(&format!("/tenants/{tenant}"), json!({"require_mfa": true})).by(&owner).await.is(200);
    w.wait(5);
    for credential in [&owner.token, &key] {
        w.get("~/demo/x").by(credential).await.says(403, "MFA_ENROLLMENT_REQUIRED");
    }
    w.add_totp(&owner).await;
    assert_eq!([w.demo(&owner).await, w.demo(&key).await, w.demo(&earlier).await], [200, 200, 403]);
}

#[tokio::test]
async fn enrolling_again_does_not_switch_off_an_active_authenticator_app() {
    let w = World::start().await;
    let pat = w.user().await;
    w.add_totp(&pat).await;
    w.post("/auth/mfa/enroll", json!({})).by(&pat).await.says(409, "already active");
    w.login(&pat.email, PASSWORD).await.is(202);
}

#[tokio::test]
async fn a_passkey_used_inside_another_sites_frame_signs_nobody_in() {
    let w = World::start().await;
    let pat = w.user().await;
    let key = passkey::Passkey::register(&w, &pat).await;
    for (more, status) in [
        ("\"crossOrigin\":true,", 401),
        ("\"topOrigin\":\"https://other.example\",", 401),
        ("\"crossOrigin\":false,", 200),
    ] {
        let started = w.post("/auth/webauthn/login/start", json!({})).await.is(200);
        key.answer_with(&w, &pat.id, &started, more).await.is(status);
    }
}
