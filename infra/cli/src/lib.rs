//! The `aegis` command: a whole deployment on a laptop, and the operator's tools.
#![recursion_limit = "256"]

pub mod dev;
pub mod functions;
mod json;
pub mod operator;
