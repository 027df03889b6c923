//! A whole deployment for each test: the real gateway and handlers, on a real DynamoDB engine behind a proxy.
//!
//! Every test also holds the service to some rules, checked when its `World` is dropped: no secret that the test saw
//! is in the logs or was written to a table, no fault was logged unasked, and the proxy saw no forbidden call.

mod client;
pub mod company;
pub mod dpop;
pub mod leaks;
pub mod oauth;
pub mod passkey;
mod people;
pub mod process;
pub mod product;
pub mod provider;
pub mod proxy;
pub mod receiver;
pub mod saml;
mod tables;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use aegis::dev::{Dev, Options};
use aegis_shared::edge::outbound::Resolver;
use aegis_shared::model::settings::Env;
use aegis_shared::model::time::Time;
use aegis_shared::service::app::{App, Wiring};
use aegis_shared::service::context::Context;
pub use serde_json::{Value, json};
use tempfile::TempDir;

pub use self::client::{Call, Jar, Reply, at_once, count};
pub use self::people::{CHEAP_HASH, PASSWORD, Person};
use self::proxy::Proxy;

pub const ROOT_EMAIL: &str = "root@example.com";
const PROXY_SECRET: &str = "the-secret-that-only-our-proxy-knows";
pub const LOOPBACK: (&str, &str) = ("ALLOW_LOOPBACK_TARGETS", "true");
/// Rate limits are off unless a test is about them.
pub const LIMITED: (&str, &str) = ("RATE_LIMIT_ENABLED", "true");

/// Calls to the table time out as they do on Lambda. Otherwise they wait, however busy the machine is.
pub const IMPATIENT: (&str, &str) = ("IMPATIENT", "true");

pub struct World {
    pub dev: Dev,
    pub proxy: Proxy,
    pub data: TempDir,
    /// An API key of the super admin.
    pub root: String,
    wiring: Wiring,
    http: reqwest::Client,
    faults_expected: AtomicBool,
}

fn options(env: Env, data: &TempDir, proxy: &Proxy, wiring: &Wiring) -> Options {
    Options {
        host: None,
        port: 0,
        data: data.path().to_owned(),
        dynamodb: Some(proxy.url.parse().unwrap()),
        env,
        wiring: wiring.clone(),
    }
}

impl World {
    pub async fn start() -> Self {
        Self::with(&[]).await
    }

    pub async fn with(settings: &[(&str, &str)]) -> Self {
        let mut world =
            Self::on(Proxy::start().await, tempfile::tempdir().unwrap(), settings, Default::default()).await;
        let token = world.sign_in(ROOT_EMAIL).await.text("access_token");
        world.root =
            world.post("/api-keys", json!({"name": "tests", "scope": "admin"})).by(&token).await.is(201).text("key");
        // A test starts with no mail on its way.
        for notice in world.proxy.items("JOB#").await {
            world.proxy.remove(&notice).await;
        }
        world
    }

    /// On tables and a folder that may already hold something.
    pub async fn on(
        proxy: Proxy,
        data: TempDir,
        settings: &[(&str, &str)],
        clock: aegis_shared::edge::ambient::Clock,
    ) -> Self {
        leaks::capture_logs();
        let usual = [
            ("AEGIS_ADMIN_EMAIL", ROOT_EMAIL),
            ("AEGIS_ADMIN_PASSWORD", PASSWORD),
            ("RATE_LIMIT_ENABLED", "false"),
            ("TRUSTED_PROXY_SECRET", PROXY_SECRET),
        ];
        let env =
            Env(usual.iter().chain(settings).map(|(name, value)| (name.to_string(), value.to_string())).collect());
        // No test asks DNS anything.
        let resolver = Resolver::Fixed(Default::default());
        let table_patience = (!settings.contains(&IMPATIENT)).then_some(Duration::from_secs(60));
        let wiring = Wiring { clock, resolver, table_patience, ..Wiring::default() };
        let dev = Dev::start(options(env, &data, &proxy, &wiring)).await.unwrap();
        let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).redirect(reqwest::redirect::Policy::none());
        Self {
            dev,
            proxy,
            data,
            root: String::new(),
            wiring,
            http: http.build().unwrap(),
            faults_expected: false.into(),
        }
    }

    /// Another set of instances on the same tables and secrets.
    pub async fn twin(&self) -> Dev {
        Dev::start(options(self.dev.functions.env.clone(), &self.data, &self.proxy, &self.wiring)).await.unwrap()
    }

    /// A cold instance of a function, with some settings changed.
    pub fn app(&self, settings: &[(&str, &str)]) -> Arc<App> {
        let mut env = self.dev.functions.env.clone();
        settings.iter().for_each(|(name, value)| env.set(name, *value));
        App::new(env, self.wiring.clone()).unwrap()
    }

    pub fn context(&self) -> Context {
        Context::background(&self.app(&[]))
    }

    pub fn now(&self) -> Time {
        self.wiring.clock.now()
    }

    pub fn wait(&self, seconds: i64) {
        self.wiring.clock.advance(seconds);
    }

    /// Moves to the start of the next period, so that what follows falls into one.
    pub fn start_of_next(&self, period: i64) {
        self.wait(period - self.now().seconds() % period);
    }

    pub fn resolve(&self, name: &str, addresses: &[&str]) {
        let Resolver::Fixed(table) = &self.wiring.resolver else { unreachable!() };
        table
            .write()
            .unwrap()
            .insert(name.to_owned(), addresses.iter().map(|address| address.parse().unwrap()).collect());
    }

    pub fn expect_faults(&self) {
        self.faults_expected.store(true, Ordering::Relaxed);
    }

    /// Lets the worker catch up with both streams.
    pub async fn settle(&self) {
        self.dev.pump.drain().await.unwrap();
    }

    /// One run of the worker's schedule.
    pub async fn tick(&self) {
        self.settle().await;
        self.dev.pump.tick().await.unwrap();
        self.settle().await;
    }

    /// The audit entries of one type, newest first.
    pub async fn audited(&self, event_type: &str) -> Vec<Value> {
        self.get(&format!("/audit-logs?limit=200&event_type={event_type}")).by(&self.root).await.items()
    }

    /// The mail to an address so far, oldest first.
    pub async fn mail(&self, to: &str) -> Vec<Value> {
        self.settle().await;
        self.inbox(to).await
    }

    /// As `mail`, without waiting for the worker.
    pub async fn inbox(&self, to: &str) -> Vec<Value> {
        let inbox = self.get("~/_dev/mail").header("accept", "application/json").await.is(200);
        inbox.json.as_array().unwrap().iter().filter(|mail| mail["to"] == to).cloned().collect()
    }

    /// The token in the newest link that was mailed to an address.
    pub async fn mailed_token(&self, to: &str) -> String {
        let mail = self.mail(to).await;
        let text =
            mail.iter().rev().find_map(|mail| mail["text"].as_str()?.split_once("#token=")).expect("a mailed link").1;
        text.lines().next().unwrap().to_owned()
    }

    /// What the authorizer says to a bearer credential.
    pub async fn demo(&self, credential: impl AsRef<str>) -> u16 {
        self.get("~/demo/hello").by(credential).await.status
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return eprintln!("the last faults: {:#?}", leaks::faults().iter().rev().take(3).collect::<Vec<_>>());
        }
        assert_eq!(self.proxy.violations(), Vec::<String>::new(), "forbidden storage calls");
        assert_eq!(leaks::found_in(&self.proxy.written()), Vec::<String>::new(), "secrets in the logs or the tables");
        let faults: Vec<_> = leaks::faults().into_iter().filter(|fault| !fault.contains("concurrent writes")).collect();
        let unasked = faults
            .iter()
            .filter(|fault| !self.faults_expected.load(Ordering::Relaxed) || fault.contains("AccessDenied"));
        assert_eq!(unasked.collect::<Vec<_>>(), Vec::<&String>::new(), "faults");
    }
}
