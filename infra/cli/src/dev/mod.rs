//! `aegis dev`: the real handlers behind a local stand-in for API Gateway, Lambda's event sources and IAM.

mod data_dir;
pub mod database;
mod demo;
mod event;
mod gateway;
pub mod iam;
mod inbox;
mod pump;
mod settings;
mod sockets;
pub mod tables;
pub mod template;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use aegis_rotate::FirstAdmin;
use aegis_shared::model::settings::{Env, Settings};
use aegis_shared::service::app::{App, Wiring};
use aegis_shared::service::context::Context;
use anyhow::{Result, anyhow, bail};
use aws_smithy_runtime_api::client::interceptors::SharedInterceptor;
use axum::Router;
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use self::data_dir::DataDir;
pub use self::data_dir::running_env;
pub use self::pump::Pump;
use self::template::Template;

pub const STACK_BYTES: usize = 16 * 1024 * 1024;

pub struct Options {
    /// Loopback if there is none.
    pub host: Option<IpAddr>,
    pub port: u16,
    pub data: PathBuf,
    pub dynamodb: Option<url::Url>,
    /// Settings, as the process's environment gives them.
    pub env: Env,
    pub wiring: Wiring,
}

/// Dropping it stops it.
pub struct Dev {
    pub url: String,
    pub functions: Functions,
    pub pump: Arc<Pump>,
    first_admin: Option<FirstAdmin>,
    servers: JoinSet<()>,
    data: DataDir,
}

pub struct Functions {
    pub env: Env,
    template: Template,
    wiring: Wiring,
}

impl Functions {
    /// A cold instance of the function, held to its IAM policy.
    pub fn instance(&self, name: &str) -> Result<Arc<App>> {
        let interceptor = Some(SharedInterceptor::new(iam::Policy::of(&self.template, name)));
        Ok(App::new(self.env.clone(), Wiring { interceptor, ..self.wiring.clone() })?)
    }
}

/// `localhost` may resolve to either loopback address, so both are taken.
async fn listen(host: Option<IpAddr>, port: u16) -> Result<(u16, Vec<TcpListener>)> {
    let refusal = |error: std::io::Error| match error.kind() {
        std::io::ErrorKind::AddrInUse => anyhow!(
            "port {port} is already in use; stop what holds it, or choose another with --port (for make: PORT=…)"
        ),
        _ => anyhow!("cannot listen on port {port}: {error}"),
    };
    // The worker reaches the sockets over loopback, so one other address is taken besides and not instead.
    if let Some(host) =
        host.filter(|host| ![Ipv4Addr::LOCALHOST.into(), IpAddr::from(Ipv6Addr::LOCALHOST)].contains(host))
    {
        let mut listeners = vec![TcpListener::bind((host, port)).await.map_err(refusal)?];
        let chosen = listeners.first().map_or(Ok(port), |first| first.local_addr().map(|address| address.port()))?;
        if !host.is_unspecified() {
            listeners.push(TcpListener::bind((Ipv4Addr::LOCALHOST, chosen)).await.map_err(refusal)?);
        }
        return Ok((chosen, listeners));
    }
    loop {
        let v4 = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(refusal)?;
        let chosen = v4.local_addr()?.port();
        match TcpListener::bind((Ipv6Addr::LOCALHOST, chosen)).await {
            Ok(v6) => return Ok((chosen, vec![v4, v6])),
            Err(error) if error.kind() != std::io::ErrorKind::AddrInUse => return Ok((chosen, vec![v4])),
            Err(error) if port != 0 => return Err(refusal(error)),
            Err(_) => {}
        }
    }
}

pub async fn serve(listener: TcpListener, router: Router) {
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    if let Err(error) = axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await {
        tracing::error!(%error, "a local server stopped");
    }
}

impl Dev {
    pub async fn start(options: Options) -> Result<Self> {
        let template = Template::load()?;
        let (port, listeners) = listen(options.host, options.port).await?;
        let mut env = settings::for_functions(&template, &options.env, port, &std::path::absolute(&options.data)?);
        Settings::read(&env)?;
        let data = DataDir::open(&options.data, options.dynamodb.is_none())?;

        let mut servers = JoinSet::new();
        let endpoint = match options.dynamodb {
            Some(url) if url.scheme().starts_with("http") => url.as_str().trim_end_matches('/').to_owned(),
            Some(_) => bail!("--dynamodb takes an address such as http://localhost:8000"),
            None => {
                let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
                let endpoint = format!("http://{}", listener.local_addr()?);
                servers.spawn(serve(listener, database::router(data.open_database()?)));
                endpoint
            }
        };
        env.set("AWS_ENDPOINT_URL_DYNAMODB", &endpoint);
        let engine = tables::Engine::new(&endpoint)?;
        let streams = engine.create_tables(&template).await?;

        let functions = Functions { env, template, wiring: options.wiring };
        let first_admin = aegis_rotate::bootstrap(&Context::background(&functions.instance("RotateFunction")?)).await?;
        let worker = aegis_worker::Worker::new(&functions.instance("WorkerFunction")?)?;
        let pump = Arc::new(Pump::new(worker, engine, streams, data.folder.clone()));
        let router = gateway::router(&functions, &data.folder)?;
        for listener in listeners {
            servers.spawn(serve(listener, router.clone()));
        }
        data.publish_env(&settings::lines(&functions.template, &functions.env))?;
        Ok(Self { url: format!("http://localhost:{port}"), functions, pump, first_admin, servers, data })
    }

    pub fn welcome(&self) -> String {
        let (url, chosen) = (&self.url, self.functions.env.get("AEGIS_ADMIN_PASSWORD").is_some());
        let email = self.functions.env.get("AEGIS_ADMIN_EMAIL").unwrap_or_default();
        let generated = self.first_admin.as_ref().filter(|_| !chosen).map(|admin| admin.password.expose());
        let sign_in = match generated {
            Some(password) => format!("{email}\n  Password  {password}   (shown once; you will be asked to change it)"),
            None if self.first_admin.is_some() => format!("{email}, with the password in AEGIS_ADMIN_PASSWORD"),
            None => "with an account that you made earlier".to_owned(),
        };
        let password = generated.unwrap_or("YOUR-PASSWORD");
        format!(
            "\nAegis is running at {url}\n\n  Console   {url}/admin/\n  Mail      {url}/_dev/mail\n  Data      {}\n  Sign in   {sign_in}\n\n\
             Try it:\n  curl {url}/api/v1/auth/login -d email={email} -d password={password}\n\n",
            self.data.folder.0.display()
        )
    }

    /// Feeds the worker until SIGINT or SIGTERM.
    pub async fn run_until_stopped(mut self) -> Result<()> {
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        self.servers.spawn(self.pump.clone().run());
        tokio::select! {
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
            _ = self.servers.join_next() => bail!("a part of the local gateway stopped"),
        }
    }
}
