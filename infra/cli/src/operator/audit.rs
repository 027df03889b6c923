//! `aegis audit verify` and `aegis audit export`.

use anyhow::{Result, ensure};
use reqwest::Method;

use super::client::Target;
use super::download::Destination;
use super::print;
use crate::json::{at, each, named};

#[derive(clap::Args)]
pub struct VerifyArgs {
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    destination: Destination,
    /// A date or an RFC 3339 time
    #[arg(long)]
    from: Option<String>,
    /// A date or an RFC 3339 time, included
    #[arg(long)]
    to: Option<String>,
    #[arg(long)]
    event_type: Option<String>,
    #[arg(long)]
    user_id: Option<String>,
    #[arg(long)]
    tenant_id: Option<String>,
}

pub async fn export(ExportArgs { destination, from, to, event_type, user_id, tenant_id }: ExportArgs) -> Result<()> {
    let query =
        vec![("from", from), ("to", to), ("event_type", event_type), ("user_id", user_id), ("tenant_id", tenant_id)];
    destination.save("/audit-logs/export", query).await
}

pub async fn verify(args: VerifyArgs) -> Result<()> {
    let client = args.target.client()?;
    let seal = client.json(client.request(Method::GET, "/audit-logs/seal").await?).await?;
    let (mut cursor, mut checkpoints, mut entries, mut problems) = (None, 0, 0, 0);
    loop {
        let page =
            client.json(client.request(Method::GET, "/audit-logs/verify").await?.query(&[("cursor", cursor)])).await?;
        for problem in each(at(&page, "/problems")) {
            let said = |pointer| named(at(problem, pointer));
            let line = format!(
                "checkpoint {}: {} {} {}",
                at(problem, "/checkpoint"),
                said("/kind").replace('_', " "),
                said("/entry_id"),
                said("/timestamp")
            );
            print(&format!("{}\n", line.trim_end().escape_debug()))?;
            problems += 1;
        }
        checkpoints += at(&page, "/checkpoints").as_u64().unwrap_or_default();
        entries += at(&page, "/entries").as_u64().unwrap_or_default();
        cursor = at(&page, "/next_cursor").as_str().map(str::to_owned);
        if cursor.is_none() {
            break;
        }
    }
    let reach = at(&seal, "/sealed_through")
        .as_str()
        .map_or("Nothing is sealed yet".to_owned(), |time| format!("The log is sealed through {time}"));
    print(&format!("Checked {entries} entries under {checkpoints} checkpoints. {reach}.\n"))?;
    ensure!(problems == 0, "the audit log has been tampered with: {problems} problems");
    ensure!(
        at(&seal, "/overdue") != true,
        "sealing is overdue, so recent entries are unprotected; look at the worker's logs"
    );
    Ok(())
}
