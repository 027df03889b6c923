//! What one function instance holds between requests.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use aws_smithy_runtime_api::client::interceptors::SharedInterceptor;

use super::facts::Facts;
use super::rate_limit::Limiter;
use super::rs256::{LastKey, Verifier};
use crate::Result;
use crate::edge::ambient::{Clock, Random};
#[cfg(feature = "outbound")]
use crate::edge::outbound::{Guard, Outbound};
use crate::edge::{aws, logs};
use crate::model::settings::{Env, Settings};
use crate::store::Store;

pub struct App {
    pub env: Env,
    pub settings: Settings,
    pub store: Store,
    pub clock: Clock,
    pub random: Random,
    pub(super) facts: Facts,
    pub(super) limiter: Limiter,
    pub(super) verifier: LastKey<Verifier>,
    #[cfg(feature = "secrets")]
    pub(super) keyring: super::keyring::Keyring,
    #[cfg(feature = "passwords")]
    pub(super) hasher: super::hasher::Hasher,
    #[cfg(feature = "outbound")]
    pub outbound: Outbound,
    /// For addresses that a platform admin chose. In development it also reaches loopback.
    #[cfg(feature = "outbound")]
    pub platform_outbound: Outbound,
    #[cfg(feature = "http")]
    pub(super) hook_functions: std::sync::OnceLock<Result<crate::edge::functions::Functions>>,
    #[cfg(feature = "http")]
    pub documents: crate::edge::documents::Documents,
    #[cfg(feature = "archive")]
    archive: std::sync::OnceLock<Result<crate::edge::archive::Archive>>,
}

/// What the host of an instance passes in. On Lambda it is the default.
#[derive(Clone, Default)]
pub struct Wiring {
    pub clock: Clock,
    pub random: Random,
    pub interceptor: Option<SharedInterceptor>,
    /// How long to wait for the table. An engine that shares a busy machine with the functions needs longer than DynamoDB.
    pub table_patience: Option<Duration>,
    #[cfg(feature = "outbound")]
    pub resolver: crate::edge::outbound::Resolver,
}

impl App {
    pub fn new(env: Env, wiring: Wiring) -> Result<Arc<Self>> {
        let settings = Settings::read(&env)?;
        Ok(Arc::new(Self {
            store: Store::waiting(
                wiring.table_patience.unwrap_or(aws::QUICK),
                &env,
                wiring.random,
                wiring.interceptor,
            )?,
            clock: wiring.clock,
            random: wiring.random,
            facts: Facts::default(),
            limiter: Limiter::default(),
            verifier: LastKey::default(),
            #[cfg(feature = "secrets")]
            keyring: Default::default(),
            #[cfg(feature = "passwords")]
            hasher: Default::default(),
            #[cfg(feature = "outbound")]
            outbound: Outbound::new(Guard {
                resolver: wiring.resolver.clone(),
                allow_loopback: settings.allow_loopback_targets,
            }),
            #[cfg(feature = "outbound")]
            platform_outbound: Outbound::new(Guard { resolver: wiring.resolver, allow_loopback: !settings.production }),
            #[cfg(feature = "http")]
            hook_functions: Default::default(),
            #[cfg(feature = "http")]
            documents: Default::default(),
            #[cfg(feature = "archive")]
            archive: Default::default(),
            settings,
            env,
        }))
    }

    #[cfg(feature = "archive")]
    pub fn archive(&self) -> Result<&crate::edge::archive::Archive> {
        self.archive
            .get_or_init(|| crate::edge::archive::Archive::new(&self.env, &self.settings))
            .as_ref()
            .map_err(crate::Error::unavailable)
    }

    /// For an address that an admin of this tenant chose, or with none the platform.
    #[cfg(feature = "outbound")]
    pub fn outbound_of(&self, realm: Option<&crate::model::id::TenantId>) -> &Outbound {
        if realm.is_some() { &self.outbound } else { &self.platform_outbound }
    }

    pub fn metric(&self, name: &str) {
        if let Some(stack) = self.env.get("AEGIS_STACK") {
            logs::metric(stack, name, self.clock.now());
        }
    }

    /// Reports how far behind some work is.
    pub fn age_metric(&self, name: &str, seconds: i64) {
        if let Some(stack) = self.env.get("AEGIS_STACK") {
            logs::age(stack, name, seconds.max(0), self.clock.now());
        }
    }
}

pub fn process_env() -> Env {
    Env(std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .collect())
}

pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// A function's `main`: reads the settings, starts logging and runs `serve`, or says why it cannot.
pub fn run<F: Future<Output = Result<(), Failure>>>(serve: impl FnOnce(Arc<App>) -> F) -> ExitCode {
    run_with_env(|env| async { serve(App::new(env, Wiring::default())?).await })
}

/// As `run`, for a function that must answer even when a setting is bad.
pub fn run_with_env<F: Future<Output = Result<(), Failure>>>(serve: impl FnOnce(Env) -> F) -> ExitCode {
    let start = || {
        let env = process_env();
        logs::init(&env)?;
        // Lambda sends an instance one request at a time, so more threads would only add to start-up.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(serve(env))
    };
    match start() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{}", serde_json::json!({"level": "ERROR", "message": error.to_string()}));
            ExitCode::FAILURE
        }
    }
}
