//! API keys, which act for the user who made them.

use aegis_shared::http::{Access, Api, Cx, Json, Listing, NoContent, Query, Reply, Revealing};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::key::{ApiKey, MAX_KEYS, Owner, Scope};
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;
use aegis_shared::store::{Key, Page, Paging, Span, Stored, keys_list};
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::ceiling::{self, Ceiling};
use crate::issue::{self, KeyView, Order};

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/api-keys", "Create an API key", Access::User, create);
    api.guarded("GET /api/v1/api-keys", "List your API keys, or as an admin another user's", Access::User, list);
    api.guarded(
        "PATCH /api/v1/api-keys/{id}",
        "Set a key's own rate limit",
        Access::Admin(Right::KEYS_MANAGE),
        set_limit,
    );
    api.guarded("DELETE /api/v1/api-keys/{id}", "Revoke an API key", Access::User, revoke);
}

#[derive(Deserialize, ToSchema)]
struct NewApiKey {
    name: Label,
    /// `read` if left out.
    scope: Option<Scope>,
    expires_at: Option<Time>,
    /// A role with no more rights than yours. The key never exceeds it, nor your own present role.
    role: Option<String>,
    tenant_id: Option<TenantId>,
    rate_limit_per_minute: Option<u32>,
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewApiKey>) -> Result<Revealing<KeyView>> {
    let (user, scope) = (who.user()?, given.scope.unwrap_or(Scope::Read));
    if let Some(own) = who.key_scope().filter(|own| scope > *own) {
        return Err(own.refusal());
    }
    let Ceiling { tenant_id, role, caller_only_views } =
        ceiling::for_caller(&cx, &who, given.tenant_id.as_ref(), given.role.as_deref()).await?;
    ensure!(
        scope == Scope::Read || !caller_only_views,
        Error::forbidden("A view-only role can create only keys with the scope 'read'")
    );
    make_room(&cx, user, &tenant_id).await?;
    let owner =
        Owner { user_id: user.id.clone(), key_epoch: user.key_epoch, scope, role: role.id, role_name: role.name };
    let NewApiKey { name, expires_at, rate_limit_per_minute, .. } = given;
    issue::create(
        &cx,
        &who,
        Order { name, owner: Some(owner), tenant_id: Some(tenant_id), expires_at, rate_limit_per_minute },
    )
    .await
}

/// Keys that were revoked all at once give way.
async fn make_room(cx: &Cx, user: &User, tenant: &TenantId) -> Result<()> {
    let (list, span, paging) = (keys_list(Some(&user.id)), Span::of_realm(Some(tenant)), Paging::first(MAX_KEYS));
    if cx.store.listed_keys(&list, &span, &paging).await?.items.len() < MAX_KEYS {
        return Ok(());
    }
    let keys = cx.store.listed::<ApiKey>(&list, &span, &paging).await?.items;
    let dead: Vec<_> =
        keys.iter().filter(|key| !key.is_of_epoch(user.key_epoch) || key.is_expired(cx.now())).take(50).collect();
    ensure!(
        !dead.is_empty(),
        Error::conflict(format!("A user has at most {MAX_KEYS} API keys in a tenant; revoke one first"))
    );
    cx.retry(|| cx.store.write(|tx| dead.iter().fold(tx, |tx, key| tx.discard(&Key::<ApiKey>::of(&key.id))))).await
}

#[derive(Deserialize, ToSchema)]
struct KeyOwner {
    user_id: Option<UserId>,
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<KeyOwner>, Listing),
) -> Result<Page<KeyView>> {
    let (owner, tenant) = match query.user_id.filter(|id| Some(id) != who.user_id()) {
        None => (who.user()?.clone(), who.sole_tenant().cloned()),
        Some(id) => {
            let realm = who.realm(Right::KEYS_MANAGE, None)?;
            let owner = cx.store.user(&id).await?.filter(|owner| who.reaches(Right::KEYS_MANAGE, owner));
            (owner.ok_or_else(|| Error::not_found("user"))?.into_value(), realm)
        }
    };
    let span = Span::of_realm(tenant.as_ref());
    let keys = cx.store.listed::<ApiKey>(&keys_list(Some(&owner.id)), &span, &paging).await?;
    let current = keys.filter(|key| key.is_of_epoch(owner.key_epoch) && !key.revoked);
    Ok(current.map(|key| key.into_value().into()))
}

/// The key in the path, if it is the caller's own or the caller administers its owner.
async fn managed(cx: &Cx, who: &Principal) -> Result<Stored<ApiKey>> {
    let missing = || Error::not_found("API key");
    let key = issue::in_path(cx).await?.ok_or_else(missing)?;
    let (owner, tenant) = key.owner.as_ref().zip(key.tenant_id.as_ref()).ok_or_else(missing)?;
    ceiling::check_manages(cx, who, Right::KEYS_MANAGE, &owner.user_id, tenant, missing()).await.map(|()| key.clone())
}

#[derive(Deserialize, ToSchema)]
struct KeyLimit {
    /// Null returns the key to the deployment's limit.
    rate_limit_per_minute: Option<u32>,
}

async fn set_limit(cx: Cx, who: Principal, Json(given): Json<KeyLimit>) -> Result<Reply<KeyView>> {
    cx.retry(|| async {
        let stored = managed(&cx, &who).await?;
        cx.check_own_limit(
            &who,
            Right::KEYS_MANAGE,
            stored.tenant_id.as_ref(),
            given.rate_limit_per_minute.unwrap_or(cx.settings.caller_limit),
        )?;
        let key = ApiKey { rate_limit_per_minute: given.rate_limit_per_minute, ..stored.value() };
        cx.store
            .write(|tx| tx.update(&stored, &key).audit(issue::entry(&cx, &who, &key, Event::ApiKeyUpdated)))
            .await?;
        Ok(Reply(key.into()))
    })
    .await
}

async fn revoke(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    issue::revoke(&cx, &who, &managed(&cx, &who).await?).await
}
