//! The hosted pages. Each posts a plain form; scripts only add passkeys and read a link's fragment.

mod assets;
pub mod keys_left;
mod mail;
mod password;
mod sign_in;
mod sign_out;

use aegis_shared::http::Api;
use aegis_shared::http::page::{Answer, heading_for, with_query};
use serde::Deserialize;
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    assets::routes(api);
    sign_in::routes(api);
    sign_out::routes(api);
    password::routes(api);
    mail::routes(api);
    keys_left::routes(api);
}

#[derive(Deserialize, ToSchema)]
struct Next {
    /// One of our own paths, or a URL of an allowed origin.
    next: Option<String>,
}

fn to_sign_in(notice: &str, next: Option<&str>) -> Answer {
    Answer::Redirect(heading_for(&with_query("/login", &[("notice", notice)]), next))
}
