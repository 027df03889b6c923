//! Reading a file of any size and encoding, gzipped or not, as UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use aegis_shared::model::text::{encoding_named, evident_encoding, is_gzip, with_suggestion};
use anyhow::{Context, Result, ensure};
use encoding_rs::{Decoder, DecoderResult, UTF_8};
use flate2::read::MultiGzDecoder;

/// How far it reads on to tell which encoding the file is likely in.
const SAMPLE_BYTES: u64 = 1 << 20;

pub struct TextFile {
    bytes: BufReader<Box<dyn Read + Send>>,
    /// `None` once the file has ended.
    decoder: Option<Decoder>,
    decoded: Cursor<String>,
    line: usize,
}

impl TextFile {
    /// Decodes by what the bytes show, else by the `declared` encoding, else as UTF-8.
    pub fn open(path: &Path, declared: Option<&str>) -> Result<Self> {
        let cannot = || format!("cannot read {}", path.display());
        ensure!(
            path.metadata().with_context(cannot)?.is_file(),
            "{} must be a regular file, because it is read twice",
            path.display()
        );
        let mut file = BufReader::new(File::open(path).with_context(cannot)?);
        let plain: Box<dyn Read + Send> =
            if is_gzip(file.fill_buf()?) { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        let mut bytes = BufReader::new(plain);
        let encoding = evident_encoding(bytes.fill_buf().with_context(cannot)?)
            .map_or_else(|| declared.map_or(Ok(UTF_8), encoding_named), Ok)?;
        Ok(Self { bytes, decoder: Some(encoding.new_decoder_with_bom_removal()), decoded: Cursor::default(), line: 1 })
    }
}

impl Read for TextFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.decoded.read(buffer)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| count == 0) else { return Ok(count) };
            let input = self.bytes.fill_buf()?;
            let (mut text, last) = (String::with_capacity(3 * input.len() + 16), input.is_empty());
            let (outcome, used) = decoder.decode_to_string_without_replacement(input, &mut text, last);
            self.line += text.matches('\n').count();
            if let DecoderResult::Malformed(..) = outcome {
                let mut sample = Vec::new();
                self.bytes.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample)?;
                return Err(io::Error::other(with_suggestion(self.line, decoder.encoding(), &sample)));
            }
            self.bytes.consume(used);
            self.decoded = Cursor::new(text);
            self.decoder.take_if(|_| last);
        }
    }
}
