//! Saying yes to a tenant, leaving one, being put out and being brought back.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::*;

fn leave(w: &World, tenant: &str, by: impl AsRef<str>) -> Call {
    w.delete(&format!("/auth/memberships/{tenant}")).by(by)
}

#[tokio::test]
async fn a_claim_on_someone_elses_account_gives_shows_and_counts_for_nothing_until_accepted() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&a.id, "user").await;
    let (accept, jar) = (w.call("POST", &format!("/auth/memberships/{}/accept", b.id)).by(&pat), Jar::default());
    let arrive = async |verified| b.provider.trip(&w, &jar, "", ("pat", &pat.email, verified)).await;
    arrive(false).await.is(401);
    accept.clone().await.is(404);
    arrive(true).await.says(401, "Check your mail");
    let me = w.get("/auth/me").by(&pat).await;
    assert_eq!([&me["tenants"][1]["id"], &me["tenants"][1]["accepted"]], [&json!(b.id), &json!(false)]);
    w.demo_in(&b.id, &pat).await.is(403);
    w.get(&format!("/users/{}", pat.id)).by(&b.owner).await.is(404);
    assert!(!w.get("/audit-logs").by(&b.owner).await.body.contains(&pat.id));
    a.change(&w, &pat.id, json!({"name": "Still only ours"})).await.is(200);

    let declined = w.mailed_token(&pat.email).await;
    leave(&w, &b.id, &pat).await.is(204);
    w.post("/auth/invitations/accept", json!({"token": declined})).await.is(400);
    arrive(true).await.is(401);
    accept.await.is(204);
    arrive(true).await.is(200);
    w.demo_in(&b.id, &pat).await.is(200);
}

#[tokio::test]
async fn anyone_but_the_last_owner_can_leave_and_the_tenants_ways_in_go_with_it() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&b.id, "user").await;
    w.grant(&pat, &a.id, "user").await;
    let by_provider = a.sign_on(&w, &pat.email).await;
    leave(&w, &a.id, &pat).await.is(204);
    assert_eq!([w.demo(&by_provider).await, w.demo_in(&a.id, &pat).await.status], [403, 403]);
    a.provider.trip(&w, &Jar::default(), "", (&pat.email, &pat.email, true)).await.says(401, "Check your mail");
    assert_eq!(w.audited("tenant.member_left").await[0]["tenant_id"], a.id);

    leave(&w, &a.id, &a.owner).await.says(409, "last owner");
    let second = w.member(&a.id, "tenant_owner").await;
    let both = at_once([leave(&w, &a.id, &a.owner), leave(&w, &a.id, &second)]).await;
    assert_eq!((count(&both, 204), count(&both, 409)), (1, 1));
}

#[tokio::test]
async fn a_removed_member_stays_out_until_an_admin_brings_them_back() {
    let (w, a, b) = rivals().await;
    let pat = a.sign_on(&w, "pat@example.com").await;
    let remove = || w.delete(&format!("/tenants/{}/users/{}", a.id, pat.id)).by(&a.owner);
    let add =
        |to: &company::Company| w.post(&format!("/tenants/{}/users", to.id), json!({"user_id": pat.id})).by(&to.owner);
    let earlier = a.invite(&w, &pat.email).await;
    remove().await.is(204);
    a.provider.trip(&w, &Jar::default(), "", (&pat.email, &pat.email, true)).await.says(401, "Ask its administrator");
    w.post("/auth/invitations/accept", json!({"token": earlier, "password": OWN_PASSWORD})).await.is(400);
    a.change(&w, &pat.id, json!({"password": PASSWORD})).await.is(404);
    add(&b).await.is(404);
    add(&a).await.is(201);
    a.sign_on(&w, &pat.email).await;

    remove().await.is(204);
    a.acceptance(&w, &pat.email).await.await.is(200);
    assert_eq!(a.sign_on(&w, &pat.email).await.id, pat.id);
    // The account is the person's now, and only an invitation brings it in.
    remove().await.is(204);
    add(&a).await.is(404);
}
