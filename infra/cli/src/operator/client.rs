//! Calling a deployment with an API key, or as a client that has a role.

use std::time::Duration;

use aegis_shared::model::network::is_loopback;
use anyhow::{Context, Result, bail, ensure};
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use crate::json::{at, named};

const ATTEMPTS: usize = 6;

#[derive(clap::Args)]
#[command(
    after_help = "The API key, with the scope `admin`, is read from AEGIS_API_KEY. Without one, the command acts as the client in AEGIS_CLIENT_ID and AEGIS_CLIENT_SECRET, which needs a role."
)]
pub struct Target {
    /// The deployment's address
    #[arg(long, env = "AEGIS_URL", default_value = "http://localhost:3000")]
    pub url: Url,
}

pub struct Client {
    pub http: reqwest::Client,
    pub origin: String,
    pub key: Option<String>,
    /// A client's id and secret.
    itself: Option<(String, String)>,
    /// That client's token, and when to ask for the next.
    token: Mutex<Option<(String, Instant)>>,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|text| text.trim().to_owned()).filter(|text| !text.is_empty())
}

pub fn check_private(url: &Url) -> Result<()> {
    ensure!(
        url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)),
        "{url} must start with https://, or with http://localhost"
    );
    Ok(())
}

impl Target {
    pub fn client(&self) -> Result<Client> {
        check_private(&self.url)?;
        let http =
            reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(Duration::from_secs(40));
        let http = if is_loopback(&self.url) { http.no_proxy() } else { http };
        let (key, id, secret) =
            (variable("AEGIS_API_KEY"), variable("AEGIS_CLIENT_ID"), variable("AEGIS_CLIENT_SECRET"));
        ensure!(key.is_some() || id.is_some() == secret.is_some(), "set both AEGIS_CLIENT_ID and AEGIS_CLIENT_SECRET");
        let (http, origin) = (http.user_agent("aegis-cli").build()?, self.url.origin().ascii_serialization());
        Ok(Client { http, origin, key, itself: id.zip(secret), token: Mutex::default() })
    }
}

impl Client {
    pub fn has_credential(&self) -> bool {
        self.key.is_some() || self.itself.is_some()
    }

    /// A new token of the client with this id and secret.
    pub async fn token_of(&self, id: &str, secret: &str) -> Result<Value> {
        let request = self.http.post(format!("{}/oauth/token", self.origin)).basic_auth(id, Some(secret));
        self.json(request.form(&[("grant_type", "client_credentials")])).await
    }

    /// The key, or a token with half its life left, since an import can outlast one.
    async fn credential(&self) -> Result<String> {
        if let Some(key) = &self.key {
            return Ok(key.clone());
        }
        let (id, secret) = self.itself.as_ref().context(
            "set AEGIS_API_KEY to an API key with the scope `admin`, or AEGIS_CLIENT_ID and AEGIS_CLIENT_SECRET to a \
             client that has a role",
        )?;
        let mut kept = self.token.lock().await;
        if let Some((token, _)) = kept.as_ref().filter(|(_, until)| Instant::now() < *until) {
            return Ok(token.clone());
        }
        let issued = self.token_of(id, secret).await.context("the client in AEGIS_CLIENT_ID got no token")?;
        let life = Duration::from_secs(at(&issued, "/expires_in").as_u64().unwrap_or_default());
        Ok(kept.insert((named(at(&issued, "/access_token")).to_owned(), Instant::now() + life / 2)).0.clone())
    }

    /// `path` is under `/api/v1`.
    pub async fn request(&self, method: Method, path: &str) -> Result<RequestBuilder> {
        Ok(self.http.request(method, format!("{}/api/v1{path}", self.origin)).bearer_auth(self.credential().await?))
    }

    /// Waits out 429 and 503, and turns any other refusal into an error with the service's own words.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let mut attempt = 0;
        loop {
            attempt += 1;
            let sent = request.try_clone().context("AEGIS_API_KEY is not a key")?.send().await;
            let response = sent.with_context(|| format!("{} does not answer", self.origin))?;
            let status = response.status();
            match response.headers().get("retry-after").and_then(|wait| wait.to_str().ok()?.parse::<u64>().ok()) {
                _ if status.is_success() => return Ok(response),
                Some(seconds) if attempt < ATTEMPTS => tokio::time::sleep(Duration::from_secs(seconds.min(60))).await,
                _ => {
                    let body: Value = response.json().await.unwrap_or_default();
                    let said = |name| body.get(name).and_then(Value::as_str).unwrap_or("none");
                    bail!("{} answered {status}: {} (request id: {})", self.origin, said("detail"), said("request_id"));
                }
            }
        }
    }

    pub async fn json(&self, request: RequestBuilder) -> Result<Value> {
        self.send(request).await?.json().await.with_context(|| format!("{} does not answer as Aegis does", self.origin))
    }
}
