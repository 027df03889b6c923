//! HTTP plumbing: one declaration for each route gives its handler, its access rule and its OpenAPI entry.

mod access;
mod api;
pub mod brand;
mod browser;
mod cx;
mod download;
mod envelope;
mod input;
pub mod lambda;
mod openapi;
mod output;
pub mod page;
pub mod sign_in_pages;

pub use axum::body::Bytes as Body;

pub use self::access::Access;
pub use self::api::{Api, Route};
pub use self::browser::Form;
pub use self::cx::Cx;
pub use self::download::{Download, Format};
pub use self::envelope::error_response;
pub use self::input::{Fields, InTenant, Input, Json, JsonOrForm, Listing, Query, Upload};
pub use self::openapi::{Operation, document};
pub use self::output::{
    Accepted, Created, Either, Introspection, NoContent, Output, Public, Reply, Revealing, Reveals,
};
pub use crate::model::nullable;
