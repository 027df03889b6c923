//! A loopback server that webhooks, hooks and logout tokens are sent to, and that can serve a document.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use serde_json::Value;

#[derive(Clone, Default)]
pub struct Receiver {
    pub url: String,
    status: Arc<Mutex<u16>>,
    replies: Arc<Mutex<HashMap<String, Value>>>,
    received: Arc<Mutex<Vec<(String, HeaderMap, Value)>>>,
}

impl Receiver {
    /// It never answers at `/slow`, takes 0.8 seconds at `/leisurely`, and names `/elsewhere` as the target of any redirect.
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let receiver = Self { url: format!("http://{}", listener.local_addr().unwrap()), ..Self::default() };
        receiver.answer(200);
        let take = |State(receiver): State<Self>, uri: Uri, headers: HeaderMap, body: String| async move {
            receiver.received.lock().unwrap().push((
                uri.path().to_owned(),
                headers,
                serde_json::from_str(&body).unwrap_or(body.into()),
            ));
            match uri.path() {
                "/slow" => std::future::pending().await,
                "/leisurely" => tokio::time::sleep(std::time::Duration::from_millis(800)).await,
                _ => {}
            }
            let reply = receiver.replies.lock().unwrap().get(uri.path()).map(Value::to_string).unwrap_or_default();
            (StatusCode::from_u16(*receiver.status.lock().unwrap()).unwrap(), [("location", "/elsewhere")], reply)
        };
        tokio::spawn(aegis::dev::serve(listener, Router::new().fallback(take).with_state(receiver.clone())));
        receiver
    }

    pub fn answer(&self, status: u16) {
        *self.status.lock().unwrap() = status;
    }

    /// The body of its answers at this path from now on. Returns the address.
    pub fn reply(&self, path: &str, body: Value) -> String {
        self.replies.lock().unwrap().insert(path.to_owned(), body);
        format!("{}{path}", self.url)
    }

    /// The bodies that came to this path.
    pub fn bodies(&self, path: &str) -> Vec<Value> {
        self.received(path).into_iter().map(|(_, body)| body).collect()
    }

    pub fn received(&self, path: &str) -> Vec<(HeaderMap, Value)> {
        self.received
            .lock()
            .unwrap()
            .iter()
            .filter(|(at, ..)| at == path)
            .map(|(_, headers, body)| (headers.clone(), body.clone()))
            .collect()
    }
}
