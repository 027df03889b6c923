//! Requests and answers, short enough that a test reads as a story.

use std::collections::BTreeMap;
use std::future::IntoFuture;
use std::sync::{Arc, Mutex};

use futures_util::future::{LocalBoxFuture, join_all};
use reqwest::header::HeaderMap;
use serde_json::Value;

use super::{PROXY_SECRET, World, leaks};

/// A browser's cookies. It takes no notice of SameSite; the Chromium tests do.
#[derive(Clone, Default)]
pub struct Jar(Arc<Mutex<BTreeMap<String, String>>>);

impl Jar {
    pub fn has(&self, name: &str) -> bool {
        self.0.lock().unwrap().contains_key(name)
    }

    pub fn get(&self, name: &str) -> String {
        self.0.lock().unwrap().get(name).cloned().unwrap_or_default()
    }
}

#[derive(Clone)]
pub struct Call {
    http: reqwest::Client,
    method: String,
    origin: String,
    path: String,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
    jar: Option<Jar>,
}

impl World {
    /// `path` is under `/api/v1`, or with a leading `~` under the root.
    pub fn call(&self, method: &str, path: &str) -> Call {
        let path = path.strip_prefix('~').map_or(format!("/api/v1{path}"), str::to_owned);
        Call {
            http: self.http.clone(),
            method: method.to_owned(),
            origin: self.dev.url.clone(),
            path,
            headers: Vec::new(),
            body: Vec::new(),
            jar: None,
        }
    }

    pub fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    pub fn delete(&self, path: &str) -> Call {
        self.call("DELETE", path)
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        self.call("POST", path).json(body)
    }

    pub fn put(&self, path: &str, body: Value) -> Call {
        self.call("PUT", path).json(body)
    }

    pub fn patch(&self, path: &str, body: Value) -> Call {
        self.call("PATCH", path).json(body)
    }

    pub fn form(&self, path: &str, fields: &[(&str, &str)]) -> Call {
        let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.call("POST", path).body("application/x-www-form-urlencoded", body)
    }
}

impl Call {
    pub fn header(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.push((name.to_owned(), value.as_ref().to_vec()));
        self
    }

    /// Adds to a query that is already there.
    pub fn query(self, name: &str, value: &str) -> Self {
        let joint = if self.path.contains('?') { '&' } else { '?' };
        Self { path: format!("{}{joint}{name}={value}", self.path), ..self }
    }

    pub fn by(self, credential: impl AsRef<str>) -> Self {
        self.header("authorization", format!("Bearer {}", credential.as_ref()))
    }

    /// As if from this address, by the word of the trusted proxy.
    pub fn from(self, address: &str) -> Self {
        self.header("x-aegis-proxy-secret", PROXY_SECRET).header("x-forwarded-for", address)
    }

    /// To another instance.
    pub fn at(self, origin: &str) -> Self {
        Self { origin: origin.to_owned(), ..self }
    }

    pub fn jar(self, jar: &Jar) -> Self {
        Self { jar: Some(jar.clone()), ..self }
    }

    pub fn body(self, media_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self.header("content-type", media_type) }
    }

    pub fn json(self, body: Value) -> Self {
        leaks::note_fields(&body);
        self.body("application/json", body.to_string())
    }

    async fn send(self) -> Reply {
        let what = format!("{} {}", self.method, self.path.chars().take(200).collect::<String>());
        let mut request =
            self.http.request(self.method.parse().unwrap(), format!("{}{}", self.origin, self.path)).body(self.body);
        request = self.headers.into_iter().fold(request, |request, (name, value)| request.header(name, value));
        if let Some(jar) = &self.jar {
            let pairs: Vec<_> = jar.0.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")).collect();
            request = request.header("cookie", pairs.join("; "));
        }
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let body = response.text().await.unwrap();
        let reply = Reply { what, status, headers, json: serde_json::from_str(&body).unwrap_or_default(), body };
        leaks::note_fields(&reply.json);
        for (name, value) in reply.cookies().iter().filter_map(|line| line.split(';').next()?.split_once('=')) {
            leaks::note(value);
            if let Some(mut jar) = self.jar.as_ref().map(|jar| jar.0.lock().unwrap()) {
                jar.insert(name.to_owned(), value.to_owned());
                jar.retain(|_, value| !value.is_empty());
            }
        }
        reply
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = LocalBoxFuture<'static, Reply>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send())
    }
}

/// On a starved machine a call may lose to the others until its time is up. It is then sent again, as its 503 asks.
pub async fn at_once(calls: impl IntoIterator<Item = Call>) -> Vec<Reply> {
    let persist = async |call: Call| match call.clone().await {
        reply if reply.status == 503 => call.await,
        reply => reply,
    };
    join_all(calls.into_iter().map(persist)).await
}

pub fn count(replies: &[Reply], status: u16) -> usize {
    replies.iter().filter(|reply| reply.status == status).count()
}

#[derive(Debug)]
pub struct Reply {
    pub what: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    pub json: Value,
}

impl std::ops::Index<&str> for Reply {
    type Output = Value;

    fn index(&self, field: &str) -> &Value {
        &self.json[field]
    }
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{} answered {}", self.what, self.body);
        self
    }

    /// A refusal whose text has these words.
    #[track_caller]
    pub fn says(self, status: u16, words: &str) -> Self {
        assert!(self.body.contains(words), "{} answered {} {}", self.what, self.status, self.body);
        self.is(status)
    }

    #[track_caller]
    pub fn text(&self, field: &str) -> String {
        self[field].as_str().unwrap_or_else(|| panic!("{} has no {field}: {}", self.what, self.body)).to_owned()
    }

    #[track_caller]
    pub fn items(self) -> Vec<Value> {
        self.is(200)["items"].as_array().unwrap().clone()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn cookies(&self) -> Vec<&str> {
        self.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap()).collect()
    }

    /// The value of a page's form field.
    #[track_caller]
    pub fn field(&self, name: &str) -> String {
        let (_, rest) = self
            .body
            .split_once(&format!("name=\"{name}\" value=\""))
            .unwrap_or_else(|| panic!("no {name} in {}", self.body));
        rest.split('"').next().unwrap().replace("&#38;", "&")
    }

    /// A query parameter of the redirect.
    #[track_caller]
    pub fn redirected(&self, name: &str) -> String {
        let query = self.header("location").split_once('?').map_or("", |(_, query)| query);
        let found = url::form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name);
        found.unwrap_or_else(|| panic!("{} has no {name}: {self:?}", self.what)).1.into_owned()
    }
}
