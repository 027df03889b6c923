//! `POST /authz/check`: is the user live, does the role allow the action, and is the resource theirs to act on?

use aegis_shared::http::{Access, Api, Cx, Json, Reply};
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::service::standing::TenantChoice;
use aegis_shared::{Error, Result};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/authz/check", "Whether a user may do something", Access::ServiceOrUser, check);
}

#[derive(Deserialize, ToSchema)]
struct Question {
    permission: Permission,
    resource: Option<ResourceName>,
    /// The caller if left out. A service key must name one.
    user_id: Option<UserId>,
    tenant_id: Option<TenantId>,
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "must be {\"type\": …, \"id\": …}, or text such as report/42")]
enum ResourceName {
    Parts {
        #[serde(rename = "type")]
        kind: String,
        id: String,
    },
    /// `report/42` or `report:42`
    Text(String),
}

#[derive(Serialize, ToSchema)]
struct Verdict {
    allowed: bool,
}

/// Whom the question is about, in which tenant and with what role. `None` is someone who may do nothing there.
async fn subject(cx: &Cx, who: &Principal, given: &Question) -> Result<Option<(UserId, TenantId, Role)>> {
    let tenant = super::named_tenant(who, given.tenant_id.clone())?;
    let Some(id) = given.user_id.as_ref().filter(|id| Some(*id) != who.user_id()) else {
        let id = who.user_id().ok_or_else(|| Error::field("user_id", "is required with a service key"))?;
        let role = Role { permissions: who.permissions().cloned().collect(), ..who.role.clone() };
        return Ok(tenant.map(|tenant| (id.clone(), tenant, role)));
    };
    let realm = if who.is_service() { tenant.clone() } else { who.realm(Right::USERS_READ, given.tenant_id.clone())? };
    // A resource is looked for where this caller would register it.
    let tenant = realm.or(given.resource.as_ref().map(|_| tenant.unwrap_or_else(TenantId::initial)));
    let Some(user) = cx.store.user(id).await?.filter(|user| user.is_active()) else { return Ok(None) };
    let standing = cx.standing(&user, &TenantChoice::requiring(tenant), None).await?;
    Ok(standing.ok().map(|standing| (id.clone(), standing.tenant.id.clone(), standing.role)))
}

async fn check(cx: Cx, who: Principal, Json(given): Json<Question>) -> Result<Reply<Verdict>> {
    let name = match &given.resource {
        Some(ResourceName::Parts { kind, id }) => Some((kind.as_str(), id.as_str())),
        Some(ResourceName::Text(text)) => {
            Some(text.split_once(['/', ':']).ok_or_else(|| Error::field("resource", "must look like report/42"))?)
        }
        None => None,
    };
    let allowed = match (subject(&cx, &who, &given).await?, name) {
        (None, _) => false,
        (Some((.., role)), None) => role.holds(&given.permission),
        (Some((user, tenant, role)), Some((kind, id))) => {
            super::current(&cx, cx.store.get(&super::key(&tenant, kind, id)?).await?)
                .await?
                .is_some_and(|resource| resource.allows(&user, &role, &given.permission))
        }
    };
    Ok(Reply(Verdict { allowed }))
}
