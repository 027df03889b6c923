//! Stands between the functions and the database: it counts calls, injects faults, and notes forbidden calls.
//! With AEGIS_TEST_DYNAMODB set, the database is the engine at that address, and else the embedded one.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use aegis::dev::{database, serve};
use aegis_shared::edge::ambient::Random;
use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tower::ServiceExt;

/// A change to one of these must commit together with an audit entry.
const AUDITED_KINDS: [&str; 12] = [
    "USER",
    "KEY",
    "DEVICE",
    "TENANT",
    "CLIENT",
    "GRANT",
    "WEBHOOK",
    "RESOURCE",
    "IPBLOCKS",
    "PROVIDER",
    "PUBLICKEYS",
    "SETTINGS",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Throttled,
    ServerError,
    /// The first attempt hangs, and the SDK's retries fail.
    TimeOut,
    /// For a write, a clash with a transaction; for a batch, unprocessed keys; for a query, an empty page with more.
    Partial,
    /// Applied, but the answer is lost. The SDK's retry goes through.
    AnswerLost,
    /// Applied, and no attempt gets an answer.
    AllAnswersLost,
}

#[derive(Clone)]
enum Engine {
    Embedded(Router),
    /// DynamoDB Local keeps one database for each access key.
    Outside(reqwest::Client, String, String),
}

#[derive(Default)]
struct Record {
    /// The operation and request of each call since the last reset. The SDK's retries count once.
    calls: Vec<(String, Value)>,
    invocations: Vec<String>,
    fault: Option<(usize, Fault)>,
    down: bool,
    stale: Option<Engine>,
    hold: Option<(&'static str, oneshot::Sender<oneshot::Sender<()>>)>,
    written: String,
    /// How many items each query since the last reset returned. One that the SDK sent again counts once.
    queried: std::collections::HashMap<String, usize>,
    violations: Vec<String>,
}

#[derive(Clone)]
pub struct Proxy {
    pub url: String,
    engine: Engine,
    record: Arc<Mutex<Record>>,
}

impl Engine {
    fn embedded() -> Self {
        Self::Embedded(database::router(dynoxide::Database::memory().unwrap()))
    }

    async fn send(&self, mut headers: HeaderMap, body: Bytes) -> (StatusCode, Bytes) {
        match self {
            Self::Embedded(router) => {
                let mut request = Request::post("/").body(Body::from(body)).unwrap();
                *request.headers_mut() = headers;
                let response = router.clone().oneshot(request).await.unwrap();
                (response.status(), to_bytes(response.into_body(), usize::MAX).await.unwrap())
            }
            Self::Outside(client, url, key) => {
                let signed = headers["authorization"]
                    .to_str()
                    .unwrap()
                    .replace("Credential=local/", &format!("Credential={key}/"));
                headers.insert("authorization", signed.parse().unwrap());
                headers.remove("content-length");
                let response = client.post(url).headers(headers).body(body).send().await.unwrap();
                (response.status(), response.bytes().await.unwrap())
            }
        }
    }
}

fn refusal(status: u16, name: &str, more: Value) -> (StatusCode, Bytes) {
    let mut body = json!({"__type": format!("com.amazonaws.dynamodb.v20120810#{name}"), "message": "injected"});
    body.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    (StatusCode::from_u16(status).unwrap(), body.to_string().into())
}

fn partial(operation: &str, request: &Value) -> (StatusCode, Bytes) {
    let ok = |body: Value| (StatusCode::OK, body.to_string().into());
    match operation {
        "BatchGetItem" => ok(json!({"Responses": {}, "UnprocessedKeys": request["RequestItems"]})),
        "Query" => ok(json!({"Items": [], "Count": 0, "LastEvaluatedKey": {"injected": {"S": "start"}}})),
        "TransactWriteItems" => {
            let reasons =
                request["TransactItems"].as_array().unwrap().iter().map(|_| json!({"Code": "TransactionConflict"}));
            refusal(400, "TransactionCanceledException", json!({"CancellationReasons": reasons.collect::<Vec<_>>()}))
        }
        "GetItem" => refusal(400, "RequestLimitExceeded", Value::Null),
        _ => refusal(400, "TransactionConflictException", Value::Null),
    }
}

fn is_inconsistent(operation: &str, request: &Value) -> bool {
    match operation {
        "GetItem" | "Query" => request["ConsistentRead"] != true,
        "BatchGetItem" => {
            request["RequestItems"].as_object().unwrap().values().any(|keys| keys["ConsistentRead"] != true)
        }
        _ => false,
    }
}

impl Record {
    /// The invariants of the storage layer, on every call of every test.
    fn examine(&mut self, operation: &str, request: &Value) {
        let items = request["TransactItems"].as_array().cloned().unwrap_or_else(|| vec![json!({"Put": request})]);
        let put: Vec<_> = items
            .iter()
            .filter_map(|item| item["Put"]["Item"]["pk"]["S"].as_str())
            // It only follows from another record.
            .filter(|key| *key != "IPBLOCKS#ranges")
            .filter_map(|key| key.split('#').next())
            .collect();
        let unaudited = put.iter().any(|kind| AUDITED_KINDS.contains(kind)) && !put.contains(&"AUDIT");
        let stale_read = is_inconsistent(operation, request) && request["IndexName"].is_null();
        if operation == "Scan" || stale_read || unaudited {
            self.violations.push(format!("{operation} {request}"));
        }
        if !put.is_empty() || operation == "UpdateItem" {
            self.written += &request.to_string();
        }
    }

    fn fault_for(&mut self, operation: &str, request: &Value, invocation: &str) -> (Option<Fault>, bool) {
        let known = self.invocations.iter().rposition(|id| id == invocation);
        if known.is_none() {
            self.examine(operation, request);
            self.calls.push((operation.to_owned(), request.clone()));
            self.invocations.push(invocation.to_owned());
        }
        let planned =
            self.fault.filter(|(index, _)| *index == known.unwrap_or(self.calls.len() - 1)).map(|(_, fault)| fault);
        (planned.or(self.down.then_some(Fault::ServerError)), known.is_none())
    }
}

async fn relay(State(proxy): State<Proxy>, headers: HeaderMap, mut body: Bytes) -> impl IntoResponse {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap().to_owned());
    let (operation, mut request) = (
        text("x-amz-target").unwrap().split_once('.').unwrap().1.to_owned(),
        serde_json::from_slice::<Value>(&body).unwrap(),
    );
    if request["ExclusiveStartKey"].get("injected").is_some() {
        request.as_object_mut().unwrap().remove("ExclusiveStartKey");
        body = request.to_string().into();
    }
    // Only the functions use the SDK. The gateway's pollers and the tests' own calls pass untouched.
    let (fault, first) =
        text("amz-sdk-invocation-id").map_or((None, true), |id| proxy.record().fault_for(&operation, &request, &id));
    let held = proxy.record().hold.take_if(|(wanted, _)| *wanted == operation);
    if let Some((_, arrived)) = held {
        let (release, released) = oneshot::channel();
        arrived.send(release).unwrap();
        let _ = released.await;
    }
    let stale = proxy.record().stale.clone().filter(|_| is_inconsistent(&operation, &request));
    let (engine, broken) = (stale.unwrap_or(proxy.engine.clone()), refusal(500, "InternalServerError", Value::Null));
    let (status, body) = match (fault, first) {
        (Some(Fault::Throttled), _) => refusal(400, "ProvisionedThroughputExceededException", Value::Null),
        (Some(Fault::TimeOut), true) => (tokio::time::sleep(Duration::from_secs(2)).await, broken).1,
        (Some(Fault::Partial), true) => partial(&operation, &request),
        (Some(Fault::AnswerLost | Fault::AllAnswersLost), true) => (engine.send(headers, body).await, broken).1,
        (Some(Fault::ServerError | Fault::TimeOut | Fault::AllAnswersLost), _) => broken,
        _ => engine.send(headers, body).await,
    };
    if operation == "Query" {
        let count = serde_json::from_slice::<Value>(&body).unwrap()["Count"].as_u64();
        proxy.record().queried.insert(request.to_string(), count.unwrap_or_default() as usize);
    }
    (status, [("content-type", "application/x-amz-json-1.0")], body)
}

impl Proxy {
    pub async fn start() -> Self {
        let outside = std::env::var("AEGIS_TEST_DYNAMODB").map(|url| {
            let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
            Engine::Outside(client, url, Random::default().hex_secret("").expose().to_owned())
        });
        Self::before(outside.unwrap_or_else(|_| Engine::embedded())).await
    }

    async fn before(engine: Engine) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy =
            Self { url: format!("http://{}", listener.local_addr().unwrap()), engine, record: Default::default() };
        tokio::spawn(serve(
            listener,
            Router::new().fallback(relay).layer(DefaultBodyLimit::disable()).with_state(proxy.clone()),
        ));
        proxy
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap()
    }

    /// Starts counting afresh. With a fault, that one of the coming calls fails.
    pub fn reset(&self, fault: Option<(usize, Fault)>) {
        let mut record = self.record();
        (record.calls, record.invocations, record.fault) = (Vec::new(), Vec::new(), fault);
        record.queried.clear();
    }

    pub fn items_queried(&self) -> usize {
        self.record().queried.values().sum()
    }

    pub fn calls(&self) -> Vec<(String, Value)> {
        self.record().calls.clone()
    }

    pub fn operations(&self) -> Vec<String> {
        self.calls().into_iter().map(|(operation, _)| operation).collect()
    }

    /// Stops the next call of this operation, and yields something whose drop lets it go on.
    pub fn hold(&self, operation: &'static str) -> oneshot::Receiver<oneshot::Sender<()>> {
        let (arrived, arrival) = oneshot::channel();
        self.record().hold = Some((operation, arrived));
        arrival
    }

    pub fn set_down(&self, down: bool) {
        self.record().down = down;
    }

    /// From now on, every read that is not marked consistent sees the tables as they are at this moment.
    pub async fn freeze_stale_reads(&self) {
        let replica = Self::before(Engine::embedded()).await;
        replica.restore(&self.dump().await).await;
        self.record().stale = Some(replica.engine);
    }

    pub fn written(&self) -> String {
        self.record().written.clone()
    }

    pub fn violations(&self) -> Vec<String> {
        self.record().violations.clone()
    }
}
