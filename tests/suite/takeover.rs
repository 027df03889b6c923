//! Whoever makes an account for someone else's address, or runs an identity provider, gains nothing from what that
//! person or a higher admin does later. `account_model` tells such stories at random.

use crate::harness::company::{OWN_PASSWORD, rivals};
use crate::harness::passkey::Passkey;
use crate::harness::saml::Idp;
use crate::harness::*;

const VICTIM: &str = "victim@example.com";

#[tokio::test]
async fn an_invitation_shuts_the_squatter_out() {
    let (w, a, b) = rivals().await;
    let squatter = a.squat(&w, VICTIM).await;
    a.change(&w, &squatter.id, json!({"email_verified": true})).await.is(403);
    let key = w.key(&squatter, "read").await.text("key");
    // A JSON sign-in link hands nothing over, and reaches only the tenant that made the account.
    let mailed = w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", VICTIM).await})).await.is(200);
    assert_eq!(w.get("/auth/me").by(mailed.text("access_token")).await["confined_to"], a.id);
    assert_eq!(w.demo(&squatter).await, 200);

    b.acceptance(&w, VICTIM).await.await.is(200);
    assert_eq!([w.demo(&squatter).await, w.demo(key).await, w.login(VICTIM, PASSWORD).await.status], [401; 3]);
    assert_eq!(w.demo_in(&b.id, w.own_session(VICTIM).await).await.is(200)["user_id"], squatter.id);
}

#[tokio::test]
async fn a_password_that_the_prover_shows_is_kept_but_stays_the_tenants() {
    let (w, a, b) = rivals().await;
    let person = a.squat(&w, VICTIM).await;
    w.post("/auth/invitations/accept", json!({"token": b.invite(&w, VICTIM).await})).by(&person).await.is(200);
    w.demo_in(&b.id, &person).await.is(200);
    let by_password = w.session_of(VICTIM).await;
    w.demo_in(&a.id, &by_password).await.is(200);
    w.demo_in(&b.id, &by_password).await.is(403);

    // Changing it from that tenant's session ends no session of the person's, and gains nothing.
    let change = json!({"current_password": PASSWORD, "new_password": OWN_PASSWORD});
    let changed = w.post("/auth/change-password", change).by(&by_password).await.is(200).text("access_token");
    w.demo_in(&b.id, changed).await.is(403);
    w.demo_in(&b.id, w.own_session(VICTIM).await).await.is(403);
    assert_eq!(w.demo_in(&b.id, &person).await.is(200)["user_id"], person.id);
}

#[tokio::test]
async fn a_tenant_cannot_get_back_into_an_account_that_its_owner_has_taken_until_they_say_yes() {
    let (w, a, _) = rivals().await;
    let platform = w.provider(&w.root, json!({})).await;
    for (email, by_reset) in [(VICTIM, true), ("second@example.com", false)] {
        let squatter = a.squat(&w, email).await;
        let owner = if by_reset {
            w.reset_password(email, OWN_PASSWORD).await.is(204);
            w.own_session(email).await
        } else {
            platform.browser(&w, email).await.get("aegis_token")
        };
        for change in
            [json!({"password": PASSWORD}), json!({"email": "thief@example.com"}), json!({"email_verified": false})]
        {
            a.change(&w, &squatter.id, change).await.says(403, "asked by mail");
        }
        w.call("POST", &format!("/users/{}/mfa/reset", squatter.id)).by(&a.owner).await.is(403);
        w.post("/enrollment-tokens", json!({"user_id": squatter.id})).by(&a.owner).await.is(403);
        a.provider.trip(&w, &Jar::default(), "", ("anyone", email, true)).await.says(401, "Check your mail");
        assert_eq!(w.get("/auth/me").by(&owner).await["tenants"][0]["accepted"], false);
        w.demo_in(&a.id, &owner).await.is(200);

        w.call("POST", &format!("/auth/memberships/{}/accept", a.id)).by(&owner).await.is(204);
        a.change(&w, &squatter.id, json!({"password": PASSWORD})).await.is(200);
    }
}

#[tokio::test]
async fn a_password_that_a_tenant_set_reaches_no_tenant_that_the_user_joins_later() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&a.id, "user").await;
    a.change(&w, &pat.id, json!({"password": PASSWORD, "must_change_password": false})).await.is(200);
    w.post("/auth/invitations/accept", json!({"token": b.invite(&w, &pat.email).await})).await.is(200);
    let admin_as_pat = w.session_of(&pat.email).await;
    w.demo_in(&b.id, &admin_as_pat).await.is(403);
    for (method, path) in [("POST", format!("{}/accept", a.id)), ("DELETE", b.id.clone())] {
        w.call(method, &format!("/auth/memberships/{path}")).by(&admin_as_pat).await.says(403, "one organisation only");
    }
    assert!(
        !w.get("/users/export?format=jsonl")
            .by(&w.root)
            .await
            .body
            .lines()
            .any(|row| row.contains(&pat.email) && row.contains("$argon"))
    );
}

#[tokio::test]
async fn a_mailbox_that_a_tenant_chose_proves_only_that_tenants_word() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&a.id, "user").await;
    a.change(&w, &pat.id, json!({"email": VICTIM})).await.is(200);
    b.acceptance(&w, VICTIM).await.await.says(409, "moved an account");
    let mailed = w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", VICTIM).await})).await.is(200);
    assert_eq!(w.get("/auth/me").by(mailed.text("access_token")).await["confined_to"], a.id);
    // Nor can whoever holds the account take what is offered to the address.
    b.provider.trip(&w, &Jar::default(), "", (VICTIM, VICTIM, true)).await.is(401);
    w.call("POST", &format!("/auth/memberships/{}/accept", b.id)).by(&pat).await.is(403);

    // The person's own session and the new mailbox together make it theirs again.
    b.acceptance(&w, VICTIM).await.by(&pat).await.is(200);
    w.demo_in(&b.id, &pat).await.is(200);
}

#[tokio::test]
async fn a_providers_verified_address_ends_all_that_came_of_a_mere_claim() {
    let (w, a, _) = rivals().await;
    let (jar, claim) = (Jar::default(), ("stranger", VICTIM, false));
    a.provider.trip(&w, &jar, "", claim).await.is(200);
    let key = w.key(jar.get("aegis_token"), "read").await.text("key");
    let owner = a.sign_on(&w, VICTIM).await;
    a.change(&w, &owner.id, json!({"role": "tenant_admin"})).await.is(200);
    assert_eq!([w.demo(jar.get("aegis_token")).await, w.demo(key).await], [401, 401]);
    a.provider.trip(&w, &Jar::default(), "", claim).await.says(401, "Sign in another way");

    // A second verified subject is no news, and ends nothing.
    a.provider.trip(&w, &Jar::default(), "", ("again", VICTIM, true)).await.is(200);
    assert_eq!(w.demo(&owner).await, 200);
}

#[tokio::test]
async fn with_a_second_factor_the_handover_waits_for_the_sign_in_that_passes_it() {
    let (w, a, b) = rivals().await;
    let made = a.squat(&w, VICTIM).await;
    let ((secret, codes), planted) = (w.add_totp(&made).await, Passkey::register(&w, &made).await);
    let token = b.invite(&w, VICTIM).await;
    w.post("/auth/invitations/accept", json!({"token": token})).await.says(409, "second factor");
    w.post("/auth/invitations/accept", json!({"token": token, "password": OWN_PASSWORD})).await.is(200);
    let by_passkey = planted.sign_in(&w, &made.id).await.await.is(200).text("access_token");
    w.demo_in(&b.id, &by_passkey).await.is(403);
    assert_eq!(w.get("/users").by(&b.owner).await.items().len(), 1);

    let pending = async || w.login(VICTIM, OWN_PASSWORD).await.is(202).text("mfa_pending_token");
    let owner = w.second_step(&pending().await, &w.code(&secret, 0)).await.is(200).text("access_token");
    w.demo_in(&b.id, owner).await.is(200);
    assert_eq!([w.demo(by_passkey).await, planted.sign_in(&w, &made.id).await.await.status], [401, 401]);
    w.second_step(&pending().await, &codes[0]).await.is(401);
}

#[tokio::test]
async fn a_password_that_a_stranger_registered_gains_nothing_from_the_owners_confirming() {
    let (w, _, b) = rivals().await;
    let register = async |email: &str, jar: &Jar| {
        w.submit(jar, "~/register", &[("email", email), ("password", PASSWORD)]).await.is(200);
        w.mailed_token(email).await
    };
    let token = register(VICTIM, &Jar::default()).await;
    w.submit(&Jar::default(), "~/verify-email", &[("token", &token)]).await.says(400, "is needed again");
    w.submit(&Jar::default(), "~/verify-email", &[("token", &token), ("password", OWN_PASSWORD)])
        .await
        .says(400, "not the one");
    w.post("/auth/verify-email", json!({"token": token})).await.is(200);
    let stranger = w.session_of(VICTIM).await;
    w.post("/auth/invitations/accept", json!({"token": b.invite(&w, VICTIM).await})).await.is(200);
    assert_eq!([w.demo(stranger).await, w.login(VICTIM, PASSWORD).await.status], [401, 401]);

    // Whoever shows the password, by typing it, by their browser or by their session, keeps it for every tenant.
    for (email, way) in [("typed@example.com", 0), ("browser@example.com", 1), ("session@example.com", 2)] {
        let (jar, other) = (Jar::default(), Jar::default());
        let token = register(email, &jar).await;
        match way {
            0 => w.submit(&other, "~/verify-email", &[("token", &token), ("password", PASSWORD)]).await.is(302),
            1 => w.submit(&jar, "~/verify-email", &[("token", &token)]).await.is(302),
            _ => w.post("/auth/verify-email", json!({"token": token})).await.is(200),
        };
        let accept = w.post("/auth/invitations/accept", json!({"token": b.invite(&w, email).await}));
        if way == 2 { accept.by(w.session_of(email).await) } else { accept }.await.is(200);
        w.demo_in(&b.id, w.session_of(email).await).await.is(200);
    }
}

#[tokio::test]
async fn what_comes_of_a_connection_stays_under_its_ceiling_when_the_user_is_promoted() {
    let (w, a, _) = rivals().await;
    let (admin, pat) = (w.member(&a.id, "tenant_admin").await, w.member(&a.id, "user").await);
    let (theirs, jar) = (w.provider(&admin, json!({})).await, Jar::default());
    theirs.trip(&w, &jar, "", ("puppet", &pat.email, true)).await.is(200);
    let (session, puppet) = (jar.get("aegis_token"), ("puppet", "other@example.com", true));
    let passkey = Passkey::register(&w, &session).await;
    a.provider.trip(&w, &jar, "?link=true", puppet).await.is(200);
    w.grant(&pat, &a.id, "tenant_owner").await;

    let by_passkey = passkey.sign_in(&w, &pat.id).await.await.is(200).text("access_token");
    let key = w.key(&session, "admin").await.text("key");
    w.delete(&format!(
        "/auth/webauthn/credentials/{}",
        w.get("/auth/webauthn/credentials").by(&session).await.items()[0]["id"].as_str().unwrap()
    ))
    .by(&session)
    .await
    .is(204);
    let linked = Jar::default();
    a.provider.trip(&w, &linked, "", puppet).await.is(200);
    for credential in [session, by_passkey, key, linked.get("aegis_token")] {
        assert_eq!(w.demo_in(&a.id, credential).await.is(200)["role"], "tenant_admin");
    }
    assert_eq!(w.demo_in(&a.id, &pat).await["role"], "tenant_owner");
}

#[tokio::test]
async fn what_a_tenants_session_links_or_allows_is_not_the_persons() {
    let (w, a, b) = rivals().await;
    let (pat, platform, own) =
        (w.member(&a.id, "user").await, w.provider(&w.root, json!({})).await, ("admin", "admin@example.com", true));
    let jar = a.provider.browser(&w, &pat.email).await;
    platform.trip(&w, &jar, "?link=true", own).await.is(200);
    let client = w.client().await;
    w.patch(&format!("/oauth/clients/{}", client.id), json!({"first_party": false})).by(&w.root).await.is(200);
    let asked = client.authorize(&w, &Person { token: jar.get("aegis_token"), ..pat.clone() }).await.says(200, "Allow");
    let action = saml::between(&asked.body, "action=\"", "\"").replace("&#38;", "&").replace("&amp;", "&");
    w.submit(&jar, &format!("~{action}"), &[("decision", "allow")]).await.is(302);
    client.authorize(&w, &pat).await.says(200, "Allow");

    w.grant(&pat, &b.id, "user").await;
    let later = Jar::default();
    platform.trip(&w, &later, "", own).await.is(200);
    w.demo_in(&b.id, later.get("aegis_token")).await.is(403);
}

#[tokio::test]
async fn a_platform_admin_vouches_for_an_account_by_taking_it_beyond_its_tenant() {
    let (w, a, b) = rivals().await;
    let made = a.squat(&w, VICTIM).await;
    let (secret, _) = w.add_totp(&made).await;
    assert_eq!(w.get(&format!("/users/{}", made.id)).by(&w.root).await["held_by"], a.id);
    w.grant(&made, &b.id, "user").await;
    w.demo_in(&b.id, &made).await.is(200);
    w.grant(&made, &a.id, "admin").await;
    let again = w.second_step(&w.pending(VICTIM).await, &w.code(&secret, 0)).await.is(200).text("access_token");
    w.get("/tenants").by(again).await.is(200);

    let fields =
        json!({"token": w.link("password-reset", VICTIM).await, "new_password": OWN_PASSWORD, "new_account": true});
    w.post("/auth/password-reset/confirm", fields).await.says(409, "cannot give up its address");
}

#[tokio::test]
async fn a_record_from_before_the_marks_is_its_tenants_only_if_unverified_and_in_one_tenant() {
    let (w, a, b) = rivals().await;
    let (lone, shared) = (a.squat(&w, VICTIM).await, a.squat(&w, "shared@example.com").await);
    w.grant(&shared, &b.id, "user").await;
    let verified = w.member(&a.id, "user").await;
    for mut user in w.proxy.items("USER#").await {
        user.as_object_mut().unwrap().remove("marks").unwrap();
        w.proxy.put(&user).await;
    }
    for (person, held) in [(&lone, true), (&shared, false), (&verified, false)] {
        let me = w.get("/auth/me").by(person).await.is(200);
        assert_eq!((me["confined_to"] == a.id, me["tenants"][0]["accepted"] == true), (held, !held), "{}", me.body);
    }
    // Being put out of its one tenant does not make it the person's.
    w.delete(&format!("/tenants/{}/users/{}", a.id, lone.id)).by(&a.owner).await.is(204);
    assert_eq!(w.get("/auth/me").by(&lone).await["confined_to"], a.id);
}

#[tokio::test]
async fn a_higher_admins_edit_does_not_lift_a_connections_ceiling_unasked() {
    let w = World::start().await;
    let idp = Idp::new();
    w.put("/sso/config", idp.config(json!({}))).by(w.member("default", "admin").await).await.is(200);
    for (change, status) in [(json!({"name": "Renamed"}), 401), (json!({"raise_ceiling": true}), 200)] {
        w.put("/sso/config", change).by(&w.root).await.is(200);
        w.saml_trip(None, ROOT_EMAIL).await.complete(&w, &idp).await.is(status);
    }
}

#[tokio::test]
async fn a_platform_admin_cannot_step_round_required_mfa_by_naming_another_tenant() {
    let w = World::start().await;
    let (admin, other) = (w.member("default", "admin").await, w.tenant().await);
    w.patch("/tenants/default", json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.get("/users").by(&admin).header("x-tenant-id", other).await.says(403, "MFA_ENROLLMENT_REQUIRED");
}

#[tokio::test]
async fn the_default_tenants_owner_does_not_decide_on_mfa_for_the_platform() {
    let w = World::start().await;
    let owner = w.member("default", "tenant_owner").await;
    w.patch("/tenants/default", json!({"require_mfa": true})).by(&owner).await.is(403);
    w.patch("/tenants/default", json!({"name": "Ours", "require_mfa": false})).by(&owner).await.is(200);
}

#[tokio::test]
async fn a_tenants_admin_gets_no_device_for_someone_who_also_belongs_elsewhere() {
    let w = World::start().await;
    let (admin, pat) = (w.member("default", "tenant_admin").await, w.user().await);
    let enrol = w.post("/enrollment-tokens", json!({"user_id": pat.id})).by(&admin);
    enrol.clone().await.is(201);
    w.grant(&pat, &w.tenant().await, "user").await;
    enrol.await.says(403, "also belongs elsewhere");
}

#[tokio::test]
async fn a_key_for_a_tenant_that_requires_mfa_cannot_be_made_from_another_without_it() {
    let w = World::start().await;
    let (pat, strict) = (w.user().await, w.tenant().await);
    w.grant(&pat, &strict, "user").await;
    w.patch(&format!("/tenants/{strict}"), json!({"require_mfa": true})).by(&w.root).await.is(200);
    w.wait(5);
    w.post("/api-keys", json!({"name": "k", "tenant_id": strict})).by(&pat).await.says(403, "MFA");
}

#[tokio::test]
async fn the_platforms_provider_signs_nobody_in_to_an_account_that_was_moved_to_their_address() {
    let (w, a, _) = rivals().await;
    let (planted, victim) = (w.member(&a.id, "user").await, "victim@example.com");
    a.change(&w, &planted.id, json!({"email": victim})).await.is(200);
    let provider = w.provider(&w.root, json!({})).await;
    provider.trip(&w, &Jar::default(), "", (victim, victim, true)).await.says(401, "moved an account");

    let (jar, token) = (Jar::default(), w.link("magic-link", victim).await);
    w.submit(&jar, "~/magic-link/confirm", &[("token", &token)]).await.says(200, "keep their access");
    w.submit(&jar, "~/magic-link/confirm", &[("token", &token), ("decision", "deny")]).await.is(302);
    assert_ne!(dpop::claims(&provider.browser(&w, victim).await.get("aegis_token"))["sub"], planted.id);
}
