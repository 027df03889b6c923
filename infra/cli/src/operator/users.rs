//! `aegis users import` and `aegis users export`.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use aegis_shared::model::import_file::{self, Row, Rows};
use aegis_shared::model::name::Email;
use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde_json::json;

use super::client::{Client, Target};
use super::download::Destination;
use super::print;
use super::text_file::TextFile;
use crate::json::{at, each, named};

const CHUNK_ROWS: usize = 500;
const CHUNK_BYTES: usize = 1024 * 1024;

#[derive(clap::Args)]
pub struct ImportArgs {
    /// CSV with a header, or JSON Lines
    file: PathBuf,
    #[command(flatten)]
    target: Target,
    /// Check every row and write nothing
    #[arg(long)]
    dry_run: bool,
    /// A code page, such as windows-1252. UTF-8 and UTF-16 are recognised
    #[arg(long)]
    encoding: Option<String>,
    /// For rows that name no tenant
    #[arg(long)]
    tenant_id: Option<String>,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    #[command(flatten)]
    destination: Destination,
    /// Only this tenant's members
    #[arg(long)]
    tenant_id: Option<String>,
    /// Leave out password hashes and TOTP secrets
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

struct Import<'a> {
    args: &'a ImportArgs,
    client: Client,
    progress: ProgressBar,
    /// The chunk being gathered, as JSON Lines, and the file's number for each of its rows.
    body: String,
    numbers: Vec<u64>,
    /// The service sees one chunk at a time, so an address that stands twice in the file is noticed here.
    first_rows: HashMap<u64, u64>,
    hasher: RandomState,
    created: u64,
    skipped: u64,
    failed: u64,
}

impl ImportArgs {
    fn rows(&self) -> Result<Rows<'static>> {
        Ok(import_file::rows(TextFile::open(&self.file, self.encoding.as_deref())?)?)
    }
}

impl Import<'_> {
    fn refuse(&mut self, number: u64, detail: &str) {
        self.failed += 1;
        self.progress.suspend(|| eprintln!("row {number}: {detail}"));
    }

    fn add(&mut self, Row { number, cells }: Row) {
        let cells = match cells {
            Ok(cells) => cells,
            Err(problem) => return self.refuse(number, &format!("The row {problem}")),
        };
        let address =
            cells.get("email").and_then(|text| Email::parse(text).ok()).map(|email| self.hasher.hash_one(email));
        let (first, line) = (
            address.map_or(number, |address| *self.first_rows.entry(address).or_insert(number)),
            json!(cells).to_string(),
        );
        if first != number {
            self.refuse(number, &format!("email: is the same as on row {first}"));
        } else if line.len() > CHUNK_BYTES {
            self.refuse(number, "The row is larger than 1 MiB");
        } else {
            self.body += &(line + "\n");
            self.numbers.push(number);
        }
    }

    async fn send(&mut self) -> Result<()> {
        let (body, numbers) = (std::mem::take(&mut self.body), std::mem::take(&mut self.numbers));
        let mut from_row = numbers.first().map(|_| 1);
        while from_row.is_some() {
            let request = (self
                .client
                .request(Method::POST, "/users/import")
                .await?
                .header("content-type", "application/x-ndjson")
                .body(body.clone()))
            .query(&[("dry_run", self.args.dry_run)])
            .query(&[("from_row", from_row)])
            .query(&[("tenant_id", &self.args.tenant_id)]);
            let report =
                self.client.json(request).await.context("the import stopped; running it again skips what went in")?;
            from_row = at(&report, "/next_row").as_u64();
            self.created += at(&report, "/created").as_u64().unwrap_or_default();
            self.skipped += at(&report, "/skipped").as_u64().unwrap_or_default();
            let in_file = |line: u64| numbers.get(usize::try_from(line).ok()?.checked_sub(1)?).copied();
            for warning in each(at(&report, "/warnings")) {
                let row = at(warning, "/row").as_u64().and_then(in_file).unwrap_or_default();
                self.progress.suspend(|| eprintln!("row {row}: warning: {}", named(at(warning, "/detail"))));
            }
            for error in each(at(&report, "/errors")).iter().filter(|error| at(error, "/row").as_u64() != from_row) {
                let detail = named(at(error, "/detail"));
                let earlier = detail
                    .rsplit_once(" on row ")
                    .and_then(|(start, line)| Some(format!("{start} on row {}", in_file(line.parse().ok()?)?)));
                self.refuse(
                    at(error, "/row").as_u64().and_then(in_file).unwrap_or_default(),
                    earlier.as_deref().unwrap_or(detail),
                );
            }
        }
        self.progress.set_position(self.created + self.skipped + self.failed);
        Ok(())
    }
}

pub async fn import(args: ImportArgs) -> Result<()> {
    // A file that cannot be read to its end is refused before any of it goes in.
    let total = args.rows()?.try_fold(0, |count, row| row.map(|_| count + 1))?;
    let progress =
        ProgressBar::new(total).with_style(ProgressStyle::with_template("{bar:40} {pos}/{len} rows, {eta} left")?);
    let (body, numbers, first_rows, hasher) = Default::default();
    let mut import = Import {
        args: &args,
        client: args.target.client()?,
        progress,
        body,
        numbers,
        first_rows,
        hasher,
        created: 0,
        skipped: 0,
        failed: 0,
    };
    for row in args.rows()? {
        import.add(row?);
        if import.numbers.len() >= CHUNK_ROWS || import.body.len() >= CHUNK_BYTES {
            import.send().await?;
        }
    }
    import.send().await?;
    import.progress.finish_and_clear();
    let Import { created, skipped, failed, .. } = import;
    print(&format!(
        "{}\n",
        json!({"created": created, "skipped": skipped, "failed": failed, "dry_run": args.dry_run})
    ))?;
    ensure!(failed == 0, "{failed} of {total} rows were refused; correct them and run the import again");
    Ok(())
}
