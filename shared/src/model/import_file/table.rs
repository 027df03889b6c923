//! CSV with a header, and Firebase's, which has none.

use std::io::{BufRead, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use super::columns::{MISSING, check_headings, is_address, is_known, withholds};
use super::{MAX_ROW_BYTES, ROW_TOO_LARGE, Row, Rows, json, unreadable};
use crate::model::app::object::Fields;
use crate::model::error::Result;
use crate::model::text::plain_cell;

const DELIMITERS: [u8; 4] = [b'|', b'\t', b';', b','];
const FIREBASE: &str = "localId email emailVerified passwordHash salt displayName photoUrl \
    googleId googleEmail googleName googlePhoto facebookId facebookEmail facebookName facebookPhoto \
    twitterId twitterEmail twitterName twitterPhoto githubId githubEmail githubName githubPhoto \
    createdAt lastSignedInAt phoneNumber disabled";

pub enum Shape {
    Header(u8),
    Firebase(u8),
}

/// What a table that starts with this line is.
pub fn shape_of(line: &str) -> Option<Shape> {
    let cells = |delimiter: &u8| line.split(char::from(*delimiter)).map(|cell| cell.trim().trim_matches('"'));
    let headers = DELIMITERS.into_iter().filter(|delimiter| cells(delimiter).any(is_address));
    let header = headers.max_by_key(|delimiter| cells(delimiter).filter(|cell| is_known(cell)).count());
    let is_firebase = |delimiter: &u8| match cells(delimiter).collect::<Vec<_>>().as_slice() {
        [_, email, verified, rest @ ..] => {
            let flagged = super::draft::flag(verified).is_ok();
            rest.len() >= 20 && flagged && (email.is_empty() || email.contains('@'))
        }
        _ => false,
    };
    DELIMITERS.into_iter().find(is_firebase).map(Shape::Firebase).or(header.map(Shape::Header))
}

pub fn rows<'a>(text: impl BufRead + Send + 'a, shape: Shape, skipped: u64) -> Result<Rows<'a>> {
    match shape {
        Shape::Header(delimiter) => csv_rows(text, delimiter, skipped),
        Shape::Firebase(delimiter) => {
            let row = move |(line, number): (Result<Option<Vec<u8>>>, u64)| match line {
                Ok(Some(line)) if line.iter().all(|byte| byte.is_ascii_whitespace() || *byte == delimiter) => None,
                Ok(line) => {
                    let fields = line.map(|line| firebase_fields(&String::from_utf8_lossy(&line), delimiter.into()));
                    Some(Ok(Row { number, fields: fields.unwrap_or_else(|| Err(ROW_TOO_LARGE.to_owned())) }))
                }
                Err(error) => Some(Err(error)),
            };
            Ok(Box::new(json::lines(text).zip(skipped + 1..).filter_map(row)))
        }
    }
}

/// Firebase quotes a name that has a comma without doubling the quotes in it, and writes its last column, which is JSON,
/// with no quotes at all. A CSV reader would tear both apart.
fn firebase_fields(line: &str, delimiter: char) -> Result<Fields, String> {
    let unquoted = |cell: &str| {
        let inner = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        inner.map_or_else(|| cell.to_owned(), |inner| inner.replace("\"\"", "\""))
    };
    let (mut rest, mut fields) = (line.trim_end_matches('\n'), Fields::new());
    for name in FIREBASE.split_whitespace() {
        let closing = rest.strip_prefix('"').and_then(|inner| inner.find(&format!("\"{delimiter}"))).map(|at| at + 2);
        let (cell, after) = rest.split_at(closing.or(rest.find(delimiter)).unwrap_or(rest.len()));
        fields.insert(name.to_owned(), unquoted(cell.trim()).into());
        // Older exports end with the phone number.
        if after.is_empty() && !["phoneNumber", "disabled"].contains(&name) {
            fields.insert(MISSING.to_owned(), "disabled".into());
        }
        rest = after.strip_prefix(delimiter).unwrap_or(after);
    }
    let claims = unquoted(rest.trim_end_matches(delimiter).trim());
    // Otherwise the columns have moved, and `disabled` may be anywhere.
    if !claims.is_empty() && !claims.starts_with('{') {
        return Err("has more cells than a row of Firebase's".to_owned());
    }
    fields.insert("customAttributes".to_owned(), claims.into());
    Ok(fields)
}

/// Passes CSV through, noting whether it ends inside a quoted cell: the CSV reader accepts that silently, with
/// every later row swallowed into the cell.
struct QuoteWatch<R> {
    inner: R,
    delimiter: u8,
    state: Quoting,
    /// The bytes of the row so far.
    row_bytes: usize,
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
            self.row_bytes = if *byte == b'\n' && self.state != Quoting::Open { 0 } else { self.row_bytes + 1 };
        }
        if self.row_bytes > 8 * MAX_ROW_BYTES {
            return Err(std::io::Error::other("a row goes on for over 8 MiB; is a quote never closed?"));
        }
        self.unclosed.store(count == 0 && self.state == Quoting::Open, Ordering::Relaxed);
        Ok(count)
    }
}

fn csv_rows<'a>(text: impl Read + Send + 'a, delimiter: u8, skipped: u64) -> Result<Rows<'a>> {
    let unclosed = Arc::new(AtomicBool::new(false));
    let watched =
        QuoteWatch { inner: text, delimiter, state: Quoting::CellStart, row_bytes: 0, unclosed: unclosed.clone() };
    let mut reader = csv::ReaderBuilder::new().delimiter(delimiter).flexible(true).from_reader(watched);
    let headings = reader.headers().map_err(unreadable)?.clone();
    check_headings(headings.iter()).map_err(|twice| unreadable(format!("The header has two columns for '{twice}'")))?;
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
            let fields = if unclosed {
                Err("a quote opens here and never closes, so this row and all after it were not read".to_owned())
            } else {
                csv_cells(&headings, &record)
            };
            return Some(Ok(Row { number, fields }));
        }
    })))
}

fn csv_cells(headings: &csv::StringRecord, record: &csv::StringRecord) -> Result<Fields, String> {
    if record.iter().skip(headings.len()).any(|cell| !cell.trim().is_empty()) {
        return Err(format!(
            "has {} cells where the header has {}; quote cells that contain the separator",
            record.len(),
            headings.len()
        ));
    }
    // A cell that is missing at the end of the row is an empty one, which can mean "never confirmed".
    let cells = record.iter().chain(std::iter::repeat("")).map(|cell| Value::from(plain_cell(cell.trim())));
    let name = |(place, heading): (usize, &str)| match heading.trim() {
        "" => format!("(column {})", place + 1),
        heading => heading.to_owned(),
    };
    let named = headings.iter().enumerate().map(name).zip(cells);
    let missing: Vec<_> = headings.iter().skip(record.len()).filter(|heading| withholds(heading)).collect();
    let missing = (!missing.is_empty()).then(|| (MISSING.to_owned(), missing.join(", ").into()));
    Ok(named.filter(|(name, cell)| !name.starts_with("(column ") || cell != "").chain(missing).collect())
}
