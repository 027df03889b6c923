//! Client authentication: RFC 6749 section 2.3, and `private_key_jwt` (RFC 7523).

use aegis_shared::edge::outbound;
use aegis_shared::http::Cx;
use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::secret::{Digest, Secret, from_base64url};
use aegis_shared::model::time::{HOUR, MINUTE, Time};
use aegis_shared::service::admission::authorization;
use aegis_shared::service::jwt::{usable_keys, verify_with};
use aegis_shared::store::{Once, OneTime};
use aegis_shared::{Error, Kind, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{AuthMethod, Client};
use crate::refusal;

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

#[derive(Deserialize, ToSchema)]
pub struct ClientProof {
    client_id: Option<String>,
    client_secret: Option<Secret>,
    client_assertion: Option<Secret>,
    client_assertion_type: Option<String>,
}

#[derive(Deserialize)]
struct Assertion {
    iss: String,
    sub: String,
    aud: Value,
    jti: String,
    exp: f64,
    nbf: Option<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
struct SpentAssertion {}

impl OneTime for SpentAssertion {
    const KIND: &'static str = "CLIENTJTI";
}

fn invalid(cause: &str) -> Error {
    Error::unauthorized(cause).with_code("invalid_client")
}

/// Both halves are form-encoded. Our ids and secrets have nothing that encoding would change, so raw ones work too.
fn basic(encoded: &str) -> Option<(String, Secret)> {
    let decoded = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?;
    let (id, secret) = decoded.split_once(':')?;
    let plain = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    Some((plain(id), Secret::new(plain(secret))))
}

/// Whom an assertion claims to be from, before anything is verified.
fn claimed_subject(assertion: &Secret) -> Option<String> {
    serde_json::from_slice::<Assertion>(&from_base64url(assertion.expose().split('.').nth(1)?)?)
        .ok()
        .map(|claims| claims.sub)
}

async fn keys(cx: &Cx, client: &Client) -> Result<Value> {
    let Some(url) = &client.jwks_uri else {
        return Ok(client.jwks.as_deref().and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default());
    };
    // Anyone can name the client. The limit is for each address, so that a stranger cannot use up the client's own.
    cx.limit_address(&format!("jwks {}", client.id), cx.settings.caller_limit.max(cx.crowd_limit())).await?;
    let fetch =
        async { outbound::read_body(outbound::send(cx.outbound.request(axum::http::Method::GET, url)?).await?).await };
    Ok(serde_json::from_slice(&fetch.await.map_err(|error| invalid(&format!("jwks_uri: {error}")))?)
        .unwrap_or_default())
}

async fn spend_assertion(cx: &Cx, client: &Client, assertion: &Secret) -> Result<()> {
    let claims: Assertion = verify_with(assertion.expose(), &usable_keys(&keys(cx, client).await?))
        .ok_or_else(|| invalid("bad assertion signature"))?;
    ensure!(claims.iss == client.public_id() && claims.sub == claims.iss, invalid("the assertion is another client's"));
    let (issuer, now) = (&cx.settings.issuer, cx.now());
    let ours = [issuer.clone(), format!("{issuer}/oauth/token"), format!("{issuer}{}", cx.path())];
    let audiences = claims.aud.as_array().map_or(std::slice::from_ref(&claims.aud), Vec::as_slice);
    ensure!(
        !audiences.is_empty() && audiences.iter().all(|audience| ours.iter().any(|own| audience == own)),
        invalid("the assertion is meant for another server")
    );
    let (ends, starts) =
        (Time::from_seconds(claims.exp as i64), Time::from_seconds(claims.nbf.unwrap_or_default() as i64));
    let fresh = now < ends && ends <= now.plus(HOUR + MINUTE) && starts <= now.plus(MINUTE);
    ensure!(fresh, invalid("the assertion has expired, is early, or lives longer than an hour"));
    let spent = Once {
        digest: Digest::of(format!("{} {}", client.id, claims.jti)),
        expires_at: ends.plus(MINUTE),
        data: SpentAssertion {},
    };
    cx.retry(|| cx.store.write(|tx| tx.claim(&spent, invalid("the assertion was already used")))).await
}

/// Sets `named` once it knows which client is meant.
async fn check_proof(cx: &Cx, proof: &ClientProof, named: &mut Option<Client>) -> Result<Client> {
    cx.check_address().await?;
    let in_header = authorization(cx.headers(), "Basic")
        .map(|encoded| basic(encoded).ok_or_else(|| invalid("malformed Basic credentials")))
        .transpose()?;
    let (header_id, header_secret) = in_header.unzip();
    let header_secret = header_secret.filter(|secret| !secret.expose().is_empty());
    let ways = [header_secret.is_some(), proof.client_secret.is_some(), proof.client_assertion.is_some()];
    ensure!(
        ways.into_iter().filter(|used| *used).count() <= 1,
        refusal("invalid_request", "Use one way of client authentication, and not several")
    );

    let id = header_id.or(proof.client_id.clone()).or(proof.client_assertion.as_ref().and_then(claimed_subject));
    let unusable = |error: Error| if error.kind == Kind::Invalid { invalid(error.reason()) } else { error };
    let client =
        Client::of_request(cx, id.as_deref()).await.map_err(unusable)?.ok_or_else(|| invalid("unknown client"))?;
    *named = Some(client.clone());
    ensure!(proof.client_id.as_ref().is_none_or(|id| id == client.public_id()), invalid("two different client ids"));
    if let Some(tenant) = &client.tenant_id {
        ensure!(
            cx.tenant(tenant).await?.is_some_and(|tenant| tenant.is_active()),
            invalid("the client's tenant is suspended or gone")
        );
    }
    // Libraries differ in where they put a secret, and one place is as safe as the other.
    match (client.auth_method, header_secret.as_ref().or(proof.client_secret.as_ref()), &proof.client_assertion) {
        (AuthMethod::None, None, None) => {}
        (AuthMethod::ClientSecretBasic | AuthMethod::ClientSecretPost, Some(secret), _) => {
            let mut live = client.secrets.iter().filter(|kept| kept.expires_at.is_none_or(|end| cx.now() < end));
            ensure!(live.any(|kept| kept.digest == secret.digest()), invalid("wrong client secret"));
        }
        (AuthMethod::PrivateKeyJwt, _, Some(assertion))
            if proof.client_assertion_type.as_deref() == Some(ASSERTION_TYPE) =>
        {
            spend_assertion(cx, &client, assertion).await?;
        }
        _ => return Err(invalid("not the client's way of authentication")),
    }
    Ok(client)
}

/// A refusal counts against the address. The caller limits a client that is let in.
pub async fn identify(cx: &Cx, proof: &ClientProof) -> Result<Client> {
    let mut named = None;
    let outcome = cx.limit_refusals("client", check_proof(cx, proof, &mut named).await).await;
    if let Some(error) = outcome.as_ref().err().filter(|error| error.kind == Kind::Unauthorized) {
        let entry =
            cx.entry(Event::OauthClientRefused).outcome(Outcome::Failure).with("failure_reason", error.reason());
        cx.audit(named.iter().fold(entry, |entry, client| client.concerns(entry))).await?;
    }
    outcome
}

/// `identify`, and a limit for each endpoint.
pub async fn authenticate(cx: &Cx, proof: &ClientProof) -> Result<Client> {
    let client = identify(cx, proof).await?;
    client.limit(cx, cx.path(), cx.settings.address_limit).await.map(|()| client)
}

impl Client {
    /// A client that proves itself has a limit of its own. Anyone can name a public one, so its limit is `by_address`.
    pub async fn limit(&self, cx: &Cx, counter: &str, by_address: u32) -> Result<()> {
        if self.is_public() {
            return cx.limit_address(&format!("{} {counter}", self.id), by_address).await;
        }
        let limit = self.rate_limit_per_minute.unwrap_or(cx.settings.caller_limit);
        cx.limit(self.id.as_str(), counter, limit, |entry| self.concerns(entry)).await
    }
}
