//! Making one's own tenant, co-owners, and choosing the tenant that an app is used in.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::dpop::claims;
use crate::harness::oauth::Client;
use crate::harness::*;

fn found(w: &World, by: impl AsRef<str>) -> Call {
    w.post("/auth/tenants", json!({"name": "Acme"})).by(by)
}

fn place(w: &World, tenant: &str, whom: &Person, role: &str) -> Call {
    w.post("/rbac/grant", json!({"user_id": whom.id, "role": role, "tenant_id": tenant})).header("x-tenant-id", tenant)
}

#[tokio::test]
async fn a_user_makes_tenants_up_to_a_cap_and_only_with_self_service_on() {
    let closed = World::start().await;
    found(&closed, closed.user().await).await.is(403);
    closed.get("~/organisations/new").await.is(403);

    let w = World::with(&[("TENANT_SELF_SERVICE", "true"), ("MAX_TENANTS_PER_USER", "2")]).await;
    let pat = w.user().await;
    let first = w.post("/auth/tenants", json!({"name": "Acme", "id": "chosen"})).by(&pat).await.is(201).text("id");
    assert!(first.starts_with("ten_") && w.demo_in(&first, &pat).await["role"] == "tenant_owner");
    assert_eq!(w.audited("tenant.created").await[0]["tenant_id"], json!(first));
    let me = w.get("/auth/me").by(&pat).await;
    assert_eq!(json!([me["tenants"][0]["manages"], me["tenants"][1]["manages"]]), json!([false, true]));
    found(&w, w.key(&pat, "write").await.text("key")).await.is(403);
    assert_eq!(count(&at_once((0..3).map(|_| found(&w, &pat))).await, 201), 1);

    // Handing one on frees no place. Its deletion does.
    w.member(&first, "tenant_owner").await;
    w.delete(&format!("/auth/memberships/{first}")).by(&pat).await.is(204);
    found(&w, &pat).await.says(409, "limit");
    w.delete(&format!("/tenants/{first}")).by(&w.root).await.is(204);
    found(&w, &pat).await.is(201);
    let owing = w.user().await;
    w.change_user(&owing, json!({"must_change_password": true})).await;
    found(&w, &owing).await.is(403);
}

#[tokio::test]
async fn what_a_tenant_backs_makes_no_tenant_and_what_it_requires_hinders_none() {
    let (w, a, _) = rivals().await;
    found(&w, a.squat(&w, "made@example.com").await).await.says(403, "one organisation only");
    let page = w.get("~/organisations/new").jar(&a.provider.browser(&w, "staff@example.com").await).await.is(403);
    assert!(page.body.contains("E-mail me a link"));
    let member = w.member(&a.id, "user").await;
    w.patch(&format!("/tenants/{}", a.id), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.outwait_facts();
    let own = found(&w, &member).await.is(201).text("id");
    assert_eq!([w.demo_in(&own, &member).await.status, w.demo_in(&a.id, &member).await.status], [200, 403]);
}

#[tokio::test]
async fn owners_appoint_and_remove_each_other_but_one_stays() {
    let (w, a, b) = rivals().await;
    let (second, admin) = (w.member(&a.id, "user").await, w.member(&a.id, "tenant_admin").await);
    let (key, path) = (w.key(&a.owner, "admin").await.text("key"), format!("/users/{}", second.id));
    let removal = |whom: &Person| w.delete(&format!("/tenants/{}/users/{}", a.id, whom.id));
    let revoke = json!({"user_id": a.owner.id, "role": "tenant_owner"});
    for step_down in [place(&w, &a.id, &a.owner, "user"), removal(&a.owner), w.post("/rbac/revoke", revoke)] {
        step_down.by(&a.owner).await.says(409, "last owner");
    }
    for outsider in [&admin.token, &key, &b.owner.token] {
        assert!(matches!(place(&w, &a.id, &second, "tenant_owner").by(outsider).await.status, 403 | 404));
    }
    place(&w, &a.id, &second, "tenant_owner").by(&a.owner).await.is(200);
    assert_eq!(w.demo_in(&a.id, &second).await["role"], "tenant_owner");
    for into_the_account in [json!({"password": OWN_PASSWORD}), json!({"status": "disabled"})] {
        w.patch(&path, into_the_account).by(&a.owner).await.is(403);
    }
    removal(&second).by(&key).await.is(403);
    let replies = at_once([removal(&second).by(&a.owner), removal(&a.owner).by(&second)]).await;
    assert_eq!(count(&replies, 204), 1, "{replies:?}");

    let left = if replies[0].status == 204 { &a.owner } else { &second };
    w.post("/invitations", json!({"email": "next@example.com", "role": "tenant_owner"})).by(left).await.is(202);
    let token = w.mailed_token("next@example.com").await;
    w.post("/auth/invitations/accept", json!({"token": token, "password": PASSWORD})).await.is(200);
    place(&w, &a.id, left, "user").by(left).await.is(200);
    assert_eq!(w.demo_in(&a.id, left).await["role"], "user");
}

async fn tenant_of(w: &World, client: &Client, answer: Reply) -> (String, Reply) {
    let tokens = client.redeem(w, &answer.redirected("code")).await.is(200);
    (w.context_of(tokens.text("access_token")).await.text("tenant_id"), tokens)
}

#[tokio::test]
async fn an_app_names_the_tenant_or_else_a_person_in_several_chooses() {
    let (w, a, b) = rivals().await;
    let (aware, plain) = (w.client_of(&w.root, json!({"tenant_aware": true})).await, w.client().await);
    let pat = w.member(&a.id, "user").await;
    let jar = w.browser(&pat.email).await;
    assert_eq!(tenant_of(&w, &aware, aware.ask(&w, &jar, "").await).await.0, a.id);
    let in_b = format!("tenant_id={}", b.id);
    assert_eq!(aware.ask(&w, &jar, &in_b).await.redirected("error"), "access_denied");
    assert!(aware.ask(&w, &Jar::default(), &in_b).await.header("location").ends_with(&in_b));
    assert_eq!(
        w.client_of(&a.owner, json!({})).await.ask(&w, &jar, &in_b).await.redirected("error"),
        "invalid_request"
    );

    w.grant(&pat, &b.id, "tenant_admin").await;
    assert_eq!(tenant_of(&w, &plain, plain.ask(&w, &jar, "").await).await.0, a.id);
    assert_eq!(tenant_of(&w, &plain, plain.ask(&w, &jar, &in_b).await).await.0, b.id);
    w.patch(&format!("/tenants/{}", a.id), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.outwait_facts();
    let chooser = aware.ask(&w, &jar, "").await.is(200);
    assert!(
        [&in_b, &format!("tenant_id={}", a.id), "/organisations/new"].iter().all(|link| chooser.body.contains(link))
    );
    let (tenant, tokens) = tenant_of(&w, &aware, aware.ask(&w, &jar, &format!("scope=openid&{in_b}")).await).await;
    assert_eq!(
        [tenant, claims(&tokens.text("id_token"))["tenant_id"].as_str().unwrap().to_owned()],
        [b.id.as_str(); 2]
    );
    assert_eq!(aware.ask(&w, &jar, "prompt=none").await.redirected("error"), "account_selection_required");
    let renewal = aware.ask(&w, &jar, &format!("prompt=none&id_token_hint={}", tokens.text("id_token"))).await;
    assert_eq!(tenant_of(&w, &aware, renewal).await.0, b.id);

    // A tenant's own sign-in shows no other tenant, and opens none.
    let confined = b.provider.browser(&w, &pat.email).await;
    assert_eq!(tenant_of(&w, &aware, aware.ask(&w, &confined, "").await).await.0, b.id);
    let further = aware.ask(&w, &confined, &format!("tenant_id={}", a.id)).await;
    assert!(further.header("location").starts_with("/login?"));
}

#[tokio::test]
async fn a_tenant_made_on_the_way_to_an_app_is_the_one_that_the_app_gets() {
    let (w, a, _) = rivals().await;
    let (client, jar) =
        (w.client_of(&w.root, json!({"tenant_aware": true})).await, w.browser(&w.user().await.email).await);
    let next = format!("/oauth/authorize?tenant_id={}&{}", a.id, client.request());
    let make =
        async |name: &str, next: &str| w.submit(&jar, "~/organisations/new", &[("name", name), ("next", next)]).await;
    assert!(make(" ", &next).await.is(400).body.contains("aria-invalid"));
    let onward = make("<b>Acme</b>", &next).await.is(302).header("location").to_owned();
    let (tenant, _) = tenant_of(&w, &client, w.get(&format!("~{onward}")).jar(&jar).await).await;
    assert_eq!(w.get(&format!("/tenants/{tenant}")).by(&w.root).await["name"], "<b>Acme</b>");
    assert!(!client.ask(&w, &jar, "").await.is(200).body.contains("<b>"));
    assert!(!make("Other", "https://evil.example").await.is(302).header("location").contains("evil"));
    assert!(w.get("~/organisations/new").await.header("location").starts_with("/login?next=%2Forganisations"));
}
