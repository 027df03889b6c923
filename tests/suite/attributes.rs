//! The profile, preferences and attributes: who writes each, who reads it, and how large it gets.

use crate::harness::company::rivals;
use crate::harness::*;

#[tokio::test]
async fn a_user_writes_their_profile_and_preferences_and_nothing_of_the_admins() {
    let w = World::start().await;
    let pat = w.user().await;
    let change = |fields| w.patch("/auth/me", fields).by(&pat);
    let profile = json!({"name": "Pat", "given_name": "Patricia", "locale": "pt_BR", "phone_number": "+49 30 123456", "picture": "https://img.example.com/p.png"});
    change(profile).await.is(200);
    change(json!({"preferences": {"theme": "dark", "mail": {"news": true, "tips": true}}})).await.is(200);
    change(json!({"given_name": null, "preferences": {"theme": null, "mail": {"tips": false}}})).await.is(200);
    let me = w.get("/auth/me").by(&pat).await;
    assert_eq!(json!([me["name"], me["given_name"], me["locale"]]), json!(["Pat", null, "pt-BR"]));
    assert_eq!(me["preferences"], json!({"mail": {"news": true, "tips": false}}));

    for field in [json!({"attributes": {"plan": "gold"}}), json!({"external_id": "1"}), json!({"groups": ["x"]})] {
        change(field).await.says(403, "Only an admin");
    }
    for (field, value) in [
        ("locale", json!("English please")),
        ("phone_number", json!("<b>")),
        ("picture", json!("javascript:alert(1)")),
        ("preferences", json!({"x": "y".repeat(1024)})),
        ("preferences", json!([])),
    ] {
        assert!(change(json!({field: value})).await.is(400)["fields"].get(field).is_some(), "{field}");
    }
    change(json!({"role": "admin"})).await.says(400, "nothing");
    assert_eq!(w.audited("user.updated").await.len(), 3);
}

#[tokio::test]
async fn the_platform_and_each_tenant_keep_their_own_attributes() {
    let (w, a, b) = rivals().await;
    let pat = w.member(&a.id, "user").await;
    w.grant(&pat, &b.id, "user").await;
    w.change_user(&pat, json!({"external_id": "crm-1", "attributes": {"plan": "free", "seats": 1}})).await;
    a.change(&w, &pat.id, json!({"external_id": "a-1", "attributes": {"plan": "gold"}, "groups": ["ops"]}))
        .await
        .is(200);
    w.change_user(&pat, json!({"attributes": {"seats": null, "trial": 1.5}})).await;
    let seen = async |by: &str| {
        let user = w.get(&format!("/users/{}", pat.id)).by(by).await.is(200);
        json!([user["external_id"], user["attributes"], user["groups"]])
    };
    assert_eq!(seen(&w.root).await, json!(["crm-1", {"plan": "free", "trial": 1.5}, []]));
    assert_eq!(seen(&a.owner.token).await, json!(["a-1", {"plan": "gold"}, ["ops"]]));
    assert_eq!(seen(&b.owner.token).await, json!([null, {}, []]));
    assert!(!w.get("/auth/me").by(&pat).await.body.contains("free"));

    // The profile is the whole person's, so neither one tenant's admin nor its provider's session changes it.
    w.patch("/auth/me", json!({"preferences": {"secret": "hobby"}})).by(&pat).await.is(200);
    a.change(&w, &pat.id, json!({"given_name": "Mallory"})).await.is(403);
    w.patch("/auth/me", json!({"name": "Mallory"})).by(a.sign_on(&w, &pat.email).await).await.is(403);
    assert!(!w.get(&format!("/users/{}", pat.id)).by(&a.owner).await.body.contains("hobby"));
    b.change(&w, &a.owner.id, json!({"attributes": {"x": 1}})).await.is(404);
    a.change(&w, &a.owner.id, json!({"attributes": {"x": 1}})).await.is(403);

    w.delete(&format!("/tenants/{}/users/{}", a.id, pat.id)).by(&a.owner).await.is(204);
    w.grant(&pat, &a.id, "user").await;
    assert_eq!(seen(&a.owner.token).await, json!([null, {}, []]));

    let path = format!("/tenants/{}", a.id);
    w.patch(&path, json!({"attributes": {"tier": "basic"}})).by(&w.root).await.is(200);
    w.patch(&path, json!({"attributes": {"tier": "enterprise"}})).by(&a.owner).await.is(200);
    assert_eq!(w.get(&path).by(&w.root).await["attributes"], json!({"tier": "basic"}));
    assert_eq!(w.get(&path).by(&a.owner).await["attributes"], json!({"tier": "enterprise"}));
}

/// As DynamoDB counts it, but for a byte or two of each number.
fn size(value: &Value) -> usize {
    match value.as_object().unwrap().iter().next().unwrap() {
        (_, Value::String(text)) => text.len(),
        (_, Value::Array(items)) => 3 + items.iter().map(|item| 1 + size(item)).sum::<usize>(),
        (_, Value::Object(fields)) => {
            3 + fields.iter().map(|(name, field)| 1 + name.len() + size(field)).sum::<usize>()
        }
        _ => 1,
    }
}

#[tokio::test]
async fn a_user_with_full_attributes_and_five_sessions_is_one_read_unit() {
    let w = World::start().await;
    let pat = w.user().await;
    for _ in 0..4 {
        w.sign_in(&pat.email).await;
    }
    let fill = |bytes: usize| json!({"attributes": {"x": "y".repeat(bytes - 8)}});
    w.patch(&format!("/users/{}", pat.id), fill(2049)).by(&w.root).await.says(400, "2048 bytes");
    w.change_user(&pat, fill(2048)).await;
    w.patch(&format!("/users/{}", pat.id), json!({"attributes": {"more": 1}})).by(&w.root).await.is(400);
    w.change_user(&pat, json!({"name": "Pat Sample", "given_name": "Pat", "family_name": "Sample", "locale": "en", "external_id": "x".repeat(36), "preferences": {"x": "y".repeat(200)}})).await;
    let item = w.proxy.items(&format!("USER#{}", pat.id)).await.remove(0);
    assert!((3000..=4096).contains(&size(&json!({"M": item}))), "{}", size(&json!({"M": item})));
}

#[tokio::test]
async fn a_chosen_id_is_the_platforms_to_give_and_is_given_once() {
    let w = World::start().await;
    let tenant =
        |id: &str| w.post("/tenants", json!({"id": id, "name": "Acme", "attributes": {"tier": 2}})).by(&w.root);
    assert_eq!(tenant("acme").await.is(201)["attributes"]["tier"], 2);
    let owner = w.member("acme", "tenant_owner").await;
    let client = |id: &str, by: &str| {
        w.post("/oauth/clients", json!({"client_id": id, "name": "c", "grant_types": ["client_credentials"]})).by(by)
    };
    client("shop", &owner.token).await.is(403);
    assert_eq!(client("shop", &w.root).await.is(201)["client_id"], "shop");
    for id in ["aegis", "Restricted", &owner.id] {
        client(id, &w.root).await.is(400);
    }
    w.delete("/oauth/clients/shop").by(&w.root).await.is(204);
    w.delete("/tenants/acme").by(&w.root).await.is(204);
    w.tick().await;
    assert_eq!(
        [client("shop", &w.root).await.status, tenant("acme").await.status, tenant("default").await.status],
        [409; 3]
    );
    // Users and clients are both the `sub` of tokens.
    let imported =
        w.post("/users/import?keep_ids=true", json!({"id": "shop", "email": "s@example.com"})).by(&w.root).await;
    assert!(imported["warnings"][0]["detail"].to_string().contains("once was"), "{}", imported.body);
    w.post("/users/import?keep_ids=true", json!({"id": "pat", "email": "p@example.com"})).by(&w.root).await.is(200);
    client("pat", &w.root).await.is(409);
}
