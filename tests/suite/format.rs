//! Stored format version 1 still opens and works. The fixture is a frozen deployment with every kind of record; its
//! keys and credentials were made for it and guard nothing. Records that later releases added are in
//! `format-1-additions`, whose files go on top of that deployment.

use aegis::dev::template::Template;
use aegis_shared::edge::ambient::Clock;
use aegis_shared::model::secret::from_base64url;

use crate::harness::dpop::DeviceKey;
use crate::harness::passkey::Passkey;
use crate::harness::proxy::Proxy;
use crate::harness::*;

fn fixture(file: &str) -> String {
    std::fs::read_to_string(process::repository().join("tests/fixtures/format-1").join(file)).unwrap()
}

fn items(file: &str) -> Vec<Value> {
    fixture(file).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

const ADDITIONS: [&str; 3] =
    ["../format-1-additions/worker.jsonl", "../format-1-additions/accounts.jsonl", "../format-1-additions/apps.jsonl"];

/// The deployment, at the moment when it was frozen, and what its users held.
async fn thaw() -> (World, impl Fn(&str) -> String) {
    let about: Value = serde_json::from_str(&fixture("about.json")).unwrap();
    let (proxy, data, clock) = (Proxy::start().await, tempfile::tempdir().unwrap(), Clock::default());
    for (name, text) in about["files"].as_object().unwrap() {
        aegis_shared::edge::folder::Folder(data.path().to_owned())
            .create(name, text.as_str().unwrap().as_bytes())
            .unwrap();
    }
    proxy.restore(&items("items.jsonl")).await;
    clock.advance(about["frozen_at"].as_i64().unwrap() + 1 - clock.now().seconds());
    let mut w =
        World::on(proxy, data, &[("AEGIS_PUBLIC_URL", "http://localhost:3000"), ("LOCKOUT_THRESHOLD", "1")], clock)
            .await;
    w.root = about["held"]["root_key"].as_str().unwrap().to_owned();
    (w, move |name: &str| about["held"][name].as_str().unwrap().to_owned())
}

#[test]
fn the_fixture_has_every_kind_of_record_that_a_function_may_write() {
    let (statements, items) =
        (Template::load().unwrap().0.to_string(), fixture("items.jsonl") + &ADDITIONS.map(fixture).concat());
    let writing = statements.split("\"Action\":").filter(|statement| statement.contains("dynamodb:PutItem"));
    let kinds: Vec<_> = writing
        .flat_map(|statement| statement.split('"').filter_map(|word| word.strip_suffix("#*")))
        .chain(["RATE"])
        .collect();
    assert!(kinds.len() > 40);
    assert_eq!(
        kinds.into_iter().filter(|kind| !items.contains(&format!("\"pk\":{{\"S\":\"{kind}#"))).collect::<Vec<_>>(),
        Vec::<&str>::new()
    );
}

#[tokio::test]
async fn every_credential_of_format_1_still_works() {
    let (w, held) = thaw().await;
    let ticket = json!({"requestContext": {"eventType": "CONNECT", "connectionId": "new"}, "queryStringParameters": {"ticket": held("ticket")}});
    assert_eq!(aegis_socket::handle(&w.app(&[]), &ticket).await["statusCode"], 200);
    for name in ["access_token", "api_key", "client_token"] {
        assert_eq!(w.demo(held(name)).await, 200, "{name}");
    }
    assert_eq!(
        (w.demo(held("signed_out_token")).await, w.login("locked@example.com", PASSWORD).await.status),
        (401, 401)
    );
    assert_eq!(
        w.get("~/demo/x").header("cookie", format!("sessionid={}", held("cookie"))).await.is(200)["permissions"],
        "report:read"
    );
    w.refresh(&held("refresh_token")).await.is(200);
    let client = oauth::Client { id: held("client_id"), secret: held("client_secret") };
    client.redeem(&w, &held("code")).await.is(200);
    client
        .post(&w, "token", &[("grant_type", "refresh_token"), ("refresh_token", &held("client_refresh_token"))])
        .await
        .is(200);
    client
        .post(&w, "token", &[("grant_type", "device_code"), ("device_code", &held("device_code"))])
        .await
        .says(400, "authorization_pending");
    let question = json!({"user_id": held("user_id"), "permission": "report:read", "resource": "report/1"});
    assert_eq!(w.post("/authz/check", question).by(held("service_key")).await["allowed"], true);

    let device = DeviceKey::from_seed(1);
    device.visit(&w, &held("device_credential")).header("host", "localhost:3000").await.is(200);
    w.post("/enroll", json!({"enrollment_token": held("enrollment_token"), "public_key": device.jwk()})).await.is(201);
    w.second_step(&held("pending_token"), &w.code(&held("totp_secret"), 30)).await.is(200);
    w.second_step(&w.pending("pat@example.com").await, &held("recovery_code")).await.is(200);
    Passkey(from_base64url(&held("passkey")).unwrap()).sign_in(&w, &held("user_id")).await.await.is(200);
    w.post("/auth/magic-link/verify", json!({"token": held("link")})).await.is(202);
    let saml =
        w.form("/sso/callback", &[("SAMLResponse", &held("saml_response")), ("RelayState", &held("relay_state"))]);
    saml.header("cookie", format!("aegis_sso={}", held("sso_cookie"))).await.says(200, "url=/account/");
    w.get("~/readyz").from("203.0.113.9").await.is(403);
}

#[tokio::test]
async fn every_list_and_the_worker_still_read_format_1() {
    let (w, held) = thaw().await;
    let deliveries = format!("/webhooks/{}/deliveries", held("webhook_id"));
    let lists = "/users /tenants /api-keys /auth/service-keys /devices /enrollment-tokens /webhooks /oauth/clients /sso/providers /ip-blocks /notifications /audit-logs";
    for list in lists.split(' ').chain([deliveries.as_str()]) {
        assert!(!w.get(list).by(&w.root).await.items().is_empty(), "{list}");
    }
    w.tick().await;
    assert_eq!(w.mail(ROOT_EMAIL).await.iter().filter(|mail| mail["subject"].to_string().contains("Reset")).count(), 1);
    let verified = w.get("/audit-logs/verify").by(&w.root).await.is(200);
    assert!(verified["problems"] == json!([]) && verified["entries"] != 0, "{}", verified.body);
    assert_ne!(w.get("/overview?days=1").by(&w.root).await["days"][0]["sign_ins"], 0);
}

#[tokio::test]
async fn jobs_in_lanes_and_a_tenants_removal_are_still_worked_off() {
    let (w, _) = thaw().await;
    w.proxy.restore(&items(ADDITIONS[0])).await;
    let resources = w.proxy.items("RESOURCE#").await.len();
    w.wait(10);
    w.tick().await;
    assert_eq!((w.mail("guest@example.com").await.len(), w.proxy.items("REMOVAL#").await.len()), (1, 0));
    assert_eq!(w.proxy.items("RESOURCE#").await.len(), resources - 1);
}

#[tokio::test]
async fn a_connection_of_format_1_keeps_its_comma_and_its_leniency() {
    let (w, _) = thaw().await;
    let saved = w.put("/sso/config", json!({"name": "Renamed"})).by(&w.root).await.is(200);
    let kept = ["group_separator", "ignore_group_case", "allow_cbc", "strict_profile"].map(|name| &saved[name]);
    assert_eq!(json!(kept), json!([",", true, true, false]));
}

#[tokio::test]
async fn unknown_attributes_survive_an_update_and_a_newer_format_is_not_guessed_at() {
    let w = World::start().await;
    let pat = w.user().await;
    let stored = async || w.proxy.items(&format!("USER#{}", pat.id)).await.remove(0);
    let mut item = stored().await;
    for place in ["", "/password/M", "/memberships/L/0/M"] {
        item.pointer_mut(place).unwrap()["from_a_later_release"] = json!({"S": "kept"});
    }
    w.proxy.put(&item).await;
    w.patch(&format!("/users/{}", pat.id), json!({"name": "Pat"})).by(&w.root).await.is(200);
    assert_eq!(stored().await.to_string().matches("from_a_later_release").count(), 3);

    item["v"] = json!({"N": "2"});
    w.proxy.put(&item).await;
    w.expect_faults();
    assert_eq!(w.demo(&pat).await, 503);
}

#[tokio::test]
async fn who_stands_behind_an_account_and_what_was_ended_stay_so() {
    let (w, _) = thaw().await;
    for item in items(ADDITIONS[1]) {
        w.proxy.put(&item).await;
    }
    let held: Value = serde_json::from_str(&fixture("../format-1-additions/accounts.json")).unwrap();
    let held = |name: &str| held[name].as_str().unwrap();
    let (a, b) = (held("tenant_a"), held("tenant_b"));
    let reach = async |token: &str| [w.demo_in(a, token).await.status, w.demo_in(b, token).await.status];
    assert_eq!(reach(&w.sign_in("shared@example.com").await.text("access_token")).await, [200, 403]);
    assert_eq!(reach(held("named_token")).await, [200, 200]);
    let former = json!({"email": "disowned@example.com", "password": PASSWORD, "tenant_id": a});
    w.post("/auth/login", former).await.is(200);
    assert_eq!([w.demo(held("revoked_key")).await, w.demo(held("renewed_token")).await], [401, 401]);

    w.login("known@example.com", "wrong").await.is(401);
    let known = w.login("known@example.com", PASSWORD).header("cookie", format!("aegis_browser={}", held("browser")));
    known.await.is(200);
    assert_eq!(w.demo(held("reviewed_key")).await, 200);
    w.submit(&Jar::default(), "~/reset-password/keys", &[("review", held("review")), ("decision", "allow")])
        .await
        .is(302);
    assert_eq!(w.demo(held("reviewed_key")).await, 401);
}

#[tokio::test]
async fn what_an_app_was_built_on_stays() {
    let (w, _) = thaw().await;
    for item in items(ADDITIONS[2]) {
        w.proxy.put(&item).await;
    }
    w.wait(30);
    let held: Value = serde_json::from_str(&fixture("../format-1-additions/apps.json")).unwrap();
    let held = |name: &str| held[name].as_str().unwrap();
    let context = w.context_of(w.sign_in("moved@example.com").await.text("access_token")).await;
    assert_eq!(json!([context["user_id"], context["plan"], context["role"]]), json!(["old-1", "gold", "editor"]));
    let user = w.get("/users/old-1").by(held("backend_token")).await.is(200);
    assert_eq!(json!([user["given_name"], user["groups"], user["preferences"]]), json!(["Mo", ["staff"], {"a": 1}]));
    assert_eq!(w.demo(held("lasting_token")).await, 200);
    assert_eq!(w.get("/invitations").by(&w.root).await.items()[0]["id"], held("invitation_id"));
    let fields = [("token", held("invitation")), ("password", company::OWN_PASSWORD)];
    assert!(w.submit(&Jar::default(), "~/invitation", &fields).await.header("location").contains("oauth%2Freturn"));
    let hook = w.get("/hooks/verify_password").by(&w.root).await.is(200);
    assert!(hook["users_moved"] == 2 && hook["last_failure"].is_object(), "{hook:?}");
    let again = w.post("/users/import?keep_ids=true", json!({"id": "old-2", "email": "next@example.com"})).by(&w.root);
    assert!(again.await.is(200).body.contains("once was"));
    w.tick().await;
    assert_eq!(w.proxy.items("JOB#").await.iter().filter(|job| job.to_string().contains("sessions_ended")).count(), 0);
}
