//! `before_sign_up` and `before_sign_in`. Hooks that are Lambda functions are in `tests/deploy`.

use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::Time;
use aegis_shared::model::webhook::Webhook;

use crate::harness::company::rivals;
use crate::harness::dpop::claims;
use crate::harness::passkey::Passkey;
use crate::harness::proxy::Fault;
use crate::harness::*;

fn no() -> Value {
    json!({"allow": false, "message": "Pay <b>first</b>"})
}

#[track_caller]
fn refused(reply: Reply) {
    let on_page = reply.body.contains("Pay &#60;b&#62;first") && !reply.body.contains("<b>");
    let in_json = reply["error"] == "hook_refused" && reply["detail"] == "Pay <b>first</b>";
    assert!(reply.status == 403 && (on_page || in_json) && !reply.body.contains("access_token"), "{reply:?}");
}

#[tokio::test]
async fn before_sign_in_stands_in_every_way_in_and_its_message_is_text() {
    let (w, a, _) = rivals().await;
    let (pat, keyed, coded) = (w.member(&a.id, "user").await, w.user().await, w.user().await);
    let (passkey, (secret, _)) = (Passkey::register(&w, &keyed).await, w.add_totp(&coded).await);
    let (idp, client, jar) = (w.saml_idp(json!({})).await, w.client().await, w.browser(&pat.email).await);
    let sessions = w.proxy.items("SESSION#").await.len();
    let hook = w.hook("before_sign_in", no()).await;

    w.login(&pat.email, "wrong").await.is(401);
    let pending = w.pending(&coded.email).await;
    assert!(hook.calls().is_empty());
    refused(w.second_step(&pending, &w.code(&secret, 0)).await);
    refused(w.login(&pat.email, PASSWORD).await);
    refused(w.form_login(&Jar::default(), &pat.email, "/").await);
    refused(w.post("/auth/magic-link/verify", json!({"token": w.link("magic-link", &pat.email).await})).await);
    refused(passkey.sign_in(&w, &keyed.id).await.await);
    refused(a.provider.trip(&w, &Jar::default(), "", ("s", &pat.email, true)).await);
    refused(w.saml_trip(None, "new@example.com").await.complete(&w, &idp).await);
    let code = client.post(&w, "device_authorization", &[]).await.text("user_code");
    refused(w.submit(&jar, "~/oauth/device", &[("user_code", &code), ("decision", "allow")]).await);

    let methods: Vec<_> = hook.calls().iter().map(|call| call["method"].clone()).collect();
    assert_eq!(methods, ["password", "password", "password", "magic_link", "passkey", "oidc", "saml", "device_code"]);
    assert_eq!(json!([hook.calls()[1]["user"]["email"], hook.calls()[1]["tenant_id"]]), json!([pat.email, a.id]));
    assert_eq!((w.proxy.items("SESSION#").await.len(), w.audited("aegis.hook_refused").await.len()), (sessions, 8));
    assert!(w.get("/users?q=new@").by(&w.root).await.items().is_empty());
}

#[tokio::test]
async fn before_sign_up_stands_in_every_way_that_is_not_the_platforms_own() {
    let (w, a, _) = rivals().await;
    let (invitation, squatted) =
        (a.acceptance(&w, "invited@example.com").await, a.squat(&w, "squatted@example.com").await);
    let register = |email: &str| w.post("/auth/register", json!({"email": email, "password": PASSWORD}));
    register("early@example.com").await.is(202);
    let hook = w.hook("before_sign_up", no()).await;
    let users = w.proxy.items("USER#").await.len();

    refused(register("new@example.com").await);
    refused(
        w.post("/auth/verify-email", json!({"token": w.mailed_token("early@example.com").await, "password": PASSWORD}))
            .await,
    );
    refused(invitation.clone().await);
    refused(a.provider.trip(&w, &Jar::default(), "", ("s", "new@example.com", true)).await);
    refused(w.post("/users", json!({"email": "new@example.com", "password": PASSWORD})).by(&a.owner).await);
    let disown = json!({"token": w.link("password-reset", &squatted.email).await, "new_password": PASSWORD, "new_account": true});
    refused(w.post("/auth/password-reset/confirm", disown).await);
    let imported = w.post("/users/import", json!({"email": "new@example.com"})).by(&a.owner).await;
    assert_eq!(imported["errors"][0]["detail"], "Pay <b>first</b>");
    assert!(w.proxy.items("USER#").await.len() == users && w.mail("new@example.com").await.is_empty());
    w.user().await;
    let sources: Vec<_> = hook.calls().iter().map(|call| call["source"].clone()).collect();
    assert_eq!(sources, ["registration", "registration", "invitation", "sso", "admin", "handover", "import"]);

    hook.answer(
        json!({"allow": true, "user": {"given_name": "Pat", "attributes": {"plan": "trial"}, "role": "admin"}}),
    );
    register("new@example.com").await.is(202);
    let verified = w
        .post("/auth/verify-email", json!({"token": w.mailed_token("new@example.com").await, "password": PASSWORD}))
        .await;
    assert!(hook.calls().len() == 8 && hook.calls()[7]["user"]["id"] == verified["id"]);
    for id in [verified.text("id"), invitation.await.is(200).text("id")] {
        let user = w.get(&format!("/users/{id}")).by(&w.root).await;
        assert_eq!(
            json!([user["given_name"], user["attributes"], user["role"]]),
            json!(["Pat", {"plan": "trial"}, "user"])
        );
    }
}

#[tokio::test]
async fn a_hook_is_called_once_and_signed_and_its_claims_stay_on_the_session() {
    let w = World::start().await;
    let pat = w.user().await;
    w.settings(json!({"claims": {"seat": "hook.seat"}})).await;
    let hook = w.hook("before_sign_in", json!({"allow": true, "claims": {"seat": 7}})).await;
    w.sign_in(&pat.email).await;
    w.proxy.reset(None);
    w.sign_in(&pat.email).await;
    let commit = w.proxy.operations().iter().position(|operation| operation == "TransactWriteItems").unwrap();
    w.proxy.reset(Some((commit, Fault::Partial)));
    let signed_in = w.sign_in(&pat.email).await;
    w.proxy.reset(None);
    assert_eq!(hook.calls().len(), 3);
    assert_ne!(hook.calls()[1]["id"], hook.calls()[2]["id"]);

    let (headers, body) = hook.receiver.received("/before_sign_in").remove(0);
    let header = |name: &str| headers[name].to_str().unwrap();
    let at = Time::from_seconds(header("webhook-timestamp").parse().unwrap());
    assert_eq!(
        header("webhook-signature"),
        Webhook::signature(&Secret::new(&hook.secret), header("webhook-id"), at, &body.to_string())
    );

    hook.answer(no());
    let refreshed = w.refresh(&signed_in.text("refresh_token")).await.is(200).text("access_token");
    assert_eq!(json!([claims(&refreshed)["seat"], w.context_of(&refreshed).await["seat"]]), json!([7, "7"]));
    assert!(hook.calls().len() == 3 && w.context_of(&pat).await.json.get("seat").is_none());
}

#[tokio::test]
async fn a_hook_that_fails_lets_nobody_in_locks_nobody_out_and_shows_why() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "1")]).await;
    let (pat, hook) = (w.user().await, w.hook("before_sign_in", json!({})).await);
    w.expect_faults();
    let fails = async |cause: &str| {
        w.login(&pat.email, PASSWORD).await.is(503);
        let shown = w.get("/hooks/before_sign_in").by(&w.root).await.is(200);
        assert!(
            shown["last_failure"]["reason"].to_string().contains(cause) && shown.json.get("secret").is_none(),
            "{}",
            shown.body
        );
    };
    for (answer, cause) in [
        (json!({}), "not like"),
        (json!({"allow": "true"}), "not like"),
        (json!([true]), "not like"),
        (json!({"allow": true, "claims": {"x": "y".repeat(3000)}}), "claims"),
        (json!({"allow": true, "user": {"locale": "no such"}}), "language tag"),
    ] {
        hook.answer(answer);
        fails(cause).await;
    }
    hook.answer(json!({"allow": true}));
    for status in [500, 302, 204] {
        hook.receiver.answer(status);
        fails(&status.to_string()).await;
    }
    w.put("/hooks/before_sign_in", json!({"url": format!("{}/slow", hook.receiver.url)})).by(&w.root).await.is(200);
    w.outwait_facts();
    w.login(&pat.email, PASSWORD).await.is(503);
    assert_eq!(hook.receiver.received("/slow").len(), 1);

    aegis_rotate::handle(&w.dev.functions.instance("RotateFunction").unwrap(), &json!({"action": "remove-hooks"}))
        .await
        .unwrap();
    w.outwait_facts();
    w.sign_in(&pat.email).await;
}

#[tokio::test]
async fn a_hook_is_one_safe_address_or_one_function() {
    let w = World::start().await;
    let put = |name: &str, fields| w.put(&format!("/hooks/{name}"), fields).by(&w.root);
    let (url, arn) = ("https://hooks.example.com/in", "arn:aws:lambda:eu-west-1:123456789012:function:gate");
    put("after_sign_in", json!({"url": url})).await.is(404);
    for fields in [
        json!({}),
        json!({"url": url, "function_arn": arn}),
        json!({"url": "https://10.0.0.1/"}),
        json!({"function_arn": "gate"}),
    ] {
        put("before_sign_in", fields).await.is(400);
    }
    let has_secret = async |fields| put("before_sign_in", fields).await.is(200).json.get("secret").is_some();
    assert!(has_secret(json!({"url": url})).await && !has_secret(json!({"url": url})).await);
    assert!(
        has_secret(json!({"url": url, "rotate_secret": true})).await && !has_secret(json!({"function_arn": arn})).await
    );
    w.delete("/hooks/before_sign_in").by(&w.root).await.is(204);
    w.get("/hooks/before_sign_in").by(&w.root).await.is(404);
}
