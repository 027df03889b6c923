//! Following an export's pages into one file.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use reqwest::Method;

use super::client::{Client, Target};

#[derive(clap::Args)]
pub struct Destination {
    #[command(flatten)]
    target: Target,
    /// The file to write, which only you can read. Left out, it is standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Left out, it follows the file's extension
    #[arg(long, value_parser = ["csv", "jsonl"])]
    format: Option<String>,
}

async fn copy(client: &Client, path: &str, query: &[(&str, Option<String>)], to: &mut dyn Write) -> Result<()> {
    let mut cursor = None;
    loop {
        let response =
            client.send(client.request(Method::GET, path).await?.query(query).query(&[("cursor", cursor)])).await?;
        cursor = response.headers().get("x-next-cursor").map(|next| next.to_str().map(str::to_owned)).transpose()?;
        to.write_all(&response.bytes().await?)?;
        if cursor.is_none() {
            return Ok(to.flush()?);
        }
    }
}

impl Destination {
    /// The file appears whole or not at all.
    pub async fn save(self, path: &str, mut query: Vec<(&str, Option<String>)>) -> Result<()> {
        let by_name = self.output.as_ref().and_then(|file| file.extension()?.to_str()).map(str::to_lowercase);
        query.push((
            "format",
            self.format.or(by_name.filter(|name| ["csv", "jsonl", "ndjson", "json"].contains(&name.as_str()))),
        ));
        let client = self.target.client()?;
        let Some(file) = self.output else {
            return super::unless_reader_left(copy(&client, path, &query, &mut std::io::stdout()).await);
        };
        let folder = file.parent().filter(|folder| folder != &Path::new("")).unwrap_or(Path::new("."));
        let mut draft = tempfile::NamedTempFile::new_in(folder)
            .with_context(|| format!("cannot write into {}", folder.display()))?;
        copy(&client, path, &query, &mut BufWriter::new(&mut draft)).await?;
        draft.persist(&file).with_context(|| format!("cannot write {}", file.display())).map(drop)
    }
}
