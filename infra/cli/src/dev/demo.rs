//! `/demo/*`: a stand-in for someone's own service, behind the real authorizer. It answers with the context it is given.

use std::sync::Arc;

use aegis_authorizer::Authorizer;
use aegis_shared::http::error_response;
use aegis_shared::model::id::RequestId;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Extension, Json, Router};
use serde_json::{Value, json};

use super::template::{at, named};
use super::{Functions, event};

pub fn router(functions: &Functions) -> anyhow::Result<Router> {
    let authorizer = Arc::new(Authorizer::new(&functions.instance("AuthorizerFunction")?)?);
    Ok(["/demo", "/demo/", "/demo/{*rest}"]
        .into_iter()
        .fold(Router::new(), |router, path| router.route(path, any(serve)))
        .with_state(authorizer))
}

async fn ask(authorizer: &Authorizer, cx: &Context, parts: &Parts) -> Result<Value> {
    let path = event::path(parts)?;
    let arn = format!("arn:aws:execute-api:us-east-1:000000000000:{}/$default/{}{path}", event::API_ID, parts.method);
    let more = json!({"type": "REQUEST", "routeArn": arn, "stageVariables": {"aegis_response": "simple"}});
    let event = serde_json::from_value(event::request(cx, parts, &path, "ANY /demo/{proxy+}", more))
        .map_err(Error::unavailable)?;
    authorizer.handle(event).await.map_err(|failure| Error::unavailable(failure.error_message))
}

/// An HTTP API would show only 401, 403 or 500. This shows the cause that the authorizer gave it.
async fn serve(
    State(authorizer): State<Arc<Authorizer>>,
    Extension(mut cx): Extension<Context>,
    request: Request,
) -> Response {
    let (parts, _) = request.into_parts();
    let answer = match ask(&authorizer, &cx, &parts).await {
        Ok(answer) if at(&answer, "/isAuthorized") == true => return Json(at(&answer, "/context")).into_response(),
        Ok(answer) => answer,
        Err(error) => return error_response(&cx, "/demo", &error),
    };
    let said = |name: &str| named(at(&answer, &format!("/context/{name}")));
    let error = match said("retry_after").parse() {
        _ if answer.get("errorMessage").is_some() => Error::unauthorized("refused"),
        Ok(seconds) => Error::rate_limited(seconds),
        Err(_) => Error::forbidden(said("detail")),
    };
    cx.request_id = RequestId::parse(said("request_id")).unwrap_or(cx.request_id.clone());
    ([("x-request-id", cx.request_id.to_string())], error_response(&cx, "/demo", &error)).into_response()
}
