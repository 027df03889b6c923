//! Everything that happens after a response. It consumes both tables' streams and a schedule, and any of its work
//! may be repeated.

mod agenda;
mod entries;
mod jobs;
mod lanes;
mod mail;
mod seal;
mod shares;
mod stream;

use std::sync::Arc;

use aegis_shared::Result;
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use serde_json::{Value, json};

pub use crate::mail::Mail;

pub struct Worker {
    app: Arc<App>,
    mailer: mail::Mailer,
    sockets: entries::Sockets,
    shares: shares::Shares,
    /// Held alone by a job that may have crashed the process, and shared by all others.
    quarantine: tokio::sync::RwLock<()>,
}

impl Worker {
    pub fn new(app: &Arc<App>) -> Result<Self> {
        Ok(Self {
            app: app.clone(),
            mailer: mail::Mailer::new(app)?,
            sockets: entries::Sockets::new(app)?,
            shares: Default::default(),
            quarantine: Default::default(),
        })
    }

    /// A batch of stream records, or else a tick of the schedule.
    pub async fn handle(&self, event: &Value) -> Result<Value> {
        let cx = &Context::background(&self.app);
        if let Some(records) = event.get("Records").and_then(Value::as_array) {
            let failed =
                stream::consume(self, cx, records).await.into_iter().map(|number| json!({"itemIdentifier": number}));
            return Ok(json!({"batchItemFailures": failed.collect::<Vec<_>>()}));
        }
        let (sealed, worked) = tokio::join!(seal::closed_periods(cx), agenda::work_off(self, cx));
        sealed.and(worked).inspect_err(|error| cx.report(error)).map(|()| json!({}))
    }
}
