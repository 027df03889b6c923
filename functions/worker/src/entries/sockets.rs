//! Telling a user's open pages which sessions have ended, and closing the sockets of those.

use aegis_shared::Result;
use aegis_shared::edge::aws;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::session::Socket;
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Paging, Span};
use aws_sdk_apigatewaymanagement::Client;
use futures_util::future::join_all;
use serde_json::{Value, json};

const SERVICE: &str = "APIGATEWAYMANAGEMENTAPI";

/// Without a WebSocket API there is nobody to tell.
pub struct Sockets(Option<Client>);

impl Sockets {
    pub fn new(app: &App) -> Result<Self> {
        let config =
            app.env.get(&format!("AWS_ENDPOINT_URL_{SERVICE}")).map(|_| aws::config(&app.env, SERVICE, aws::QUICK));
        Ok(Self(config.transpose()?.as_ref().map(Client::new)))
    }

    pub async fn announce(&self, cx: &Context, entry: &Entry) -> Result<()> {
        let ended = entry
            .details
            .get("session_ids")
            .and_then(Value::as_array)
            .filter(|_| entry.event() == Some(Event::SessionExpired));
        let (Some(client), Some(user), Some(ended)) = (&self.0, &entry.user_id, ended) else { return Ok(()) };
        let notice =
            json!({"type": "sessions_ended", "session_ids": ended, "reason": entry.detail("reason")}).to_string();
        let (mut paging, mut outcome) = (Paging::first(100), Ok(()));
        loop {
            let page = cx.store.children::<Socket>(user, &Span::all(), &paging).await?;
            let told = page
                .items
                .iter()
                .map(|socket| tell(cx, client, socket, &notice, ended.contains(&json!(socket.session_id))));
            outcome = outcome.and(join_all(told).await.into_iter().collect());
            paging.after = page.next;
            if paging.after.is_none() {
                return outcome;
            }
        }
    }
}

async fn tell(cx: &Context, client: &Client, socket: &Socket, notice: &str, close: bool) -> Result<()> {
    let id = &socket.connection_id;
    let gone = match client.post_to_connection().connection_id(id).data(notice.as_bytes().into()).send().await {
        Ok(_) => false,
        Err(error) if error.as_service_error().is_some_and(|error| error.is_gone_exception()) => true,
        Err(error) => return Err(aws::fault(error)),
    };
    if close && !gone {
        match client.delete_connection().connection_id(id).send().await {
            Err(error) if !error.as_service_error().is_some_and(|error| error.is_gone_exception()) => {
                return Err(aws::fault(error));
            }
            _ => {}
        }
    }
    let key = Key::holding(socket);
    if close || gone { cx.retry(|| cx.store.write(|tx| tx.discard(&key))).await } else { Ok(()) }
}
