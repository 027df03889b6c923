//! Aegis as an OpenID provider. Each module cites the specification that it follows.

mod app_entry;
mod authorize;
mod clients;
mod consent;
mod device;
mod discovery;
mod introspect;
mod logout;
mod revoke;
mod tenant_choice;
mod token;
mod userinfo;
mod visitor;

use aegis_shared::Error;
use aegis_shared::http::Api;

pub fn api() -> Api {
    let mut api = Api::default();
    discovery::routes(&mut api);
    authorize::routes(&mut api);
    app_entry::routes(&mut api);
    token::routes(&mut api);
    device::routes(&mut api);
    userinfo::routes(&mut api);
    introspect::routes(&mut api);
    revoke::routes(&mut api);
    logout::routes(&mut api);
    consent::routes(&mut api);
    clients::routes(&mut api);
    api
}

/// A 400 with one of OAuth's own codes.
fn refusal(code: &'static str, description: &str) -> Error {
    Error::invalid(description).with_code(code)
}
