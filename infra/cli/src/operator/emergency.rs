//! `aegis emergency`: the actions of the rotate function. They need AWS credentials, and none of Aegis's own.

use std::time::Duration;

use aegis_shared::Error;
use aegis_shared::edge::functions::Functions;
use aegis_shared::service::app::process_env;
use anyhow::{Context, Result, ensure};
use serde_json::json;

/// The function's own time limit, and its start.
const PATIENCE: Duration = Duration::from_secs(70);

#[derive(Clone, Copy, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Action {
    /// Make a super admin with a new temporary password, which goes into the stack's FirstAdminSecret
    RecoverSuperAdmin,
    /// Replace every signing key at once, which ends all access tokens
    ReplaceSigningKeys,
    /// Remove all hooks, when one keeps everybody out
    RemoveHooks,
}

#[derive(clap::Args)]
pub struct Args {
    action: Action,
    /// The stack's output RotateFunctionName
    #[arg(long, value_name = "NAME")]
    function: String,
    /// A profile of your AWS files. Without one, AWS_PROFILE or the AWS_ACCESS_KEY_ID variables are used
    #[arg(long)]
    profile: Option<String>,
    /// In place of the profile's region, or AWS_REGION
    #[arg(long)]
    region: Option<String>,
    /// For recover-super-admin: another address than the stack's AdminEmail
    #[arg(long)]
    email: Option<String>,
}

pub async fn act(args: Args) -> Result<()> {
    let mut env = process_env();
    if let Some(profile) = &args.profile {
        env.0.remove("AWS_ACCESS_KEY_ID");
        env.set("AWS_PROFILE", profile);
    }
    args.region.iter().for_each(|region| env.set("AWS_REGION", region));
    let has_credentials = env.get("AWS_PROFILE").or(env.get("AWS_ACCESS_KEY_ID")).is_some();
    ensure!(has_credentials, "name a profile with --profile, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
    let event = json!({"action": args.action, "email": args.email}).to_string();
    let outcome = Functions::new(&env, PATIENCE)?.invoke(&args.function, event).await;
    outcome.with_context(|| format!("{} could not be invoked", args.function))?.map_err(Error::from)?;
    super::print("done\n")
}
