//! `aegis doctor`: checks a deployment from outside, and names what is wrong.

use anyhow::{Context, Result, bail, ensure};
use reqwest::{Method, Response, StatusCode};
use serde_json::{Value, json};
use url::Url;

use super::client::{Client, Target, check_private};
use super::print;
use crate::json::{at, each, named};

const NO_AUDIENCE: &str = "warn  no audience is set, so the token of any OAuth client passes as its user, even one that a \
                           tenant's admin registered; set AuthorizerAudience=aegis, or the stage variable aegis_audience\n";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// A GET route of your own behind the authorizer. Against `aegis dev` it is /demo/hello
    #[arg(long, value_name = "URL")]
    protected_url: Option<Url>,
}

struct Doctor {
    client: Client,
    failures: usize,
}

impl Doctor {
    fn note(&mut self, check: &str, outcome: Result<()>) -> Result<()> {
        self.failures += usize::from(outcome.is_err());
        print(&outcome.map_or_else(|error| format!("FAIL  {check}: {error:#}\n"), |()| format!("ok    {check}\n")))
    }

    async fn get(&self, url: &str, bearer: Option<&str>) -> Result<Response> {
        let url = if url.starts_with('/') { format!("{}{url}", self.client.origin) } else { url.to_owned() };
        let request = bearer.into_iter().fold(self.client.http.get(&url), |request, key| request.bearer_auth(key));
        request.send().await.with_context(|| format!("{url} does not answer"))
    }

    async fn expect(&self, path: &str, bearer: Option<&str>, status: u16) -> Result<Value> {
        let response = self.get(path, bearer).await?;
        ensure!(response.status() == status, "{path} answered {} and not {status}", response.status());
        Ok(response.json().await.unwrap_or_default())
    }

    async fn headers(&self) -> Result<()> {
        let response = self.get("/healthz", None).await?;
        for name in
            ["x-content-type-options", "x-frame-options", "content-security-policy", "strict-transport-security"]
        {
            ensure!(response.headers().contains_key(name), "{name} is missing; something in front of Aegis removes it");
        }
        Ok(())
    }

    async fn issuer(&self) -> Result<()> {
        let discovery = self.expect("/.well-known/openid-configuration", None, 200).await?;
        let issuer = named(at(&discovery, "/issuer"));
        ensure!(
            issuer == self.client.origin,
            "it is {issuer}, so links, cookies and passkeys will not work here; use that address, or set PublicUrl"
        );
        ensure!(
            !each(at(&self.expect("/.well-known/jwks.json", None, 200).await?, "/keys")).is_empty(),
            "no signing key is published"
        );
        Ok(())
    }

    async fn functions(&self) -> Result<()> {
        for (function, path) in [
            ("keys", "api-keys"),
            ("admin", "users"),
            ("audit", "audit-logs"),
            ("sso", "sso/config"),
            ("oidc", "oauth/clients"),
        ] {
            let refusal = self
                .expect(&format!("/api/v1/{path}"), None, 401)
                .await
                .with_context(|| format!("the {function} function"))?;
            ensure!(refusal.get("request_id").is_some(), "the 401 for {path} is not the {function} function's own");
        }
        self.expect("/admin/", None, 200).await.context("the console function").map(drop)
    }

    /// Whether an HTTP API turns the authorizer's answer into a 401 is something that only a deployment can show.
    async fn refusal(&self, protected: &str) -> Result<()> {
        match self.get(protected, Some("aegis_not_a_key")).await?.status() {
            StatusCode::UNAUTHORIZED => Ok(()),
            StatusCode::FORBIDDEN => print(
                "note  the gateway refuses a dead credential with 403 and not 401; clients must treat both as signed out\n",
            ),
            StatusCode::INTERNAL_SERVER_ERROR => bail!(
                "the gateway answered 500: either it may not invoke the authorizer, or this HTTP API does not take the \
                 authorizer's 401 answer; if the invoke permission is there, deploy with AuthorizerUnauthorized=403"
            ),
            status => bail!("it answered {status}, so the route is not behind the authorizer"),
        }
    }

    async fn revocation(&self, protected: Option<&str>) -> Result<()> {
        let client = &self.client;
        let made = client
            .json(
                client
                    .request(Method::POST, "/api-keys")
                    .await?
                    .json(&json!({"name": "aegis doctor", "scope": "read"})),
            )
            .await?;
        let (id, key) = (named(at(&made, "/id")), named(at(&made, "/key")));
        let routes = || protected.into_iter().chain(["/api/v1/auth/me"]);
        let mut accepted = Ok(());
        for route in routes() {
            accepted = accepted
                .and(self.get(route, Some(key)).await.and_then(|response| Ok(response.error_for_status().map(drop)?)));
        }
        client.send(client.request(Method::DELETE, &format!("/api-keys/{id}")).await?).await?;
        accepted.context("a new key was refused")?;
        for route in routes() {
            let status = self.get(route, Some(key)).await?.status();
            ensure!(
                matches!(status.as_u16(), 401 | 403),
                "{route} answered {status} to a revoked key; set the authorizer's cache time to 0"
            );
        }
        // The audit log's index may lag a moment.
        for _ in 0..10 {
            let log = client.json(client.request(Method::GET, "/audit-logs?event_type=api_key.revoked").await?).await?;
            if each(at(&log, "/items")).iter().any(|entry| at(entry, "/details/key_id") == id) {
                return Ok(());
            }
            tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        }
        bail!("the audit log does not show the revocation")
    }

    /// For a client, which has no API keys.
    async fn service_key_revocation(&self) -> Result<()> {
        let client = &self.client;
        let request = client.request(Method::POST, "/auth/service-keys").await?;
        let made = client.json(request.json(&json!({"name": "aegis doctor"}))).await?;
        let ask = || {
            let request = client.http.post(format!("{}/api/v1/auth/introspect", client.origin));
            request.bearer_auth(named(at(&made, "/key"))).json(&json!({"token": "none"})).send()
        };
        let accepted = ask().await.and_then(Response::error_for_status);
        let path = format!("/auth/service-keys/{}", named(at(&made, "/id")));
        client.send(client.request(Method::DELETE, &path).await?).await?;
        accepted.context("a new key was refused")?;
        let status = ask().await?.status();
        ensure!(status == StatusCode::UNAUTHORIZED, "introspection answered {status} to a revoked key");
        Ok(())
    }

    /// Whether the route lets in the token of a client that nobody has told it of.
    async fn takes_any_audience(&self, protected: &str) -> Result<bool> {
        let client = &self.client;
        let fields = json!({"name": "aegis doctor", "grant_types": ["client_credentials"]});
        let made = client.json(client.request(Method::POST, "/oauth/clients").await?.json(&fields)).await?;
        let (id, secret) = (named(at(&made, "/client_id")), named(at(&made, "/client_secret")));
        let probe = async {
            let tokens = client.token_of(id, secret).await?;
            Ok(self.get(protected, Some(named(at(&tokens, "/access_token")))).await?.status().is_success())
        };
        let taken = probe.await;
        client.send(client.request(Method::DELETE, &format!("/oauth/clients/{id}")).await?).await.and(taken)
    }

    /// Whether anything has been sealed yet.
    async fn sealing(&self) -> Result<bool> {
        let seal = self.client.json(self.client.request(Method::GET, "/audit-logs/seal").await?).await?;
        ensure!(at(&seal, "/overdue") == false, "it has missed a period; look at the worker's logs and its schedule");
        Ok(at(&seal, "/checkpoints") != 0)
    }
}

pub async fn examine(args: Args) -> Result<()> {
    args.protected_url.iter().try_for_each(check_private)?;
    let mut doctor = Doctor { client: args.target.client()?, failures: 0 };
    doctor.expect("/healthz", None, 200).await.context("Aegis is not running there")?;
    doctor.note("the table answers and is bootstrapped", doctor.expect("/readyz", None, 200).await.map(drop))?;
    doctor.note("security headers arrive", doctor.headers().await)?;
    doctor.note("the issuer is this address", doctor.issuer().await)?;
    doctor.note("the HTTP functions start", doctor.functions().await)?;

    let is_dev = doctor.get("/demo/hello", None).await?.status() != StatusCode::NOT_FOUND;
    let protected = args.protected_url.map(String::from).or(is_dev.then(|| "/demo/hello".to_owned()));
    match &protected {
        Some(url) => doctor.note("the authorizer refuses a dead credential", doctor.refusal(url).await)?,
        None => print("skip  the authorizer and its audience: name a route behind it with --protected-url\n")?,
    }
    if doctor.client.has_credential() {
        match doctor.client.key {
            Some(_) => {
                doctor.note("a revoked key fails on the next request", doctor.revocation(protected.as_deref()).await)?
            }
            None => {
                doctor.note("a revoked service key fails on the next request", doctor.service_key_revocation().await)?
            }
        }
        if let Some(url) = &protected {
            match doctor.takes_any_audience(url).await {
                Ok(true) => print(NO_AUDIENCE)?,
                refused => doctor.note("the authorizer refuses tokens for other audiences", refused.map(drop))?,
            }
        }
        match doctor.sealing().await {
            Ok(false) => {
                print("skip  the worker: nothing is sealed yet; ask again when the first period has closed\n")?
            }
            sealed => doctor.note("the worker seals the audit log", sealed.map(drop))?,
        }
    } else {
        print("skip  revocation, the audience and sealing: set AEGIS_API_KEY to a key with the scope `admin`\n")?;
    }
    ensure!(doctor.failures == 0, "{} checks failed", doctor.failures);
    Ok(())
}
