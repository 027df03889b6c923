//! Serving a router as a Lambda function behind an HTTP API.

use std::process::ExitCode;

use axum::Router;
use lambda_http::aws_lambda_events::apigw::ApiGatewayV2httpRequest;
use lambda_http::request::LambdaRequest;
use lambda_http::{Adapter, LambdaEvent, Service, lambda_runtime, service_fn};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Serialize;

use super::Api;
use crate::service::app::{self, Failure};
use crate::service::context::Context;

const NOT_IN_URI: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`').add(b'\\');

/// A path arrives decoded, and must not be decoded once more.
const NOT_IN_PATH: &AsciiSet = &NOT_IN_URI.add(b'%').add(b'?');

/// Answers one API Gateway event, on Lambda and in `aegis dev` alike.
pub async fn handle(router: Router, event: LambdaEvent<ApiGatewayV2httpRequest>) -> Result<impl Serialize, Failure> {
    let LambdaEvent { mut payload, context } = event;
    // lambda_http rebuilds a URL from these, and panics if it does not parse. Our own address is a setting anyway.
    payload.headers.remove("host");
    payload.headers.remove("x-forwarded-proto");
    payload.request_context.domain_name = None;
    let escape = |set| move |text: String| utf8_percent_encode(&text, set).to_string();
    payload.raw_query_string = payload.raw_query_string.map(escape(NOT_IN_URI));
    payload.raw_path = payload.raw_path.filter(|path| path.starts_with('/')).map(escape(NOT_IN_PATH));
    // One cookie that is not printable ASCII would make it drop them all.
    payload
        .cookies
        .iter_mut()
        .for_each(|cookies| cookies.retain(|cookie| cookie.bytes().all(|byte| (b' '..=b'~').contains(&byte))));
    let answer = Adapter::from(router).call(LambdaEvent::new(LambdaRequest::ApiGatewayV2(payload), context));
    Ok(answer.await?)
}

/// The whole `main` of an HTTP function.
pub fn main(api: fn() -> Api) -> ExitCode {
    app::run(|app| async move {
        let api = api();
        if api.routes.iter().any(super::Route::reads_table) {
            Context::background(&app).warm_up().await;
        }
        let router = api.router(&app);
        lambda_runtime::run(service_fn(|event| handle(router.clone(), event))).await
    })
}
