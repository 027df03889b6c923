//! Text as editors, shells and spreadsheets save it.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::error::{Error, Result};
use super::name::excerpt;

/// The encoding that the bytes themselves show: by a byte-order mark, or by the zero bytes of unmarked UTF-16.
pub fn evident_encoding(start: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(start).map(|(encoding, _)| encoding).or(match start {
        [1..=255, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, _, ..] => Some(UTF_16BE),
        _ => None,
    })
}

pub fn is_gzip(start: &[u8]) -> bool {
    start.starts_with(&[0x1f, 0x8b])
}

pub fn encoding_named(label: &str) -> Result<&'static Encoding> {
    let unknown = || Error::field("encoding", "is not a known encoding; try utf-8, utf-16, windows-1252 or shift_jis");
    Encoding::for_label_no_replacement(label.trim().trim_matches('"').as_bytes()).ok_or_else(unknown)
}

/// The text, or else the first line that is not valid and the encoding that it is not valid in.
fn try_decode(bytes: &[u8], declared: Option<&str>) -> Result<Result<String, (usize, &'static Encoding)>> {
    let encoding = match evident_encoding(bytes) {
        Some(encoding) => encoding,
        None => declared.map_or(Ok(UTF_8), encoding_named)?,
    };
    let (text, malformed) = encoding.decode_with_bom_removal(bytes);
    let line = || text.split('\u{fffd}').next().unwrap_or_default().matches('\n').count() + 1;
    Ok(if malformed { Err((line(), encoding)) } else { Ok(text.into_owned()) })
}

/// Decodes by what the bytes show, else by the `declared` encoding, else as UTF-8. A code page cannot be told from
/// another for certain, so it is never taken unasked.
pub fn decode(bytes: &[u8], declared: Option<&str>) -> Result<String> {
    try_decode(bytes, declared)?.map_err(|(line, encoding)| undecodable(line, encoding))
}

/// As `decode`, for a file of users. A refusal offers the likely encoding.
pub fn decode_file(bytes: &[u8], declared: Option<&str>) -> Result<String> {
    try_decode(bytes, declared)?.map_err(|(line, encoding)| with_suggestion(line, encoding, bytes))
}

pub fn undecodable(line: usize, encoding: &'static Encoding) -> Error {
    Error::invalid(format!(
        "Line {line} is not valid {}, and its code page cannot be told from its bytes. Save it as UTF-8, or name the \
         encoding (such as windows-1252)",
        encoding.name()
    ))
}

/// As `undecodable`, with the encoding that `sample` is likely in as the field `encoding`, and how names would then read.
pub fn with_suggestion(line: usize, tried: &'static Encoding, sample: &[u8]) -> Error {
    let telling = sample.split_inclusive(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_ascii()).take(500);
    let sample: Vec<u8> = telling.flatten().copied().take(64 * 1024).collect();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, false);
    let likely = detector.guess(None, Utf8Detection::Deny);
    if tried != UTF_8 {
        return undecodable(line, tried);
    }
    let (text, label) = (likely.decode_without_bom_handling(&sample).0, likely.name().to_lowercase());
    let cells = text.split([',', ';', '|', '\t', '"', '\r', '\n']).filter(|cell| !cell.is_ascii());
    let names: Vec<_> = cells.take(3).map(|cell| format!("“{}”", excerpt(cell.trim(), 40))).collect();
    let detail = format!(
        "Line {line} is not valid UTF-8. The file is likely in {label}, in which it reads {}. If that is right, name that \
         encoding; if not, name another, or save the file as UTF-8",
        names.join(", ")
    );
    Error::invalid(detail).with_field("encoding", label)
}

const FORMULA_STARTS: [char; 7] = ['=', '+', '-', '@', '\t', '\r', '\''];

/// Marks a CSV cell as text where a spreadsheet would run it as a formula.
pub fn inert_cell(cell: &str) -> String {
    let risky = cell.starts_with(FORMULA_STARTS) || cell.trim_start().starts_with(FORMULA_STARTS);
    if risky { format!("'{cell}") } else { cell.to_owned() }
}

/// Undoes `inert_cell`.
pub fn plain_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| rest.trim_start().starts_with(FORMULA_STARTS)).unwrap_or(cell)
}

/// One line of CSV that is safe to open in a spreadsheet.
pub fn csv_line<S: AsRef<str>>(cells: impl IntoIterator<Item = S>) -> Result<Vec<u8>> {
    // Quoting every cell keeps it whole where the spreadsheet's separator is a semicolon.
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Always).from_writer(Vec::new());
    writer.write_record(cells.into_iter().map(|cell| inert_cell(cell.as_ref()))).map_err(Error::unavailable)?;
    writer.into_inner().map_err(Error::unavailable)
}
