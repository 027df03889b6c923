//! A first-party OAuth client. Other people's client libraries are in `tests/interop`.

use aegis_shared::model::secret::Digest;
use serde_json::{Value, json};

use super::{Call, Jar, Person, Reply, World, leaks};

pub const REDIRECT: &str = "https://app.example.com/back";
const VERIFIER: &str = "a-verifier-of-at-least-forty-three-characters";

pub struct Client {
    pub id: String,
    pub secret: String,
}

impl World {
    pub async fn client(&self) -> Client {
        self.client_of(&self.root, json!({})).await
    }

    /// With `changes` to the usual fields.
    pub async fn client_of(&self, admin: impl AsRef<str>, changes: Value) -> Client {
        let grants = ["authorization_code", "refresh_token", "client_credentials", "device_code"];
        let mut fields = json!({"name": "App", "redirect_uris": [REDIRECT], "post_logout_redirect_uris": [REDIRECT], "first_party": true, "grant_types": grants, "scopes": ["openid", "email", "report:read"]});
        fields.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let made = self.post("/oauth/clients", fields).by(admin).await.is(201);
        Client { id: made.text("client_id"), secret: made["client_secret"].as_str().unwrap_or_default().to_owned() }
    }
}

impl Client {
    pub fn post(&self, world: &World, endpoint: &str, fields: &[(&str, &str)]) -> Call {
        world.form(
            &format!("~/oauth/{endpoint}"),
            &[fields, &[("client_id", &self.id), ("client_secret", &self.secret)]].concat(),
        )
    }

    /// The query of an authorization request.
    pub fn request(&self) -> String {
        let (id, challenge) = (&self.id, Digest::of(VERIFIER));
        format!(
            "response_type=code&client_id={id}&redirect_uri={REDIRECT}&code_challenge={challenge}&code_challenge_method=S256"
        )
    }

    pub fn authorize(&self, world: &World, person: &Person) -> Call {
        world
            .get(&format!("~/oauth/authorize?{}", self.request()))
            .header("cookie", format!("aegis_token={}", person.token))
    }

    /// The answer to an authorization request with `more` in its query, in this browser.
    pub fn ask(&self, world: &World, jar: &Jar, more: &str) -> Call {
        world.get(&format!("~/oauth/authorize?{}&{more}", self.request())).jar(jar)
    }

    /// The request for a token of the client's own.
    pub fn own_token(&self, world: &World) -> Call {
        self.post(world, "token", &[("grant_type", "client_credentials")])
    }

    /// The tokens for whoever is signed in in this browser.
    pub async fn tokens(&self, world: &World, jar: &Jar) -> Reply {
        let code =
            world.get(&format!("~/oauth/authorize?{}", self.request())).jar(jar).await.is(302).redirected("code");
        self.redeem(world, &code).await.is(200)
    }

    /// The tokens of a device authorization that the browser approves.
    pub async fn tool_tokens(&self, world: &World, jar: &Jar) -> Reply {
        let asked = self.post(world, "device_authorization", &[]).await.is(200);
        world
            .submit(jar, "~/oauth/device", &[("user_code", &asked.text("user_code")), ("decision", "allow")])
            .await
            .is(200);
        let grant = "urn:ietf:params:oauth:grant-type:device_code";
        self.post(world, "token", &[("grant_type", grant), ("device_code", &asked.text("device_code"))]).await.is(200)
    }

    pub fn refresh(&self, world: &World, token: &str) -> Call {
        self.post(world, "token", &[("grant_type", "refresh_token"), ("refresh_token", token)])
    }

    /// The token request that redeems a fresh code.
    pub async fn exchange(&self, world: &World, person: &Person) -> Call {
        let code = self.authorize(world, person).await.is(302).redirected("code");
        leaks::note(&code);
        self.redeem(world, &code)
    }

    pub fn redeem(&self, world: &World, code: &str) -> Call {
        self.post(
            world,
            "token",
            &[
                ("grant_type", "authorization_code"),
                ("code", code),
                ("redirect_uri", REDIRECT),
                ("code_verifier", VERIFIER),
            ],
        )
    }
}
