//! Client ID Metadata Documents (draft-ietf-oauth-client-id-metadata-document), by which an MCP client needs no
//! registration. Anyone can publish one, so such a client gets tokens only for `mcp_resources`, and only with consent.

use aegis_shared::http::Cx;
use aegis_shared::model::id::ClientId;
use aegis_shared::model::name::Label;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::change::{checked_keys, checked_uris};
use super::{AuthMethod, Client, GrantType};

#[derive(Deserialize)]
struct Document {
    client_id: String,
    client_name: Label,
    redirect_uris: Vec<String>,
    token_endpoint_auth_method: Option<String>,
    grant_types: Option<Vec<String>>,
    jwks: Option<Value>,
    jwks_uri: Option<Url>,
    #[serde(default)]
    dpop_bound_access_tokens: bool,
}

fn unusable(problem: impl std::fmt::Display) -> Error {
    Error::invalid(format!("The app's metadata document {problem}"))
}

/// One address has one spelling, so that it is one client.
fn checked_address(text: &str) -> Result<Url> {
    let plain = |url: &Url| url.as_str() == text && url.path() != "/" && url.fragment().is_none() && text.len() <= 512;
    let rule = "must have an https address of at most 512 characters, with a path, no fragment and no dot segment";
    Url::parse(text).ok().filter(plain).ok_or_else(|| unusable(rule))
}

async fn read(cx: &Cx, url: &Url) -> Result<Document> {
    let body = match cx.documents.kept(url, cx.now()) {
        Some(body) => body,
        None => {
            cx.limit_address("client documents", cx.settings.address_limit).await?;
            // Anyone can make us fetch, so the answer does not say what was found there.
            let hidden =
                |error: Error| if error.is_fault() { error } else { unusable("could not be fetched").because(error) };
            cx.documents.fetch(&cx.outbound, url, cx.now()).await.map_err(hidden)?
        }
    };
    serde_json::from_slice(&body).map_err(|_| unusable("must be JSON with client_id, client_name and redirect_uris"))
}

/// `None` while `mcp_resources` is empty.
pub async fn client(cx: &Cx, address: &str) -> Result<Option<Client>> {
    let resources = cx.product().await?.mcp_resources.clone();
    let Some(id) = ClientId::of_public(address).filter(|_| !resources.is_empty()) else { return Ok(None) };
    let url = checked_address(address)?;
    let document = read(cx, &url).await?;
    ensure!(document.client_id == address, unusable("names another client_id"));
    let auth_method = match document.token_endpoint_auth_method.as_deref() {
        None | Some("none") => AuthMethod::None,
        Some("private_key_jwt") => AuthMethod::PrivateKeyJwt,
        Some(_) => return Err(unusable("must have the token_endpoint_auth_method none or private_key_jwt")),
    };
    let refreshes = document.grant_types.is_none_or(|grants| grants.iter().any(|grant| grant == "refresh_token"));
    Ok(Some(Client {
        redirect_uris: checked_uris("redirect_uris", &document.redirect_uris)
            .map_err(|error| unusable(format!("has {error}")))?,
        grant_types: [GrantType::AuthorizationCode]
            .into_iter()
            .chain(refreshes.then_some(GrantType::RefreshToken))
            .collect(),
        jwks: document.jwks.as_ref().map(checked_keys).transpose().map_err(|error| unusable(format!("has {error}")))?,
        jwks_uri: document.jwks_uri,
        scopes: Vec::new(),
        dpop_bound: document.dpop_bound_access_tokens,
        resources,
        document: Some(url),
        ..Client::new(id, document.client_name, auth_method, cx.now())
    }))
}
