//! The embedded engine behind DynamoDB's wire protocol. The engine's own server answers any web page that asks, so
//! this one stands in its place and answers none.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use aegis_shared::model::secret::sha256;
use anyhow::Context;
use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use dynoxide::actions::transact_write_items::{TransactWriteItemsRequest, TransactWriteItemsResponse};
use dynoxide::{Database, DynoxideError};

/// Far more transactions than can commit before the SDK has given up on retrying one.
const REMEMBERED_TOKENS: usize = 8192;

struct Engine {
    database: Database,
    committed: Mutex<VecDeque<[u8; 32]>>,
}

impl Engine {
    /// Repeats are recognised here, because the engine would go through every token of the last ten minutes on each
    /// transaction, and a large import would take quadratic time.
    fn transact(&self, mut request: TransactWriteItemsRequest) -> Result<TransactWriteItemsResponse, DynoxideError> {
        let Some(token) = request.client_request_token.take().map(sha256) else {
            return self.database.transact_write_items(request);
        };
        let mut committed = self.committed.lock().unwrap_or_else(PoisonError::into_inner);
        if committed.contains(&token) {
            return Ok(TransactWriteItemsResponse::default());
        }
        let response = self.database.transact_write_items(request)?;
        committed.truncate(REMEMBERED_TOKENS);
        committed.push_front(token);
        Ok(response)
    }
}

pub(super) fn open(path: &Path) -> anyhow::Result<Database> {
    let database = Database::new(path.to_str().context("the data folder's path must be UTF-8")?);
    let database = database.with_context(|| format!("cannot open {}", path.display()))?;
    // Without this index the engine reads its whole stream on every write, and slows down as it is used.
    let index =
        "CREATE INDEX IF NOT EXISTS stream_order ON _stream_records (table_name, CAST(sequence_number AS INTEGER))";
    rusqlite::Connection::open(path)?.execute(index, [])?;
    // This selects `synchronous = NORMAL`. A commit then outlives the process without waiting for the disk, and
    // a power cut can undo the last few but damages nothing.
    database.disable_bulk_loading()?;
    Ok(database)
}

pub fn router(database: Database) -> Router {
    let engine = Arc::new(Engine { database, committed: Mutex::default() });
    Router::new().route("/", post(answer)).layer(DefaultBodyLimit::max(16 * 1024 * 1024)).with_state(engine)
}

fn perform(engine: &Engine, operation: &str, body: &[u8]) -> Result<Vec<u8>, DynoxideError> {
    let malformed = |error: serde_json::Error| DynoxideError::ValidationException(error.to_string());
    macro_rules! operations {
        ($($name:literal $method:ident)*) => {
            match operation {
                "TransactWriteItems" => serde_json::to_vec(&engine.transact(serde_json::from_slice(body).map_err(malformed)?)?).map_err(malformed),
                $($name => serde_json::to_vec(&engine.database.$method(serde_json::from_slice(body).map_err(malformed)?)?).map_err(malformed),)*
                _ => Err(DynoxideError::ValidationException(format!("{operation} is not served here"))),
            }
        };
    }
    operations! {
        "GetItem" get_item  "PutItem" put_item  "UpdateItem" update_item  "DeleteItem" delete_item
        "BatchGetItem" batch_get_item  "BatchWriteItem" batch_write_item  "Query" query  "Scan" scan
        "TransactGetItems" transact_get_items
        "CreateTable" create_table  "DescribeTable" describe_table  "ListTables" list_tables  "DeleteTable" delete_table
        "UpdateTimeToLive" update_time_to_live  "DescribeTimeToLive" describe_time_to_live
        "ListStreams" list_streams  "DescribeStream" describe_stream
        "GetShardIterator" get_shard_iterator  "GetRecords" get_records
    }
}

async fn answer(State(engine): State<Arc<Engine>>, headers: HeaderMap, body: Bytes) -> Response {
    // A browser adds Origin to every POST.
    if headers.contains_key("origin") {
        return StatusCode::FORBIDDEN.into_response();
    }
    let target = headers.get("x-amz-target").and_then(|target| target.to_str().ok()).unwrap_or_default();
    // The engine takes one call at a time, and most take less time than handing them to another thread would.
    let (status, body) = match perform(&engine, target.rsplit('.').next().unwrap_or_default(), &body) {
        Ok(body) => (StatusCode::OK, body),
        Err(error) => {
            (StatusCode::from_u16(error.status_code()).unwrap_or(StatusCode::BAD_REQUEST), error.to_json().into_bytes())
        }
    };
    (status, [("content-type", "application/x-amz-json-1.0")], body).into_response()
}
