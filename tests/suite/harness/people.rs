//! Users, tenants and keys to start a story with.

use std::sync::atomic::{AtomicUsize, Ordering};

use aegis_shared::model::secret::Secret;
use aegis_shared::model::totp::code_at;
use serde_json::{Value, json};

use super::{Call, Jar, Reply, World};

pub const PASSWORD: &str = "Correct-Horse-Battery-9";
/// Of `PASSWORD`, at the lowest cost. Importing it spares a temporary password, and the first sign-in upgrades it.
pub const CHEAP_HASH: &str = "$2b$04$abcdefghijklmnopqrstuuMUfZdtSVwCQDsGFK3YqbtDi9acj/sOW";

/// As a credential, it is the access token.
#[derive(Clone)]
pub struct Person {
    pub id: String,
    pub email: String,
    pub token: String,
    pub refresh: String,
}

impl AsRef<str> for Person {
    fn as_ref(&self) -> &str {
        &self.token
    }
}

impl World {
    pub fn login(&self, name: &str, password: &str) -> Call {
        self.post("/auth/login", json!({"email": name, "password": password}))
    }

    pub async fn sign_in(&self, name: &str) -> Reply {
        self.login(name, PASSWORD).await.is(200)
    }

    pub async fn session_of(&self, email: &str) -> Person {
        let signed_in = self.sign_in(email).await;
        let token = signed_in.text("access_token");
        Person {
            id: super::dpop::claims(&token)["sub"].as_str().unwrap().to_owned(),
            email: email.to_owned(),
            token,
            refresh: signed_in.text("refresh_token"),
        }
    }

    /// An account with the password `PASSWORD`, and whichever import columns are given.
    pub async fn account(&self, mut columns: Value) -> String {
        static NEXT: AtomicUsize = AtomicUsize::new(1);
        let email = columns["email"]
            .as_str()
            .map_or_else(|| format!("person{}@example.com", NEXT.fetch_add(1, Ordering::Relaxed)), str::to_owned);
        (columns["email"], columns["password_hash"]) = (json!(email), json!(CHEAP_HASH));
        let report = self.post("/users/import", columns).by(&self.root).await.is(200);
        assert_eq!(report["created"], 1, "{}", report.body);
        email
    }

    pub async fn member(&self, tenant: &str, role: &str) -> Person {
        self.session_of(&self.account(json!({"tenant_id": tenant, "role": role})).await).await
    }

    pub async fn user(&self) -> Person {
        self.member("default", "user").await
    }

    pub async fn tenant(&self) -> String {
        self.post("/tenants", json!({"name": "Acme"})).by(&self.root).await.is(201).text("id")
    }

    pub async fn grant(&self, person: &Person, tenant: &str, role: &str) {
        self.post("/rbac/grant", json!({"user_id": person.id, "tenant_id": tenant, "role": role}))
            .by(&self.root)
            .await
            .is(200);
    }

    pub async fn key(&self, owner: impl AsRef<str>, scope: &str) -> Reply {
        self.post("/api-keys", json!({"name": "key", "scope": scope})).by(owner).await.is(201)
    }

    pub async fn service_key(&self, tenant: Option<&str>) -> String {
        self.post("/auth/service-keys", json!({"name": "service", "tenant_id": tenant}))
            .by(&self.root)
            .await
            .is(201)
            .text("key")
    }

    /// Fills in and sends the sign-in form.
    pub async fn form_login(&self, jar: &Jar, email: &str, next: &str) -> Reply {
        self.submit(jar, "~/login", &[("username", email), ("password", PASSWORD), ("next", next)]).await
    }

    /// Posts a hosted form from this browser.
    pub async fn submit(&self, jar: &Jar, action: &str, fields: &[(&str, &str)]) -> Reply {
        let token = self.get("~/login").jar(jar).await.is(200).field("csrfmiddlewaretoken");
        self.form(action, &[fields, &[("csrfmiddlewaretoken", &token)]].concat()).jar(jar).await
    }

    pub async fn browser(&self, email: &str) -> Jar {
        let jar = Jar::default();
        self.form_login(&jar, email, "/").await.is(302);
        jar
    }

    /// The authenticator app's code this many seconds from now.
    pub fn code(&self, secret: &str, drift: i64) -> String {
        code_at(&Secret::new(secret), self.now().plus(drift)).unwrap()
    }

    /// Returns the secret and the recovery codes, with the clock at the start of an unused step.
    pub async fn add_totp(&self, person: &Person) -> (String, Vec<String>) {
        let secret = self.post("/auth/mfa/enroll", json!({})).by(person).await.is(200).text("secret");
        let confirmed = self.post("/auth/mfa/confirm", json!({"code": self.code(&secret, 0)})).by(person).await.is(200);
        self.wait(60);
        self.start_of_next(30);
        (secret, serde_json::from_value(confirmed["recovery_codes"].clone()).unwrap())
    }

    pub async fn pending(&self, email: &str) -> String {
        self.login(email, PASSWORD).await.is(202).text("mfa_pending_token")
    }

    pub fn second_step(&self, pending: &str, code: &str) -> Call {
        self.post("/auth/mfa/verify", json!({"mfa_pending_token": pending, "code": code}))
    }

    pub fn refresh(&self, token: &str) -> Call {
        self.post("/auth/refresh", json!({"refresh_token": token}))
    }

    /// A JSON reset, from asking for the link to sending the password.
    pub async fn reset_password(&self, email: &str, password: &str) -> Reply {
        let fields = json!({"token": self.link("password-reset", email).await, "new_password": password});
        self.post("/auth/password-reset/confirm", fields).await
    }

    /// Asks for a link of this kind, such as `magic-link`, and returns its token.
    pub async fn link(&self, kind: &str, email: &str) -> String {
        self.post(&format!("/auth/{kind}/request"), json!({"email": email})).await.is(202);
        self.mailed_token(email).await
    }
}
