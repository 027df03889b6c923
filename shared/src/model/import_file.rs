//! Reads a file of users, CSV or JSON Lines, as people save it, one row at a time.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Cursor, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use super::error::{Error, Result};
use super::name::excerpt;
use super::text::plain_cell;

/// In the order of an export.
pub const COLUMNS: [&str; 20] = [
    "email",
    "password_hash",
    "name",
    "username",
    "role",
    "tenant_id",
    "totp_secret",
    "status",
    "email_verified",
    "must_change_password",
    "memberships",
    "given_name",
    "family_name",
    "locale",
    "phone_number",
    "picture",
    "preferences",
    "external_id",
    "attributes",
    "groups",
];
const LINES_BEFORE_HEADER: usize = 20;

pub type Cells = BTreeMap<&'static str, String>;

pub struct Row {
    /// The line on which the row starts, counted from 1 as an editor shows it.
    pub number: u64,
    pub cells: Result<Cells, String>,
}

pub type Rows<'a> = Box<dyn Iterator<Item = Result<Row>> + Send + 'a>;

fn column(heading: &str) -> Option<&'static str> {
    let letters =
        |text: &str| text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect::<String>();
    let heading = match letters(heading).as_str() {
        "emailaddress" | "mail" => "email".to_owned(),
        "fullname" | "displayname" => "name".to_owned(),
        "tenant" => "tenantid".to_owned(),
        // A plain password there is refused row by row, which beats importing everyone without one.
        "password" => "passwordhash".to_owned(),
        other => other.to_owned(),
    };
    COLUMNS.into_iter().find(|column| letters(column) == heading)
}

fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::invalid(error.to_string())
}

/// Turns CRLF and CR into LF, and ends the last line, so that lines can be counted.
struct UnixLines<R> {
    inner: R,
    last: u8,
}

impl<R: Read> Read for UnixLines<R> {
    fn read(&mut self, mut buffer: &mut [u8]) -> std::io::Result<usize> {
        loop {
            let count = self.inner.read(buffer)?;
            if count == 0 {
                let open = !matches!(std::mem::replace(&mut self.last, b'\n'), b'\n' | b'\r');
                return buffer.write(if open { b"\n" } else { b"" });
            }
            let mut text = Vec::with_capacity(count);
            for byte in buffer.iter().take(count) {
                match (std::mem::replace(&mut self.last, *byte), *byte) {
                    (b'\r', b'\n') => {}
                    (_, b'\r') => text.push(b'\n'),
                    (_, byte) => text.push(byte),
                }
            }
            if !text.is_empty() {
                return buffer.write(&text);
            }
        }
    }
}

/// `text` is UTF-8 with no byte-order mark.
pub fn rows<'a>(text: impl Read + Send + 'a) -> Result<Rows<'a>> {
    let mut text = BufReader::new(UnixLines { inner: text, last: b'\n' });
    let mut skipped = 0;
    let mut titles = 0;
    while titles < LINES_BEFORE_HEADER {
        let mut line = String::new();
        if text.read_line(&mut line).map_err(unreadable)? == 0 {
            break;
        }
        let (start, delimiter) = (line.trim_start(), delimiter_of(&line));
        let is_array = start
            .strip_prefix('[')
            .is_some_and(|rest| rest.trim_start().chars().next().is_none_or(|c| "{]".contains(c)));
        let (is_json, is_blank) = (start.starts_with('{'), start.is_empty());
        if is_array {
            return json_array(Cursor::new(line).chain(text));
        } else if is_json {
            return Ok(json_lines(Cursor::new(line).chain(text), skipped));
        } else if let Some(delimiter) = delimiter {
            return csv_rows(Cursor::new(line).chain(text), delimiter, skipped);
        }
        skipped += 1;
        titles += usize::from(!is_blank);
    }
    Err(Error::invalid("No header with an 'email' column was found. The file must be CSV with a header, or JSON Lines"))
}

/// The separator under which this line is a header.
fn delimiter_of(line: &str) -> Option<u8> {
    let known = |delimiter: &u8| line.split(char::from(*delimiter)).filter_map(column).collect::<Vec<_>>();
    let candidates = [b'|', b'\t', b';', b','].into_iter().filter(|delimiter| known(delimiter).contains(&"email"));
    candidates.max_by_key(|delimiter| known(delimiter).len())
}

/// Passes CSV through, noting whether it ends inside a quoted cell: the CSV reader accepts that silently, with
/// every later row swallowed into the cell.
struct QuoteWatch<R> {
    inner: R,
    delimiter: u8,
    state: Quoting,
    unclosed: Arc<AtomicBool>,
}

#[derive(Clone, Copy, PartialEq)]
enum Quoting {
    CellStart,
    Bare,
    Open,
    JustClosed,
}

impl<R: Read> Read for QuoteWatch<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.inner.read(buffer)?;
        for byte in buffer.iter().take(count) {
            self.state = match (self.state, *byte) {
                (Quoting::Open, b'"') => Quoting::JustClosed,
                (Quoting::Open, _) | (Quoting::CellStart | Quoting::JustClosed, b'"') => Quoting::Open,
                (_, byte) if byte == self.delimiter || byte == b'\n' || byte == b'\r' => Quoting::CellStart,
                _ => Quoting::Bare,
            };
        }
        self.unclosed.store(count == 0 && self.state == Quoting::Open, Ordering::Relaxed);
        Ok(count)
    }
}

fn csv_rows<'a>(text: impl Read + Send + 'a, delimiter: u8, skipped: u64) -> Result<Rows<'a>> {
    let unclosed = Arc::new(AtomicBool::new(false));
    let watched = QuoteWatch { inner: text, delimiter, state: Quoting::CellStart, unclosed: unclosed.clone() };
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).flexible(true).from_reader(watched);
    let columns: Vec<_> = reader.headers().map_err(unreadable)?.iter().map(column).collect();
    if let Some(twice) =
        COLUMNS.into_iter().find(|name| columns.iter().filter(|found| **found == Some(name)).count() > 1)
    {
        return Err(Error::invalid(format!("The header has two columns for '{twice}'")));
    }
    let mut record = csv::StringRecord::new();
    Ok(Box::new(std::iter::from_fn(move || {
        loop {
            match reader.read_record(&mut record) {
                Ok(false) => return None,
                Ok(true) if record.iter().all(|cell| cell.trim().is_empty()) => continue,
                Ok(true) => {}
                Err(error) => return Some(Err(unreadable(error))),
            }
            let unclosed = unclosed.load(Ordering::Relaxed);
            let inner_breaks = record.as_slice().matches('\n').count() as u64;
            let number = skipped + reader.position().line() - inner_breaks - u64::from(!unclosed);
            let cells = if unclosed {
                Err("a quote opens here and never closes, so this row and all after it were not read".to_owned())
            } else {
                csv_cells(&columns, &record)
            };
            return Some(Ok(Row { number, cells }));
        }
    })))
}

fn csv_cells(columns: &[Option<&'static str>], record: &csv::StringRecord) -> Result<Cells, String> {
    if record.iter().skip(columns.len()).any(|cell| !cell.trim().is_empty()) {
        return Err(format!(
            "has {} cells where the header has {}; quote cells that contain the separator",
            record.len(),
            columns.len()
        ));
    }
    let cells =
        columns.iter().zip(record).filter_map(|(column, cell)| Some(((*column)?, plain_cell(cell.trim()).to_owned())));
    Ok(cells.filter(|(_, cell)| !cell.is_empty()).collect())
}

fn json_lines<'a>(text: impl BufRead + Send + 'a, skipped: u64) -> Rows<'a> {
    Box::new(text.lines().zip(skipped + 1..).filter_map(|(line, number)| match line {
        Ok(line) if line.trim().is_empty() => None,
        Ok(line) => {
            let value = serde_json::from_str(&line).map_err(|error| format!("is not JSON (column {})", error.column()));
            Some(Ok(Row { number, cells: value.and_then(json_cells) }))
        }
        Err(error) => Some(Err(unreadable(error))),
    }))
}

/// Rows of an array are numbered by their place in it.
fn json_array<'a>(text: impl Read) -> Result<Rows<'a>> {
    let values: Vec<Value> =
        serde_json::from_reader(text).map_err(|error| unreadable(format!("The file is not JSON: {error}")))?;
    Ok(Box::new(values.into_iter().zip(1..).map(|(value, number)| Ok(Row { number, cells: json_cells(value) }))))
}

fn json_cells(value: Value) -> Result<Cells, String> {
    let Value::Object(fields) = value else { return Err("is not a JSON object".to_owned()) };
    let mut cells = Cells::new();
    for (name, value) in fields {
        let text = match value {
            Value::Null => continue,
            Value::String(text) => text.trim().to_owned(),
            other => other.to_string(),
        };
        if column(&name).filter(|_| !text.is_empty()).is_some_and(|column| cells.insert(column, text).is_some()) {
            return Err(format!("gives '{}' twice", excerpt(&name, 40)));
        }
    }
    Ok(cells)
}
