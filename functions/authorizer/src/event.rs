//! The five shapes of authorizer event. Any field may be missing or null, so they are told apart by their marks.

use std::collections::BTreeMap;

use aegis_shared::model::key::is_safe;
use aegis_shared::model::origin::header;
use aegis_shared::{Error, Result};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use serde::Deserialize;

type Texts = Option<BTreeMap<String, Option<String>>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Gateway {
    Token,
    Rest,
    HttpV1,
    HttpV2,
    WebSocket,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Event {
    #[serde(rename = "type")]
    kind: Option<String>,
    version: Option<String>,
    authorization_token: Option<String>,
    method_arn: Option<String>,
    route_arn: Option<String>,
    http_method: Option<String>,
    path: Option<String>,
    raw_path: Option<String>,
    headers: Texts,
    multi_value_headers: Option<BTreeMap<String, Option<Vec<String>>>>,
    cookies: Option<Vec<String>>,
    query_string_parameters: Texts,
    stage_variables: Texts,
    request_context: Option<RequestContext>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct RequestContext {
    event_type: Option<String>,
    domain_name: Option<String>,
    /// As the client sent it, with the stage or base path.
    path: Option<String>,
    http: Option<Caller>,
    identity: Option<Caller>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Caller {
    method: Option<String>,
    source_ip: Option<String>,
}

fn lookup<'a>(texts: &'a Texts, name: &str) -> Option<&'a str> {
    texts.as_ref()?.get(name)?.as_deref().filter(|value| !value.is_empty())
}

impl Event {
    fn context<'a, T>(&'a self, part: impl Fn(&'a RequestContext) -> &'a Option<T>) -> Option<&'a T> {
        part(self.request_context.as_ref()?).as_ref()
    }

    pub(crate) fn gateway(&self) -> Gateway {
        match (self.kind.as_deref(), self.version.as_deref()) {
            (Some("TOKEN"), _) => Gateway::Token,
            _ if self.context(|context| &context.event_type).is_some() => Gateway::WebSocket,
            (_, Some("2.0")) => Gateway::HttpV2,
            (_, Some("1.0")) => Gateway::HttpV1,
            _ => Gateway::Rest,
        }
    }

    pub(crate) fn arn(&self) -> &str {
        self.route_arn.as_deref().or(self.method_arn.as_deref()).unwrap_or_default()
    }

    pub(crate) fn stage_variable(&self, name: &str) -> Option<&str> {
        lookup(&self.stage_variables, name)
    }

    pub(crate) fn source_ip(&self) -> Option<&str> {
        let callers = [self.context(|context| &context.http), self.context(|context| &context.identity)];
        callers.into_iter().flatten().find_map(|caller| caller.source_ip.as_deref())
    }

    pub(crate) fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(24);
        let mut add = |name: &str, value: &str| {
            if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), HeaderValue::from_bytes(value.as_bytes())) {
                let _ = headers.try_append(name, value);
            }
        };
        // The single-value map keeps only the last of several Cookie headers.
        let repeated =
            |name: &str| self.multi_value_headers.as_ref()?.get(name)?.as_ref().filter(|values| values.len() > 1);
        for (name, value) in self.headers.iter().flatten() {
            repeated(name).map_or(value.as_slice(), Vec::as_slice).iter().for_each(|value| add(name, value));
        }
        self.cookies.iter().flatten().for_each(|cookie| add("cookie", cookie));
        // A page cannot set headers on a WebSocket handshake.
        let in_query =
            lookup(&self.query_string_parameters, "access_token").filter(|_| self.gateway() == Gateway::WebSocket);
        match self
            .authorization_token
            .as_deref()
            .filter(|_| self.gateway() == Gateway::Token)
            .or(in_query)
            .map(str::trim)
        {
            Some(credential) if credential.contains(' ') => add("authorization", credential),
            Some(bare) => add("authorization", &format!("Bearer {bare}")),
            None => {}
        }
        headers
    }

    pub(crate) fn method(&self, headers: &HeaderMap) -> Result<Method> {
        let stated = match self.gateway() {
            Gateway::WebSocket => Some("GET"),
            _ => self
                .context(|context| &context.http)
                .and_then(|http| http.method.as_deref())
                .or(self.http_method.as_deref()),
        };
        let parse = |name: &str| name.to_ascii_uppercase().parse::<Method>().ok();
        let method = stated.or(self.arn().split('/').nth(2)).and_then(parse);
        let method = method.ok_or_else(|| Error::forbidden("The request's method is unknown"))?;
        // REST APIs and many frameworks obey this header, so a read that carries it is judged as the write it names.
        let overridden = header(headers, "x-http-method-override")
            .and_then(parse)
            .filter(|other| is_safe(&method) && !is_safe(other));
        Ok(overridden.unwrap_or(method))
    }

    pub(crate) fn path(&self) -> String {
        let stated = self
            .raw_path
            .as_ref()
            .filter(|_| self.gateway() == Gateway::HttpV2)
            .or(self.context(|context| &context.path));
        stated
            .or(self.path.as_ref())
            .cloned()
            .unwrap_or_else(|| format!("/{}", self.arn().splitn(4, '/').nth(3).unwrap_or_default()))
    }

    /// API Gateway serves only HTTPS; the local gateway says when it does not.
    pub(crate) fn origin(&self, headers: &HeaderMap, production: bool) -> Option<String> {
        let host = self.context(|context| &context.domain_name).map(String::as_str).or(header(headers, "host"))?;
        let plain = !production && header(headers, "x-forwarded-proto") == Some("http");
        Some(format!("{}://{host}", if plain { "http" } else { "https" }))
    }
}
