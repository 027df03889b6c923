//! Users, tenants, roles, resources, settings, hooks, webhooks and IP blocks.

mod founding;
mod hooks;
mod invitations;
mod ip_blocks;
mod members;
mod notifications;
mod overview;
mod own_memberships;
mod owners;
mod resources;
mod roles;
mod settings;
mod tenants;
mod transfer;
mod users;
mod webhooks;

use aegis_shared::http::Api;

pub fn api() -> Api {
    let mut api = Api::default();
    users::routes(&mut api);
    transfer::routes(&mut api);
    tenants::routes(&mut api);
    founding::routes(&mut api);
    invitations::routes(&mut api);
    members::routes(&mut api);
    own_memberships::routes(&mut api);
    roles::routes(&mut api);
    settings::routes(&mut api);
    hooks::routes(&mut api);
    resources::routes(&mut api);
    webhooks::routes(&mut api);
    ip_blocks::routes(&mut api);
    notifications::routes(&mut api);
    overview::routes(&mut api);
    api
}
