//! `$connect` and `$disconnect` of the WebSocket API, over which the worker tells pages that sessions have ended.

use std::sync::Arc;

use aegis_shared::model::id::UserId;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::session::{Socket, SocketTicket};
use aegis_shared::model::time::{HOUR, Time};
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Place};
use aegis_shared::{Error, Result, record};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// API Gateway ends every connection after two hours.
const CONNECTION_SECONDS: i64 = 2 * HOUR;
const DEADLINE_SECONDS: u64 = 20;

/// `$disconnect` names only the connection; this leads from there to its `Socket`.
#[derive(Clone, Serialize, Deserialize)]
struct Connection {
    id: String,
    user_id: UserId,
    expires_at: Time,
}

record!(Connection, "CONNECTION", |connection| Place::of(&connection.id).until(connection.expires_at));

fn text<'a>(event: &'a Value, pointer: &str) -> Option<&'a str> {
    event.pointer(pointer)?.as_str()
}

pub async fn handle(app: &Arc<App>, event: &Value) -> Value {
    let cx = Context::for_request(app, text(event, "/requestContext/identity/sourceIp"), &http::HeaderMap::new());
    let work = async {
        let id = text(event, "/requestContext/connectionId").ok_or_else(|| Error::invalid("no connection id"))?;
        match text(event, "/requestContext/eventType") {
            Some("CONNECT") => connect(&cx, id, text(event, "/queryStringParameters/ticket").unwrap_or_default()).await,
            Some("DISCONNECT") => disconnect(&cx, id).await,
            _ => Ok(()),
        }
    };
    let outcome = cx.within(DEADLINE_SECONDS, work).await.inspect_err(|error| cx.report(error));
    json!({"statusCode": outcome.map_or_else(|error| error.status(), |()| 200)})
}

async fn connect(cx: &Context, id: &str, ticket: &str) -> Result<()> {
    cx.limit_address("socket", cx.crowd_limit()).await?;
    cx.check_address().await?;
    cx.retry(|| async {
        let ticket = cx.store.once::<SocketTicket>(&Digest::of(ticket), cx.now()).await?;
        let ticket = ticket.ok_or_else(|| Error::unauthorized("no such ticket"))?;
        let SocketTicket { user_id, session_id } = ticket.data.clone();
        let (user, _) = cx.read_session(&user_id, &session_id).await?;
        let expires_at = cx.now().plus(CONNECTION_SECONDS);

        let connection = Connection { id: id.to_owned(), user_id: user_id.clone(), expires_at };
        let socket = Socket { connection_id: id.to_owned(), user_id, session_id, expires_at };
        // A session that ends at this moment changes the user, so its notice cannot miss the new socket.
        cx.store
            .write(|tx| tx.spend(&ticket, cx.now()).unchanged(&user).overwrite(&socket).overwrite(&connection))
            .await
    })
    .await
}

async fn disconnect(cx: &Context, id: &str) -> Result<()> {
    let key = Key::<Connection>::of(id);
    let Some(connection) = cx.store.get(&key).await? else { return Ok(()) };
    cx.retry(|| cx.store.write(|tx| tx.discard(&key).discard(&Key::<Socket>::within(&connection.user_id, id)))).await
}
