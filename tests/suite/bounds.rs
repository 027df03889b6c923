//! Whatever is kept in one item, or read whole, can be filled to its stated number and no further.

use crate::harness::passkey::Passkey;
use crate::harness::*;

async fn holds_exactly(most: usize, add: impl AsyncFn(usize) -> Call) {
    for index in 0..most {
        let added = add(index).await.await;
        assert!(added.status < 300, "number {index}: {added:?}");
    }
    let refused = add(most).await.await.says(409, &most.to_string());
    assert!(refused.body.to_lowercase().contains("at most"), "{refused:?}");
}

#[tokio::test]
async fn a_deployment_has_300_address_blocks() {
    let w = World::start().await;
    holds_exactly(300, async |n| w.post("/ip-blocks", json!({"cidr": format!("2001:db8:{n}::/48")})).by(&w.root)).await;
}

#[tokio::test]
async fn a_tenant_has_50_roles() {
    let w = World::start().await;
    let role = |n| json!({"name": format!("r{n}"), "level": 20, "permissions": []});
    holds_exactly(50, async |n| w.post("/tenants/default/roles", role(n)).by(&w.root)).await;
}

#[tokio::test]
async fn a_realm_has_20_webhooks_and_20_connections_that_are_on() {
    let w = World::start().await;
    let webhook = json!({"url": "https://hooks.example.com/x", "events": ["test.never"]});
    holds_exactly(20, async |_| w.post("/webhooks", webhook.clone()).by(&w.root)).await;
    let provider = |n| json!({"id": format!("p{n}"), "preset": "github", "issuer": "https://git.example.com", "client_id": "a", "client_secret": "not-a-real-secret"});
    holds_exactly(20, async |n| w.post("/sso/providers", provider(n)).by(&w.root)).await;
}

#[tokio::test]
async fn a_user_has_250_keys() {
    let w = World::start().await;
    let pat = w.user().await;
    holds_exactly(250, async |_| w.post("/api-keys", json!({"name": "k"})).by(&pat)).await;
}

#[tokio::test]
async fn a_user_has_40_tenants() {
    let w = World::start().await;
    let pat = w.user().await;
    holds_exactly(40, async |n| {
        let tenant = if n == 0 { "default".to_owned() } else { w.tenant().await };
        w.post("/rbac/grant", json!({"user_id": pat.id, "tenant_id": tenant, "role": "readonly"})).by(&w.root)
    })
    .await;
}

#[tokio::test]
async fn a_user_has_20_passkeys_and_each_of_them_once() {
    let w = World::start().await;
    let pat = w.user().await;
    holds_exactly(20, async |_| Passkey::new().registration(&w, &pat).await).await;

    let kim = w.user().await;
    let key = Passkey::register(&w, &kim).await;
    assert!((400..500).contains(&key.registration(&w, &kim).await.await.status));
}

#[tokio::test]
async fn a_resource_has_200_grants() {
    let w = World::start().await;
    let file: String = (0..=200).map(|n| format!("many{n}@example.com\n")).collect();
    w.call("POST", "/users/import").body("text/csv", format!("email\n{file}")).by(&w.root).await.is(200);
    w.put("/resources/report/1", json!({})).by(&w.root).await;
    holds_exactly(200, async |n| {
        let found = w.get(&format!("/users?q=many{n}@")).by(&w.root).await.items();
        w.put("/resources/report/1/grants", json!({"user_id": found[0]["id"], "permissions": ["report:read"]}))
            .by(&w.root)
    })
    .await;
}

#[tokio::test]
async fn a_user_has_20_linked_identities() {
    let w = World::start().await;
    let (idp, email) = (w.saml_idp(json!({})).await, w.account(json!({})).await);
    let stated = format!(
        r#"<a:Attribute Name="email"><a:AttributeValue>{email}</a:AttributeValue></a:Attribute></a:AttributeStatement>"#
    );
    for n in 0..=20 {
        let mut trip = w.saml_trip(None, &format!("subject-{n}")).await;
        trip.assertion = trip.assertion.replace("</a:AttributeStatement>", &stated);
        assert_eq!(trip.complete(&w, &idp).await.status == 200, n < 20, "number {n}");
    }
}
