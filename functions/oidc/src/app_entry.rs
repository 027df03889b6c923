//! Sending a person to an app that is not waiting for them (OpenID Connect Core, section 4). An app can use a code
//! only in the browser where it asked for one, so anywhere else it has to ask again.

use aegis_shared::http::page::{Answer, with_query};
use aegis_shared::http::{Api, Cx, Query};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::excerpt;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::time::DAY;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use url::Url;
use utoipa::ToSchema;

use crate::clients::Client;

const COOKIE: &str = "aegis_flow";

pub fn routes(api: &mut Api) {
    api.open("GET /oauth/return", "Go to an app, which then starts a sign-in", go_back).crowded();
}

#[derive(Deserialize, ToSchema)]
struct WayBack {
    client_id: Option<String>,
    /// Passed on to the app.
    tenant_id: Option<TenantId>,
}

fn mark_of(secret: &str) -> String {
    excerpt(Digest::of(secret).as_str(), 16)
}

/// What stands for this browser in a request that leaves for the sign-in pages, if the app could be asked to start anew.
pub fn mark_browser(cx: &Cx, client: &Client) -> Option<String> {
    client.initiate_login_uri.as_ref().map(|_| mark_of(cx.browser_secret(COOKIE, 2 * DAY).expose()))
}

pub fn is_elsewhere(cx: &Cx, client: &Client, mark: Option<&str>) -> bool {
    let here = cx.cookie(COOKIE).map(|secret| mark_of(&secret));
    client.initiate_login_uri.is_some() && mark.is_some() && mark != here.as_deref()
}

/// To the app's `initiate_login_uri`, or else the root of its first site.
pub fn enter(cx: &Cx, client: &Client, tenant: Option<&TenantId>) -> Result<Answer> {
    let site = |uri: &String| Url::parse(uri).ok().filter(|url| url.scheme().starts_with("http"))?.join("/").ok();
    let page =
        client.initiate_login_uri.clone().or_else(|| client.redirect_uris.iter().find_map(site).map(String::from));
    let page =
        page.ok_or_else(|| Error::invalid("This app has no web address. Open it yourself, and sign in there"))?;
    let tenant = tenant.map_or("", TenantId::as_str);
    Ok(Answer::Redirect(with_query(&page, &[("iss", &cx.settings.issuer), ("tenant_id", tenant)])))
}

async fn go_back(cx: Cx, Query(given): Query<WayBack>) -> Result<Answer> {
    let client = Client::find(&cx, given.client_id.as_deref()).await?;
    let client = client.ok_or_else(|| Error::invalid("The app's client_id is not registered"))?;
    // Any tenant can register any address, so only its own members are sent there.
    if let Some(own) = &client.tenant_id {
        let Some(who) = cx.visitor().await? else {
            let here = format!("{}?{}", cx.path(), cx.query());
            return Ok(cx.same_site_hop().unwrap_or_else(|| cx.to_sign_in(&here, &[("tenant_id", own.as_str())])));
        };
        let outsider = Error::forbidden("This app belongs to an organisation of which you are not a member");
        ensure!(who.user()?.membership(own).is_some(), outsider);
    }
    enter(&cx, &client, client.tenant_id.as_ref().or(given.tenant_id.as_ref()))
}
