//! HTTP requests as API Gateway's payload 2.0, and functions' answers as HTTP responses.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use aegis_shared::Error;
use aegis_shared::model::gateway_path::as_delivered;
use aegis_shared::service::context::Context;
use anyhow::Result;
use axum::body::Body;
use axum::extract::ConnectInfo;
use axum::http::request::Parts;
use axum::response::Response;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::{Value, json};

pub const API_ID: &str = "local";

pub fn source_ip(parts: &Parts) -> Option<String> {
    parts.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip().to_string())
}

/// The path that an HTTP API hands on.
pub fn path(parts: &Parts) -> aegis_shared::Result<String> {
    as_delivered(parts.uri.path())
        .ok_or_else(|| Error::invalid("API Gateway refuses a path with a % that is no escape"))
}

/// `more` holds the fields that only a function's or an authorizer's event has.
pub fn request(cx: &Context, parts: &Parts, path: &str, route_key: &str, more: Value) -> Value {
    let (mut headers, mut cookies) = (BTreeMap::<&str, String>::new(), Vec::new());
    for (name, value) in &parts.headers {
        let value = String::from_utf8_lossy(value.as_bytes());
        if name == "cookie" {
            cookies.extend(value.split(';').map(|pair| pair.trim().to_owned()));
        } else {
            headers
                .entry(name.as_str())
                .and_modify(|joined| *joined += &format!(",{value}"))
                .or_insert_with(|| value.to_string());
        }
    }
    headers.insert("x-forwarded-proto", "http".to_owned());
    let now = cx.now();
    let http = json!({"method": parts.method.as_str(), "path": path, "protocol": "HTTP/1.1", "sourceIp": source_ip(parts), "userAgent": headers.get("user-agent")});
    let mut event = json!({
        "version": "2.0",
        "routeKey": route_key,
        "rawPath": path,
        "rawQueryString": parts.uri.query().unwrap_or_default(),
        "cookies": cookies,
        "headers": headers,
        "requestContext": {
            "accountId": "000000000000",
            "apiId": API_ID,
            "domainName": headers.get("host"),
            "http": http,
            "requestId": cx.request_id,
            "routeKey": route_key,
            "stage": "$default",
            "timeEpoch": now.micros() / 1000,
        },
    });
    if let (Some(event), Value::Object(more)) = (event.as_object_mut(), more) {
        event.extend(more);
    }
    event
}

pub fn body(parts: &Parts, bytes: &[u8]) -> Value {
    let is_json =
        parts.headers.get("content-type").is_some_and(|media| media.as_bytes().starts_with(b"application/json"));
    match std::str::from_utf8(bytes) {
        Ok("") => json!({"isBase64Encoded": false}),
        Ok(text) if is_json => json!({"body": text, "isBase64Encoded": false}),
        _ => json!({"body": STANDARD.encode(bytes), "isBase64Encoded": true}),
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    status_code: u16,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    cookies: Vec<String>,
    body: Option<String>,
    #[serde(default)]
    is_base64_encoded: bool,
}

pub fn response(answer: Value) -> Result<Response> {
    let Answer { status_code, headers, cookies, body, is_base64_encoded } = serde_json::from_value(answer)?;
    let headers = headers.into_iter().chain(cookies.into_iter().map(|cookie| ("set-cookie".to_owned(), cookie)));
    let response =
        headers.fold(Response::builder().status(status_code), |response, (name, value)| response.header(name, value));
    let body = body.unwrap_or_default();
    Ok(response.body(Body::from(if is_base64_encoded { STANDARD.decode(body)? } else { body.into_bytes() }))?)
}
