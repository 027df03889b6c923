//! The authorization code flow, with PKCE and a nonce.

use aegis_shared::http::page::{Answer, with_query};
use aegis_shared::http::{Api, Cx, Query};
use aegis_shared::model::id::ProviderId;
use aegis_shared::model::name::excerpt;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::sso::UpstreamTokens;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use url::form_urlencoded::byte_serialize;
use utoipa::ToSchema;

use super::{Endpoints, Preset, Provider, github, json, openid, path};
use crate::connection::no_connection;
use crate::flow::{self, Arrival, SsoStart, Trip};
use crate::vouched::Vouched;

pub fn routes(api: &mut Api) {
    api.open("GET /api/v1/sso/oauth/{provider}/login", "Start signing in through a provider", by_name).crowded();
    api.open("GET /admin/login/oidc", "Start signing in through the first provider", by_default).crowded();
    api.open("GET /api/v1/sso/oauth/{provider}/callback", "Where the provider sends the browser back", callback)
        .crowded();
}

#[derive(Deserialize, ToSchema)]
struct ProviderAnswer {
    code: Option<Secret>,
    state: Option<Secret>,
    iss: Option<String>,
    error: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Tokens {
    access_token: Secret,
    refresh_token: Option<Secret>,
    id_token: Option<Secret>,
}

async fn usable(cx: &Cx, id: Option<&ProviderId>) -> Result<Provider> {
    let missing = no_connection;
    let provider = cx.store.get(&Key::<Provider>::of(id.ok_or_else(missing)?)).await?;
    provider.map(|provider| provider.into_value()).filter(|provider| provider.client_id.is_some()).ok_or_else(missing)
}

fn redirect_uri(cx: &Cx, provider: &Provider) -> String {
    format!("{}{}", cx.settings.issuer, path(&provider.connection.id, "callback"))
}

async fn by_name(cx: Cx, Query(start): Query<SsoStart>) -> Result<Answer> {
    login(&cx, &usable(&cx, Some(&cx.id("provider")?)).await?, &start).await
}

async fn by_default(cx: Cx, Query(start): Query<SsoStart>) -> Result<Answer> {
    let first = cx.store.default_sign_in(start.tenant_id.as_ref(), SignInMethod::Oidc).await?;
    login(&cx, &usable(&cx, first.as_ref().map(|option| &option.id)).await?, &start).await
}

async fn login(cx: &Cx, provider: &Provider, start: &SsoStart) -> Result<Answer> {
    let trip = flow::begin(cx, &provider.connection, start).await?;
    let parameters = [
        ("response_type", "code"),
        ("client_id", provider.client_id.as_deref().unwrap_or_default()),
        ("redirect_uri", &redirect_uri(cx, provider)),
        ("scope", &provider.scopes.join(" ")),
        ("state", trip.handle.expose()),
        ("nonce", &trip.derive("nonce")),
        ("code_challenge", &Digest::of(trip.derive("verifier")).to_string()),
        ("code_challenge_method", "S256"),
        ("max_age", &start.max_age().map(|age| age.to_string()).unwrap_or_default()),
    ];
    match provider.endpoints(cx).await {
        Ok(endpoints) => Ok(Answer::Redirect(with_query(endpoints.authorization_endpoint.as_str(), &parameters))),
        Err(error) => flow::abandon(cx, &provider.connection, SignInMethod::Oidc, &trip, error).await,
    }
}

/// The secret goes in the header or in the body, and never in both.
async fn exchange(cx: &Cx, provider: &Provider, endpoints: &Endpoints, code: &Secret, trip: &Trip) -> Result<Tokens> {
    let (id, verifier, back) =
        (provider.client_id.as_deref().unwrap_or_default(), trip.derive("verifier"), redirect_uri(cx, provider));
    let mut form = vec![
        ("grant_type", "authorization_code"),
        ("code", code.expose()),
        ("redirect_uri", &back),
        ("code_verifier", &verifier),
    ];
    let mut request = provider.connection.outbound(cx).request(reqwest::Method::POST, &endpoints.token_endpoint)?;
    let methods = &endpoints.token_endpoint_auth_methods_supported;
    let secret = match &provider.client_secret {
        Some(sealed) => Some(cx.unseal(sealed, &provider.secret_owner()).await?),
        None => None,
    };
    match &secret {
        Some(secret) if methods.is_empty() || methods.iter().any(|method| method == "client_secret_basic") => {
            let encode = |text: &str| byte_serialize(text.as_bytes()).collect::<String>();
            request = request.basic_auth(encode(id), Some(encode(secret.expose())));
        }
        Some(secret) => form.extend([("client_id", id), ("client_secret", secret.expose())]),
        None => form.push(("client_id", id)),
    }
    json("token endpoint", request.form(&form)).await
}

async fn redeem(
    cx: &Cx,
    provider: &Provider,
    answer: &ProviderAnswer,
    trip: Option<&Trip>,
) -> Result<(Vouched, Secret)> {
    let trip = trip.ok_or_else(|| {
        Error::invalid("the state is not one that this browser has open; it may have expired or been used")
    })?;
    let code = answer.code.as_ref().filter(|_| answer.error.is_none());
    let code = code.ok_or_else(|| {
        Error::invalid(format!(
            "the provider answered {}",
            excerpt(answer.error.as_deref().unwrap_or("with no code"), 100)
        ))
    })?;
    let endpoints = provider.endpoints(cx).await?;
    let vouched_by =
        |iss: &String| *iss == endpoints.issuer || provider.preset.is_some() || endpoints.issuer.contains('{');
    ensure!(answer.iss.as_ref().is_none_or(vouched_by), Error::invalid("the answer is from another issuer"));
    let tokens = exchange(cx, provider, &endpoints, code, trip).await?;
    let vouched = match provider.preset {
        Some(Preset::Github) => github::vouched(cx, provider, &tokens.access_token).await?,
        _ => {
            openid::vouched(
                cx,
                provider,
                &endpoints,
                tokens.id_token.as_ref().map_or("", Secret::expose),
                &tokens.access_token,
                &trip.derive("nonce"),
            )
            .await?
        }
    };
    let kept = Secret::new(serde_json::to_string(&tokens).map_err(Error::unavailable)?);
    ensure!(kept.expose().len() <= 64 * 1024, Error::invalid("the provider's tokens are larger than 64 KiB"));
    Ok((vouched, kept))
}

async fn callback(cx: Cx, Query(answer): Query<ProviderAnswer>) -> Result<Answer> {
    let provider = usable(&cx, Some(&cx.id("provider")?)).await?;
    let back = match (
        flow::arrive(&cx, &provider.connection, SignInMethod::Oidc, answer.state.as_ref()).await?,
        cx.same_site_hop(),
    ) {
        (Arrival::WithoutCookie(_), Some(hop)) => return Ok(hop),
        (Arrival::Back(back) | Arrival::WithoutCookie(back), _) => back,
    };
    let (vouched, tokens) = match redeem(&cx, &provider, &answer, back.trip.as_ref()).await {
        Ok(redeemed) => redeemed,
        Err(error) => return back.refuse(error).await,
    };
    let (ring, identity_id) = (cx.sealing_ring(None).await?, vouched.identity_id(&provider.connection));
    back.admit(&vouched, None, |edit| {
        let tokens = ring.seal(&tokens, &format!("upstream:{}:{identity_id}", edit.user.id), cx.random.bytes())?;
        edit.tx.overwrite(&UpstreamTokens {
            user_id: edit.user.id.clone(),
            identity_id: identity_id.clone(),
            tokens,
            received_at: cx.now(),
        });
        Ok(())
    })
    .await
}
