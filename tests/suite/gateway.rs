//! What API Gateway and Lambda do to a request, and what a deployment has to spare.

use std::io::Read;

use aegis::dev::template::Template;
use aegis_shared::model::gateway_path::as_delivered;
use aegis_shared::model::secret::Digest;
use aegis_shared::service::context::Context;

use crate::harness::*;

#[test]
fn paths_arrive_as_they_were_seen_to_on_aws() {
    for (sent, arrives) in [
        ("/a%20b%23%2F%C3%BC", Some("/a b#/ü")),
        ("/a%3Fb", Some("/a")),
        ("/100%25x", None),
        ("/%252F%253F%2525", Some("//?%")),
    ] {
        assert_eq!(as_delivered(sent).as_deref(), arrives);
    }
}

#[tokio::test]
async fn every_resource_id_travels_in_the_query_and_stands_for_no_other() {
    let w = World::start().await;
    let (service, pat) = (w.service_key(Some("default")).await, w.user().await);
    let ids = ["42", "42?x", "42/grants", "a/b", "100%", "%41", "A", "..", "-", " 42", "a+b #ü"];
    let at = |id: &str, below: &str| {
        format!(
            "/resources/report/-{below}?id={}",
            url::form_urlencoded::byte_serialize(id.as_bytes()).collect::<String>()
        )
    };
    for id in ids {
        assert_eq!(w.put(&at(id, ""), json!({})).by(&service).await.is(201)["id"], id);
        let grant = json!({"user_id": pat.id, "permissions": ["report:read"]});
        assert_eq!(w.put(&at(id, "/grants"), grant).by(&service).await.is(200)["id"], id);
    }
    for (path, id) in
        [("42", "42"), ("-", "-"), ("a+b%20%23%C3%BC", "a+b #ü"), ("%252541", "%41"), ("42%253Fx", "42?x")]
    {
        assert_eq!(w.get(&format!("/resources/report/{path}")).by(&service).await.is(200)["id"], id);
    }
    // As on AWS.
    assert_eq!(w.get("/resources/report/42%3Fx").by(&service).await["id"], "42");
    w.get("/resources/report/a%2Fb").by(&service).await.is(404);
    w.get("/resources/report/100%25").by(&service).await.is(400);

    // The cut takes `/grants` with it, which must neither give the resource away nor delete it.
    let grant = json!({"user_id": pat.id, "permissions": ["report:read"]});
    w.put("/resources/report/42%3Fx/grants", grant).by(&service).await.says(400, "/grants");
    w.delete(&format!("/resources/report/42%3Fx/grants?user_id={}", pat.id)).by(&service).await.says(400, "/grants");
    w.delete("/resources/report/42?id=42%3Fx").by(&service).await.says(400, "write -");
    w.get(&at("", "")).by(&service).await.is(400);
    for id in ids {
        w.delete(&at(id, "")).by(&service).await.is(204);
    }
}

#[tokio::test]
async fn a_page_loads_one_script_and_one_stylesheet_that_a_browser_keeps() {
    let (w, other) = (World::start().await, World::with(&[("BRAND_COLOR", "#112233")]).await);
    let loaded = async |w: &World, page| {
        let page = w.get(page).await.is(200).body;
        let names = page.split('"').filter(|word| word.ends_with(".js") || word.ends_with(".css"));
        names.map(str::to_owned).collect::<Vec<_>>()
    };
    for page in ["~/admin/", "~/account/"] {
        let (names, rebranded) = (loaded(&w, page).await, loaded(&other, page).await);
        assert!(names.len() == 2 && names[0] != rebranded[0] && names[1] == rebranded[1], "{names:?}");
        w.get(&format!("~{}", rebranded[0])).await.is(404);
        for name in names {
            let plain = w.get(&format!("~{name}")).header("accept-encoding", "gzip;q=0").await.is(200);
            assert!(plain.header("cache-control").contains("immutable") && !plain.body.contains("import(\""));
            let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
            let packed =
                http.get(format!("{}{name}", w.dev.url)).header("accept-encoding", "br, gzip").send().await.unwrap();
            assert_eq!(packed.headers()["content-encoding"], "gzip");
            let (packed, mut text) = (packed.bytes().await.unwrap(), String::new());
            flate2::read::GzDecoder::new(&*packed).read_to_string(&mut text).unwrap();
            assert!(text == plain.body && packed.len() * 3 < text.len());
        }
    }
}

#[tokio::test]
async fn the_most_blocks_are_a_small_item_for_the_authorizer_and_bootstrap_keeps_it_true() {
    let w = World::start().await;
    w.post("/ip-blocks", json!({"cidr": "203.0.113.0", "reason": "x".repeat(200)})).by(&w.root).await.is(201);
    // An earlier release writes the full list alone.
    let mut all = w.proxy.items("IPBLOCKS#all").await.remove(0);
    let block = |n: usize| {
        let mut block = all["blocks"]["L"][0].clone();
        block["M"]["cidr"]["S"] = json!(format!("203.{}.113.{}/32", n / 200, n % 200));
        block
    };
    all["blocks"]["L"] = (0..300).map(block).collect();
    w.proxy.put(&all).await;
    aegis_rotate::bootstrap(&Context::background(&w.dev.functions.instance("RotateFunction").unwrap())).await.unwrap();

    let refused = async || {
        w.wait(6);
        w.proxy.reset(None);
        w.get("~/demo/x").by(&w.root).from("203.1.113.99").await.is(403);
        json!(w.proxy.calls()).to_string().contains("IPBLOCKS#all")
    };
    assert!(!refused().await);
    let ranges = w.proxy.items("IPBLOCKS#ranges").await.remove(0);
    assert!(ranges.to_string().len() < 8192);
    w.proxy.remove(&ranges).await;
    assert!(refused().await);
}

#[tokio::test]
async fn a_function_knows_the_proxy_by_the_digest_of_its_secret() {
    let (w, secret) = (World::start().await, "another-secret-of-thirty-two-characters");
    let app = w.app(&[("TRUSTED_PROXY_SECRET", ""), ("TRUSTED_PROXY_DIGEST", Digest::of(secret).as_str())]);
    for (shown, client) in [(secret, "203.0.113.7"), (Digest::of(secret).as_str(), "192.0.2.1")] {
        let headers = [("x-aegis-proxy-secret", shown), ("x-forwarded-for", "203.0.113.7")];
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        assert_eq!(Context::for_request(&app, Some("192.0.2.1"), &headers).ip.unwrap().to_string(), client);
    }
    assert!(!Template::load().unwrap().defaults().0.contains_key("TRUSTED_PROXY_SECRET"));
}
