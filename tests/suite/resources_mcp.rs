//! Resource indicators, and clients that are known only by a metadata document.

use crate::harness::dpop::claims;
use crate::harness::oauth::{Client, REDIRECT};
use crate::harness::receiver::Receiver;
use crate::harness::*;

const MCP: &str = "https://mcp.example.com";
const OTHER: &str = "https://other.example.com/mcp";

#[tokio::test]
async fn a_resource_sets_the_audience_only_for_a_client_that_lists_it() {
    let w = World::start().await;
    let (plain, listing) = (w.client().await, w.client_of(&w.root, json!({"resources": [MCP, OTHER]})).await);
    let jar = w.browser(&w.user().await.email).await;
    let tokens = async |client: &Client| {
        client.redeem(&w, &client.ask(&w, &jar, &format!("resource={MCP}/")).await.redirected("code")).await.is(200)
    };
    assert_eq!(claims(&tokens(&plain).await.text("access_token"))["aud"], json!(plain.id));
    let issued = tokens(&listing).await;
    assert_eq!(
        json!([claims(&issued.text("access_token"))["aud"], claims(&issued.text("id_token"))["aud"]]),
        json!([MCP, listing.id])
    );
    assert_eq!(listing.ask(&w, &jar, "resource=aegis").await.redirected("error"), "invalid_target");

    let refresh = |token: &str, resource: &str| {
        listing.post(&w, "token", &[("grant_type", "refresh_token"), ("refresh_token", token), ("resource", resource)])
    };
    refresh(&issued.text("refresh_token"), OTHER).await.says(400, "invalid_target");
    let next = refresh(&issued.text("refresh_token"), "").await.is(200);
    assert_eq!(claims(&next.text("access_token"))["aud"], MCP);
    w.patch(&format!("/oauth/clients/{}", listing.id), json!({"resources": []})).by(&w.root).await.is(200);
    refresh(&next.text("refresh_token"), "").await.says(400, "invalid_target");

    let owner = w.member(&w.tenant().await, "tenant_owner").await;
    w.post("/oauth/clients", json!({"name": "c", "redirect_uris": [REDIRECT], "resources": [MCP]}))
        .by(&owner)
        .await
        .is(403);
}

fn publish(receiver: &Receiver, path: &str, more: Value) -> Client {
    let id = format!("{}{path}", receiver.url);
    let mut document = json!({"client_id": id, "client_name": "<Agent>", "redirect_uris": [REDIRECT]});
    document.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    Client { id: receiver.reply(path, document), secret: String::new() }
}

async fn allowed(w: &World, client: &Client, jar: &Jar) -> Reply {
    let query = format!("{}&resource={MCP}&scope=openid+groups+tools+report:read", client.request());
    let page = w.get(&format!("~/oauth/authorize?{query}")).jar(jar).await.says(200, "is not registered here");
    assert!(page.body.contains(MCP) && page.body.contains("app.example.com") && !page.body.contains("<Agent>"));
    let code = w.submit(jar, &format!("~/oauth/consent?{query}"), &[("decision", "allow")]).await.redirected("code");
    client.redeem(w, &code).await.is(200)
}

#[tokio::test]
async fn a_documents_client_gets_a_token_for_an_mcp_resource_alone_and_always_asks() {
    let (w, receiver) = (World::with(&[LOOPBACK]).await, Receiver::start().await);
    let (client, pat) = (publish(&receiver, "/client.json", json!({})), w.user().await);
    let (jar, service) = (w.browser(&pat.email).await, w.service_key(None).await);
    let advertised = async || {
        w.get("~/.well-known/oauth-authorization-server").await["client_id_metadata_document_supported"].clone()
    };
    client.ask(&w, &jar, &format!("resource={MCP}")).await.says(400, "not registered");
    assert!(advertised().await == false && receiver.received("/client.json").is_empty());
    w.settings(json!({"mcp_resources": [MCP]})).await;
    assert_eq!(advertised().await, true);

    allowed(&w, &client, &jar).await;
    let tokens = allowed(&w, &client, &jar).await;
    let (access, said) = (tokens.text("access_token"), claims(&tokens.text("access_token")));
    assert_eq!(json!([said["aud"], said["client_id"], said["scope"]]), json!([MCP, client.id, "openid tools"]));
    assert_eq!(receiver.received("/client.json").len(), 1);
    // Nobody is sent to a stranger's address unasked, not even with an error.
    for query in ["", "resource=https://other.example.com", &format!("resource={MCP}&prompt=none")] {
        client.ask(&w, &jar, query).await.is(400);
    }

    let introspect = async |audience: Option<&str>| {
        w.post("/auth/introspect", json!({"token": access, "audience": audience})).by(&service).await["active"].clone()
    };
    assert_eq!(
        json!([introspect(None).await, introspect(Some(OTHER)).await, introspect(Some(MCP)).await]),
        json!([false, false, true])
    );
    assert_eq!([w.demo(&access).await, w.get("/auth/me").by(&access).await.status], [403; 2]);
    let authorizer = aegis_authorizer::Authorizer::new(&w.app(&[("AUTHORIZER_AUDIENCE", MCP)])).unwrap();
    let event = json!({"type": "TOKEN", "authorizationToken": format!("Bearer {access}"), "methodArn": "arn:aws:execute-api:r:1:a/s/POST/mcp"});
    let answer = authorizer.handle(serde_json::from_value(event).unwrap()).await.unwrap();
    assert_eq!(answer["context"]["user_id"], json!(pat.id));

    let refresh = client.refresh(&w, &tokens.text("refresh_token")).await.is(200).text("refresh_token");
    w.settings(json!({"mcp_resources": [OTHER]})).await;
    assert_eq!((introspect(Some(MCP)).await, client.refresh(&w, &refresh).await.status), (json!(false), 400));
    w.settings(json!({"mcp_resources": [MCP]})).await;
    let listed = w.get("/oauth/consents").by(&pat).await.items();
    w.delete(&format!("/oauth/consents/{}", listed[0]["client_id"].as_str().unwrap())).by(&pat).await.is(204);
    assert_eq!(introspect(Some(MCP)).await, false);
}

#[tokio::test]
async fn a_document_must_be_its_own_and_be_where_aegis_may_go() {
    let (w, receiver) = (World::with(&[LOOPBACK]).await, Receiver::start().await);
    w.settings(json!({"mcp_resources": [MCP]})).await;
    let (jar, query) = (w.browser(&w.user().await.email).await, format!("resource={MCP}"));
    for (path, change, cause) in [
        ("/a", json!({"client_id": "https://famous.example.com/client.json"}), "another client_id"),
        ("/b", json!({"redirect_uris": ["https://elsewhere.example.com"]}), "redirect_uri"),
        ("/c", json!({"redirect_uris": ["javascript:alert(1)"]}), "must be https"),
        ("/d", json!({"token_endpoint_auth_method": "client_secret_basic"}), "private_key_jwt"),
        ("/e", json!({"padding": "x".repeat(17_000)}), "could not be fetched"),
        ("/f", json!({"client_name": null}), "client_name"),
        ("/x/../g", json!({}), "dot segment"),
    ] {
        publish(&receiver, path, change).ask(&w, &jar, &query).await.says(400, cause);
    }
    receiver.answer(302);
    publish(&receiver, "/moved", json!({})).ask(&w, &jar, &query).await.says(400, "could not be fetched");
    assert!(receiver.received("/elsewhere").is_empty());

    let guarded = World::start().await;
    guarded.settings(json!({"mcp_resources": [MCP]})).await;
    receiver.answer(200);
    publish(&receiver, "/private", json!({}))
        .ask(&guarded, &Jar::default(), &query)
        .await
        .says(400, "could not be fetched");
    assert!(receiver.received("/private").is_empty());
}
