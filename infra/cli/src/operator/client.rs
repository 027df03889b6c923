//! Calling a deployment with an API key.

use std::time::Duration;

use aegis_shared::model::network::is_loopback;
use anyhow::{Context, Result, bail, ensure};
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use url::Url;

const ATTEMPTS: usize = 6;

#[derive(clap::Args)]
#[command(after_help = "The API key, with the scope `admin`, is read from AEGIS_API_KEY.")]
pub struct Target {
    /// The deployment's address
    #[arg(long, env = "AEGIS_URL", default_value = "http://localhost:3000")]
    pub url: Url,
}

pub struct Client {
    pub http: reqwest::Client,
    pub origin: String,
    pub key: Option<String>,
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
        let key = std::env::var("AEGIS_API_KEY").ok().map(|key| key.trim().to_owned()).filter(|key| !key.is_empty());
        Ok(Client { http: http.user_agent("aegis-cli").build()?, origin: self.url.origin().ascii_serialization(), key })
    }
}

impl Client {
    /// `path` is under `/api/v1`.
    pub fn request(&self, method: Method, path: &str) -> Result<RequestBuilder> {
        let key = self.key.as_ref().context("set AEGIS_API_KEY to an API key with the scope `admin`")?;
        Ok(self.http.request(method, format!("{}/api/v1{path}", self.origin)).bearer_auth(key))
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
