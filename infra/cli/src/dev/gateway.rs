//! The local API Gateway: it picks a function by the template's routes, and hands it a real event.

use std::collections::HashMap;
use std::sync::Arc;

use aegis_shared::edge::folder::Folder;
use aegis_shared::http::{Api, error_response, lambda};
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Kind, ensure};
use anyhow::{Context as _, Result, anyhow};
use axum::extract::{Request, State};
use axum::response::Response;
use axum::{Extension, Router};
use lambda_http::lambda_runtime::LambdaEvent;
use tower::ServiceExt;

use super::template::{Route, choose};
use super::{Functions, demo, event, inbox, sockets};
use crate::functions::http_functions;

/// Lambda takes 6 MB, and base64 adds a third.
const MAX_BODY_BYTES: usize = 4_700_000;
const MAX_TARGET_BYTES: usize = 10_240;
/// A refused body is read to its end, or its sender would see a reset in place of the 413.
const DRAINED_BYTES: usize = 128 * 1024 * 1024;

struct Gateway {
    app: Arc<App>,
    routes: Vec<Route>,
    functions: HashMap<&'static str, Router>,
}

pub fn router(functions: &Functions, folder: &Folder) -> Result<Router> {
    let mount = |(name, api): (&'static str, Api)| Ok((name, api.router(&functions.instance(name)?)));
    let app = functions.instance("ConsoleFunction")?;
    let gateway = Gateway {
        app: app.clone(),
        routes: functions.template.routes(),
        functions: http_functions().into_iter().map(mount).collect::<Result<_>>()?,
    };
    let own = demo::router(functions)?.merge(inbox::router(folder.clone())).merge(sockets::router(functions)?);
    Ok(Router::new().fallback(forward).with_state(Arc::new(gateway)).merge(Api::enveloped(own, &app).reset_fallback()))
}

async fn forward(State(gateway): State<Arc<Gateway>>, request: Request) -> Response {
    let (app, path) = (gateway.app.clone(), request.uri().path().to_owned());
    // A client that hangs up does not stop a Lambda function.
    let error = match tokio::spawn(gateway.invoke(request)).await.map_err(anyhow::Error::from).flatten() {
        Ok(response) => return response,
        Err(error) => error.downcast::<Error>().unwrap_or_else(Error::unavailable),
    };
    let refuse = move |Extension(cx): Extension<Context>| async move {
        cx.report(&error);
        error_response(&cx, &path, &error)
    };
    let router = Api::enveloped(Router::new().fallback(refuse), &app);
    let Ok(response) = router.oneshot(Request::new(axum::body::Body::empty())).await;
    response
}

impl Gateway {
    async fn invoke(self: Arc<Self>, request: Request) -> Result<Response> {
        let (parts, body) = request.into_parts();
        let too_large = |what: &str| Error::new(Kind::TooLarge, format!("The {what} is larger than the gateway takes"));
        let body = axum::body::to_bytes(body, DRAINED_BYTES).await.ok().filter(|body| body.len() <= MAX_BODY_BYTES);
        let body = body.ok_or_else(|| too_large("body"))?;
        ensure!(
            parts.uri.path_and_query().is_none_or(|target| target.as_str().len() <= MAX_TARGET_BYTES),
            too_large("URL")
        );

        let path = event::path(&parts)?;
        let route = choose(&self.routes, &path).context("the template has no $default route")?;
        let function = self
            .functions
            .get(route.function.as_str())
            .with_context(|| format!("{} is not built in", route.function))?;
        let route_key = if route.key == "$default" { route.key.clone() } else { format!("ANY {}", route.key) };
        let event =
            event::request(&Context::background(&self.app), &parts, &path, &route_key, event::body(&parts, &body));
        let event = serde_json::from_value(event)
            .map_err(|error| Error::invalid(format!("The request is malformed: {error}")))?;
        let answer = lambda::handle(function.clone(), LambdaEvent::new(event, Default::default()))
            .await
            .map_err(|error| anyhow!(error))?;
        event::response(serde_json::to_value(answer)?)
    }
}
