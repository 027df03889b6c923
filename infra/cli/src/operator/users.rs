//! `aegis users export`, and the way to `import`.

use anyhow::Result;

use super::download::Destination;
pub use super::import::{ImportArgs, import};

#[derive(clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    destination: Destination,
    /// Only this tenant's members
    #[arg(long)]
    tenant_id: Option<String>,
    /// Leave out password hashes, second factors and linked identities
    #[arg(long)]
    no_secrets: bool,
}

pub async fn export(args: ExportArgs) -> Result<()> {
    args.destination
        .save(
            "/users/export",
            vec![("tenant_id", args.tenant_id), ("secrets", args.no_secrets.then(|| "false".to_owned()))],
        )
        .await
}
