//! The admin console and the account page: static files that use only the public API. It never reads the table.

mod assets;

use aegis_shared::http::page::Answer;
use aegis_shared::http::{Api, Cx, Operation, Output};
use aegis_shared::model::secret::Digest;
use aegis_shared::{Error, Result};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use self::assets::Asset;

const PAGE: &str = include_str!("../web/page.html");
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

pub fn api() -> Api {
    let mut api = Api::default();
    api.fixed("GET /", "Go to the front end", |cx| Ok(Answer::Redirect(cx.settings.frontend_url.clone())));
    api.fixed("GET /admin", "Go to the admin console", |_| Ok(Answer::Redirect("/admin/".to_owned())));
    api.fixed("GET /account", "Go to the account page", |_| Ok(Answer::Redirect("/account/".to_owned())));
    for line in ["GET /admin/", "GET /admin/{*view}"] {
        api.fixed(line, "The admin console", |cx| page(cx, "Admin console", Asset::Admin));
    }
    for line in ["GET /account/", "GET /account/{*view}"] {
        api.fixed(line, "The account page", |cx| page(cx, "Your account", Asset::Account));
    }
    api.fixed("GET /console/{*file}", "The console's scripts and styles", |cx| file(cx, cx.param("file")));
    api
}

struct File {
    name: String,
    text: String,
    /// Its name changes with its content.
    immutable: bool,
}

/// The modules are also served one by one, for a page that an earlier release opened.
fn file(cx: &Cx, wanted: &str) -> Result<File> {
    let asset = Asset::named(wanted, &cx.settings).map(|asset| asset.text(&cx.settings));
    let module = || FILES.iter().find(|(name, _)| *name == wanted).map(|(_, text)| (*text).to_owned());
    let immutable = asset.is_some();
    Ok(File {
        name: wanted.to_owned(),
        text: asset.or_else(module).ok_or_else(|| Error::not_found("file"))?,
        immutable,
    })
}

fn page(cx: &Cx, title: &str, script: Asset) -> Result<File> {
    let brand = askama::filters::escape(&cx.settings.brand_name, askama::filters::Html).map_err(Error::unavailable)?;
    let text = (PAGE.replace("{{title}}", title).replace("{{script}}", &script.name(&cx.settings)))
        .replace("{{styles}}", &Asset::Styles.name(&cx.settings))
        .replace("{{brand}}", &brand.to_string());
    Ok(File { name: "page.html".to_owned(), text, immutable: false })
}

impl Output for File {
    fn respond(self, cx: &Cx) -> Response {
        let media_type = match self.name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        };
        // A page adds the socket for live notices, and data URLs for the authenticator's QR code.
        let mut policy = "default-src 'self'".to_owned();
        if self.name.ends_with(".html") {
            let socket = cx.settings.socket_url.as_deref().unwrap_or_default();
            policy +=
                &format!("; connect-src 'self' {socket}; img-src 'self' data:; base-uri 'none'; object-src 'none'");
        }
        let compress = self.immutable && cx.header("accept-encoding").is_some_and(assets::takes_gzip);
        let tag = format!("\"{}\"", Digest::of(format!("{policy}{compress}{}", self.text)));
        let headers = [
            ("content-type", media_type),
            ("content-security-policy", &policy),
            ("cache-control", if self.immutable { "public, max-age=31536000, immutable" } else { "no-cache" }),
            ("vary", "Accept-Encoding, Origin"),
            ("etag", &tag),
        ];
        if cx.header("if-none-match") == Some(&tag) {
            (StatusCode::NOT_MODIFIED, headers).into_response()
        } else if let Some(Ok(bytes)) = compress.then(|| assets::gzip(&self.text)) {
            (headers, [("content-encoding", "gzip")], bytes).into_response()
        } else {
            (headers, self.text).into_response()
        }
    }

    fn describe(operation: &mut Operation) {
        operation.response(200, Some(("*/*", serde_json::json!({}))));
        operation.response(304, None);
    }
}
