//! No job runs for ever or ends without a trace, and a deleted tenant's things do not come back.

use crate::harness::receiver::Receiver;
use crate::harness::*;

/// Leaves the waiting jobs as a process that died during their attempt number `attempts` would have.
async fn crash_at(w: &World, attempts: u32) {
    for mut job in w.proxy.items("JOB#").await {
        (job["attempts"], job["running"]) = (json!({"N": attempts.to_string()}), json!({"BOOL": true}));
        w.proxy.put(&job).await;
    }
}

#[tokio::test]
async fn a_job_whose_attempts_all_died_with_their_process_is_given_up_with_an_entry() {
    let w = World::start().await;
    for (attempts, mails, failures) in [(3, 1, 0), (4, 1, 1)] {
        w.post("/auth/magic-link/request", json!({"email": ROOT_EMAIL})).await.is(202);
        crash_at(&w, attempts).await;
        w.tick().await;
        assert_eq!((w.mail(ROOT_EMAIL).await.len(), w.audited("mail.failed").await.len()), (mails, failures));
        assert!(w.proxy.items("JOB#").await.is_empty());
    }
}

#[tokio::test]
async fn a_week_overdue_mail_and_delivery_are_given_up_with_a_trace_and_a_purge_is_still_done() {
    let (w, receiver) = (World::with(&[LOOPBACK]).await, Receiver::start().await);
    let webhook =
        w.post("/webhooks", json!({"url": receiver.url, "events": ["tenant.created"]})).by(&w.root).await.is(201);
    receiver.answer(500);
    let tenant = w.tenant().await;
    w.settle().await;
    w.post("/auth/magic-link/request", json!({"email": ROOT_EMAIL})).await.is(202);
    w.delete(&format!("/tenants/{tenant}")).by(&w.root).await.is(204);
    assert!(w.proxy.items("JOB#").await.iter().all(|job| job.get("ttl").is_none()));

    w.wait(8 * 86_400);
    w.tick().await;
    let delivery = w.get(&format!("/webhooks/{}/deliveries", webhook.text("id"))).by(&w.root).await.items().remove(0);
    assert_eq!([&delivery["status"], &delivery["error"]], ["failed", "given up: it was a week overdue"]);
    assert_eq!(w.audited("mail.failed").await[0]["details"]["reason"], "it was a week overdue");
    assert!(w.mail(ROOT_EMAIL).await.is_empty() && w.proxy.items("REMOVAL#").await.is_empty());
}

fn row_restoring(tenant: &str) -> Value {
    json!({"email": "new@example.com", "memberships": [{"tenant_id": tenant, "role": "user", "tenant": {"name": "Acme", "require_mfa": false, "status": "active"}}]})
}

#[tokio::test]
async fn a_purge_that_is_given_up_is_told_and_can_be_started_again() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let delete = || w.delete(&format!("/tenants/{tenant}")).by(&w.root);
    delete().await.is(204);
    crash_at(&w, 8).await;
    w.tick().await;
    assert_eq!(w.audited("aegis.job_failed").await[0]["details"]["of"], tenant);
    assert_eq!(w.get("/notifications").by(&w.root).await.items()[0]["kind"], "purge_failed");
    w.post("/users/import", row_restoring(&tenant)).by(&w.root).await.says(200, "still being removed");

    delete().await.is(404);
    w.wait(3600);
    delete().await.is(204);
    w.settle().await;
    assert_eq!(w.post("/users/import", row_restoring(&tenant)).by(&w.root).await["created"], 1);
}

#[tokio::test]
async fn a_tenant_that_is_imported_again_gets_nothing_of_the_deleted_one() {
    let w = World::start().await;
    let tenant = w.tenant().await;
    let (owner, pat) = (w.member(&tenant, "tenant_owner").await, w.member(&tenant, "user").await);
    w.put("/resources/report/1", json!({"owner_id": pat.id})).by(&owner).await.is(201);
    w.put("/resources/report/1/grants", json!({"user_id": owner.id, "permissions": ["report:read"]}))
        .by(&owner)
        .await
        .is(200);
    w.post("/enrollment-tokens", json!({})).by(&owner).await.is(201);
    w.post("/invitations", json!({"email": "guest@example.com", "tenant_id": tenant})).by(&w.root).await.is(202);
    let (key, invitation) = (w.key(&pat, "read").await.text("key"), w.mailed_token("guest@example.com").await);
    let (resources, keys) = (w.proxy.items("RESOURCE#").await, w.proxy.items("KEY#").await);

    w.delete(&format!("/tenants/{tenant}")).by(&w.root).await.is(204);
    w.settle().await;
    assert!(w.proxy.items("RESOURCE#").await.is_empty() && w.proxy.items("ENROLLMENT#").await.is_empty());
    assert_eq!(w.proxy.items("KEY#").await.len(), keys.len() - 1);

    // What is on no list escapes the purge, as a resource of format 1 does.
    for item in resources.iter().chain(&keys) {
        w.proxy.put(item).await;
    }
    assert_eq!(w.post("/users/import", row_restoring(&tenant)).by(&w.root).await["created"], 1);
    w.grant(&pat, &tenant, "user").await;
    let question = json!({"user_id": pat.id, "tenant_id": tenant, "permission": "report:read", "resource": "report/1"});
    assert_eq!(w.post("/authz/check", question).by(&w.root).await["allowed"], false);
    w.get(&format!("/resources/report/1?tenant_id={tenant}")).by(&w.root).await.is(404);
    assert_eq!(
        w.put("/resources/report/1", json!({"tenant_id": tenant})).by(&w.root).await.is(201)["grants"],
        json!([])
    );
    assert_eq!(w.demo(&key).await, 401);
    w.post("/auth/invitations/accept", json!({"token": invitation, "password": PASSWORD})).await.is(400);
}
