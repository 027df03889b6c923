//! The API Gateway authorizer: one function for REST APIs, HTTP APIs, WebSocket `$connect` and AppSync.

mod answer;
mod event;

use std::sync::Arc;

use aegis_shared::model::claims::AccessClaims;
use aegis_shared::model::principal::Principal;
use aegis_shared::service::admission::{Cookies, Request};
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use aegis_shared::service::rate_limit::Counter;
use aegis_shared::{Error, Kind, Result, ensure};
use lambda_runtime::Diagnostic;
use serde_json::{Map, Value, json};

pub use crate::event::Event;
use crate::event::Gateway;

/// An HTTP API waits 10 seconds for its authorizer.
const DEADLINE_SECONDS: u64 = 8;

pub struct Authorizer {
    app: Arc<App>,
    /// The event does not say which answer an HTTP API with payload 2.0 was set up for.
    simple_answers: bool,
    /// Whether an HTTP API is asked for a 401, or given a plain denial.
    signals_401: bool,
}

impl Authorizer {
    pub fn new(app: &Arc<App>) -> Result<Self> {
        Ok(Self {
            app: app.clone(),
            simple_answers: app.env.choice("AUTHORIZER_RESPONSE", &[("simple", true), ("policy", false)])?,
            signals_401: app.env.choice("AUTHORIZER_UNAUTHORIZED", &[("401", true), ("403", false)])?,
        })
    }

    /// An `Err` is a failed invocation: a 401 if its message is exactly `Unauthorized`, and otherwise a 500.
    pub async fn handle(&self, event: Event) -> Result<Value, Diagnostic> {
        let (gateway, headers) = (event.gateway(), event.headers());
        let cx = Context::for_request(&self.app, event.source_ip(), &headers);
        let outcome = cx.within(DEADLINE_SECONDS, admit(&cx, &event, &headers)).await;
        let simple = gateway == Gateway::HttpV2
            && event.stage_variable("aegis_response").map_or(self.simple_answers, |form| form == "simple");
        let error = match outcome {
            Ok((_, identity)) if gateway == Gateway::AppSync => return Ok(answer::for_appsync(Some(identity))),
            Ok((who, identity)) => return Ok(answer::verdict(true, simple, who.subject(), event.arn(), identity)),
            Err(error) => error,
        };
        cx.report(&error);
        let failure =
            |message: &str| Diagnostic { error_type: error.code.to_owned(), error_message: message.to_owned() };
        match (error.kind, gateway) {
            _ if error.is_fault() => Err(failure(&format!("Aegis is unavailable ({})", cx.request_id))),
            (_, Gateway::AppSync) => Ok(answer::for_appsync(None)),
            (Kind::Unauthorized, Gateway::Token | Gateway::Rest | Gateway::WebSocket) => Err(failure("Unauthorized")),
            (Kind::Unauthorized, _) if self.signals_401 => Ok(json!({"errorMessage": "Unauthorized"})),
            _ => Ok(answer::verdict(false, simple, "refused", event.arn(), answer::refusal(&cx, &error))),
        }
    }
}

/// The caller, and the context that the service gets.
async fn admit(cx: &Context, event: &Event, headers: &http::HeaderMap) -> Result<(Principal, Map<String, Value>)> {
    let (method, origin) = (event.method(headers)?, event.origin(headers, cx.settings.production));
    let request = Request {
        method: &method,
        headers,
        path: &event.path(),
        origin: origin.as_deref(),
        upgrade: event.gateway() == Gateway::WebSocket,
        cookies: Cookies::Session,
        preferred_tenant: None,
        counter: Counter::default(),
    };
    let audiences = event.stage_variable("aegis_audience").or(cx.env.get("AUTHORIZER_AUDIENCE"));
    let rule = |who: &Principal| {
        ensure!(!who.is_service(), Error::forbidden("A service key is for calling Aegis itself"));
        let accepted = match audiences {
            Some(list) => list.split([',', ' ']).any(|audience| audience == who.audience()),
            None => !who.claims().is_some_and(AccessClaims::is_of_document_client),
        };
        ensure!(accepted, Error::forbidden("This credential is meant for another audience"));
        who.check_unrestricted()
    };
    let who = cx.admit(&request, rule).await?;
    let identity = answer::identity(&who, &cx.product().await?.claims);
    Ok((who, identity))
}
