//! `aegis users import`. It only cuts the file into rows and sends them in chunks: what they mean is the service's to say.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use aegis_shared::edge::ambient::Clock;
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::import_file::draft::Draft;
use aegis_shared::model::import_file::sources::{HashConfig, Source};
use aegis_shared::model::import_file::{self, MAX_ROW_BYTES, ROW_TOO_LARGE, Row, Rows};
use aegis_shared::model::name::{Email, Username};
use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Target};
use super::print;
use super::text_file::TextFile;
use crate::json::{at, each, named};

/// Few enough that the service lists every warning of a chunk.
const CHUNK_ROWS: usize = 100;

#[derive(clap::Args)]
pub struct ImportArgs {
    /// CSV, JSON or JSON Lines, gzipped or not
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
    /// auth0, clerk, cognito, django, firebase, keycloak, supabase, aegis or plain. Without it, the file's shape decides
    #[arg(long, value_name = "SOURCE", value_parser = source_named)]
    from: Option<Source>,
    /// Users keep their old ids, where those fit. For a platform admin
    #[arg(long)]
    keep_ids: bool,
    /// Repair the accounts that exist. It never replaces a password that a user has set
    #[arg(long)]
    update: bool,
    /// For Firebase: a file with the project's password hash parameters, as its console shows them
    #[arg(long, value_name = "FILE")]
    hash_config: Option<PathBuf>,
}

fn source_named(name: &str) -> Result<Source, serde_json::Error> {
    serde_json::from_value(name.to_lowercase().into())
}

impl ImportArgs {
    fn rows(&self) -> Result<Rows<'static>> {
        Ok(import_file::rows(TextFile::open(&self.file, self.encoding.as_deref())?)?)
    }

    /// On one line, for a header.
    fn hash_config(&self) -> Result<Option<String>> {
        let Some(path) = &self.hash_config else { return Ok(None) };
        let text = std::io::read_to_string(TextFile::open(path, None)?)?;
        HashConfig::parse(&text)?;
        Ok(Some(text.chars().map(|c| if c.is_ascii_graphic() { c } else { ' ' }).collect()))
    }
}

/// The row on which each address first stood. The service sees one chunk at a time, so it would miss a repeat. This is
/// a temporary table on disk, so that memory does not grow with the file.
struct FirstRows(rusqlite::Connection);

impl FirstRows {
    fn new() -> Result<Self> {
        let table = rusqlite::Connection::open("")?;
        table.execute_batch(
            "PRAGMA journal_mode = OFF; CREATE TABLE seen (name PRIMARY KEY, row) WITHOUT ROWID; BEGIN",
        )?;
        Ok(Self(table))
    }

    fn first(&self, name: &str, row: u64) -> Result<u64> {
        let upsert = "INSERT INTO seen VALUES (?1, ?2) ON CONFLICT DO UPDATE SET row = row RETURNING row";
        Ok(self.0.query_row(upsert, (name, i64::try_from(row)?), |found| found.get::<_, i64>(0))?.unsigned_abs())
    }
}

struct Import<'a> {
    args: &'a ImportArgs,
    client: Client,
    progress: ProgressBar,
    source: Source,
    hash_config: Option<String>,
    /// The chunk being gathered, as the items of a JSON list, and the file's number for each of its rows.
    body: String,
    numbers: Vec<u64>,
    first_rows: FirstRows,
    counts: BTreeMap<&'static str, u64>,
    summary: BTreeMap<String, u64>,
    ignored: BTreeSet<String>,
}

impl Import<'_> {
    fn say(&self, number: u64, detail: &str) {
        self.progress.suspend(|| eprintln!("row {number}: {detail}"));
    }

    fn refuse(&mut self, number: u64, detail: &str) {
        *self.counts.entry("failed").or_default() += 1;
        *self.summary.entry("rows".to_owned()).or_default() += 1;
        self.say(number, detail);
    }

    /// The refusal of a row whose address, user name or id that is to be kept an earlier row had.
    fn repeats(&self, number: u64, fields: &Fields) -> Result<Option<String>> {
        let Ok(draft) = Draft::of(self.source, fields.clone(), None, Clock::default().now()) else { return Ok(None) };
        let email =
            draft.cells.get("email").and_then(|text| Email::parse(text).ok()).map(|email| email.in_ascii().to_string());
        let id = draft.cells.get("id").filter(|_| self.args.keep_ids).cloned();
        let username = draft.cells.get("username").filter(|_| draft.insists_on("username"));
        let username = username.and_then(|text| Username::parse(text).ok()).map(|name| name.as_str().to_lowercase());
        for (field, value) in [("email", email), ("id", id), ("username", username)] {
            let Some(value) = value.filter(|_| !draft.skipped) else { continue };
            let first = self.first_rows.first(&format!("{field} {value}"), number)?;
            if first != number {
                return Ok(Some(format!("{field}: is the same as on row {first}")));
            }
        }
        Ok(None)
    }

    fn add(&mut self, Row { number, fields }: Row) -> Result<()> {
        let (refusal, line) = match fields {
            Ok(fields) => (self.repeats(number, &fields)?, Value::from(fields).to_string()),
            Err(problem) => (Some(format!("The row {problem}")), String::new()),
        };
        match refusal.or((line.len() + 3 >= MAX_ROW_BYTES).then(|| format!("The row {ROW_TOO_LARGE}"))) {
            Some(detail) => self.refuse(number, &detail),
            None => {
                self.body += &(line + ",\n");
                self.numbers.push(number);
            }
        }
        Ok(())
    }

    fn take_report(&mut self, report: &Value, numbers: &[u64]) {
        for (name, count) in &mut self.counts {
            *count += report.get(name).and_then(Value::as_u64).unwrap_or_default();
        }
        for (name, count) in at(report, "/summary").as_object().into_iter().flatten() {
            *self.summary.entry(name.clone()).or_default() += count.as_u64().unwrap_or_default();
        }
        let ignored = each(at(report, "/ignored_columns")).iter().map(|name| named(name).to_owned());
        self.ignored.extend(ignored.take(1000usize.saturating_sub(self.ignored.len())));
        let in_file = |place: u64| numbers.get(usize::try_from(place).ok()?.checked_sub(1)?).copied();
        let errors = each(at(report, "/errors")).iter().filter(|error| at(error, "/row") != at(report, "/next_row"));
        let warnings = each(at(report, "/warnings")).iter().map(|warning| ("warning: ", warning));
        for (kind, note) in errors.map(|error| ("", error)).chain(warnings) {
            let detail = named(at(note, "/detail"));
            let earlier = detail.split_once(" on row ").and_then(|(start, rest)| {
                let after = rest.trim_start_matches(|c: char| c.is_ascii_digit());
                Some(format!("{start} on row {}{after}", in_file(rest.strip_suffix(after)?.parse().ok()?)?))
            });
            let row = at(note, "/row").as_u64().and_then(in_file).unwrap_or_default();
            self.say(row, &format!("{kind}{}", earlier.as_deref().unwrap_or(detail)));
        }
    }

    async fn send(&mut self) -> Result<()> {
        let (body, numbers) = (std::mem::take(&mut self.body), std::mem::take(&mut self.numbers));
        let (args, mut from_row) = (self.args, numbers.first().map(|_| 1));
        while from_row.is_some() {
            let request = (self.client.request(Method::POST, "/users/import").await?)
                .header("content-type", "application/json")
                .body(format!("[\n{}]", body.trim_end_matches([',', '\n'])))
                .query(&[
                    ("dry_run", Some(args.dry_run)),
                    ("update", Some(args.update)),
                    ("keep_ids", args.keep_ids.then_some(true)),
                ])
                .query(&[("from_row", from_row)])
                .query(&[("source", self.source)])
                .query(&[("tenant_id", &args.tenant_id)]);
            let request = self.hash_config.iter().fold(request, |request, text| request.header("x-hash-config", text));
            let report =
                self.client.json(request).await.context("the import stopped; running it again skips what went in")?;
            self.take_report(&report, &numbers);
            from_row = at(&report, "/next_row").as_u64();
        }
        self.progress.set_position(self.counts.values().sum());
        Ok(())
    }
}

pub async fn import(args: ImportArgs) -> Result<()> {
    // A file that cannot be read to its end is refused before any of it goes in.
    let total = args.rows()?.try_fold(0, |count, row| row.map(|_| count + 1))?;
    let first: Vec<_> = args.rows()?.take(Source::ROWS_LOOKED_AT).flatten().flat_map(|row| row.fields).collect();
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} rows, {eta} left")?;
    let mut import = Import {
        args: &args,
        client: args.target.client()?,
        progress: ProgressBar::new(total).with_style(style),
        source: args.from.unwrap_or_else(|| Source::of_rows(&first)),
        hash_config: args.hash_config()?,
        body: String::new(),
        numbers: Vec::new(),
        first_rows: FirstRows::new()?,
        counts: ["created", "updated", "skipped", "failed"].map(|name| (name, 0)).into(),
        summary: BTreeMap::new(),
        ignored: BTreeSet::new(),
    };
    for row in args.rows()? {
        import.add(row?)?;
        if import.numbers.len() >= CHUNK_ROWS || import.body.len() >= MAX_ROW_BYTES {
            import.send().await?;
        }
    }
    import.send().await?;
    import.progress.finish_and_clear();
    let Import { source, counts, summary, ignored, .. } = import;
    let mut result = json!({"source": source, "dry_run": args.dry_run, "ignored_columns": ignored, "summary": summary});
    result
        .as_object_mut()
        .into_iter()
        .for_each(|result| result.extend(counts.iter().map(|(name, count)| ((*name).to_owned(), json!(count)))));
    print(&format!("{result}\n"))?;
    let failed = counts.get("failed").copied().unwrap_or_default();
    ensure!(failed == 0, "{failed} of {total} rows were refused; correct them and run the import again");
    Ok(())
}
