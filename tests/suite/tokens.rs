//! Access and refresh tokens.

use aegis_shared::model::secret::base64url;
use jsonwebtoken::{Algorithm, EncodingKey, Header};

use crate::harness::*;

fn signing_key(w: &World) -> EncodingKey {
    let ring: Value =
        serde_json::from_slice(&std::fs::read(w.data.path().join("secrets/signing.json")).unwrap()).unwrap();
    EncodingKey::from_rsa_pem(ring["keys"][0]["material"].as_str().unwrap().as_bytes()).unwrap()
}

#[tokio::test]
async fn a_token_that_is_not_exactly_ours_is_refused() {
    let w = World::start().await;
    let (pat, cx) = (w.user().await, w.context());
    let claims = dpop::claims(&pat.token);
    let signed_with = async |name: &str, value: Value| {
        let mut claims = claims.clone();
        claims[name] = value;
        cx.sign(&claims).await.unwrap().expose().to_owned()
    };
    assert_eq!(w.demo(signed_with("jti", json!("tok_other")).await).await, 200);

    let published = w.get("~/.well-known/jwks.json").await.json["keys"][0].clone();
    let header = |algorithm| Header { kid: published["kid"].as_str().map(str::to_owned), ..Header::new(algorithm) };
    let other_key = EncodingKey::from_rsa_pem(&saml::Idp::new().key.private_key_to_pem_pkcs8().unwrap()).unwrap();
    let our_key = signing_key(&w);
    assert_eq!(w.demo(jsonwebtoken::encode(&header(Algorithm::RS256), &claims, &our_key).unwrap()).await, 200);
    let unsigned = [json!(header(Algorithm::RS512)), claims.clone()].map(|part| base64url(part.to_string())).join(".");
    let signature = jsonwebtoken::crypto::sign(unsigned.as_bytes(), &our_key, Algorithm::RS256).unwrap();
    let mislabelled = format!("{unsigned}.{signature}");
    let forged = [
        format!(
            "{}.{}.",
            base64url(json!({"alg": "none", "kid": published["kid"]}).to_string()),
            base64url(claims.to_string())
        ),
        format!("{}.", pat.token.rsplit_once('.').unwrap().0),
        jsonwebtoken::encode(&header(Algorithm::RS256), &claims, &other_key).unwrap(),
        jsonwebtoken::encode(
            &header(Algorithm::HS256),
            &claims,
            &EncodingKey::from_secret(published["n"].as_str().unwrap().as_bytes()).unwrap(),
        )
        .unwrap(),
        jsonwebtoken::encode(&header(Algorithm::PS256), &claims, &our_key).unwrap(),
        mislabelled,
        jsonwebtoken::encode(
            &Header { kid: Some("unknown".into()), ..Header::new(Algorithm::RS256) },
            &claims,
            &our_key,
        )
        .unwrap(),
        signed_with("type", json!("id")).await,
        signed_with("iss", json!("https://other.example.com")).await,
        signed_with("aud", json!("another-service")).await,
        signed_with("exp", json!(w.now().seconds() - 1)).await,
        signed_with("sid", json!("ses_unknown")).await,
        signed_with("sub", json!(w.user().await.id)).await,
        pat.refresh.clone(),
    ];
    for (index, token) in forged.iter().enumerate() {
        assert_eq!((w.demo(token).await, w.get("/auth/me").by(token).await.status), (401, 401), "forgery {index}");
    }
    w.refresh(&pat.token).await.is(401);
}

#[tokio::test]
async fn a_replaced_signing_key_counts_for_nothing_even_under_its_successors_name() {
    let w = World::start().await;
    let (pat, leaked) = (w.user().await, signing_key(&w));
    assert_eq!(w.demo(&pat).await, 200);
    aegis_rotate::handle(&w.app(&[]), &json!({"action": "replace-signing-keys"})).await.unwrap();
    w.wait(61);
    let renewed = w.refresh(&pat.refresh).await.is(200).text("access_token");
    let forged =
        jsonwebtoken::encode(&jsonwebtoken::decode_header(&renewed).unwrap(), &dpop::claims(&renewed), &leaked);
    assert_eq!([w.demo(forged.unwrap()).await, w.demo(&pat).await, w.demo(&renewed).await], [401, 401, 200]);
}

#[tokio::test]
async fn signing_out_ends_the_session_and_blacklists_the_token() {
    let w = World::start().await;
    let pat = w.user().await;
    let before = w.proxy.items(&format!("USER#{}", pat.id)).await;
    let signed_out = w.call("POST", "/auth/logout").by(&pat).await.is(204);
    assert!(signed_out.cookies().len() == 3 && signed_out.cookies().iter().all(|line| line.contains("Max-Age=0")));
    assert_eq!(w.demo(&pat).await, 401);
    w.refresh(&pat.refresh).await.is(401);

    // With the session put back, the blacklist alone still refuses the token.
    w.proxy.put(&before[0]).await;
    let (claims, blacklist) = (dpop::claims(&pat.token), w.proxy.items("REVOKED#").await);
    assert_eq!(blacklist[0]["ttl"]["N"], (claims["exp"].as_i64().unwrap() + 1).to_string());
    assert_eq!((w.demo(&pat).await, w.refresh(&pat.refresh).await.status), (401, 200));
}

#[tokio::test]
async fn twenty_parallel_refreshes_get_one_successor() {
    let w = World::with(&[("REFRESH_REUSE_GRACE_SECONDS", "120")]).await;
    let (pat, twin) = (w.user().await, w.twin().await);
    let replies = at_once((0..20).map(|n| w.refresh(&pat.refresh).at([&w.dev.url, &twin.url][n % 2]))).await;
    let successor = replies[0].text("refresh_token");
    assert!(successor != pat.refresh && replies.iter().all(|reply| reply["refresh_token"] == successor));
    w.wait(121);
    w.refresh(&successor).await.is(200);
}

#[tokio::test]
async fn a_spent_refresh_token_ends_the_session_after_the_grace_period() {
    let w = World::start().await;
    let pat = w.user().await;
    let second = w.refresh(&pat.refresh).await.is(200);
    w.wait(11);
    assert!(w.refresh(&pat.refresh).await.is(401).cookies().is_empty());
    assert_eq!(
        (w.refresh(&second.text("refresh_token")).await.status, w.demo(second.text("access_token")).await),
        (401, 401)
    );
    assert_eq!(w.audited("session.expired").await[0]["details"]["reason"], "refresh_reuse");
}

#[tokio::test]
async fn knowing_a_sessions_id_is_not_enough_to_end_it() {
    let w = World::start().await;
    let pat = w.user().await;
    let sid = dpop::claims(&pat.token)["sid"].as_str().unwrap().to_owned();
    w.refresh(&format!("ae_rt.{}.{sid}.made.up", pat.id)).await.is(401);
    w.call("POST", "/auth/logout")
        .header("cookie", format!("aegis_refresh=ae_rt.{}.{sid}.made.up", pat.id))
        .await
        .is(401);
    w.get("/auth/me").header("cookie", format!("sessionid=ae_sc.{}.{sid}.madeup", pat.id)).await.is(401);
    assert_eq!(w.demo(&pat).await, 200);
}

#[tokio::test]
async fn expired_items_are_refused_before_ttl_removes_them() {
    let w = World::start().await;
    let pat = w.user().await;
    let (jar, link) = (w.browser(&pat.email).await, w.link("magic-link", &pat.email).await);
    let key =
        w.post("/api-keys", json!({"name": "k", "expires_at": w.now().plus(3600)})).by(&pat).await.is(201).text("key");
    let stored = w.proxy.dump().await;
    w.wait(1801);
    assert_eq!((w.demo(&pat).await, w.demo(&key).await), (401, 200));
    w.post("/auth/magic-link/verify", json!({"token": link})).await.is(401);
    w.wait(7 * 86_400);
    assert_eq!(
        (w.refresh(&pat.refresh).await.status, w.demo(&key).await, w.get("/auth/me").jar(&jar).await.status),
        (401, 401, 200)
    );
    w.wait(7 * 86_400);
    w.get("/auth/me").jar(&jar).await.is(401);
    let now = w.proxy.dump().await;
    assert!(stored.iter().all(|item| now.iter().any(|kept| (&kept["pk"], &kept["sk"]) == (&item["pk"], &item["sk"]))));
}

#[tokio::test]
async fn the_search_for_leaks_finds_one() {
    let w = World::start().await;
    let key = w.key(&w.root, "read").await.text("key");
    w.post("/tenants", json!({"name": key})).by(&w.root).await.is(201);
    assert!(leaks::found_in(&w.proxy.written()).contains(&key) && leaks::log().contains("\"level\":\"TRACE\""));
    leaks::forget(&key);
}
