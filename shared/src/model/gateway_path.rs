//! What an HTTP API makes of a path before a function sees it. It cannot be undone, so an id that may hold `/`, `?` or
//! `%` travels in the query, which arrives as it was sent.

use percent_encoding::percent_decode_str;

fn decode(text: &str) -> Option<String> {
    let is_escape = |rest: &str| rest.get(..2).is_some_and(|digits| hex::decode(digits).is_ok());
    text.split('%').skip(1).all(is_escape).then(|| percent_decode_str(text).decode_utf8_lossy().into_owned())
}

/// Decoded, cut at the first `?`, and decoded again. `None` if the gateway refuses it.
pub fn as_delivered(sent: &str) -> Option<String> {
    decode(decode(sent)?.split('?').next()?)
}
