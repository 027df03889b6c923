//! Passwords, tokens, sessions, second factors, mail flows, the sign-in pages and health.

mod answer;
mod change_password;
mod guess;
mod links;
mod login;
mod me;
mod metadata;
mod move_in;
mod pages;
mod passkeys;
mod refresh;
mod second_factor;
mod sessions;
mod totp;

use aegis_shared::http::Api;

pub fn api() -> Api {
    let mut api = Api::default();
    metadata::routes(&mut api);
    login::routes(&mut api);
    refresh::routes(&mut api);
    me::routes(&mut api);
    change_password::routes(&mut api);
    sessions::routes(&mut api);
    totp::routes(&mut api);
    second_factor::routes(&mut api);
    passkeys::routes(&mut api);
    links::routes(&mut api);
    pages::routes(&mut api);
    api
}
