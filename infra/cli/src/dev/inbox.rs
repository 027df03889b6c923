//! `/_dev/mail`: what the worker would have sent.

use aegis_shared::edge::folder::Folder;
use aegis_shared::ensure;
use aegis_shared::http::error_response;
use aegis_shared::model::network::is_loopback;
use aegis_shared::model::origin::header;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result};
use aegis_worker::Mail;
use askama::Template;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};

pub fn router(folder: Folder) -> Router {
    Router::new().route("/_dev/mail", get(show)).with_state(folder)
}

#[derive(Template)]
#[template(path = "inbox.html")]
struct Inbox<'a> {
    mails: &'a [Mail],
    issuer: &'a str,
}

/// Oldest first: a file is named after its time.
fn read(folder: &Folder) -> Vec<Mail> {
    let mut paths: Vec<_> =
        std::fs::read_dir(folder.0.join("mail")).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
    paths.sort();
    paths.iter().filter_map(|path| serde_json::from_slice(&std::fs::read(path).ok()?).ok()).collect()
}

fn render(cx: &Context, folder: &Folder, headers: &HeaderMap) -> Result<Response> {
    check_host(headers)?;
    let mails = read(folder);
    if header(headers, "accept").is_some_and(|accept| accept.contains("application/json")) {
        return Ok(Json(mails).into_response());
    }
    Ok(Html(Inbox { mails: &mails, issuer: &cx.settings.issuer }.render().map_err(Error::unavailable)?).into_response())
}

async fn show(State(folder): State<Folder>, Extension(cx): Extension<Context>, headers: HeaderMap) -> Response {
    render(&cx, &folder, &headers).unwrap_or_else(|error| error_response(&cx, "/_dev/mail", &error))
}

/// A page of another site can reach loopback by pointing its own name there; its `Host` gives it away.
fn check_host(headers: &HeaderMap) -> aegis_shared::Result<()> {
    let host = format!("http://{}", header(headers, "host").unwrap_or_default());
    ensure!(
        host.parse().is_ok_and(|url| is_loopback(&url)),
        Error::forbidden("This is served only under the name localhost")
    );
    Ok(())
}
