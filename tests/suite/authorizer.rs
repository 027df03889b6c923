//! The authorizer, given the sample events that the `aws_lambda_events` crate ships.

use std::path::PathBuf;
use std::sync::LazyLock;

use aegis_authorizer::Authorizer;

use crate::harness::*;

const TOKEN: &str = "custom-auth-request";
const REST: &str = "custom-auth-request-type-request";
const HTTP_V1: &str = "v2-custom-authorizer-v1-request";
const HTTP_V2: &str = "v2-custom-authorizer-v2-request";
const SOCKET: &str = "v2-custom-authorizer-websocket-request";
const SPARSE: [&str; 3] = [
    "v2-custom-authorizer-v2-request-without-cookies",
    "v2-custom-authorizer-v2-request-without-identity-source",
    "v2-custom-authorizer-v2-request-null-maps",
];

static SAMPLES: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut cargo = std::process::Command::new(env!("CARGO"));
    cargo
        .args(["metadata", "--offline", "--format-version", "1", "--filter-platform", "host-tuple"])
        .current_dir(process::repository());
    let metadata: Value = serde_json::from_str(&process::run(&mut cargo).out).unwrap();
    let events =
        metadata["packages"].as_array().unwrap().iter().find(|package| package["name"] == "aws_lambda_events").unwrap();
    PathBuf::from(events["manifest_path"].as_str().unwrap()).with_file_name("src/fixtures")
});

fn sample(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(SAMPLES.join(format!("example-apigw-{name}.json"))).unwrap()).unwrap()
}

/// The sample, as a request with this method and bearer credential.
fn event(name: &str, method: &str, credential: &str) -> Value {
    let mut event = sample(name);
    if name == TOKEN {
        event["methodArn"] = json!(format!("arn:aws:execute-api:us-east-1:123456789012:abc/prod/{method}/reports/1"));
        event["authorizationToken"] = json!(format!("Bearer {credential}"));
    } else {
        (event["httpMethod"], event["requestContext"]["http"]["method"]) = (json!(method), json!(method));
        event["headers"] = json!({"Authorization": format!("bearer {credential}")});
    }
    event
}

async fn ask(w: &World, settings: &[(&str, &str)], event: Value) -> Result<Value, String> {
    let authorizer = Authorizer::new(&w.app(settings)).unwrap();
    authorizer.handle(serde_json::from_value(event).unwrap()).await.map_err(|failure| failure.error_message)
}

fn allows(answer: &Value) -> bool {
    answer.get("isAuthorized").map_or_else(
        || answer["policyDocument"]["Statement"][0]["Effect"].as_str().unwrap() == "Allow",
        |verdict| verdict == true,
    )
}

#[tokio::test]
async fn every_kind_of_gateway_gets_its_own_form_of_yes() {
    let w = World::start().await;
    let pat = w.user().await;
    for name in [TOKEN, REST, HTTP_V1, HTTP_V2, SOCKET].into_iter().chain(SPARSE) {
        let event = event(name, "GET", &pat.token);
        let answer = ask(&w, &[], event.clone()).await.unwrap();
        let context = answer["context"].as_object().unwrap();
        assert!(
            allows(&answer) && context.values().all(Value::is_string) && context["user_id"] == pat.id,
            "{name}: {answer}"
        );
        assert_eq!(
            context.keys().collect::<Vec<_>>(),
            [
                "amr",
                "auth_method",
                "auth_time",
                "email",
                "email_verified",
                "permissions",
                "role",
                "session_id",
                "tenant_id",
                "user_id"
            ]
        );
        assert_eq!(answer.get("isAuthorized").is_some(), name.contains("v2-request"), "{name}");
        let policy = ask(&w, &[("AUTHORIZER_RESPONSE", "policy")], event.clone()).await.unwrap();
        assert_eq!(
            policy["policyDocument"]["Statement"][0]["Resource"],
            *event.get("routeArn").unwrap_or(&event["methodArn"]),
            "{name}"
        );
    }
}

#[tokio::test]
async fn every_kind_of_gateway_gets_its_own_form_of_401_403_and_failure() {
    let w = World::start().await;
    let read_only = w.key(&w.root, "read").await.text("key");
    for name in [TOKEN, REST, SOCKET] {
        assert_eq!(ask(&w, &[], sample(name)).await, Err("Unauthorized".to_owned()), "{name}");
    }
    for name in [HTTP_V1, HTTP_V2].into_iter().chain(SPARSE) {
        assert_eq!(ask(&w, &[], sample(name)).await, Ok(json!({"errorMessage": "Unauthorized"})), "{name}");
        assert!(!allows(&ask(&w, &[("AUTHORIZER_UNAUTHORIZED", "403")], sample(name)).await.unwrap()));
    }
    for name in [TOKEN, REST, HTTP_V1, HTTP_V2] {
        let denial = ask(&w, &[], event(name, "DELETE", &read_only)).await.unwrap();
        assert!(!allows(&denial) && denial["context"]["error"] == "forbidden", "{name}: {denial}");
    }
    w.expect_faults();
    w.proxy.set_down(true);
    for name in [TOKEN, REST, HTTP_V1, HTTP_V2, SOCKET] {
        assert!(
            ask(&w, &[], event(name, "GET", &read_only)).await.is_err_and(|message| message.contains("unavailable"))
        );
    }
}

#[tokio::test]
async fn cookies_are_found_where_each_gateway_puts_them() {
    let w = World::start().await;
    let ours = format!("sessionid={}", w.browser(ROOT_EMAIL).await.get("sessionid"));
    let (mut rest, mut http, mut socket) = (event(REST, "GET", ""), event(HTTP_V2, "GET", ""), sample(SOCKET));
    (rest["headers"]["Cookie"], rest["multiValueHeaders"]) = (json!("a=b"), json!({"Cookie": [ours, "a=b"]}));
    http["cookies"] = json!(["city=Zürich", "bad=\u{1}", ours]);
    socket["headers"] = json!({"Cookie": ours, "Origin": w.dev.url});
    for event in [rest, http, socket.clone()] {
        assert!(allows(&ask(&w, &[], event).await.unwrap()));
    }
    socket["headers"]["Origin"] = json!("https://evil.example");
    assert!(!allows(&ask(&w, &[], socket.clone()).await.unwrap()));
    socket["queryStringParameters"] = json!({"access_token": w.root});
    assert!(allows(&ask(&w, &[], socket).await.unwrap()));
}

#[tokio::test]
async fn a_policy_fits_its_limit_and_a_path_cannot_widen_it() {
    let w = World::start().await;
    let resource = async |path: &str| {
        let mut event = event(TOKEN, "GET", &w.root);
        event["methodArn"] = json!(format!("arn:aws:execute-api:us-east-1:1:abc/prod/GET/{path}"));
        ask(&w, &[], event).await.unwrap()["policyDocument"]["Statement"][0]["Resource"].as_str().unwrap().to_owned()
    };
    assert!(!resource("reports/*").await.contains('*'));
    let long = resource(&"é".repeat(700)).await;
    assert!(long.len() <= 512 && long.ends_with("é*"));
}

#[tokio::test]
async fn a_stage_can_require_an_audience() {
    let w = World::start().await;
    let (pat, client) = (w.user().await, w.client().await);
    let delegated = client.exchange(&w, &pat).await.await.is(200).text("access_token");
    for (token, audience, expected) in [
        (&pat.token, "aegis", true),
        (&pat.token, &client.id, false),
        (&delegated, "aegis", false),
        (&delegated, &client.id, true),
    ] {
        let mut event = event(HTTP_V2, "GET", token);
        event["stageVariables"] = json!({"aegis_audience": audience});
        assert_eq!(allows(&ask(&w, &[], event).await.unwrap()), expected);
    }
}

#[tokio::test]
async fn appsync_is_answered_with_its_cache_off_and_a_read_key_may_not_mutate() {
    let w = World::start().await;
    let pat = w.user().await;
    let key = w.key(&pat, "read").await.text("key");
    let sample: Value =
        serde_json::from_slice(&std::fs::read(SAMPLES.join("example-appsync-lambda-auth-request.json")).unwrap())
            .unwrap();
    for (credential, document, allowed) in [
        (pat.token.as_str(), "mutation { add }", true),
        (&format!("Bearer {key}"), "query { reports }", true),
        (&key, "query A { reports } mutation B { add }", false),
        ("junk", "{ reports }", false),
    ] {
        let mut event = sample.clone();
        (event["authorizationToken"], event["requestContext"]["queryString"]) = (json!(credential), json!(document));
        event["requestHeaders"] = json!({"authorization": credential, "cookie": format!("aegis_token={}", pat.token)});
        let answer = ask(&w, &[], event).await.unwrap();
        assert_eq!((allows(&answer), &answer["ttlOverride"]), (allowed, &json!(0)), "{document}");
        assert_eq!(answer["resolverContext"]["user_id"] == pat.id, allowed);
    }
}

#[tokio::test]
async fn a_proof_names_the_url_that_the_client_called_whatever_the_gateway_makes_of_it() {
    let (w, key) = (World::start().await, dpop::DeviceKey::new());
    let credential = w.enrolment(&w.user().await, &key).await.await.is(201).text("credential");
    for path in ["/demo/a%20b%2Fc%23d", "/demo/%C3%BC%3Fx", "/demo/100%2525"] {
        key.call(&w, "GET", path, &credential).await.is(200);
    }
    for sent in ["/demo/42%20", "/demo/x%2F..%2F42"] {
        let (url, digest) = (format!("{}/demo/42", w.dev.url), aegis_shared::model::secret::Digest::of(&credential));
        let claims = json!({"jti": sent, "htm": "GET", "htu": url, "iat": w.now().seconds(), "ath": digest});
        let call = w.get(&format!("~{sent}")).header("authorization", format!("DPoP {credential}"));
        call.header("dpop", key.sign("dpop+jwt", &claims)).await.is(401);
    }
    let base = "https://api.example.com/v1/";
    for (name, base, url, allowed) in [
        (HTTP_V2, "", "https://api.example.com/prod/reports/a%20b", true),
        (HTTP_V2, "", "https://api.example.com/v1/reports/a%20b", false),
        (HTTP_V2, base, "https://api.example.com/v1/reports/a%20b?page=2", true),
        (HTTP_V2, base, "https://api.example.com/v1/reports/a", false),
        (HTTP_V2, base, "https://api.example.com/v1/prod/reports/a%20b", false),
        (HTTP_V2, base, "https://other.example.com/v1/reports/a%20b", false),
        (HTTP_V1, base, "https://api.example.com/v1/reports/a%20b", true),
        (REST, base, "https://api.example.com/v1/reports/a%20b", true),
        (REST, base, "https://api.example.com/reports/a%20b", false),
    ] {
        let (mut event, digest) = (event(name, "GET", ""), aegis_shared::model::secret::Digest::of(&credential));
        let claims = json!({"jti": format!("{name}{base}{url}"), "htm": "GET", "htu": url, "iat": w.now().seconds(), "ath": digest});
        event["headers"] =
            json!({"Authorization": format!("DPoP {credential}"), "DPoP": key.sign("dpop+jwt", &claims)});
        event["methodArn"] = json!("arn:aws:execute-api:us-east-1:123456789012:abc/prod/GET/reports/a b");
        (event["rawPath"], event["stageVariables"]) = (json!("/prod/reports/a b"), json!({"aegis_base_url": base}));
        (event["requestContext"]["stage"], event["requestContext"]["domainName"]) =
            (json!("prod"), json!("api.example.com"));
        assert_eq!(
            ask(&w, &[], event).await.is_ok_and(|answer| answer.get("errorMessage").is_none() && allows(&answer)),
            allowed,
            "{name} {url}"
        );
    }
}
