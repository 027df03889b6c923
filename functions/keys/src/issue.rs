//! What API keys and service keys have in common: making, showing and revoking one.

use aegis_shared::http::{Cx, NoContent, Revealing, Reveals};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{KeyId, TenantId, UserId};
use aegis_shared::model::key::{ApiKey, Owner, Scope};
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::{Secret, derived_id};
use aegis_shared::model::time::Time;
use aegis_shared::model::token::{API_KEY_PREFIX, SERVICE_KEY_PREFIX};
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::OUTLASTS_RESET;
use aegis_shared::store::{Key, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::Serialize;
use utoipa::ToSchema;

const SHOWN_CHARACTERS: usize = 12;

pub struct Order {
    pub name: Label,
    pub owner: Option<Owner>,
    pub tenant_id: Option<TenantId>,
    pub expires_at: Option<Time>,
    pub rate_limit_per_minute: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct KeyView {
    id: KeyId,
    name: Label,
    /// Only in the answer that creates the key.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    key: Option<Secret>,
    key_prefix: String,
    /// This, `role` and `user_id` are null on a service key.
    scope: Option<Scope>,
    role: Option<String>,
    user_id: Option<UserId>,
    tenant_id: Option<TenantId>,
    rate_limit_per_minute: Option<u32>,
    created_at: Time,
    expires_at: Option<Time>,
    /// To the minute.
    last_used_at: Option<Time>,
}

impl Reveals for KeyView {
    const SECRET_FIELD: &'static str = "key";
}

impl From<ApiKey> for KeyView {
    fn from(key: ApiKey) -> Self {
        let ApiKey {
            id,
            name,
            prefix,
            owner,
            tenant_id,
            rate_limit_per_minute,
            created_at,
            expires_at,
            last_used_at,
            ..
        } = key;
        let (scope, role, user_id) =
            owner.map_or((None, None, None), |owner| (Some(owner.scope), Some(owner.role_name), Some(owner.user_id)));
        Self {
            id,
            name,
            key: None,
            key_prefix: prefix,
            scope,
            role,
            user_id,
            tenant_id,
            rate_limit_per_minute,
            created_at,
            expires_at,
            last_used_at,
        }
    }
}

pub fn entry(cx: &Context, who: &Principal, key: &ApiKey, event: Event) -> Entry {
    let entry = cx.entry_by(who, event).about_key(key).with("rate_limit_per_minute", key.rate_limit_per_minute);
    entry
        .with("scope", key.owner.as_ref().map(|owner| owner.scope))
        .with("owner_id", key.owner.as_ref().map(|owner| &owner.user_id))
}

pub async fn create(cx: &Context, who: &Principal, order: Order) -> Result<Revealing<KeyView>> {
    let Order { name, owner, tenant_id, expires_at, rate_limit_per_minute } = order;
    ensure!(expires_at.is_none_or(|end| end > cx.now()), Error::field("expires_at", "must be in the future"));
    let parent_ends = who.key().and_then(|parent| parent.expires_at);
    let outlives = parent_ends.zip(expires_at).is_some_and(|(parent, own)| own > parent);
    ensure!(!outlives, Error::forbidden("A key cannot make a key that outlives it"));
    if let Some(limit) = rate_limit_per_minute {
        cx.check_own_limit(who, Right::KEYS_MANAGE, tenant_id.as_ref(), limit)?;
    }
    let secret = cx.random.hex_secret(if owner.is_some() { API_KEY_PREFIX } else { SERVICE_KEY_PREFIX });
    let key = ApiKey {
        id: derived_id(secret.expose()),
        digest: secret.digest(),
        prefix: secret.expose().chars().take(SHOWN_CHARACTERS).collect(),
        name,
        owner,
        tenant_id,
        rate_limit_per_minute: rate_limit_per_minute.or(who.key().and_then(|parent| parent.rate_limit_per_minute)),
        created_at: cx.now(),
        expires_at: expires_at.or(parent_ends),
        last_used_at: None,
        revoked: false,
    };
    let entry = entry(cx, who, &key, key.either(Event::ApiKeyCreated, Event::ServiceKeyCreated));
    // Whoever has stolen a short-lived token could make it last this way.
    let (subject, more) = announcement(&key);
    let notice = who.user.as_ref().map(|user| cx.notice(user, &subject, &more, who.sole_tenant()));
    cx.retry(|| {
        cx.store.write(|tx| notice.iter().fold(tx, |tx, job| tx.create(job)).create(&key).audit(entry.clone()))
    })
    .await?;
    Ok(Revealing(KeyView { key: Some(secret), ..key.into() }))
}

/// Each subject has its own allowance of mail, so that harmless keys cannot hide a strong one.
fn announcement(key: &ApiKey) -> (String, String) {
    let which = format!(" It is named “{}” and starts with {}.", key.name, key.prefix);
    match &key.owner {
        Some(owner) => (format!("An API key of scope {} was made", owner.scope.name()), which),
        None => ("A service key was made".to_owned(), which + OUTLASTS_RESET),
    }
}

/// Writes over the key whatever its last-use time has become, so that a busy key cannot hold off its own revocation.
pub async fn revoke(cx: &Cx, who: &Principal, key: &Stored<ApiKey>) -> Result<NoContent> {
    let entry = entry(cx, who, key, key.either(Event::ApiKeyRevoked, Event::ServiceKeyRevoked));
    let revoked = key.value().into_revoked(cx.now());
    cx.retry(|| cx.store.write(|tx| tx.overwrite(&revoked).audit(entry.clone()))).await.map(|()| NoContent)
}

/// The key in the path, unless it has been revoked.
pub async fn in_path(cx: &Cx) -> Result<Option<Stored<ApiKey>>> {
    Ok(cx.store.get(&Key::<ApiKey>::of(cx.id::<KeyId>("id")?)).await?.filter(|key| !key.revoked))
}
