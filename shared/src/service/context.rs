//! One request or event, as the use cases see it.

use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use tokio::time::Instant;

use super::app::App;
use crate::model::audit::{Entry, Outcome};
use crate::model::event::Event;
use crate::model::id::RequestId;
use crate::model::job::{Job, Lane, Task};
use crate::model::name::excerpt;
use crate::model::network::parse_address;
use crate::model::origin::header;
use crate::model::principal::Principal;
use crate::model::secret::{Digest, Secret, same};
use crate::model::time::Time;
use crate::model::webhook::Delivery;
use crate::store::{Once, OneTime};
use crate::{Error, Kind, Result};

const RETRY_BUDGET: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Context {
    pub app: Arc<App>,
    pub request_id: RequestId,
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
    /// What a browser is known by from one sign-in to the next. Other clients have none.
    pub browser: Option<Secret>,
    /// Whether the request came from one of our own pages.
    pub hosted: bool,
    #[cfg(feature = "http")]
    pub(super) hooks_asked: super::hooks::Asked,
}

impl Deref for Context {
    type Target = App;

    fn deref(&self) -> &App {
        &self.app
    }
}

impl Context {
    /// For work that no client asked for.
    pub fn background(app: &Arc<App>) -> Self {
        Self {
            app: app.clone(),
            request_id: app.random.id(),
            ip: None,
            user_agent: None,
            browser: None,
            hosted: false,
            #[cfg(feature = "http")]
            hooks_asked: Default::default(),
        }
    }

    /// `peer` is the gateway's `sourceIp`. A forwarded address counts only from the proxy that knows the secret, and
    /// only its last entry, which is the one that the proxy wrote.
    pub fn for_request(app: &Arc<App>, peer: Option<&str>, headers: &HeaderMap) -> Self {
        let shown = header(headers, "x-aegis-proxy-secret");
        let proxy = app
            .settings
            .trusted_proxy
            .as_ref()
            .filter(|proxy| shown.is_some_and(|shown| same(Digest::of(shown).as_str(), &proxy.digest)));
        let peer = peer.and_then(parse_address);
        let forwarded = proxy.and_then(|proxy| {
            let mut hops: Vec<_> = header(headers, &proxy.header)?.split(',').map(parse_address).collect();
            // API Gateway appends the proxy's own address to X-Forwarded-For.
            if hops.len() > 1 && hops.last() == Some(&peer) {
                hops.pop();
            }
            hops.pop()?
        });
        let user_agent =
            headers.get("user-agent").map(|agent| excerpt(&String::from_utf8_lossy(agent.as_bytes()), 256));
        Self { ip: forwarded.or(peer), user_agent, ..Self::background(app) }
    }

    pub fn now(&self) -> Time {
        self.clock.now()
    }

    pub fn entry(&self, event: Event) -> Entry {
        self.entry_named(event.name())
    }

    /// For an event that another service appends.
    pub fn entry_named(&self, name: &str) -> Entry {
        let timestamp = self.now();
        Entry {
            id: self.random.id(),
            timestamp,
            event_type: name.to_owned(),
            outcome: Outcome::Success,
            user_id: None,
            tenant_id: None,
            resource: None,
            ip: self.ip,
            user_agent: self.user_agent.clone(),
            request_id: self.request_id.clone(),
            details: serde_json::Map::new(),
            expires_at: timestamp.plus(self.settings.audit_retention),
        }
    }

    pub fn entry_by(&self, who: &Principal, event: Event) -> Entry {
        self.entry(event).by(who)
    }

    /// Writes an entry that goes with no change.
    pub async fn audit(&self, entry: Entry) -> Result<()> {
        self.retry(|| self.store.write(|tx| tx.audit(entry.clone()))).await
    }

    pub fn job(&self, task: Task) -> Job {
        Job { id: self.random.id(), task, attempts: 0, due_at: self.now(), lane: None, running: false }
    }

    /// A job that sends the delivery, in the lane of its webhook's tenant.
    pub fn delivery_job(&self, delivery: &Delivery) -> Job {
        let task = Task::Deliver { webhook_id: delivery.webhook_id.clone(), delivery_id: delivery.id.clone() };
        Job { lane: Some(Lane::Webhooks { tenant_id: delivery.tenant_id.clone() }), ..self.job(task) }
    }

    /// A new one-time secret, and the record to store for it.
    pub fn one_time<T: OneTime>(&self, data: T, life: i64) -> (Secret, Once<T>) {
        let secret = self.random.hex_secret("");
        let once = Once { digest: secret.digest(), expires_at: self.now().plus(life), data };
        (secret, once)
    }

    /// Runs a read-decide-write step again for as long as it loses to concurrent writers.
    pub async fn retry<T, F: Future<Output = Result<T>>>(&self, mut step: impl FnMut() -> F) -> Result<T> {
        let deadline = Instant::now() + RETRY_BUDGET;
        let mut ceiling = 8;
        loop {
            match step().await {
                Err(error) if error.kind == Kind::Contended && Instant::now() < deadline => {
                    tokio::time::sleep(Duration::from_millis(self.random.below(ceiling).into())).await;
                    ceiling = (ceiling * 2).min(400);
                }
                outcome => return outcome,
            }
        }
    }

    /// Gives up in time to answer 503 before the gateway gives up on us.
    pub fn within<T>(&self, seconds: u64, work: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
        // A request's future is tens of kilobytes. Unboxed, every layer of the runtime would copy it.
        let work = Box::pin(work);
        async move {
            let outcome = tokio::time::timeout(Duration::from_secs(seconds), work).await;
            outcome.unwrap_or_else(|_| Err(Error::unavailable("the request ran out of time")))
        }
    }

    /// Logs and counts a fault. Refusals are not faults, and alarm nobody.
    pub fn report(&self, error: &Error) {
        if error.is_fault() {
            tracing::error!(request_id = %self.request_id, cause = error.reason(), "fault");
            self.metric("Faults");
        } else {
            tracing::debug!(request_id = %self.request_id, code = error.code, cause = error.cause.as_deref(), "refused");
        }
    }
}

/// Runs both. A plain join would do all of `work`'s computing before `call`'s request has left.
pub async fn alongside<A, B>(call: impl Future<Output = A>, work: impl Future<Output = B>) -> (A, B) {
    let after_sending = async {
        tokio::task::yield_now().await;
        work.await
    };
    tokio::join!(call, after_sending)
}
