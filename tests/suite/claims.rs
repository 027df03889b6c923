//! Declared claims, the scopes `roles` and `groups`, and asking for a second factor.

use crate::harness::company::rivals;
use crate::harness::dpop::claims;
use crate::harness::*;

#[tokio::test]
async fn the_settings_claims_reach_tokens_and_the_context_where_a_change_shows_at_once() {
    let w = World::start().await;
    let (pat, service) = (w.user().await, w.service_key(None).await);
    w.change_user(&pat, json!({"external_id": "crm-1", "attributes": {"plan": "free", "limits": {"seats": 3}}})).await;
    w.patch("/tenants/default", json!({"attributes": {"region": "eu"}})).by(&w.root).await.is(200);
    let map = json!({"plan": "attributes.plan", "https://app.example.com/seats": "attributes.limits.seats", "crm": "external_id",
        "region": "tenant.attributes.region", "org": "tenant.name", "app_role": "role", "permissions": "permissions", "none": "attributes.absent"});
    w.settings(json!({"claims": map})).await;

    let token = w.sign_in(&pat.email).await.text("access_token");
    let said = claims(&token);
    let picked = ["plan", "https://app.example.com/seats", "crm", "region", "org", "app_role", "permissions"]
        .map(|name| &said[name]);
    assert_eq!(json!(picked), json!(["free", 3, "crm-1", "eu", "Default", "user", ["own.read", "own.write"]]));
    assert!(said.get("none").is_none());

    let key = w.key(&pat, "read").await.text("key");
    w.change_user(&pat, json!({"attributes": {"plan": "gold"}})).await;
    w.outwait_facts();
    w.context_of(&token).await;
    w.proxy.reset(None);
    let context = w.context_of(&token).await;
    assert_eq!(w.proxy.operations(), ["BatchGetItem"]);
    let picked =
        ["plan", "https___app_example_com_seats", "permissions", "email_verified", "amr"].map(|name| &context[name]);
    assert_eq!(json!(picked), json!(["gold", "3", "own.read own.write", "true", "pwd"]));
    assert!(context.text("auth_time").parse::<i64>().unwrap().abs_diff(said["iat"].as_i64().unwrap()) <= 2);
    w.change_user(&pat, json!({"attributes": {"plan": "platinum"}})).await;
    let by_key = w.context_of(&key).await;
    assert_eq!(json!([by_key["plan"], by_key["amr"], by_key["auth_time"]]), json!(["platinum", "", ""]));

    let introspect = |by: &str| w.post("/auth/introspect", json!({"token": token})).by(by);
    assert_eq!(introspect(&service).await["claims"]["plan"], "platinum");
    assert_eq!(introspect(&w.service_key(Some("default")).await).await["claims"], json!({}));

    // Someone who owes a password change gets a token that says nothing.
    w.change_user(&pat, json!({"must_change_password": true})).await;
    assert!(claims(&w.sign_in(&pat.email).await.text("access_token")).get("plan").is_none());
}

#[tokio::test]
async fn no_declared_claim_replaces_one_of_ours_or_comes_from_what_a_user_writes() {
    let w = World::start().await;
    let (pat, client) = (
        w.user().await,
        w.client_of(&w.root, json!({"scopes": ["openid", "profile", "email", "phone", "roles", "groups"]})).await,
    );
    let profile = json!({"name": "P", "given_name": "P", "family_name": "S", "locale": "en", "phone_number": "+1 555 0100", "picture": "https://example.com/p"});
    w.patch("/auth/me", profile).by(&pat).await.is(200);
    let tokens = client.exchange(&w, &pat).await.await.is(200);
    let ours = [
        claims(&pat.token),
        claims(&tokens.text("access_token")),
        claims(&tokens.text("id_token")),
        w.context_of(tokens.text("access_token")).await.json,
        w.context_of(w.key(&pat, "read").await.text("key")).await.json,
    ];
    assert_eq!(
        json!([ours[2]["given_name"], ours[2]["phone_number"], ours[2]["phone_number_verified"]]),
        json!(["P", "+1 555 0100", false])
    );
    let names = ours.iter().flat_map(|said| said.as_object().unwrap().keys().cloned());
    for name in names.chain(["User-Id", "SUB", "nbf", "a b", ""].map(String::from)) {
        w.patch("/settings", json!({"claims": {name: "attributes.x"}})).by(&w.root).await.is(400);
    }
    for source in ["preferences.plan", "name", "attributes", "attributes."] {
        w.patch("/settings", json!({"claims": {"plan": source}})).by(&w.root).await.says(400, "must come from");
    }
    let many: serde_json::Map<_, _> = (0..21).map(|n| (format!("c{n}"), json!("role"))).collect();
    w.patch("/settings", json!({"claims": many})).by(&w.root).await.says(400, "20 at most");
    w.patch("/settings", json!({"claim": {}})).by(&w.root).await.says(400, "unknown field");
}

#[tokio::test]
async fn a_tenant_forges_no_claim_for_somebody_elses_app() {
    let (w, mut a, _) = rivals().await;
    let map =
        json!({"plan": "attributes.plan", "tier": "tenant.attributes.tier", "crm": "external_id", "app_role": "role"});
    w.settings(json!({"claims": map})).await;
    w.post(&format!("/tenants/{}/roles", a.id), json!({"name": "billing", "level": 20})).by(&a.owner).await.is(201);
    let pat = w.member(&a.id, "billing").await;
    w.change_user(&pat, json!({"attributes": {"plan": "free"}, "groups": ["beta"]})).await;
    a.change(
        &w,
        &pat.id,
        json!({"attributes": {"plan": "gold"}, "external_id": "boss", "groups": ["finance", "admin"]}),
    )
    .await
    .is(200);
    w.patch(&format!("/tenants/{}", a.id), json!({"attributes": {"tier": "top"}})).by(&a.owner).await.is(200);
    w.outwait_facts();
    a.provider.groups = vec!["ops"];
    let jar = a.provider.browser(&w, &pat.email).await;

    let fields = |more: Value| json!({"claims": map, "scopes": ["openid", "roles", "groups"], "tenant_aware": more});
    let told = async |by: &str, aware: bool| {
        let tokens = w.client_of(by, fields(json!(aware))).await.tokens(&w, &jar).await;
        let (id, access) = (claims(&tokens.text("id_token")), tokens.text("access_token"));
        let info = w.get("~/oauth/userinfo").by(&access).await.is(200);
        let pick = |said: &Value| json!(["plan", "tier", "crm", "app_role"].map(|name| &said[name]));
        assert!(pick(&id) == pick(&claims(&access)) && pick(&id) == pick(&info.json) && id["groups"] == info["groups"]);
        (pick(&id), id["roles"].clone(), id["groups"].clone(), pick(&w.context_of(&access).await.json))
    };
    let of_a = |name: &str| format!("{}:{name}", a.id);
    let platforms = json!(["free", null, null, of_a("billing")]);
    let groups = json!([of_a("billing"), "beta", of_a("finance"), of_a("group:admin"), of_a("ops")]);
    assert_eq!(told(&w.root, false).await, (platforms.clone(), json!([of_a("billing")]), groups, platforms.clone()));
    let groups = json!(["billing", "beta", "finance", "group:admin", "ops"]);
    assert_eq!(
        told(&w.root, true).await,
        (json!(["free", null, null, "billing"]), json!(["billing"]), groups, platforms)
    );
    // The tenant's own app hears the tenant. The platform's service behind the authorizer still does not.
    let (own, groups) =
        (json!(["gold", "top", "boss", "billing"]), json!(["billing", "finance", "group:admin", "ops"]));
    assert_eq!(
        told(&a.owner.token, false).await,
        (own, json!(["billing"]), groups, json!(["free", null, null, "none"]))
    );
    w.post("/oauth/clients", json!({"name": "c", "grant_types": ["client_credentials"], "claims": {"x": "hook.x"}}))
        .by(&a.owner)
        .await
        .says(400, "hook");
    w.patch("/settings", json!({"claims": {}})).by(&a.owner).await.is(403);
}

#[tokio::test]
async fn what_a_tenant_makes_long_crowds_out_no_claim_of_the_platforms() {
    let (w, a, _) = rivals().await;
    w.settings(json!({"claims": {"a_groups": "groups", "z_note": "attributes.note"}})).await;
    let pat = w.member(&a.id, "user").await;
    w.change_user(&pat, json!({"attributes": {"note": "x".repeat(1700)}})).await;
    a.change(&w, &pat.id, json!({"groups": (0..30).map(|n| format!("team{n}")).collect::<Vec<_>>()})).await.is(200);
    let token = w.sign_in(&pat.email).await.text("access_token");
    assert!(claims(&token)["z_note"].is_string() && claims(&token)["claims_omitted"] == json!(["a_groups"]));
    assert!(token.len() < 4000, "{} bytes do not fit a cookie", token.len());
}

#[tokio::test]
async fn an_app_that_asks_for_a_second_factor_gets_no_code_without_one() {
    let w = World::start().await;
    let (pat, client) = (w.user().await, w.client().await);
    let jar = w.browser(&pat.email).await;
    client.ask(&w, &jar, "acr_values=mfa").await.says(200, "Two-step verification is required");
    assert_eq!(client.ask(&w, &jar, "acr_values=mfa&prompt=none").await.redirected("error"), "interaction_required");
    let plain = client.ask(&w, &jar, "acr_values=silver").await.redirected("code");
    assert!(claims(&client.redeem(&w, &plain).await.text("id_token")).get("acr").is_none());

    let (secret, _) = w.add_totp(&pat).await;
    let next = client.ask(&w, &jar, "acr_values=silver+mfa").await.redirected("next");
    let pending = w.form_login(&jar, &pat.email, &next).await.is(200).field("mfa_pending_token");
    w.submit(&jar, "~/login/mfa", &[("mfa_pending_token", &pending), ("code", &w.code(&secret, 0)), ("next", &next)])
        .await
        .is(302);
    let tokens = client.redeem(&w, &w.get(&format!("~{next}")).jar(&jar).await.redirected("code")).await.is(200);
    assert_eq!(claims(&tokens.text("id_token"))["acr"], "mfa");
    assert_eq!(w.context_of(tokens.text("access_token")).await["amr"], "pwd otp mfa");
}
