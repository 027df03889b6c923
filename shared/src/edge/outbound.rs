//! Requests to addresses that an admin typed in. They must not reach anything private.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use reqwest::{Client, Method, RequestBuilder, Response};
use url::Url;

use crate::model::network::{is_loopback, is_public, literal_address};
use crate::model::secret::Secret;
use crate::model::time::Time;
use crate::model::webhook::Webhook;
use crate::{Error, Result, ensure};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 1024 * 1024;
const PRIVATE: &str = "points to a private or reserved IP address (SSRF prevention)";

#[derive(Clone, Debug, Default)]
pub enum Resolver {
    #[default]
    System,
    /// Answers from a table, and asks nobody.
    Fixed(Arc<std::sync::RwLock<BTreeMap<String, Vec<IpAddr>>>>),
}

#[derive(Clone, Debug)]
pub struct Guard {
    pub resolver: Resolver,
    pub allow_loopback: bool,
}

impl Guard {
    fn permits(&self, ip: IpAddr) -> bool {
        is_public(ip) || (self.allow_loopback && ip.is_loopback())
    }

    /// What can be told from the URL alone. `what` names it in the refusal.
    pub fn check_url(&self, what: &str, url: &Url) -> Result<()> {
        let local = is_loopback(url);
        let private = literal_address(url).is_some_and(|ip| !self.permits(ip)) || (local && !self.allow_loopback);
        ensure!(!private, Error::invalid(format!("{what} {PRIVATE}")));
        let secure = url.scheme() == "https" || (url.scheme() == "http" && local);
        ensure!(secure, Error::invalid(format!("{what} must use https")));
        let plain = url.username().is_empty() && url.password().is_none() && url.as_str().len() <= 2048;
        ensure!(
            plain,
            Error::invalid(format!("{what} must have no user name or password, and at most 2,048 characters"))
        );
        Ok(())
    }

    /// The name's addresses, refused as a whole if any is private. None means that it does not resolve.
    pub async fn resolve(&self, what: &str, name: &str) -> Result<Vec<IpAddr>> {
        let addresses: Vec<IpAddr> = match &self.resolver {
            // RFC 6761: never asked of DNS.
            _ if name == "localhost" || name.ends_with(".localhost") => vec![[127, 0, 0, 1].into()],
            Resolver::Fixed(table) => table.read().ok().and_then(|table| table.get(name).cloned()).unwrap_or_default(),
            Resolver::System => {
                let lookup = tokio::time::timeout(TIMEOUT / 2, tokio::net::lookup_host((name, 0))).await;
                lookup.into_iter().flatten().flatten().map(|socket| socket.ip()).collect()
            }
        };
        ensure!(addresses.iter().all(|ip| self.permits(*ip)), Error::invalid(format!("{what} {PRIVATE}")));
        Ok(addresses)
    }

    /// For the moment a URL is saved. A name that does not resolve yet passes: every connection checks again.
    pub async fn check_new(&self, what: &str, text: &str) -> Result<Url> {
        let url = Url::parse(text.trim()).map_err(|error| Error::invalid(format!("{what} is not a URL: {error}")))?;
        if let Some(name) = url.domain() {
            self.resolve(what, name).await?;
        }
        self.check_url(what, &url)?;
        Ok(url)
    }

    /// As `check_new`, for a URL in `field` of a request.
    pub async fn check_field(&self, field: &str, what: &str, text: &str) -> Result<Url> {
        self.check_new(what, text).await.map_err(|error| {
            let problem = error.detail.trim_start_matches(what).trim_start().to_owned();
            error.with_field(field, problem)
        })
    }
}

/// The client connects to the very addresses that were checked, so a name cannot change its answer in between.
impl reqwest::dns::Resolve for Guard {
    fn resolve(&self, name: reqwest::dns::Name) -> reqwest::dns::Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let addresses = Guard::resolve(&guard, "The URL", name.as_str()).await?;
            ensure!(!addresses.is_empty(), "the name does not resolve");
            Ok(Box::new(addresses.into_iter().map(|ip| SocketAddr::new(ip, 0))) as reqwest::dns::Addrs)
        })
    }
}

pub struct Outbound {
    pub guard: Guard,
    client: OnceLock<Result<Client>>,
}

impl Outbound {
    pub fn new(guard: Guard) -> Self {
        Self { guard, client: OnceLock::new() }
    }

    pub fn request(&self, method: Method, url: &Url) -> Result<RequestBuilder> {
        self.guard.check_url("The URL", url)?;
        self.unchecked(method, url)
    }

    /// A POST of JSON, signed as the Standard Webhooks specification says.
    pub fn signed(&self, url: &Url, secret: &Secret, (id, at): (&str, Time), payload: &str) -> Result<RequestBuilder> {
        Ok((self.request(Method::POST, url)?)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", at.seconds())
            .header("webhook-signature", Webhook::signature(secret, id, at, payload))
            .body(payload.to_owned()))
    }

    /// For an address that AWS has signed. Its query holds a session token, and has no limit.
    pub fn presigned(&self, method: Method, url: &Url) -> Result<RequestBuilder> {
        let mut place = url.clone();
        place.set_query(None);
        self.guard.check_url("The URL", &place)?;
        self.unchecked(method, url)
    }

    fn unchecked(&self, method: Method, url: &Url) -> Result<RequestBuilder> {
        let client = self.client.get_or_init(|| {
            let builder = Client::builder().redirect(reqwest::redirect::Policy::none()).no_proxy().timeout(TIMEOUT);
            builder.user_agent("Aegis").dns_resolver(self.guard.clone()).build().map_err(Error::unavailable)
        });
        Ok(client.clone()?.request(method, url.clone()))
    }
}

/// The other side's failure is not ours, so these are refusals and not faults.
fn unreachable(error: reqwest::Error) -> Error {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    Error::invalid(causes.last().map(ToString::to_string).unwrap_or_default())
}

pub async fn send(request: RequestBuilder) -> Result<Response> {
    request.send().await.map_err(unreachable)
}

pub async fn read_body(mut response: Response) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
        body.extend_from_slice(&chunk);
        ensure!(body.len() <= MAX_ANSWER_BYTES, Error::invalid("the answer is larger than 1 MiB"));
    }
    Ok(body)
}
