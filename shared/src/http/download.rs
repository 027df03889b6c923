//! One page of an export, as CSV or JSON Lines. Pages joined in order make one file.

use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::{Cx, Operation, Output};
use crate::Result;
use crate::model::text::csv_line;
use crate::store::{Page, Paging};

/// A Lambda answer may be 6 MB, and escaping it into JSON can double it.
const FULL_BYTES: usize = 2 * 1024 * 1024;

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[serde(alias = "CSV")]
    Csv,
    #[serde(alias = "JSONL", alias = "ndjson", alias = "json")]
    Jsonl,
}

pub struct Download {
    name: &'static str,
    format: Format,
    body: Vec<u8>,
    cursor: Option<String>,
    pub rows: usize,
}

impl Download {
    /// Each row comes with its position in the list, so that a page that grows too large can end early.
    pub fn new<const N: usize>(
        name: &'static str,
        format: Format,
        columns: [&str; N],
        paging: &Paging,
        page: Page<(String, [Value; N])>,
    ) -> Result<Self> {
        let mut body = if format == Format::Csv && paging.after.is_none() { csv_line(columns)? } else { Vec::new() };
        let (mut next, mut rows) = (page.next, 0);
        for (position, cells) in page.items {
            body.extend(match format {
                Format::Csv => csv_line(cells.map(|cell| match cell {
                    Value::Null => String::new(),
                    Value::String(text) => text,
                    other => other.to_string(),
                }))?,
                Format::Jsonl => {
                    format!("{}\n", Value::Object(Map::from_iter(columns.map(str::to_owned).into_iter().zip(cells))))
                        .into_bytes()
                }
            });
            rows += 1;
            if body.len() > FULL_BYTES {
                next = Some(position);
                break;
            }
        }
        Ok(Self { name, format, body, cursor: next.as_deref().map(crate::store::cursor), rows })
    }
}

impl Output for Download {
    fn respond(self, _: &Cx) -> Response {
        let (media_type, extension) = match self.format {
            Format::Csv => ("text/csv; charset=utf-8", "csv"),
            Format::Jsonl => ("application/x-ndjson", "jsonl"),
        };
        let disposition = format!("attachment; filename=\"{}.{extension}\"", self.name);
        let next = self.cursor.map(|cursor| [("x-next-cursor", cursor)]);
        ([(CONTENT_TYPE, media_type), (CONTENT_DISPOSITION, &disposition)], next, self.body).into_response()
    }

    fn describe(operation: &mut Operation) {
        operation.response(200, Some(("text/csv", json!({}))));
        operation.response(200, Some(("application/x-ndjson", json!({}))));
    }
}
