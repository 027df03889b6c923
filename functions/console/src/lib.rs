//! The admin console and the account page: static files that use only the public API. It never reads the table.

use aegis_shared::http::page::Answer;
use aegis_shared::http::{Api, Cx, Operation, Output};
use aegis_shared::model::secret::Digest;
use aegis_shared::{Error, Result};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

const PAGE: &str = include_str!("../web/page.html");
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

pub fn api() -> Api {
    let mut api = Api::default();
    api.fixed("GET /", "Go to the front end", |cx| Ok(Answer::Redirect(cx.settings.frontend_url.clone())));
    api.fixed("GET /admin", "Go to the admin console", |_| Ok(Answer::Redirect("/admin/".to_owned())));
    api.fixed("GET /account", "Go to the account page", |_| Ok(Answer::Redirect("/account/".to_owned())));
    for line in ["GET /admin/", "GET /admin/{*view}"] {
        api.fixed(line, "The admin console", |cx| page(cx, "Admin console", "admin.js"));
    }
    for line in ["GET /account/", "GET /account/{*view}"] {
        api.fixed(line, "The account page", |cx| page(cx, "Your account", "account.js"));
    }
    api.fixed("GET /console/{*file}", "The console's scripts and styles", |cx| file(cx.param("file")));
    api
}

struct File {
    name: &'static str,
    text: String,
}

fn file(wanted: &str) -> Result<File> {
    let (name, text) = FILES.iter().find(|(name, _)| *name == wanted).ok_or_else(|| Error::not_found("file"))?;
    Ok(File { name, text: (*text).to_owned() })
}

fn page(cx: &Cx, title: &str, script: &str) -> Result<File> {
    let brand = askama::filters::escape(&cx.settings.brand_name, askama::filters::Html).map_err(Error::unavailable)?;
    let text = PAGE.replace("{{title}}", title).replace("{{script}}", script).replace("{{brand}}", &brand.to_string());
    Ok(File { name: "page.html", text })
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
        // Modules import one another by fixed names, so a browser must ask each time or it would mix two releases.
        let tag = format!("\"{}\"", Digest::of(format!("{policy}{}", self.text)));
        let headers = [
            ("content-type", media_type),
            ("content-security-policy", &policy),
            ("cache-control", "no-cache"),
            ("etag", &tag),
        ];
        if cx.header("if-none-match") == Some(&tag) {
            (StatusCode::NOT_MODIFIED, headers).into_response()
        } else {
            (headers, self.text).into_response()
        }
    }

    fn describe(operation: &mut Operation) {
        operation.response(200, Some(("*/*", serde_json::json!({}))));
        operation.response(304, None);
    }
}
