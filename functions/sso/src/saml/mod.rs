//! SAML 2.0 Web Browser SSO, as the service provider.

mod attributes;
mod callback;
pub mod certificate;
mod conditions;
mod config;
mod connection;
mod decrypt;
mod login;
pub mod metadata;
pub mod response;
mod screen;
mod service_provider;
mod signature;
pub mod xml;

use aegis_shared::http::Api;

pub(crate) fn routes(api: &mut Api) {
    config::routes(api);
    service_provider::routes(api);
    login::routes(api);
    callback::routes(api);
}
