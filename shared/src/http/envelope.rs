//! What every response gets: the error body, a request id, security headers, CORS and a log line.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use lambda_http::request::RequestContext;
use serde::Serialize;
use utoipa::ToSchema;

use crate::model::origin::header;
use crate::service::app::App;
use crate::service::context::Context;
use crate::{Error, Kind};

pub(super) const OWN_SOURCES: &str = "default-src 'self'";
pub(super) const FRAME_ANCESTORS: &str = "frame-ancestors";
const SECURITY_HEADERS: [(&str, &str); 5] = [
    ("x-content-type-options", "nosniff"),
    ("content-security-policy", OWN_SOURCES),
    ("strict-transport-security", "max-age=31536000"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// Endpoints that take no cookie, and that browser apps of any origin call.
const OPEN_TO_ANY_ORIGIN: [&str; 5] =
    ["/.well-known/", "/oauth/token", "/oauth/userinfo", "/oauth/revoke", "/oauth/device_authorization"];

/// Every `error` that a JSON answer can have: the API's, and then those of the OAuth endpoints.
const ERROR_CODES: &str = "invalid_request unauthorized forbidden not_found method_not_allowed conflict \
    payload_too_large unsupported_media_type rate_limited unavailable hook_refused choice_required \
    access_denied authorization_pending expired_token insufficient_scope invalid_client invalid_dpop_proof invalid_grant \
    invalid_scope invalid_target invalid_token slow_down temporarily_unavailable unauthorized_client unsupported_grant_type";

fn error_codes() -> utoipa::openapi::ObjectBuilder {
    let codes = utoipa::openapi::ObjectBuilder::new().schema_type(utoipa::openapi::Type::String);
    codes.enum_values(Some(ERROR_CODES.split_whitespace())).description(Some("A later release may add codes."))
}

#[derive(Serialize, ToSchema)]
pub(super) struct ErrorBody {
    #[schema(schema_with = error_codes)]
    error: String,
    detail: String,
    request_id: String,
    /// On a 400 or 409: what is wrong with each field.
    #[serde(skip_serializing_if = "Option::is_none")]
    fields: Option<BTreeMap<String, String>>,
    /// On the OAuth endpoints: `detail` again, under the name that RFC 6749 gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    error_description: Option<String>,
}

fn set(headers: &mut HeaderMap, name: &'static str, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        headers.entry(name).or_insert(value);
    }
}

/// The one place where an error becomes a JSON response.
pub fn error_response(cx: &Context, path: &str, error: &Error) -> Response {
    let oauth = path.starts_with("/oauth/");
    let code = match (oauth, error.code) {
        (true, "unavailable") => "temporarily_unavailable",
        (true, "unauthorized") => "invalid_token",
        (true, "forbidden") => "insufficient_scope",
        (true, "unsupported_media_type" | "payload_too_large") => "invalid_request",
        (false, _) if error.kind == Kind::Unauthorized => "unauthorized",
        (_, code) => code,
    };
    debug_assert!(ERROR_CODES.split_whitespace().any(|known| known == code), "{code} is not declared");
    let body = ErrorBody {
        error: code.to_owned(),
        detail: error.detail.clone(),
        request_id: cx.request_id.to_string(),
        fields: (error.kind == Kind::Invalid || !error.fields.is_empty()).then(|| error.fields.clone()),
        error_description: oauth.then(|| error.detail.clone()),
    };
    let mut response = with_status_of(error, axum::Json(body).into_response());
    if error.kind == Kind::Unauthorized || code == "insufficient_scope" {
        let challenge = match code {
            "invalid_client" => "Basic realm=\"aegis\"",
            "invalid_token" => "Bearer error=\"invalid_token\"",
            "insufficient_scope" => "Bearer error=\"insufficient_scope\"",
            "invalid_dpop_proof" => "DPoP error=\"invalid_dpop_proof\"",
            _ => "Bearer",
        };
        set(response.headers_mut(), "www-authenticate", challenge);
    }
    response
}

pub(super) fn with_status_of(error: &Error, mut response: Response) -> Response {
    *response.status_mut() = StatusCode::from_u16(error.status()).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
    if let Some(seconds) = error.retry_after {
        set(response.headers_mut(), "retry-after", &seconds.to_string());
    }
    response
}

fn cors(app: &App, path: &str, origin: Option<&str>, preflight: bool, headers: &mut HeaderMap) {
    set(headers, "vary", "Origin");
    let Some(origin) = origin else { return };
    if app.settings.origins.allows(origin) {
        set(headers, "access-control-allow-credentials", "true");
    } else if !OPEN_TO_ANY_ORIGIN.iter().any(|open| path.starts_with(open)) {
        return;
    }
    set(headers, "access-control-allow-origin", origin);
    set(headers, "access-control-expose-headers", "Retry-After, WWW-Authenticate, X-Next-Cursor, X-Request-Id");
    if preflight {
        set(headers, "access-control-allow-methods", "GET, HEAD, POST, PUT, PATCH, DELETE");
        set(headers, "access-control-allow-headers", "Authorization, Content-Type, DPoP, X-Tenant-Id");
        set(headers, "access-control-max-age", "600");
    }
}

pub(super) async fn wrap(State(app): State<Arc<App>>, mut request: Request, next: Next) -> Response {
    let peer = match request.extensions().get::<RequestContext>() {
        Some(RequestContext::ApiGatewayV2(context)) => context.http.source_ip.as_deref(),
        _ => None,
    };
    let cx = Context::for_request(&app, peer, request.headers());
    let (method, path, started) =
        (request.method().clone(), request.uri().path().to_owned(), tokio::time::Instant::now());
    // The route's pattern is logged and not the URL, which a caller could have put a secret in.
    let route = request.extensions().get::<MatchedPath>().cloned();
    let origin = header(request.headers(), "origin").map(str::to_owned);
    request.extensions_mut().insert(cx.clone());

    let preflight = method == Method::OPTIONS;
    let mut response = if preflight { StatusCode::NO_CONTENT.into_response() } else { next.run(request).await };
    let headers = response.headers_mut();
    for (name, value) in SECURITY_HEADERS {
        set(headers, name, value);
    }
    let ancestors = header(headers, "content-security-policy").and_then(|policy| policy.split_once(FRAME_ANCESTORS));
    if ancestors.is_none_or(|(_, allowed)| allowed.contains("'none'")) {
        set(headers, "x-frame-options", "DENY");
    }
    set(headers, "x-request-id", cx.request_id.as_str());
    cors(&app, &path, origin.as_deref(), preflight, headers);
    let (status, micros) = (response.status().as_u16(), started.elapsed().as_micros() as u64);
    tracing::info!(request_id = %cx.request_id, %method, route = route.as_ref().map(MatchedPath::as_str), status, micros, "request");
    response
}
