//! The HTTP request, as a handler sees it.

use std::borrow::Cow;
use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};

use http::request::Parts;
use http::{HeaderMap, Method};
use percent_encoding::percent_decode_str;

use crate::model::id::{Id, TenantId};
use crate::model::origin::header;
use crate::service::admission::{Cookies, Request};
use crate::service::context::Context;
use crate::service::rate_limit::Counter;
use crate::{Error, Result};

#[derive(Clone)]
pub struct Cx(Arc<Inner>);

struct Inner {
    context: Context,
    parts: Parts,
    /// As the gateway delivered it.
    decoded_path: String,
    params: Vec<(String, String)>,
    set_cookies: Mutex<Vec<String>>,
}

impl Deref for Cx {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.0.context
    }
}

impl Cx {
    pub(super) fn new(context: Context, parts: Parts, params: Vec<(String, String)>) -> Self {
        let decoded_path = percent_decode_str(parts.uri.path()).decode_utf8_lossy().into_owned();
        Self(Arc::new(Inner { context, parts, decoded_path, params, set_cookies: Mutex::default() }))
    }

    pub fn method(&self) -> &Method {
        &self.0.parts.method
    }

    pub fn path(&self) -> &str {
        self.0.parts.uri.path()
    }

    pub fn query(&self) -> &str {
        self.0.parts.uri.query().unwrap_or_default()
    }

    /// A query parameter, exactly as it was sent.
    pub fn in_query(&self, wanted: &str) -> Option<Cow<'_, str>> {
        url::form_urlencoded::parse(self.query().as_bytes()).find(|(name, _)| name == wanted).map(|(_, value)| value)
    }

    pub fn headers(&self) -> &HeaderMap {
        &self.0.parts.headers
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        header(self.headers(), name)
    }

    /// A path parameter.
    pub fn param(&self, name: &str) -> &str {
        self.0.params.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }

    /// A path parameter as an id. A malformed one names nothing.
    pub fn id<I: Id + TryFrom<String>>(&self, name: &str) -> Result<I> {
        I::try_from(self.param(name).to_owned()).map_err(|_| Error::not_found("resource"))
    }

    pub fn request(&self) -> Request<'_> {
        // A request about one tenant is made in that tenant, if the caller belongs to it.
        let path = self.0.decoded_path.as_str();
        let in_path = path.strip_prefix("/api/v1/tenants/").and_then(|rest| rest.split('/').next());
        let named = in_path.map(Cow::Borrowed).or_else(|| self.in_query("tenant_id"));
        Request {
            method: self.method(),
            headers: self.headers(),
            path,
            origin: Some(&self.settings.issuer),
            upgrade: false,
            cookies: Cookies::Session,
            preferred_tenant: named.and_then(|id| TenantId::parse(&id).ok()),
            counter: Counter::default(),
        }
    }

    /// Queues a `Set-Cookie` line. An error response sends none, so a failure never signs anyone out.
    pub(super) fn queue_cookie(&self, line: String) {
        self.0.set_cookies.lock().unwrap_or_else(PoisonError::into_inner).push(line);
    }

    pub(super) fn take_cookies(&self) -> Vec<String> {
        std::mem::take(&mut self.0.set_cookies.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
