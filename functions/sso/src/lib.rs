//! Single sign-on: SAML 2.0, upstream OpenID Connect and social login.

mod account;
mod connection;
mod flow;
mod identities;
pub mod saml;
mod upstream;
mod vouched;

use aegis_shared::http::Api;

pub fn api() -> Api {
    let mut api = Api::default();
    saml::routes(&mut api);
    upstream::routes(&mut api);
    identities::routes(&mut api);
    api
}
