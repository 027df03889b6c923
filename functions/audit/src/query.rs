//! Reading the log. A tenant's admin reads that tenant's entries alone.

use aegis_shared::http::{Access, Api, Cx, Download, Format, Listing, Query};
use aegis_shared::model::audit::{AuditEntry, Entry, is_event_name};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::{MINUTE, Time};
use aegis_shared::store::audit::Filter;
use aegis_shared::store::{Page, Paging, Span};
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

const ACCESS: Access = Access::Admin(Right::AUDIT_READ);
const COLUMNS: [&str; 11] = [
    "id",
    "timestamp",
    "event_type",
    "outcome",
    "user_id",
    "tenant_id",
    "resource",
    "ip",
    "user_agent",
    "request_id",
    "details",
];

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/audit-logs", "Search the audit log, newest first", ACCESS, list);
    api.guarded("GET /api/v1/audit-logs/export", "Export entries; X-Next-Cursor names the next page", ACCESS, export);
}

#[derive(Deserialize, ToSchema)]
struct AuditFilter {
    user_id: Option<UserId>,
    event_type: Option<String>,
    tenant_id: Option<TenantId>,
    /// Included. A date alone means its first instant, in UTC.
    from: Option<Time>,
    /// Included. A date alone means the whole of that day.
    #[schema(format = DateTime)]
    to: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct AuditFormat {
    /// `jsonl` if left out.
    format: Option<Format>,
}

async fn find(cx: &Cx, who: &Principal, given: AuditFilter, paging: &Paging) -> Result<(Filter, Page<Entry>)> {
    let event_type = given.event_type.map(|name| name.trim().to_lowercase());
    let filter =
        Filter { user_id: given.user_id, tenant_id: who.realm(Right::AUDIT_READ, given.tenant_id)?, event_type };
    let to = given.to.as_deref().map(Time::parse_end).transpose().map_err(|problem| Error::field("to", problem))?;
    ensure!(given.from.zip(to).is_none_or(|(from, to)| from <= to), Error::field("from", "is later than to"));
    // Each month of the range costs queries, so it is cut to when entries can exist.
    let now = cx.now();
    let from = cx.installed_at().await?.max(now.plus(-cx.settings.audit_retention)).max(given.from.unwrap_or_default());
    let to = now.plus(MINUTE).min(to.unwrap_or(now.plus(MINUTE)));
    if from > to || !filter.event_type.as_deref().is_none_or(is_event_name) {
        return Ok((filter, Page::whole([])));
    }
    let page = cx.store.entries(&filter, &Span::of_times(from, to).descending(), paging, now).await?;
    Ok((filter, page))
}

async fn list(
    cx: Cx,
    who: Principal,
    (Query(given), Listing(paging)): (Query<AuditFilter>, Listing),
) -> Result<Page<AuditEntry>> {
    find(&cx, &who, given, &paging).await.map(|(_, page)| page.map(AuditEntry::from))
}

type ExportInput = ((Query<AuditFilter>, Query<AuditFormat>), Listing<1000, 1000>);

async fn export(
    cx: Cx,
    who: Principal,
    ((Query(given), Query(shape)), Listing(paging)): ExportInput,
) -> Result<Download> {
    let (filter, page) = find(&cx, &who, given, &paging).await?;
    let rows = page.map(|entry| {
        let (position, mut shown) = (entry.position(), json!(AuditEntry::from(entry)));
        (position, COLUMNS.map(|column| shown.get_mut(column).map(serde_json::Value::take).unwrap_or_default()))
    });
    let download = Download::new("audit-log", shape.format.unwrap_or(Format::Jsonl), COLUMNS, &paging, rows)?;
    let entry = cx
        .entry_by(&who, Event::DataExported)
        .tenant(filter.tenant_id.as_ref())
        .with("data", "audit_log")
        .with("count", download.rows);
    cx.audit(entry.with("of_user_id", filter.user_id).with("of_event_type", filter.event_type)).await.map(|()| download)
}
