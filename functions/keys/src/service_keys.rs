//! Service keys, with which other services introspect tokens, register resources and append to the audit log.

use aegis_shared::http::{Access, Api, Cx, InTenant, Json, Listing, NoContent, Query, Revealing};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::key::ApiKey;
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::Time;
use aegis_shared::store::{Page, Span, keys_list};
use aegis_shared::{Error, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::issue::{self, KeyView, Order};

const ACCESS: Access = Access::Admin(Right::KEYS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/auth/service-keys", "Create a service key", ACCESS, create);
    api.guarded("GET /api/v1/auth/service-keys", "List service keys", ACCESS, list);
    api.guarded("DELETE /api/v1/auth/service-keys/{id}", "Revoke a service key", ACCESS, revoke);
}

#[derive(Deserialize, ToSchema)]
struct NewServiceKey {
    name: Label,
    /// Binds the key to a tenant. A tenant admin's keys are always bound.
    tenant_id: Option<TenantId>,
    expires_at: Option<Time>,
    rate_limit_per_minute: Option<u32>,
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewServiceKey>) -> Result<Revealing<KeyView>> {
    crate::ceiling::check_may_create(&who)?;
    let NewServiceKey { name, tenant_id, expires_at, rate_limit_per_minute } = given;
    let tenant_id = cx.existing_realm(&who, Right::KEYS_MANAGE, tenant_id).await?;
    // The key will be able to manage resources, and nobody hands out a right that they lack.
    who.require(Right::RESOURCES_MANAGE, tenant_id.as_ref())?;
    issue::create(&cx, &who, Order { name, owner: None, tenant_id, expires_at, rate_limit_per_minute }).await
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<InTenant>, Listing),
) -> Result<Page<KeyView>> {
    let span = Span::of_realm(who.realm(Right::KEYS_MANAGE, query.tenant_id)?.as_ref());
    let keys = cx.store.listed::<ApiKey>(&keys_list(None), &span, &paging).await?;
    Ok(keys.filter(|key| !key.revoked).map(|key| key.into_value().into()))
}

async fn revoke(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let key = issue::in_path(&cx).await?;
    let key = key.filter(|key| key.owner.is_none() && who.has(Right::KEYS_MANAGE, key.tenant_id.as_ref()));
    issue::revoke(&cx, &who, &key.ok_or_else(|| Error::not_found("service key"))?).await
}
