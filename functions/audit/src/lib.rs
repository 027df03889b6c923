//! The audit log: query, export, verification, and appending for other services.

mod append;
mod query;
mod seal;
mod verify;

use aegis_shared::http::Api;

pub fn api() -> Api {
    let mut api = Api::default();
    query::routes(&mut api);
    append::routes(&mut api);
    seal::routes(&mut api);
    verify::routes(&mut api);
    api
}
