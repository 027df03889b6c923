//! Whoever holds the mailbox can get into every tenant that wants them, whatever other tenants have done.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::passkey::Passkey;
use crate::harness::*;

const PAT: &str = "pat@example.com";

async fn no_mail_follows(w: &World, email: &str) -> bool {
    let before = w.mail(email).await.len();
    w.post("/auth/password-reset/request", json!({"email": email})).await.is(202);
    w.mail(email).await.len() == before
}

#[tokio::test]
async fn a_tenant_that_disables_an_account_shuts_it_out_of_itself_alone() {
    let (w, a, b) = rivals().await;
    let made = a.squat(&w, PAT).await;
    a.change(&w, &made.id, json!({"status": "disabled"})).await.is(200);
    b.provider.trip(&w, &Jar::default(), "", (PAT, PAT, true)).await.says(401, "Check your mail");
    let (jar, token) = (Jar::default(), w.mailed_token(PAT).await);
    w.submit(&jar, "~/invitation", &[("token", &token)]).await.says(200, "I do not know this account");
    let agreed =
        w.submit(&jar, "~/invitation", &[("token", &token), ("password", OWN_PASSWORD), ("decision", "allow")]).await;
    assert_eq!(agreed.is(302).redirected("tenant_id"), b.id);
    assert_eq!(b.sign_on(&w, PAT).await.id, made.id);

    let own = w.own_session(PAT).await;
    assert_eq!([w.demo_in(&a.id, &own).await.status, w.demo_in(&b.id, &own).await.status], [403, 200]);
    let status = async |by: &Person| w.get(&format!("/users/{}", made.id)).by(by).await.text("status");
    assert_eq!([status(&a.owner).await, status(&b.owner).await], ["disabled", "active"]);
    a.change(&w, &made.id, json!({"status": "active"})).await.is(200);
    w.demo_in(&a.id, &own).await.is(200);

    // The platform's disabling holds everywhere, and a tenant's does not replace it.
    let other = a.squat(&w, "other@example.com").await;
    w.patch(&format!("/users/{}", other.id), json!({"status": "disabled"})).by(&w.root).await.is(200);
    a.change(&w, &other.id, json!({"status": "disabled"})).await.is(200);
    w.post("/invitations", json!({"email": other.email})).by(&b.owner).await.is(202);
    assert!(w.mail(&other.email).await.is_empty());
}

#[tokio::test]
async fn someone_who_does_not_know_the_account_gets_a_new_one_and_the_old_one_goes_on_in_its_tenant() {
    let (w, a, b) = rivals().await;
    let old = a.squat(&w, PAT).await;
    let (secret, _) = w.add_totp(&old).await;
    let token = b.invite(&w, PAT).await;
    assert!(w.mail(PAT).await.last().unwrap()["text"].to_string().contains("/invitation?ask=1#"));
    w.submit(&Jar::default(), "~/invitation", &[("token", &token), ("password", OWN_PASSWORD), ("decision", "deny")])
        .await
        .is(302);
    let me = w.get("/auth/me").by(w.own_session(PAT).await).await.is(200);
    assert!(
        me["id"] != old.id && me["mfa_enabled"] == false && me["tenants"].as_array().unwrap().len() == 1,
        "{}",
        me.body
    );

    w.login(PAT, PASSWORD).await.is(401);
    let pending = w.post("/auth/login", json!({"email": PAT, "password": PASSWORD, "tenant_id": a.id})).await.is(202);
    let again =
        w.second_step(&pending.text("mfa_pending_token"), &w.code(&secret, 0)).await.is(200).text("access_token");
    let as_old = w.demo_in(&a.id, again).await.is(200);
    assert!(as_old["user_id"] == old.id && as_old.text("email").ends_with(".invalid"));
    w.settle().await;
    assert_eq!(w.get("/notifications").by(&a.owner).await.items()[0]["kind"], "account_disowned");
    assert!(w.get("/notifications").by(&b.owner).await.items().is_empty());
}

#[tokio::test]
async fn a_strangers_factor_keeps_nobody_from_a_provider_a_link_or_registering() {
    let (w, a, _) = rivals().await;
    let jar = Jar::default();
    a.provider.trip(&w, &jar, "", ("stranger", PAT, false)).await.is(200);
    Passkey::register(&w, &jar.get("aegis_token")).await;
    let (browser, stranger) = (Jar::default(), w.get("/auth/me").jar(&jar).await.text("id"));
    let asked = a.provider.trip(&w, &browser, "", (PAT, PAT, true)).await.says(200, "I do not know this account");
    w.submit(
        &browser,
        "~/login/mfa",
        &[("mfa_pending_token", &asked.field("mfa_pending_token")), ("decision", "deny")],
    )
    .await
    .is(302);
    assert_ne!(a.sign_on(&w, PAT).await.id, stranger);

    let linked = a.squat(&w, "link@example.com").await;
    w.add_totp(&linked).await;
    // Knowing the tenant's password proves no mailbox, and so cannot give the address away.
    w.submit(&jar, "~/login/mfa", &[("mfa_pending_token", &w.pending(&linked.email).await), ("decision", "deny")])
        .await
        .is(401);
    let token = w.link("magic-link", &linked.email).await;
    w.submit(&browser, "~/magic-link/confirm", &[("token", &token), ("decision", "deny")]).await.is(302);
    assert_ne!(w.get("/auth/me").jar(&browser).await.is(200)["id"], linked.id);

    let taken = a.squat(&w, "register@example.com").await;
    w.submit(&browser, "~/register", &[("email", &taken.email), ("password", OWN_PASSWORD)]).await.is(200);
    w.submit(&browser, "~/verify-email", &[("token", &w.mailed_token(&taken.email).await), ("decision", "deny")])
        .await
        .is(302);
    assert_ne!(w.demo_in("default", w.own_session(&taken.email).await).await.is(200)["user_id"], taken.id);
}

#[tokio::test]
async fn a_user_of_one_tenants_provider_enters_another_by_mail_which_is_no_way_round_the_provider() {
    let (w, a, b) = rivals().await;
    let by_provider = a.sign_on(&w, PAT).await;
    assert!(no_mail_follows(&w, PAT).await);
    w.post("/auth/invitations/accept", json!({"token": b.invite(&w, PAT).await})).by(&by_provider).await.is(200);
    w.demo_in(&b.id, &by_provider).await.is(403);
    let mailed = w
        .post("/auth/magic-link/verify", json!({"token": w.link("magic-link", PAT).await}))
        .await
        .is(200)
        .text("access_token");
    let passkey = Passkey::register(&w, &mailed).await;
    let own = passkey.sign_in(&w, &by_provider.id).await.await.is(200).text("access_token");
    for session in [&mailed, &own] {
        w.demo_in(&b.id, session).await.is(200);
        w.demo_in(&a.id, session).await.says(403, "single sign-on");
        w.post("/api-keys", json!({"name": "k", "tenant_id": a.id})).by(session).await.is(403);
    }

    let connection = format!("/sso/providers/{}", a.provider.id);
    for (change, status) in [(w.patch(&connection, json!({"enabled": false})), 403), (w.delete(&connection), 200)] {
        change.by(&a.owner).await;
        w.demo_in(&a.id, passkey.sign_in(&w, &by_provider.id).await.await.is(200).text("access_token"))
            .await
            .is(status);
    }
}

#[tokio::test]
async fn a_factor_that_one_tenant_requires_can_be_added_there_and_neither_opens_nor_bars_another() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&b.id, "user").await;
    w.grant(&pat, &a.id, "user").await;
    let by_provider = a.sign_on(&w, &pat.email).await;
    w.patch(&format!("/tenants/{}", a.id), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.wait(6);
    w.demo_in(&a.id, &by_provider).await.says(403, "MFA_ENROLLMENT_REQUIRED");
    let ((secret, _), passkey) = (w.add_totp(&by_provider).await, Passkey::register(&w, &by_provider).await);
    w.demo_in(&a.id, &by_provider).await.is(200);
    let by_passkey = passkey.sign_in(&w, &pat.id).await.await.is(200).text("access_token");
    assert_eq!([w.demo_in(&a.id, &by_passkey).await.status, w.demo_in(&b.id, &by_passkey).await.status], [200, 403]);

    let own = w.session_of(&pat.email).await;
    w.demo_in(&b.id, &own).await.is(200);
    w.add_totp(&own).await;
    w.second_step(&w.pending(&pat.email).await, &w.code(&secret, 0)).await.is(401);
    w.call("POST", "/auth/mfa/disable").by(&by_provider).await.is(204);
    w.call("POST", "/auth/mfa/disable").by(&by_provider).await.is(403);
}

#[tokio::test]
async fn a_factor_from_the_only_tenants_provider_guards_the_password_too_and_becomes_the_persons() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&a.id, "user").await;
    let (secret, _) = w.add_totp(&a.sign_on(&w, &pat.email).await).await;
    w.second_step(&w.pending(&pat.email).await, &w.code(&secret, 0)).await.is(200);
    w.grant(&pat, &b.id, "user").await;
    w.pending(&pat.email).await;
}

#[tokio::test]
async fn a_platform_client_makes_a_confined_session_step_up_unless_it_is_tenant_aware() {
    let (w, a, b) = rivals().await;
    let (client, first) = (w.client().await, a.sign_on(&w, PAT).await);
    let early = client.exchange(&w, &first).await.await.is(200).text("refresh_token");
    w.post("/auth/invitations/accept", json!({"token": b.invite(&w, PAT).await})).by(&first).await.is(200);
    client.post(&w, "token", &[("grant_type", "refresh_token"), ("refresh_token", &early)]).await.is(400);

    let page = client.authorize(&w, &first).await.says(200, "E-mail me a link");
    let link = saml::between(&page.body, "href=\"/magic-link?", "\"").replace("&#38;", "&").replace("&amp;", "&");
    let (jar, next) = (a.provider.browser(&w, PAT).await, w.get(&format!("~/magic-link?{link}")).await.field("next"));
    w.submit(&jar, "~/magic-link", &[("email", PAT), ("next", &next)]).await.is(200);
    let onward = w.submit(&jar, "~/magic-link/confirm", &[("token", &w.mailed_token(PAT).await)]).await.is(302);
    let code = w.get(&format!("~{}", onward.header("location"))).jar(&jar).await.is(302).redirected("code");
    let whole = client.redeem(&w, &code).await.is(200).text("access_token");
    assert_eq!(dpop::claims(&whole)["tenant_id"], a.id);
    w.demo_in(&b.id, &whole).await.is(200);

    w.patch(&format!("/oauth/clients/{}", client.id), json!({"tenant_aware": true})).by(&w.root).await.is(200);
    let both = w.member(&a.id, "user").await;
    w.grant(&both, &b.id, "user").await;
    for (person, named) in [(a.sign_on(&w, PAT).await, ""), (both, a.id.as_str())] {
        let code = client.authorize(&w, &person).query("tenant_id", named).await.redirected("code");
        let token = client.redeem(&w, &code).await.is(200).text("access_token");
        assert_eq!([w.demo_in(&a.id, &token).await.status, w.demo_in(&b.id, &token).await.status], [200, 403]);
    }
}

#[tokio::test]
async fn mail_opens_a_tenant_whose_connection_is_gone_or_outgrown() {
    let (w, a, b) = rivals().await;
    a.sign_on(&w, PAT).await;
    w.delete(&format!("/sso/providers/{}", a.provider.id)).by(&a.owner).await.is(204);
    w.reset_password(PAT, OWN_PASSWORD).await.is(204);
    w.demo_in(&a.id, w.own_session(PAT).await).await.is(200);

    let (kim, admin) = (b.sign_on(&w, "kim@example.com").await, w.member(&b.id, "tenant_admin").await);
    w.grant(&kim, &b.id, "tenant_owner").await;
    let change = |fields| w.patch(&format!("/sso/providers/{}", b.provider.id), fields).by(&admin);
    assert_eq!(
        change(json!({"name": "Renamed", "client_id": "ours", "enabled": true})).await.is(200)["ceiling"],
        "tenant_owner"
    );
    b.sign_on(&w, &kim.email).await;
    assert!(no_mail_follows(&w, &kim.email).await);

    assert_eq!(change(json!({"client_secret": "the-admins-own-secret"})).await.is(200)["ceiling"], "tenant_admin");
    b.provider.trip(&w, &Jar::default(), "", (&kim.email, &kim.email, true)).await.says(401, "e-mailed link");
    w.reset_password(&kim.email, OWN_PASSWORD).await.is(204);
    assert_eq!(w.demo_in(&b.id, w.own_session(&kim.email).await).await["role"], "tenant_owner");
}

#[tokio::test]
async fn one_tenants_provider_uses_up_none_of_what_a_shared_user_has_elsewhere() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&b.id, "user").await;
    w.grant(&pat, &a.id, "user").await;
    let first = a.sign_on(&w, &pat.email).await;
    for subject in 1..=20 {
        let reply = a.provider.trip(&w, &Jar::default(), "", (&subject.to_string(), &pat.email, true)).await;
        reply.is(if subject < 20 { 200 } else { 401 });
    }
    assert_eq!([w.demo(&first).await, w.demo(&pat).await], [401, 200]);
    b.sign_on(&w, &pat.email).await;
    a.provider.trip(&w, &Jar::default(), "", ("19", &pat.email, true)).await.is(200);
}

#[tokio::test]
async fn a_mailbox_has_one_account_under_every_spelling_of_its_domain() {
    let w = World::start().await;
    let (unicode, ascii) = ("pat@bücher.example", "pat@xn--bcher-kva.example");
    let pat = w.session_of(&w.account(json!({"email": unicode})).await).await;
    assert_eq!(w.session_of(ascii).await.id, pat.id);
    assert_eq!(w.post("/users/import", json!({"email": ascii})).by(&w.root).await["skipped"], 1);
    for other in [ascii, "pat@ｂücher.example"] {
        w.post("/users", json!({"email": other, "password": PASSWORD})).by(&w.root).await.is(409);
    }
    w.post("/auth/password-reset/request", json!({"email": unicode})).await.is(202);
    let reset = json!({"token": w.mailed_token(ascii).await, "new_password": PASSWORD});
    w.post("/auth/password-reset/confirm", reset).await.is(204);

    // Two accounts that are already stored under the two forms both go on working.
    let claim = w.proxy.items("CLAIM#email:pat@").await.remove(0);
    w.proxy.remove(&claim).await;
    let twin = w.session_of(&w.account(json!({"email": ascii})).await).await;
    w.proxy.put(&claim).await;
    assert_eq!([w.session_of(unicode).await.id, w.session_of(ascii).await.id], [pat.id.clone(), twin.id.clone()]);
    w.delete(&format!("/users/{}", twin.id)).by(&w.root).await.is(204);
    assert_eq!(w.session_of(ascii).await.id, pat.id);
}

#[tokio::test]
async fn someone_whom_two_providers_let_in_can_still_speak_for_themselves() {
    let (w, a, b) = rivals().await;
    let first = a.sign_on(&w, PAT).await;
    b.provider.trip(&w, &Jar::default(), "", (PAT, PAT, true)).await.says(401, "Check your mail");
    w.post("/auth/invitations/accept", json!({"token": w.mailed_token(PAT).await})).by(&first).await.is(200);
    b.sign_on(&w, PAT).await;

    let jar = a.provider.browser(&w, PAT).await;
    w.submit(&jar, "~/magic-link/confirm", &[("token", &w.link("magic-link", PAT).await)]).await.is(302);
    w.client().await.tokens(&w, &jar).await;

    let by_mail = w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", PAT).await})).await.is(200);
    let by_platform = w.provider(&w.root, json!({})).await.browser(&w, PAT).await;
    for token in [by_mail.text("access_token"), by_platform.get("aegis_token")] {
        assert_eq!([w.demo_in(&a.id, &token).await.status, w.demo_in(&b.id, &token).await.status], [403; 2]);
    }
    let (client, jar) = (w.client_of(&a.owner, json!({})).await, &by_platform);
    let back = w.get(&format!("~/oauth/authorize?{}", client.request())).jar(jar).await.is(302);
    w.get(&format!("~{}", back.header("location"))).await.says(200, "only through its single sign-on");
}

#[tokio::test]
async fn mail_opens_to_someone_above_the_ceiling_of_a_connection_from_format_1() {
    let (w, a, _) = rivals().await;
    let admin = w.member(&a.id, "tenant_admin").await;
    w.patch(&format!("/sso/providers/{}", a.provider.id), json!({"client_secret": "the-admins"}))
        .by(&admin)
        .await
        .is(200);
    w.grant(&a.sign_on(&w, PAT).await, &a.id, "tenant_owner").await;
    let mut options = w.proxy.items(&format!("SIGNIN#{}", a.id)).await.remove(0);
    options["options"]["L"][0]["M"].as_object_mut().unwrap().remove("ceiling").unwrap();
    w.proxy.put(&options).await;
    a.provider.trip(&w, &Jar::default(), "", (PAT, PAT, true)).await.says(401, "e-mailed link");
    w.reset_password(PAT, OWN_PASSWORD).await.is(204);
}
