//! Reads a file of users as people and other products save it, one row at a time and in bounded memory. `draft` then
//! says what a row means.

mod columns;
pub mod draft;
mod json;
pub mod sources;
mod table;

use std::io::{BufReader, Cursor, Read, Write};

pub use self::columns::COLUMNS;
use super::app::object::Fields;
use super::error::{Error, Result};

const LINES_BEFORE_HEADER: usize = 20;
pub const MAX_ROW_BYTES: usize = 1024 * 1024;
pub const ROW_TOO_LARGE: &str = "is larger than 1 MiB";

pub struct Row {
    /// The line on which the row starts, counted from 1 as an editor shows it. In a JSON list, its place there.
    pub number: u64,
    /// Under the file's own names.
    pub fields: Result<Fields, String>,
}

pub type Rows<'a> = Box<dyn Iterator<Item = Result<Row>> + Send + 'a>;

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
    let (mut text, mut head) = (UnixLines { inner: text, last: b'\n' }, Vec::new());
    text.by_ref().take(MAX_ROW_BYTES as u64).read_to_end(&mut head).map_err(unreadable)?;
    let (mut offset, mut titles) = (0, 0);
    for (skipped, bytes) in (0..).zip(head.split_inclusive(|byte| *byte == b'\n')) {
        let line = String::from_utf8_lossy(bytes);
        if let Some(shape) = json::shape_of(&line).map(Shape::Json).or_else(|| table::shape_of(&line).map(Shape::Table))
        {
            let text = BufReader::new(Cursor::new(head.split_at(offset).1.to_vec()).chain(text));
            return match shape {
                Shape::Json(shape) => Ok(json::rows(text, shape, skipped)),
                Shape::Table(shape) => table::rows(text, shape, skipped),
            };
        }
        (offset, titles) = (offset + bytes.len(), titles + usize::from(!line.trim().is_empty()));
        if titles == LINES_BEFORE_HEADER {
            break;
        }
    }
    Err(Error::invalid("No header with an 'email' column was found. The file must be CSV with a header, or JSON"))
}

enum Shape {
    Json(json::Shape),
    Table(table::Shape),
}
