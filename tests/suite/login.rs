//! Passwords, the form, and what every response carries.

use crate::harness::*;

#[tokio::test]
async fn sign_in_gives_tokens_and_strict_cookies() {
    let w = World::with(&[("SECURE_COOKIES", "true")]).await;
    let signed_in = w.sign_in(ROOT_EMAIL).await;
    assert_eq!((&signed_in["token_type"], &signed_in["expires_in"]), (&json!("Bearer"), &json!(1800)));
    let claims = dpop::claims(&signed_in.text("access_token"));
    assert!(
        ["iss", "aud", "sub", "role", "jti", "sid", "type", "tenant_id", "iat", "exp"]
            .iter()
            .all(|name| !claims[name].is_null()),
        "{claims}"
    );
    for (name, path) in [("aegis_token=", "Path=/;"), ("aegis_refresh=", "Path=/api/v1/auth;")] {
        let cookie = signed_in.cookies().into_iter().find(|line| line.starts_with(name)).unwrap();
        assert!(["HttpOnly", "SameSite=Strict", "Secure", path].iter().all(|part| cookie.contains(part)), "{cookie}");
    }
    let me = w.get("/auth/me").by(signed_in.text("access_token")).await.is(200);
    assert_eq!((me.text("email"), me.text("role")), (ROOT_EMAIL.into(), "super_admin".into()));
    w.form("/auth/login", &[("username", ROOT_EMAIL), ("password", PASSWORD)]).await.is(200);
}

#[tokio::test]
async fn a_page_gets_its_refresh_token_only_as_a_cookie() {
    let w = World::start().await;
    let jar = Jar::default();
    let signed_in = w.login(ROOT_EMAIL, PASSWORD).header("origin", &w.dev.url).jar(&jar).await.is(200);
    assert!(signed_in["refresh_token"].is_null());
    w.call("POST", "/auth/refresh").jar(&jar).await.is(200);
}

#[tokio::test]
async fn names_match_in_any_case_and_passwords_in_either_unicode_form() {
    let w = World::start().await;
    let fields = json!({"email": " Pat@Example.com ", "username": "Pat.K", "password": "Gr\u{fc}ner-Tee-am-Morgen-42"});
    w.post("/users", fields).by(&w.root).await.is(201);
    for name in ["pat@example.com", "  PAT@EXAMPLE.COM\t", "pat.k", " PAT.K "] {
        w.login(name, "Gru\u{308}ner-Tee-am-Morgen-42").await.is(200);
    }
}

#[tokio::test]
async fn a_stranger_cannot_tell_which_accounts_exist() {
    let w = World::start().await;
    let (known, disabled) = (w.user().await, w.account(json!({"status": "disabled"})).await);
    let mut seen = Vec::new();
    for (name, password) in [(known.email.as_str(), "wrong"), ("nobody@example.com", "wrong"), (&disabled, PASSWORD)] {
        w.proxy.reset(None);
        let mut refusal = w.login(name, password).await.says(401, "Invalid credentials");
        refusal.json["request_id"].take();
        seen.push((refusal.json, w.proxy.operations()));
    }
    assert_eq!((&seen[0], &seen[0].0), (&seen[1], &seen[2].0));
    let reasons: Vec<_> =
        w.audited("auth.login_failed").await.iter().map(|entry| entry["details"]["failure_reason"].clone()).collect();
    assert_eq!(reasons, ["user_disabled", "unknown_user", "invalid_password"]);
}

#[tokio::test]
async fn the_policy_names_each_unmet_rule() {
    let w = World::start().await;
    let create =
        |password: &str| w.post("/users", json!({"email": "pat@example.com", "password": password})).by(&w.root);
    let problem = create("abc").await.is(400)["fields"]["password"].to_string();
    assert!(
        ["12 characters", "uppercase", "digit", "special"].iter().all(|rule| problem.contains(rule))
            && !problem.contains("lowercase"),
        "{problem}"
    );
    create(&"Aa1!".repeat(257)).await.says(400, "1024 bytes");
    create(&"Aa1!".repeat(256)).await.is(201);

    let classes = ["PASSWORD_REQUIRE_UPPERCASE", "PASSWORD_REQUIRE_DIGIT", "PASSWORD_REQUIRE_SPECIAL"]
        .map(|name| (name, "false"));
    let relaxed = World::with(&classes).await;
    relaxed
        .post("/users", json!({"email": "pat@example.com", "password": "onlylowercaseletters"}))
        .by(&relaxed.root)
        .await
        .is(201);
}

#[tokio::test]
async fn a_temporary_password_must_be_changed_before_anything_else() {
    let w = World::start().await;
    w.post("/users", json!({"email": "pat@example.com", "password": PASSWORD})).by(&w.root).await.is(201);
    let pat = w.session_of("pat@example.com").await;
    for path in ["/api-keys", "/auth/sessions", "~/demo/hello"] {
        assert_eq!(w.get(path).by(&pat).await.is(403)["detail"], "PASSWORD_CHANGE_REQUIRED");
    }
    assert_eq!(w.get("/auth/me").by(&pat).await.is(200)["must_change_password"], true);
    let change = |new: &str| {
        w.post("/auth/change-password", json!({"current_password": PASSWORD, "new_password": new})).by(&pat)
    };
    change(PASSWORD).await.says(400, "must differ");
    let changed = change("Another-Good-Password-5").await.is(200);
    assert_eq!((w.demo(changed.text("access_token")).await, w.demo(&pat).await), (200, 401));
    w.login(&pat.email, PASSWORD).await.is(401);
}

#[tokio::test]
async fn the_form_needs_its_token_and_sets_an_opaque_cookie() {
    let w = World::with(&[("SESSION_COOKIE_AGE", "3600")]).await;
    let jar = Jar::default();
    w.get("~/login").jar(&jar).await.is(200);
    for token in ["", &"0".repeat(64)] {
        w.form("~/api/login/", &[("username", ROOT_EMAIL), ("password", PASSWORD), ("csrfmiddlewaretoken", token)])
            .jar(&jar)
            .await
            .is(403);
    }
    let signed_in = w.form_login(&jar, ROOT_EMAIL, "/admin/users?q=a").await.is(302);
    assert_eq!(signed_in.header("location"), "/admin/users?q=a");
    let cookie = signed_in.cookies().into_iter().find(|line| line.starts_with("sessionid=")).unwrap();
    assert!(cookie.contains("Max-Age=3600") && cookie.contains("Expires="), "{cookie}");
    assert_eq!(w.get("~/demo/hello").jar(&jar).await.is(200)["auth_method"], "session");
    assert_eq!(w.demo(jar.get("sessionid")).await, 401);

    let held = format!("sessionid={}", jar.get("sessionid"));
    w.get("~/api/logout/").jar(&jar).header("sec-fetch-site", "cross-site").await.is(200);
    w.get("~/demo/hello").header("cookie", &held).await.is(200);
    w.get("~/api/logout/").jar(&jar).await.is(302);
    w.get("~/demo/hello").header("cookie", &held).await.is(401);
}

#[tokio::test]
async fn signing_in_again_extends_the_session_under_a_new_id() {
    let w = World::with(&[("SESSION_COOKIE_AGE", "3600")]).await;
    let jar = w.browser(&w.account(json!({"email": "pat@example.com"})).await).await;
    let first = jar.get("sessionid");
    w.wait(3000);
    w.form_login(&jar, "pat@example.com", "/").await.is(302);
    w.get("~/demo/hello").header("cookie", format!("sessionid={first}")).await.is(401);
    w.wait(3000);
    assert_eq!(w.get("/auth/sessions").jar(&jar).await.items().len(), 1);
}

#[tokio::test]
async fn next_leads_only_to_our_own_paths_and_allowed_origins() {
    let w = World::with(&[("CORS_ORIGINS", "https://app.example.com")]).await;
    let jar = w.browser(ROOT_EMAIL).await;
    let lands = async |next: &str| {
        let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("next", next).finish();
        w.get(&format!("~/login/continue?{query}")).jar(&jar).await.is(302).header("location").to_owned()
    };
    assert_eq!(lands("https://app.example.com/a?b=c").await, "https://app.example.com/a?b=c");
    let hostile = [
        "https://evil.example",
        "//evil.example",
        "/\\evil.example",
        "\\\\evil.example",
        "/\t/evil.example",
        "/.//evil.example",
        "javascript:alert(1)",
        "https://app.example.com@evil.example",
        "https://app.example.com.evil.example",
        "http://app.example.com",
        " //evil.example",
        "/a\r\nSet-Cookie: x=1",
    ];
    for next in hostile {
        assert_eq!(lands(next).await, "/account/", "{next:?}");
    }
}

#[tokio::test]
async fn another_site_cannot_sign_in_or_act_with_our_cookies() {
    let w = World::with(&[("CORS_ORIGINS", "https://app.example.com")]).await;
    let jar = w.browser(ROOT_EMAIL).await;
    for (name, value) in [("origin", "https://evil.example"), ("origin", "null"), ("sec-fetch-site", "same-site")] {
        w.login(ROOT_EMAIL, PASSWORD).header(name, value).await.is(403);
        w.post("/tenants", json!({"name": "x"})).jar(&jar).header(name, value).await.is(403);
        w.call("POST", "~/demo/x").jar(&jar).header(name, value).await.is(403);
        assert_eq!(
            w.get("~/demo/x").jar(&jar).header(name, value).await.is(200).header("access-control-allow-origin"),
            ""
        );
        w.call("POST", "~/demo/x").by(&w.root).header(name, value).await.is(200);
    }
    w.call("POST", "~/demo/x").jar(&jar).await.is(200);
    w.call("POST", "~/demo/x").jar(&jar).header("origin", "https://app.example.com").await.is(200);
    let preflight = w.call("OPTIONS", "/users").header("origin", "https://app.example.com").await.is(204);
    assert_eq!(preflight.header("access-control-allow-origin"), "https://app.example.com");
    assert_eq!(preflight.header("access-control-allow-credentials"), "true");
}

#[tokio::test]
async fn another_sites_odd_cookies_do_not_hide_ours() {
    let w = World::start().await;
    let ours = format!("aegis_token={}", w.user().await.token);
    for path in ["/auth/me", "~/demo/hello"] {
        w.get(path).header("cookie", format!("city=Zürich; prefs={{\"a\": 1}}; flag; =; {ours}")).await.is(200);
        w.get(path).header("cookie", b"city=Z\xfcrich").header("cookie", &ours).await.is(200);
        w.get(path).header("cookie", format!("aegis_token=a.b.c; {ours}")).await.is(200);
        assert_eq!(
            w.get(path).header("cookie", "aegis_token=a.b.c; sessionid=x").by(&w.root).await.is(200)["email"],
            ROOT_EMAIL
        );
    }
}

#[tokio::test]
async fn every_response_has_the_security_headers_and_errors_have_one_shape() {
    let w = World::start().await;
    let calls = [
        (200, w.get("~/healthz")),
        (200, w.get("~/readyz")),
        (200, w.get("~/login")),
        (400, w.post("/auth/login", json!({"email": "a@example.com"}))),
        (401, w.get("/users")),
        (401, w.get("~/demo/x")),
        (404, w.get("~/nothing")),
        (404, w.get("/nothing")),
        (405, w.delete("/auth/login")),
        (413, w.call("POST", "/auth/login").body("application/json", vec![b' '; 5 << 20])),
        (415, w.call("POST", "/auth/login").body("text/plain", "x")),
    ];
    for (status, call) in calls {
        let reply = call.await.is(status);
        let expected = [
            ("x-content-type-options", "nosniff"),
            ("x-frame-options", "DENY"),
            ("content-security-policy", "default-src 'self'"),
            ("strict-transport-security", "max-age=31536000"),
            ("cache-control", "no-store"),
        ];
        assert_eq!(expected.map(|(name, _)| (name, reply.header(name))), expected, "{}", reply.what);
        if status >= 400 {
            assert_eq!(reply.text("request_id"), reply.header("x-request-id"));
            assert!(!reply.text("error").is_empty() && !reply.text("detail").is_empty());
        }
    }
    assert_eq!(w.get("~/.well-known/jwks.json").await.is(200).header("cache-control"), "public, max-age=3600");
}

#[tokio::test]
async fn typed_text_stays_text_in_a_page() {
    let w = World::start().await;
    let page = w.get("~/login?login_hint=%22%3E%3Cscript%3E&next=%22%3E%3Cscript%3E").await.is(200);
    assert!(!page.body.contains("\"><script>") && page.body.contains("&#60;script&#62;"), "{}", page.body);
}

#[tokio::test]
async fn user_names_may_have_marks_that_show() {
    let w = World::start().await;
    for name in ["İpek", "लक्ष्मी"] {
        w.account(json!({"username": name})).await;
        w.sign_in(name).await;
    }
    let unseen = json!({"email": "pat@example.com", "password": PASSWORD, "username": "pat\u{fe0f}"});
    w.post("/users", unseen).by(&w.root).await.says(400, "username");
}
