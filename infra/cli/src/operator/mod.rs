//! Commands for whoever runs a deployment. All but `saml check` and `emergency` go through the public API.

pub mod audit;
mod client;
pub mod doctor;
mod download;
pub mod emergency;
mod import;
pub mod saml;
mod text_file;
pub mod users;

use std::io::{ErrorKind, Write};

/// A reader of standard output that has had enough, such as `head`, is no failure.
fn unless_reader_left(written: anyhow::Result<()>) -> anyhow::Result<()> {
    let left = |error: &anyhow::Error| {
        error.downcast_ref::<std::io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe)
    };
    written.or_else(|error| if left(&error) { Ok(()) } else { Err(error) })
}

pub fn print(text: &str) -> anyhow::Result<()> {
    let mut output = std::io::stdout().lock();
    unless_reader_left(output.write_all(text.as_bytes()).and_then(|()| output.flush()).map_err(Into::into))
}
