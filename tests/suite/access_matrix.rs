//! Every route of the OpenAPI description, against every kind of caller. Who may call what is stated here a second
//! time, by hand, so a route that is new or has changed its rule fails until someone has thought about it.

use crate::harness::*;

/// The lowest role that gets past the route's own check, or the kind of caller that it is for. A line covers the
/// paths that start with it, and the first line that fits counts. `$` ends a path.
const RULES: &str = "
    open           *      ~/healthz$ ~/readyz$ ~/openapi.json$ /openapi.json$ ~/.well-known/ ~/assets/ ~/console/ ~/$ ~/admin ~/account
    open           *      ~/login ~/logout$ ~/api/login/$ ~/api/logout/$ ~/register$ ~/verify-email$ ~/invitation$ ~/magic-link
    open           POST   ~/reset-password/keys$
    open           *      ~/forgot-password$ ~/reset-password$ ~/change-password$ ~/enroll$ /enroll$ /enroll/oidc$ /enroll/saml$
    open           POST   /auth/login$ /auth/refresh$ /auth/register$ /auth/verify-email$ /auth/password-reset/ /auth/magic-link/
    open           POST   /auth/mfa/verify$ /auth/webauthn/login/ /auth/invitations/accept$ /sso/callback$
    open           GET    /sso/login$ /sso/metadata$ /sso/oauth/
    open           *      ~/oauth/authorize$ ~/oauth/consent$ ~/oauth/device$ ~/oauth/logout ~/oauth/return$ ~/organisations/new$
    client         POST   ~/oauth/token$ ~/oauth/introspect$ ~/oauth/revoke$ ~/oauth/device_authorization$
    delegated      *      ~/oauth/userinfo$
    service        POST   /auth/introspect$ /audit-logs$
    anyone         *      /resources/ /authz/check$
    session        *      /auth/logout$ /auth/change-password$ /auth/sessions /auth/socket-ticket$ /auth/mfa/ /auth/webauthn/
    session        *      /sso/connections$ /sso/identities /oauth/consents /auth/memberships/ /auth/tenants$
    tenant_admin   PATCH  /api-keys/{id}$
    readonly       *      /auth/me$ /api-keys$ /api-keys/{id}$ /devices$ /devices/{id}
    admin          GET    /hooks
    super_admin    *      /hooks/
    admin          *      /settings$ /roles /ip-blocks /tenants$ /audit-logs/verify$
    admin          DELETE /tenants/{id}$
    tenant_owner   PATCH  /tenants/{id}$
    tenant_manager GET    /tenants/{id}$ /tenants/{id}/roles$
    tenant_manager *      /users$ /users/import$ /users/export$ /users/{id} /invitations /rbac/ /tenants/{id}/users
    tenant_admin   *      /tenants/{id}/roles /auth/service-keys /enrollment-tokens /webhooks /sso/config$ /sso/providers /oauth/clients
    tenant_admin   *      /audit-logs$ /audit-logs/export$ /audit-logs/seal$ /notifications /overview$
";
const ROLES: [&str; 7] = ["readonly", "user", "tenant_manager", "tenant_admin", "tenant_owner", "admin", "super_admin"];

pub struct Operation {
    pub method: String,
    pub path: String,
    pub description: Value,
}

pub fn operations() -> Vec<Operation> {
    let document: Value = serde_json::from_str(&aegis::functions::openapi().unwrap()).unwrap();
    let paths = document["paths"].as_object().unwrap().iter();
    let all = paths.flat_map(|(path, methods)| {
        let path = path.strip_prefix("/api/v1").map_or(format!("~{path}"), str::to_owned);
        methods.as_object().unwrap().iter().map(move |(method, description)| Operation {
            method: method.to_uppercase(),
            path: path.clone(),
            description: description.clone(),
        })
    });
    all.collect()
}

impl Operation {
    fn rule(&self) -> &'static str {
        let fits = |line: &&str| {
            let mut words = line.split_whitespace().skip(1);
            words.next().is_some_and(|method| method == "*" || method == self.method)
                && words.any(|start| format!("{}$", self.path).starts_with(start))
        };
        RULES
            .lines()
            .find(fits)
            .and_then(|line| line.split_whitespace().next())
            .unwrap_or_else(|| panic!("{} {} has no stated rule", self.method, self.path))
    }

    /// The path with each parameter set to `value`.
    pub fn path_with(&self, value: &str) -> String {
        self.path.split('/').map(|part| if part.starts_with('{') { value } else { part }).collect::<Vec<_>>().join("/")
    }

    /// It names nothing that exists, and its body is unreadable, so an admitted caller is refused for that and not with 403.
    fn probe(&self, w: &World, tenant: &str) -> Call {
        let path = self.path_with("unknown").replace("/tenants/unknown", &format!("/tenants/{tenant}"));
        w.call(&self.method, &path).body("application/json", "[")
    }

    /// A use case's own 403 for a caller whom the route admits.
    fn refuses_later(&self, rule: &str) -> bool {
        self.path.ends_with("/renew")
            || (rule == "anyone"
                && self.path.starts_with("/resources")
                && self.method != "PUT"
                && !self.path.ends_with("/grants"))
    }
}

#[test]
fn the_description_agrees_with_the_stated_rules() {
    for operation in operations() {
        let described = operation.description["x-access"].as_str().unwrap();
        let agrees = match operation.rule() {
            "anyone" => described == "service-or-user",
            "readonly" => described == "user",
            "super_admin" => described == "super_admin",
            "admin" => described.starts_with("platform."),
            role if ROLES.contains(&role) => described.starts_with("tenant."),
            kind => described == kind,
        };
        assert!(agrees, "{} {} is described as {described}", operation.method, operation.path);
    }
}

#[tokio::test]
async fn every_route_admits_exactly_the_callers_that_it_should() {
    let w = World::start().await;
    let (client, admin) = (w.client().await, w.member("default", "admin").await);
    let mut callers = vec![("none", String::new()), ("service", w.service_key(None).await)];
    callers.push(("delegated", client.exchange(&w, &admin).await.await.is(200).text("access_token")));
    for scope in ["read key", "write key", "admin key"] {
        callers.push((scope, w.key(&admin, scope.trim_end_matches(" key")).await.text("key")));
    }
    for role in ROLES {
        callers.push((
            role,
            if role == "super_admin" { w.session_of(ROOT_EMAIL).await } else { w.member("default", role).await }.token,
        ));
    }
    let rank = |role: &str| ROLES.iter().position(|known| *known == role);
    let mut operations = operations();
    operations.retain(|operation| operation.rule() != "open");
    operations.sort_by_key(|operation| operation.path == "/auth/logout");
    for (operation, (caller, credential)) in
        operations.iter().flat_map(|operation| callers.iter().map(move |caller| (operation, caller)))
    {
        let (rule, in_scope) = (operation.rule(), *caller != "read key" || operation.method == "GET");
        let admitted = match (rule, *caller) {
            ("client", _) | (_, "none") => false,
            ("service" | "anyone", "service") | ("delegated", "delegated") => true,
            ("service" | "delegated", _) | (_, "service" | "delegated") => false,
            ("session", _) => rank(caller).is_some(),
            ("anyone" | "readonly", _) => in_scope,
            _ => (*caller == "admin key" && rule != "super_admin") || rank(caller) >= rank(rule),
        };
        let probe = if rule == "client" {
            w.form(&operation.path, &[("grant_type", "client_credentials"), ("token", "x")])
        } else {
            operation.probe(&w, "default")
        };
        let reply = probe.by(credential).await;
        let expected = if rule == "client" || *caller == "none" { 401 } else { 403 };
        let holds = if admitted {
            reply.status != 401 && (reply.status != 403 || operation.refuses_later(rule))
        } else {
            reply.status == expected
        };
        assert!(holds, "{} as {caller}: {} {}", reply.what, reply.status, reply.body);
    }
}

#[tokio::test]
async fn another_tenants_admin_reaches_nothing_of_ours() {
    let w = World::with(&[("LOCKOUT_THRESHOLD", "1")]).await;
    let (ours, theirs) = (w.tenant().await, w.tenant().await);
    let (owner, pat, intruder) =
        (w.member(&ours, "tenant_owner").await, w.member(&ours, "user").await, w.member(&theirs, "tenant_owner").await);
    let make = async |path: &str, fields: Value, id: &str| w.post(path, fields).by(&owner).await.is(201).text(id);
    w.login(&pat.email, "wrong").await.is(401);
    w.put("/sso/config", saml::Idp::new().config(json!({}))).by(&owner).await.is(200);
    w.put("/resources/report/report", json!({"owner_id": pat.id})).by(&owner).await.is(201);
    w.settle().await;
    let ids = [
        ("/users", pat.id.clone()),
        ("/tenants", ours.clone()),
        ("/resources", "report".to_owned()),
        ("/invitations", w.post("/invitations", json!({"email": "guest@example.com"})).by(&owner).await.text("id")),
        ("/api-keys", w.key(&pat, "read").await.text("id")),
        ("/auth/service-keys", make("/auth/service-keys", json!({"name": "k"}), "id").await),
        ("/enrollment-tokens", make("/enrollment-tokens", json!({"user_id": pat.id}), "id").await),
        ("/devices", w.enrolment(&pat, &dpop::DeviceKey::new()).await.await.is(201).text("device_id")),
        ("/webhooks", make("/webhooks", json!({"url": "https://hooks.example.com", "events": ["x.y"]}), "id").await),
        ("/sso/providers", make("/sso/providers", json!({"preset": "github"}), "id").await),
        (
            "/oauth/clients",
            make("/oauth/clients", json!({"name": "c", "grant_types": ["client_credentials"]}), "client_id").await,
        ),
        ("/notifications", w.get("/notifications").by(&owner).await.items()[0]["id"].as_str().unwrap().to_owned()),
    ];
    // One body that every route can read.
    let mut body = json!({
        "name": "x", "email": "x@example.com", "password": PASSWORD, "user_id": pat.id, "role": "readonly", "level": 6, "permission": "report:read",
        "permissions": ["report:read"], "url": "https://hooks.example.com", "events": ["*"], "preset": "github", "grant_types": ["client_credentials"],
    });
    let before = w.proxy.dump().await;
    for operation in
        operations().iter().filter(|operation| ROLES.contains(&operation.rule()) || operation.rule() == "anyone")
    {
        let id = ids.iter().find(|(start, _)| operation.path.starts_with(start)).map(|(_, id)| id.as_str());
        let path = operation.path_with(id.unwrap_or("unknown"));
        assert!(
            id.is_some() || !operation.path.contains('{') || ["admin", "super_admin"].contains(&operation.rule()),
            "{} needs an object of ours",
            operation.path
        );
        body["tenant_id"] = json!(ours);
        let named = w
            .call(&operation.method, &format!("{path}?tenant_id={ours}&user_id={}", pat.id))
            .json(body.clone())
            .by(&intruder)
            .await;
        assert!(
            matches!(named.status, 403 | 404) || ["/auth/me", "/audit-logs/seal"].contains(&operation.path.as_str()),
            "{named:?}"
        );
        if operation.method == "GET" || (operation.path.contains('{') && !path.starts_with("/resources")) {
            body["tenant_id"] = Value::Null;
            let plain = w.call(&operation.method, &path).json(body.clone()).by(&intruder).await;
            let shows_ours = ids.iter().any(|(start, id)| *start != "/resources" && plain.body.contains(id))
                && !path.starts_with("/audit-logs");
            assert!(!shows_ours && (!operation.path.contains('{') || matches!(plain.status, 403 | 404)), "{plain:?}");
        }
    }
    let after = w.proxy.dump().await;
    // The intruder has renamed themselves.
    let own = |item: &&Value| item.to_string().contains(&format!("\"USER#{}\"", intruder.id));
    assert_eq!(before.iter().filter(|item| !after.contains(item) && !own(item)).count(), 0);
}
