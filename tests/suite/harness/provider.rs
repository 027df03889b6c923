//! An OpenID provider that says whatever the test wants. Its authorization code is the ID token itself.

use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::dpop::DeviceKey;
use super::{Jar, Reply, World};

#[derive(Clone)]
pub struct Provider {
    pub id: String,
    issuer: String,
    /// What it names as everyone's groups.
    pub groups: Vec<&'static str>,
}

fn key() -> DeviceKey {
    DeviceKey::from_seed(7)
}

impl World {
    /// Connects a new provider, with `fields` added to the usual. A tenant's needs `LOOPBACK`.
    pub async fn provider(&self, by: impl AsRef<str>, mut fields: Value) -> Provider {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let issuer = format!("http://{}", listener.local_addr().unwrap());
        let at = |path: &str| format!("{issuer}/{path}");
        let discovery = json!({"issuer": issuer, "authorization_endpoint": at("go"), "token_endpoint": at("token"), "jwks_uri": at("keys")});
        let token = async |form: String| {
            let code = url::form_urlencoded::parse(form.as_bytes()).find(|(name, _)| name == "code").unwrap().1;
            Json(json!({"access_token": "unused-access-token", "id_token": code}))
        };
        let site = Router::new()
            .route("/.well-known/openid-configuration", get(async move || Json(discovery)))
            .route("/keys", get(async || Json(json!({"keys": [key().jwk()]}))))
            .route("/token", post(token));
        tokio::spawn(aegis::dev::serve(listener, site));
        (fields["name"], fields["issuer"], fields["client_id"]) = (json!("Corp"), json!(issuer), json!("ours"));
        Provider { id: self.post("/sso/providers", fields).by(by).await.is(201).text("id"), issuer, groups: Vec::new() }
    }
}

impl Provider {
    /// A whole trip in this browser, with `query` on its start. Returns the page on which it ends.
    pub async fn trip(
        &self,
        w: &World,
        jar: &Jar,
        query: &str,
        (subject, email, verified): (&str, &str, bool),
    ) -> Reply {
        let sent = w.get(&format!("/sso/oauth/{}/login{query}", self.id)).jar(jar).await;
        if sent.status != 302 {
            return sent;
        }
        let (now, nonce) = (w.now().seconds(), sent.redirected("nonce"));
        let claims = json!({"iss": self.issuer, "aud": "ours", "sub": subject, "email": email, "email_verified": verified, "groups": self.groups, "nonce": nonce, "exp": now + 300});
        let (code, state) = (key().sign("JWT", &claims), sent.redirected("state"));
        w.get(&format!("/sso/oauth/{}/callback?code={code}&state={state}", self.id)).jar(jar).await
    }

    /// Signs in with a verified address, which is also the subject, and returns the browser.
    pub async fn browser(&self, w: &World, email: &str) -> Jar {
        let jar = Jar::default();
        self.trip(w, &jar, "", (email, email, true)).await.says(200, "url=/");
        jar
    }
}
