//! Listing invitations, sending them again and withdrawing them.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::*;

const GUEST: &str = "guest@example.com";

fn accept(w: &World, token: &str) -> Call {
    w.post("/auth/invitations/accept", json!({"token": token, "password": OWN_PASSWORD}))
}

#[tokio::test]
async fn an_invitation_is_listed_until_it_is_accepted_withdrawn_or_expired() {
    let (w, a, b) = rivals().await;
    let key = w.key(&a.owner, "admin").await.text("key");
    let listed = async || w.get("/invitations").by(&key).await.is(200).items();
    let path = async || format!("/invitations/{}", listed().await[0]["id"].as_str().unwrap());
    let token = a.invite(&w, GUEST).await;
    assert_eq!(json!([listed().await[0]["email"], listed().await[0]["role"]]), json!([GUEST, "user"]));
    assert!(w.get("/invitations").by(&b.owner).await.items().is_empty());
    w.delete(&path().await).by(&b.owner).await.is(404);
    w.delete(&path().await).by(&key).await.is(204);
    accept(&w, &token).await.is(400);
    assert_eq!((listed().await.len(), w.audited("invitation.withdrawn").await.len()), (0, 1));

    let first = a.invite(&w, GUEST).await;
    w.wait(6 * 86_400);
    w.call("POST", &format!("{}/resend", path().await)).by(&key).await.is(202);
    let second = w.mailed_token(GUEST).await;
    w.post("/invitations", json!({"email": "late@example.com"})).by(&key).await.is(202);
    w.wait(2 * 86_400);
    accept(&w, &first).await.is(400);
    accept(&w, &second).await.is(200);
    assert_eq!(listed().await.len(), 1);
    let late = path().await;
    w.wait(6 * 86_400);
    assert!(listed().await.is_empty());
    w.call("POST", &format!("{late}/resend")).by(&key).await.is(404);
}

#[tokio::test]
async fn only_whoever_could_send_an_invitation_sends_it_again_or_withdraws_it() {
    let w = World::start().await;
    let manager = w.member("default", "tenant_manager").await;
    for (role, refusal) in [("tenant_admin", 403), ("admin", 404)] {
        let id = w.post("/invitations", json!({"email": GUEST, "role": role})).by(&w.root).await.is(202).text("id");
        w.call("POST", &format!("/invitations/{id}/resend")).by(&manager).await.is(refusal);
        w.delete(&format!("/invitations/{id}")).by(&manager).await.is(refusal);
    }
    assert_eq!(w.get("/invitations").by(&manager).await.items().len(), 1);
}

#[tokio::test]
async fn withdrawing_ends_an_acceptance_that_waits_for_the_second_factor() {
    let (w, a, b) = rivals().await;
    let (secret, _) = w.add_totp(&a.squat(&w, GUEST).await).await;
    b.acceptance(&w, GUEST).await.await.is(200);
    let open = w.get("/invitations").by(&b.owner).await.items();
    w.delete(&format!("/invitations/{}", open[0]["id"].as_str().unwrap())).by(&b.owner).await.is(204);
    let pending = w.login(GUEST, OWN_PASSWORD).await.is(202).text("mfa_pending_token");
    let token = w.second_step(&pending, &w.code(&secret, 30)).await.is(200).text("access_token");
    w.demo_in(&b.id, token).await.is(403);
}
