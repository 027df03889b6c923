//! JSON Lines, and JSON documents of any size: a list of users, an object that holds one, or several of either in a row.

use std::io::{BufRead, Read};

use serde_json::Value;

use super::columns::{is_address, letters};
use super::{MAX_ROW_BYTES, ROW_TOO_LARGE, Row, Rows, unreadable};
use crate::model::app::object::Fields;
use crate::model::error::Result;

/// Under which Auth0, Clerk, Cognito, Firebase and Keycloak put their lists.
const LISTS: [&str; 3] = ["users", "federatedusers", "data"];

pub enum Shape {
    Lines,
    Document,
}

fn holds_list(fields: &Fields) -> bool {
    let is_list = |(name, value): (&String, &Value)| value.is_array() && LISTS.contains(&letters(name).as_str());
    fields.iter().any(is_list) && !fields.keys().any(|name| is_address(name))
}

/// By the file's first line, which has no line end if it was too long to read whole.
pub fn shape_of(line: &str) -> Option<Shape> {
    let text = line.trim();
    if let Some(rest) = text.strip_prefix('[') {
        return rest.trim_start().chars().next().is_none_or(|c| "{]".contains(c)).then_some(Shape::Document);
    }
    let goes_on = || text.ends_with(['{', '[', ',']) || !line.ends_with('\n');
    let document = || serde_json::from_str(text).map_or_else(|_| goes_on(), |fields| holds_list(&fields));
    text.starts_with('{').then(|| if document() { Shape::Document } else { Shape::Lines })
}

pub fn rows<'a>(text: impl BufRead + Send + 'a, shape: Shape, skipped: u64) -> Rows<'a> {
    match shape {
        Shape::Lines => Box::new(lines(text).zip(skipped + 1..).filter_map(|(line, number)| {
            let fields = match line {
                Err(error) => return Some(Err(error)),
                Ok(Some(line)) if line.trim_ascii().is_empty() => return None,
                Ok(Some(line)) => parse(&line).map_err(|error| format!("is not JSON (column {})", error.column())),
                Ok(None) => Err(ROW_TOO_LARGE.to_owned()),
            };
            Some(Ok(Row { number, fields: fields.and_then(|fields| fields) }))
        })),
        Shape::Document => {
            let mut document = Document { text, place: 0, in_list: false, in_object: None };
            Box::new(std::iter::from_fn(move || document.next().transpose()))
        }
    }
}

fn parse(bytes: &[u8]) -> serde_json::Result<Result<Fields, String>> {
    Ok(match serde_json::from_slice(bytes)? {
        Value::Object(fields) => Ok(fields),
        _ => Err("is not a JSON object".to_owned()),
    })
}

/// `None` for a line that is too long to keep.
pub fn lines(mut text: impl BufRead) -> impl Iterator<Item = Result<Option<Vec<u8>>>> {
    std::iter::from_fn(move || {
        let mut line = Vec::new();
        match text.by_ref().take(MAX_ROW_BYTES as u64).read_until(b'\n', &mut line) {
            Ok(0) => None,
            Ok(_) if line.ends_with(b"\n") => Some(Ok(Some(line))),
            Ok(_) => Some(text.skip_until(b'\n').map(|_| None).map_err(unreadable)),
            Err(error) => Some(Err(unreadable(error))),
        }
    })
}

/// An object at the top, which is a user unless it turns out to hold a list of them.
#[derive(Default)]
struct Outer {
    /// `None` once it is too large to be a user.
    fields: Option<Fields>,
    bytes: usize,
    held_list: bool,
}

/// It finds where each value ends, and leaves the value itself to `serde_json`.
struct Document<R> {
    text: R,
    place: u64,
    in_list: bool,
    in_object: Option<Outer>,
}

impl<R: BufRead> Document<R> {
    fn broken(&self, problem: impl std::fmt::Display) -> crate::Error {
        unreadable(format!("The file is not JSON after {} users: {problem}", self.place))
    }

    /// The next byte that is no white space or separator. It stays unread.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.text.fill_buf().map_err(unreadable)?.first().copied() {
                Some(byte) if byte.is_ascii_whitespace() || b",:".contains(&byte) => self.text.consume(1),
                other => return Ok(other),
            }
        }
    }

    /// The text of the next value, or `None` if it is too large to keep.
    fn value(&mut self) -> Result<Option<Vec<u8>>> {
        let (mut kept, mut depth, mut quoted, mut escaped) = (Some(Vec::new()), 0usize, false, false);
        loop {
            let chunk = self.text.fill_buf().map_err(unreadable)?;
            if chunk.is_empty() {
                return Err(self.broken("it ends in the middle of a value"));
            }
            let end = chunk.iter().position(|byte| {
                match (byte, quoted) {
                    _ if std::mem::take(&mut escaped) => {}
                    (b'\\', true) => escaped = true,
                    (b'"', _) => quoted = !quoted,
                    (b'{' | b'[', false) => depth += 1,
                    (b',' | b':' | b'}' | b']' | b'\n', false) if depth == 0 => return true,
                    (b'}' | b']', false) => depth -= 1,
                    _ => {}
                }
                false
            });
            let used = end.unwrap_or(chunk.len());
            kept.iter_mut().for_each(|kept| kept.extend_from_slice(chunk.split_at(used).0));
            kept.take_if(|kept| kept.len() > MAX_ROW_BYTES);
            self.text.consume(used);
            if end.is_some() {
                return Ok(kept);
            }
        }
    }

    fn row(&mut self, fields: Result<Fields, String>) -> Option<Row> {
        self.place += 1;
        Some(Row { number: self.place, fields })
    }

    /// Reads one member of the outer object, or steps into its list.
    fn member(&mut self, outer: &mut Outer) -> Result<()> {
        let name = self.value()?.unwrap_or_default();
        let name: String = serde_json::from_slice(&name).map_err(|_| self.broken("a name is not in quotes"))?;
        let is_user = outer.fields.iter().flat_map(Fields::keys).any(|name| is_address(name));
        if self.peek()? == Some(b'[') && LISTS.contains(&letters(&name).as_str()) && !is_user {
            self.text.consume(1);
            (self.in_list, outer.held_list) = (true, true);
            return Ok(());
        }
        let text = self.value()?;
        outer.bytes += name.len() + text.as_ref().map_or(MAX_ROW_BYTES, Vec::len);
        outer.fields.take_if(|_| outer.bytes > MAX_ROW_BYTES);
        if let Some(text) = text {
            let value = serde_json::from_slice(&text).map_err(|error| self.broken(error))?;
            outer.fields.as_mut().map(|fields| fields.insert(name, value));
        }
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Row>> {
        loop {
            let Some(byte) = self.peek()? else {
                let open = std::mem::take(&mut self.in_list) | self.in_object.take().is_some();
                return if open { Err(self.broken("it ends before its list does")) } else { Ok(None) };
            };
            match (byte, self.in_list, self.in_object.is_some()) {
                (b']', true, _) => self.in_list = false,
                (_, true, _) => {
                    let fields =
                        self.value()?.map(|text| parse(&text)).transpose().map_err(|error| self.broken(error))?;
                    return Ok(self.row(fields.unwrap_or_else(|| Err(ROW_TOO_LARGE.to_owned()))));
                }
                (b'}', _, true) => {
                    if let Some(user) = self.in_object.take().filter(|outer| !outer.held_list) {
                        self.text.consume(1);
                        return Ok(self.row(user.fields.ok_or_else(|| ROW_TOO_LARGE.to_owned())));
                    }
                }
                (_, _, true) => {
                    let mut outer = self.in_object.take().unwrap_or_default();
                    self.member(&mut outer)?;
                    self.in_object = Some(outer);
                    continue;
                }
                (b'[', ..) => self.in_list = true,
                (b'{', ..) => self.in_object = Some(Outer { fields: Some(Fields::new()), ..Outer::default() }),
                _ => return Err(self.broken("something follows that is no list or object")),
            }
            self.text.consume(1);
        }
    }
}
