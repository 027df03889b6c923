//! The token endpoint (RFC 6749, section 3.2), with DPoP (RFC 9449, section 5).

mod code;
mod issue;
mod refresh;

use aegis_shared::http::{Api, Cx, Fields, Reply};
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::secret::Secret;
use aegis_shared::{Error, Kind, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

pub use self::code::Code;
pub use self::issue::{IdTokenHint, Issuer, TokenResponse, new_grant};
pub use self::refresh::live_grant;
use crate::clients::{self, Client, ClientProof, GrantType, IDENTITY_SCOPES};
use crate::{device, refusal};

pub fn routes(api: &mut Api) {
    api.for_clients("POST /oauth/token", "Get tokens by any grant", token);
}

#[derive(Deserialize, ToSchema)]
struct TokenRequest {
    grant_type: String,
    code: Option<Secret>,
    redirect_uri: Option<String>,
    code_verifier: Option<Secret>,
    refresh_token: Option<Secret>,
    device_code: Option<Secret>,
    scope: Option<String>,
    /// The audience of the access token, for a client that lists `resources`.
    resource: Option<String>,
}

fn required<'a>(name: &str, value: Option<&'a Secret>) -> Result<&'a Secret> {
    value.ok_or_else(|| Error::field(name, "is required"))
}

/// Here a dead credential is a 400, in OAuth's words. The cause stays private.
fn as_refusal(code: &'static str, description: &'static str) -> impl Fn(Error) -> Error {
    move |error| {
        if error.kind == Kind::Unauthorized { refusal(code, description).because(error.reason()) } else { error }
    }
}

async fn token(
    cx: Cx,
    (Fields(proof), Fields(given)): (Fields<ClientProof>, Fields<TokenRequest>),
) -> Result<Reply<TokenResponse>> {
    let client = clients::identify(&cx, &proof).await?;
    let grant_type = serde_json::from_value(given.grant_type.as_str().into()).ok();
    let counter =
        format!("token {}", if grant_type.is_some() { given.grant_type.as_str() } else { "of no known type" });
    // A valid refresh counts against its own grant, so that a backend can keep any number of sessions going.
    let refreshes = grant_type == Some(GrantType::RefreshToken);
    if !refreshes {
        client.limit(&cx, &counter, cx.crowd_limit()).await?;
    }
    let outcome = grant(&cx, &client, grant_type, &given).await;
    let refused = |error: &Error| error.kind == Kind::Unauthorized || (refreshes && error.kind == Kind::Invalid);
    if outcome.as_ref().is_err_and(refused) {
        client.limit(&cx, &format!("refused {counter}"), cx.settings.address_limit).await?;
    }
    outcome
        .map(Reply)
        .map_err(as_refusal("invalid_grant", "The grant is invalid, expired, revoked or another client's"))
}

async fn grant(cx: &Cx, client: &Client, grant_type: Option<GrantType>, given: &TokenRequest) -> Result<TokenResponse> {
    let grant_type = grant_type.ok_or_else(|| refusal("unsupported_grant_type", "This grant type is not supported"))?;
    client.check_grant(grant_type)?;
    let mut issuer = Issuer { cx, client, jkt: None, resource: given.resource.as_deref() };
    if cx.header("dpop").is_some() {
        // Checking a proof writes, which must not be free to whoever has no grant.
        if grant_type == GrantType::RefreshToken {
            live_grant(cx, client, required("refresh_token", given.refresh_token.as_ref())?).await?;
        }
        issuer.jkt = Some(
            cx.check_dpop(&cx.request(), None)
                .await
                .map_err(as_refusal("invalid_dpop_proof", "The DPoP proof is not valid"))?,
        );
    }
    ensure!(
        issuer.jkt.is_some() || !client.dpop_bound,
        refusal("invalid_dpop_proof", "This client must send a DPoP proof")
    );
    cx.retry(|| async {
        match grant_type {
            GrantType::AuthorizationCode => code::redeem(&issuer, required("code", given.code.as_ref())?, given).await,
            GrantType::RefreshToken => {
                refresh::rotate(
                    &issuer,
                    required("refresh_token", given.refresh_token.as_ref())?,
                    given.scope.as_deref(),
                )
                .await
            }
            GrantType::DeviceCode => {
                device::redeem(&issuer, required("device_code", given.device_code.as_ref())?).await
            }
            GrantType::ClientCredentials => {
                let mut scopes = client.granted_scopes(given.scope.as_deref())?;
                // Aegis's own rights come only with a role, and a scope must not seem to give one.
                let is_right = |scope: &str| Permission::parse(scope).is_ok_and(|right| Right::names(&right));
                scopes.retain(|scope| !IDENTITY_SCOPES.contains(&scope.as_str()) && !is_right(scope));
                let response = issuer.for_client(&scopes).await?;
                cx.audit(issuer.entry(grant_type, None, &response)).await.map(|()| response)
            }
        }
    })
    .await
}
