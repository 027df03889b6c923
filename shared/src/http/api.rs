//! Declaring routes. A route cannot be added without an access rule, and each one is rate limited by being admitted.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use axum::{Extension, Router};
use futures_util::future::BoxFuture;
use http::{HeaderValue, Method};

use super::envelope::{self, error_response};
use super::page::Page;
use super::{Access, Cx, Input, Operation, Output, browser};
use crate::model::principal::Principal;
use crate::service::admission;
use crate::service::app::App;
use crate::service::context::Context;
use crate::service::rate_limit::Counter;
use crate::{Error, Kind, Result};

/// API Gateway gives an integration 30 seconds.
const DEADLINE_SECONDS: u64 = 25;

type Handler = Arc<dyn Fn(Cx, Option<Principal>, Bytes) -> BoxFuture<'static, Result<Response>> + Send + Sync>;

/// How a request gets to the handler, and so what limits its rate.
#[derive(Clone, Copy)]
pub(super) enum Admission {
    /// With no storage call, limited only by the stage's throttle.
    Fixed,
    Address,
    /// By address, with room for a whole office.
    Crowd,
    /// The handler finds out whose request it is, and limits by the outcome.
    Handler,
    Caller(Access),
    /// The handler authenticates an OAuth client, and limits by the outcome.
    Client,
}

impl Admission {
    pub(super) fn describe(self) -> String {
        match self {
            Self::Fixed | Self::Address | Self::Crowd | Self::Handler => "open".to_owned(),
            Self::Caller(access) => access.describe(),
            Self::Client => "client".to_owned(),
        }
    }
}

#[derive(Clone)]
pub struct Route {
    pub method: Method,
    pub path: &'static str,
    line: &'static str,
    pub(super) summary: &'static str,
    pub(super) admission: Admission,
    pub(super) for_browser: bool,
    pub(super) needs_body: bool,
    pub(super) describe: fn(&mut Operation),

    max_bytes: usize,
    handler: Handler,
}

#[derive(Default)]
pub struct Api {
    pub routes: Vec<Route>,
}

fn describe<I: Input, O: Output>(operation: &mut Operation) {
    I::describe(operation);
    O::describe(operation);
}

impl Api {
    /// `line` is the method and the path, such as `GET /healthz`.
    fn add<I: Input, O: Output>(
        &mut self,
        line: &'static str,
        summary: &'static str,
        admission: Admission,
        handler: Handler,
    ) -> &mut Self {
        let (method, path) = line.split_once(' ').unwrap_or(("GET", line));
        let (method, describe) = (method.parse().unwrap_or_default(), describe::<I, O>);
        let (for_browser, max_bytes) = (O::FOR_BROWSER, I::MAX_BYTES);
        self.routes.push(Route {
            method,
            path,
            line,
            summary,
            admission,
            for_browser,
            needs_body: true,
            describe,
            max_bytes,
            handler,
        });
        self
    }

    /// A route that needs no credential. It has a limit of its own for each address.
    pub fn open<I, O, F>(&mut self, line: &'static str, summary: &'static str, handler: fn(Cx, I) -> F) -> &mut Self
    where
        I: Input + 'static,
        O: Output + 'static,
        F: Future<Output = Result<O>> + Send + 'static,
    {
        let call = move |cx: Cx, _, body| -> BoxFuture<'static, _> {
            Box::pin(async move { Ok(handler(cx.clone(), I::read(&cx, body)?).await?.respond(&cx)) })
        };
        self.add::<I, O>(line, summary, Admission::Address, Arc::new(call))
    }

    /// A route whose handler starts by authenticating an OAuth client.
    pub fn for_clients<I, O, F>(
        &mut self,
        line: &'static str,
        summary: &'static str,
        handler: fn(Cx, I) -> F,
    ) -> &mut Self
    where
        I: Input + 'static,
        O: Output + 'static,
        F: Future<Output = Result<O>> + Send + 'static,
    {
        self.open(line, summary, handler).admitted(Admission::Client)
    }

    fn admitted(&mut self, admission: Admission) -> &mut Self {
        self.routes.last_mut().into_iter().for_each(|route| route.admission = admission);
        self
    }

    /// Marks the open route just added as a step of signing in or out.
    pub fn crowded(&mut self) -> &mut Self {
        self.admitted(Admission::Crowd)
    }

    /// Marks the route just added as one that also means something with no body.
    pub fn body_is_optional(&mut self) -> &mut Self {
        self.routes.last_mut().into_iter().for_each(|route| route.needs_body = false);
        self
    }

    /// Leaves the checks of address and rate, for the open route just added, to its handler.
    pub fn limited_by_handler(&mut self) -> &mut Self {
        self.admitted(Admission::Handler)
    }

    /// A route for callers who pass `access`. It is limited by user or key.
    pub fn guarded<I, O, F>(
        &mut self,
        line: &'static str,
        summary: &'static str,
        access: Access,
        handler: fn(Cx, Principal, I) -> F,
    ) -> &mut Self
    where
        I: Input + 'static,
        O: Output + 'static,
        F: Future<Output = Result<O>> + Send + 'static,
    {
        let call = move |cx: Cx, who: Option<Principal>, body| -> BoxFuture<'static, _> {
            Box::pin(async move {
                let who = who.ok_or_else(|| Error::unauthorized("not admitted"))?;
                Ok(handler(cx.clone(), who, I::read(&cx, body)?).await?.respond(&cx))
            })
        };
        self.add::<I, O>(line, summary, Admission::Caller(access), Arc::new(call))
    }

    /// A route that answers from memory, even when the table is down.
    pub fn fixed<O: Output + 'static>(
        &mut self,
        line: &'static str,
        summary: &'static str,
        handler: fn(&Cx) -> Result<O>,
    ) -> &mut Self {
        let call =
            move |cx: Cx, _, _| -> BoxFuture<'static, _> { Box::pin(async move { Ok(handler(&cx)?.respond(&cx)) }) };
        self.add::<(), O>(line, summary, Admission::Fixed, Arc::new(call))
    }

    pub fn router(self, app: &Arc<App>) -> Router {
        let mut router = Router::new();
        for route in self.routes {
            let (path, filter) =
                (route.path, MethodFilter::try_from(route.method.clone()).unwrap_or(MethodFilter::GET));
            let route = Arc::new(route);
            router = router.route(
                path,
                on(filter, move |Extension(cx): Extension<Context>, request: Request| route.serve(cx, request)),
            );
        }
        let refuse = |error: Error| {
            move |Extension(cx): Extension<Context>, request: Request| async move {
                error_response(&cx, request.uri().path(), &error)
            }
        };
        let router = router.fallback(refuse(Error::not_found("route")));
        let router = router.method_not_allowed_fallback(refuse(Error::new(
            Kind::MethodNotAllowed,
            "This route does not take that method",
        )));
        Self::enveloped(router, app)
    }

    /// Adds request ids, security headers, CORS and logging, and puts a `Context` in each request's extensions.
    pub fn enveloped(router: Router, app: &Arc<App>) -> Router {
        router.layer(axum::middleware::from_fn_with_state(app.clone(), envelope::wrap))
    }
}

impl Route {
    pub(super) fn reads_table(&self) -> bool {
        !matches!(self.admission, Admission::Fixed)
    }

    async fn serve(self: Arc<Self>, mut context: Context, request: Request) -> Response {
        let (mut parts, body) = request.into_parts();
        let params = RawPathParams::from_request_parts(&mut parts, &()).await;
        let params = params.iter().flatten().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        browser::recognise(&mut context, &parts.headers, self.for_browser);
        let cx = Cx::new(context, parts, params);
        let mut response = match cx.within(DEADLINE_SECONDS, self.admit_and_handle(&cx, body)).await {
            Ok(response) => response,
            Err(error) => {
                cx.report(&error);
                cx.take_cookies();
                if self.for_browser {
                    Page::failure(&cx, &error).respond(&cx)
                } else {
                    error_response(&cx, cx.path(), &error)
                }
            }
        };
        for cookie in cx.take_cookies().iter().filter_map(|line| HeaderValue::from_str(line).ok()) {
            response.headers_mut().append(http::header::SET_COOKIE, cookie);
        }
        response
    }

    async fn admit_and_handle(&self, cx: &Cx, body: Body) -> Result<Response> {
        let too_large = |_| Error::new(Kind::TooLarge, format!("The body is larger than {} MiB", self.max_bytes >> 20));
        let body = axum::body::to_bytes(body, self.max_bytes).await.map_err(too_large)?;
        let counter =
            Counter { route: self.line, crowded: matches!(self.admission, Admission::Crowd), by_session: false };
        let mut request = admission::Request { counter, ..cx.request() };
        let who = match self.admission {
            Admission::Caller(access) => {
                (request.cookies, request.counter.by_session) = (access.cookies(), access.needs_session());
                Some(cx.admit(&request, |who| access.check(who)).await?)
            }
            Admission::Fixed | Admission::Client | Admission::Handler => None,
            Admission::Address | Admission::Crowd => cx.admit_anonymous(&request).await.map(|()| None)?,
        };
        let outcome = (self.handler)(cx.clone(), who.clone(), body).await;
        cx.audit_denial(who.as_ref(), &request, outcome).await
    }
}
