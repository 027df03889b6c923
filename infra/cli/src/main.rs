#![recursion_limit = "256"]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::process::ExitCode;

use aegis::dev::{self, Dev};
use aegis::operator::{audit, doctor, emergency, print, saml, users};
use aegis_shared::edge::aws;
use aegis_shared::service::app::{Wiring, process_env};
use anyhow::Result;
use clap::{Parser, Subcommand};

/// `aegis dev` frees on one thread what another allocated, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the Aegis identity service on this machine, and operates a deployment of it
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Serve everything on loopback, with an embedded database
    Dev {
        /// Also listen on this address, as a container must with 0.0.0.0. It EXPOSES THE INBOX, and with its links every
        /// account, to whoever can reach the port
        #[arg(long, value_name = "ADDRESS")]
        host: Option<IpAddr>,
        /// 0 picks a free one
        #[arg(long, default_value_t = 3000)]
        port: u16,
        /// Where the database, secrets, mail and archive are kept
        #[arg(long, value_name = "DIR", default_value = ".aegis")]
        data: PathBuf,
        /// Use this local DynamoDB engine in place of the embedded one
        #[arg(long, value_name = "URL")]
        dynamodb: Option<url::Url>,
    },
    /// Print the NAME=value lines with which a function binary runs against a running `aegis dev`
    Env {
        #[arg(long, value_name = "DIR", default_value = ".aegis")]
        data: PathBuf,
    },
    /// Print the OpenAPI description
    Openapi,
    /// Debug SAML
    #[command(subcommand)]
    Saml(Saml),
    /// Move users in and out
    #[command(subcommand)]
    Users(Users),
    /// Verify or export the audit log
    #[command(subcommand)]
    Audit(Audit),
    /// Check a running deployment from end to end
    Doctor(doctor::Args),
    /// Get back into a deployment, or replace its signing keys, with AWS credentials
    Emergency(emergency::Args),
}

#[derive(Subcommand)]
enum Saml {
    /// Verify a captured response, and print whom it names
    Check(saml::Args),
}

#[derive(Subcommand)]
enum Users {
    /// Import CSV, JSON or another product's export, of any size. Safe to run again
    Import(users::ImportArgs),
    /// Export all users. A super admin's key also gets password hashes, second factors and linked identities
    Export(users::ExportArgs),
}

#[derive(Subcommand)]
enum Audit {
    /// Hold the log against its signed checkpoints and the archive
    Verify(audit::VerifyArgs),
    /// Export entries, newest first
    Export(audit::ExportArgs),
}

async fn run(command: Command) -> Result<()> {
    match command {
        Command::Dev { host, port, data, dynamodb } => {
            let env = process_env();
            aegis_shared::edge::logs::init(&env)?;
            let wiring = Wiring { table_patience: dynamodb.is_none().then_some(aws::PATIENT), ..Wiring::default() };
            let dev = Dev::start(dev::Options { host, port, data, dynamodb, env, wiring }).await?;
            if let Some(host) = host.filter(|host| *host != Ipv4Addr::LOCALHOST && *host != Ipv6Addr::LOCALHOST) {
                eprintln!(
                    "warning: listening on {host}. This exposes the inbox at /_dev/mail, and with its links every account, \
                     to whoever can reach the port."
                );
            }
            print(&dev.welcome())?;
            dev.run_until_stopped().await
        }
        Command::Env { data } => print(&dev::running_env(&data)?),
        Command::Openapi => print(&aegis::functions::openapi()?),
        Command::Saml(Saml::Check(args)) => saml::check(&args),
        Command::Users(Users::Import(args)) => users::import(args).await,
        Command::Users(Users::Export(args)) => users::export(args).await,
        Command::Audit(Audit::Verify(args)) => audit::verify(args).await,
        Command::Audit(Audit::Export(args)) => audit::export(args).await,
        Command::Doctor(args) => doctor::examine(args).await,
        Command::Emergency(args) => emergency::act(args).await,
    }
}

fn main() -> ExitCode {
    let command = Command::parse();
    // Unoptimised builds keep whole handlers' futures on the stack.
    let runtime = tokio::runtime::Builder::new_multi_thread().thread_stack_size(dev::STACK_BYTES).enable_all().build();
    // It is never dropped: its tasks would be torn down one by one, and those still running would report faults.
    let runtime = runtime.map(std::mem::ManuallyDrop::new);
    match runtime.map_err(anyhow::Error::from).and_then(|runtime| runtime.block_on(run(command))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
