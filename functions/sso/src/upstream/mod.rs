//! Signing in through another OpenID provider, or through GitHub.

mod github;
mod login;
mod openid;
mod providers;

use aegis_shared::edge::outbound;
use aegis_shared::http::Api;
use aegis_shared::model::id::ProviderId;
use aegis_shared::model::name::{Label, excerpt};
use aegis_shared::model::secret::{Sealed, Secret};
use aegis_shared::model::time::Time;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Place, lists, realm_list};
use aegis_shared::{Error, Result, record};
use reqwest::{Method, RequestBuilder};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;
use utoipa::ToSchema;

use crate::connection::Connection;

const LIST: &str = lists::PROVIDERS;

pub fn routes(api: &mut Api) {
    providers::routes(api);
    login::routes(api);
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Preset {
    Google,
    Microsoft,
    Github,
}

#[derive(Clone, Serialize, Deserialize)]
struct Provider {
    connection: Connection,
    preset: Option<Preset>,
    /// With no trailing slash.
    issuer: String,
    client_id: Option<String>,
    client_secret: Option<Sealed>,
    scopes: Vec<String>,
    role_claim: Option<Label>,
    created_at: Time,
}

record!(Provider, "PROVIDER", |provider| {
    let Connection { id, tenant_id, .. } = &provider.connection;
    Place::of(id).listed(LIST, format!("{}{id}", realm_list(tenant_id.as_ref())))
});

/// The parts of a discovery document that we use.
#[derive(Deserialize)]
struct Endpoints {
    issuer: String,
    authorization_endpoint: Url,
    token_endpoint: Url,
    jwks_uri: Option<Url>,
    userinfo_endpoint: Option<Url>,
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
}

/// Each provider has its own callback, so one cannot pass off another's answer.
fn path(id: &ProviderId, step: &str) -> String {
    format!("/api/v1/sso/oauth/{id}/{step}")
}

/// `what` names the endpoint in a refusal.
async fn json<T: DeserializeOwned>(what: &str, request: RequestBuilder) -> Result<T> {
    let failed = |why: &dyn std::fmt::Display| Error::invalid(format!("the provider's {what} failed: {why}"));
    let response =
        outbound::send(request.header("accept", "application/json")).await.map_err(|error| failed(&error))?;
    let status = response.status();
    let body: Value = serde_json::from_slice(&outbound::read_body(response).await?).unwrap_or_default();
    // GitHub reports an error with status 200.
    match body.get("error").and_then(Value::as_str) {
        Some(code) => Err(failed(&excerpt(code, 100))),
        None if !status.is_success() => Err(failed(&status)),
        None => T::deserialize(body).map_err(|_| failed(&"the answer is not what the specification asks for")),
    }
}

impl Provider {
    fn is_on(&self) -> bool {
        self.connection.enabled && self.client_id.is_some()
    }

    fn secret_owner(&self) -> String {
        format!("provider:{}", self.connection.id)
    }

    async fn get<T: DeserializeOwned>(
        &self,
        cx: &Context,
        what: &str,
        url: &str,
        bearer: Option<&Secret>,
    ) -> Result<T> {
        let url = url.parse().map_err(|_| Error::invalid(format!("the provider's {what} has no usable address")))?;
        let request = self.connection.outbound(cx).request(Method::GET, &url)?;
        json(what, bearer.into_iter().fold(request, |request, token| request.bearer_auth(token.expose()))).await
    }

    async fn endpoints(&self, cx: &Context) -> Result<Endpoints> {
        if self.preset == Some(Preset::Github) { github::endpoints(self) } else { openid::discover(cx, self).await }
    }
}
