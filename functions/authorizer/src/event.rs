//! The six shapes of authorizer event. Any field may be missing or null, so they are told apart by their marks.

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
    AppSync,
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
    /// AppSync's name for them is the second.
    #[serde(alias = "requestHeaders")]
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
    stage: Option<String>,
    /// From AppSync: the GraphQL document, or what is done to an event channel.
    query_string: Option<String>,
    operation: Option<String>,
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
            (None, _) if self.authorization_token.is_some() && self.arn().is_empty() => Gateway::AppSync,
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
        let stated = match self
            .authorization_token
            .as_deref()
            .filter(|_| matches!(self.gateway(), Gateway::Token | Gateway::AppSync))
            .or(in_query)
            .map(str::trim)
        {
            Some(credential) if credential.contains(' ') => HeaderValue::from_bytes(credential.as_bytes()).ok(),
            Some(bare) => HeaderValue::from_bytes(format!("Bearer {bare}").as_bytes()).ok(),
            None => None,
        };
        if self.gateway() == Gateway::AppSync {
            // The token alone counts there.
            headers.remove("authorization");
            headers.remove("cookie");
        }
        if let Some(credential) = stated {
            let _ = headers.try_append("authorization", credential);
        }
        headers
    }

    /// No GraphQL document can change anything without this keyword, wherever else the word may stand.
    fn only_reads(&self) -> bool {
        match (self.context(|context| &context.query_string), self.context(|context| &context.operation)) {
            (Some(document), _) => !document.contains("mutation"),
            (None, operation) => {
                operation.is_some_and(|name| ["EVENT_CONNECT", "EVENT_SUBSCRIBE"].contains(&name.as_str()))
            }
        }
    }

    pub(crate) fn method(&self, headers: &HeaderMap) -> Result<Method> {
        let stated = match self.gateway() {
            Gateway::WebSocket => Some("GET"),
            Gateway::AppSync => Some(if self.only_reads() { "GET" } else { "POST" }),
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

    /// The API's public address, which the event does not tell where a custom domain maps to a stage.
    fn base_url(&self) -> Option<&str> {
        self.stage_variable("aegis_base_url").map(|url| url.trim_end_matches('/'))
    }

    /// What follows `origin`.
    pub(crate) fn path(&self) -> String {
        let in_arn = || format!("/{}", self.arn().splitn(4, '/').nth(3).unwrap_or_default());
        let raw = self.raw_path.as_deref().filter(|_| self.gateway() == Gateway::HttpV2);
        if self.base_url().is_none() {
            let stated = raw.or(self.context(|context| &context.path).or(self.path.as_ref()).map(String::as_str));
            return stated.map_or_else(in_arn, str::to_owned);
        }
        // `rawPath` starts with a named stage and has no mapping. The ARN's path has neither.
        let stage = self.context(|context| &context.stage).map(|stage| format!("/{stage}")).unwrap_or_default();
        let unstaged = |path: &str| {
            path.strip_prefix(&stage).filter(|rest| rest.is_empty() || rest.starts_with('/')).unwrap_or(path).to_owned()
        };
        raw.map_or_else(in_arn, unstaged)
    }

    /// API Gateway serves only HTTPS; the local gateway says when it does not.
    pub(crate) fn origin(&self, headers: &HeaderMap, production: bool) -> Option<String> {
        if let Some(base) = self.base_url() {
            return Some(base.to_owned());
        }
        let host = self.context(|context| &context.domain_name).map(String::as_str).or(header(headers, "host"))?;
        let plain = !production && header(headers, "x-forwarded-proto") == Some("http");
        Some(format!("{}://{host}", if plain { "http" } else { "https" }))
    }
}
