//! The world outside the table. Only these edges differ between a laptop and AWS.

pub mod ambient;
#[cfg(feature = "archive")]
pub mod archive;
pub mod aws;
#[cfg(feature = "http")]
pub mod documents;
#[cfg(feature = "secrets")]
pub mod folder;
#[cfg(feature = "functions")]
pub mod functions;
pub mod logs;
#[cfg(feature = "outbound")]
pub mod outbound;
#[cfg(feature = "secrets")]
pub mod vault;
