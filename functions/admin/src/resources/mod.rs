//! Other services' resources, and the question that they ask about them.

mod check;
mod register;

use aegis_shared::http::Api;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::principal::{Principal, Restriction};
use aegis_shared::model::resource::Resource;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Stored};
use aegis_shared::{Error, Result, ensure};

pub fn routes(api: &mut Api) {
    register::routes(api);
    check::routes(api);
}

fn key(tenant: &TenantId, kind: &str, id: &str) -> Result<Key<Resource>> {
    let word = (1..=64).contains(&kind.len())
        && kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    ensure!(word, Error::field("type", "must be 1 to 64 letters, digits or any of . _ -"));
    ensure!(
        (1..=256).contains(&id.len()) && !id.chars().any(char::is_control),
        Error::field("id", "must be one line of 1 to 256 bytes")
    );
    Ok(Key::named(tenant, kind, id))
}

/// The resource, unless a deleted tenant left it behind. A tenant of the same id that is imported later gets none.
async fn current(cx: &Context, stored: Option<Stored<Resource>>) -> Result<Option<Stored<Resource>>> {
    let Some(resource) = stored else { return Ok(None) };
    let tenant = cx.tenant(&resource.tenant_id).await?;
    Ok(tenant.is_some_and(|tenant| tenant.owns(resource.created_at)).then_some(resource))
}

/// The tenant that the caller names, if its credential reaches there, or else its own.
fn named_tenant(who: &Principal, named: Option<TenantId>) -> Result<Option<TenantId>> {
    let anywhere = who.role.is_platform() || (who.is_service() && who.tenant_id.is_none());
    ensure!(anywhere || named.is_none() || named == who.tenant_id, Error::forbidden(Restriction::WrongTenant.detail()));
    Ok(named.or(who.tenant_id.clone()))
}
