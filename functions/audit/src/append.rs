//! Other services' own events.

use aegis_shared::http::{Access, Api, Created, Cx, Json, Reply};
use aegis_shared::model::audit::{AuditEntry, Entry, Outcome, is_event_name};
use aegis_shared::model::event::is_own_event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::name::Label;
use aegis_shared::model::principal::{Principal, Restriction};
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

const MAX_DETAILS_BYTES: usize = 8 * 1024;

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/audit-logs", "Append an event of your own service", Access::Service, append);
}

#[derive(Deserialize, ToSchema)]
struct NewAuditEntry {
    /// Such as `campaign.completed`. Aegis's own first words, such as `auth` and `user`, are refused.
    event_type: String,
    outcome: Option<Outcome>,
    user_id: Option<UserId>,
    tenant_id: Option<TenantId>,
    resource: Option<Label>,
    /// At most 8 KiB.
    #[schema(value_type = Option<Object>)]
    details: Option<Map<String, Value>>,
}

async fn append(cx: Cx, who: Principal, Json(given): Json<NewAuditEntry>) -> Result<Created<AuditEntry>> {
    let (event_type, mut details) = (given.event_type.trim().to_lowercase(), given.details.unwrap_or_default());
    ensure!(
        is_event_name(&event_type),
        Error::field("event_type", "must be words joined by dots, such as campaign.completed")
    );
    ensure!(!is_own_event(&event_type), Error::field("event_type", "is reserved for Aegis's own events"));
    ensure!(json!(details).to_string().len() <= MAX_DETAILS_BYTES, Error::field("details", "must be at most 8 KiB"));
    let tenant_id = given.tenant_id.or(who.tenant_id.clone());
    ensure!(who.tenant_id.is_none() || who.tenant_id == tenant_id, Error::forbidden(Restriction::WrongTenant.detail()));
    let entry = cx.entry_named(&event_type).by(&who).outcome(given.outcome.unwrap_or_default());
    // Which key wrote the entry is ours to say.
    details.extend(entry.details.clone());
    let entry = Entry {
        user_id: given.user_id,
        tenant_id,
        resource: given.resource.map(|name| name.to_string()),
        details,
        ..entry
    };
    cx.audit(entry.clone()).await.map(|()| Reply(entry.into()))
}
