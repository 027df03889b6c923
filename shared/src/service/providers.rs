//! Which of a user's identity providers could still sign them in.

use super::context::Context;
use crate::Result;
use crate::model::account::LiveProvider;
use crate::model::id::{TenantId, realm};
use crate::model::sso::SignInOptions;
use crate::model::user::User;
use crate::store::Key;

/// A connection that is only turned off still counts. One whose ceiling the user has outgrown does not.
pub async fn live_providers(cx: &Context, user: &User) -> Result<Vec<LiveProvider>> {
    if user.identities.is_empty() && !user.is_kept_to_providers() {
        return Ok(Vec::new());
    }
    let realms = user.memberships.iter().map(|membership| Some(&membership.tenant_id)).chain([None]);
    let keys: Vec<_> = realms.map(|tenant| Key::<SignInOptions>::of(realm(tenant))).collect();
    let mut live = Vec::new();
    for connections in cx.store.get_all(&keys).await? {
        let home = connections.tenant_id.clone().unwrap_or_else(TenantId::initial);
        let Some(role) = cx.tenant(&home).await?.map(|tenant| user.role_in(&tenant)) else { continue };
        let on = connections
            .options
            .iter()
            .filter(|option| option.ceiling.as_ref().is_none_or(|top| top.cap(&role) == role));
        let ids = on.map(|option| &option.id).chain(&connections.off);
        live.extend(ids.map(|id| LiveProvider { id: id.clone(), tenant_id: connections.tenant_id.clone() }));
    }
    Ok(live)
}
