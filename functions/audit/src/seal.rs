//! How far the worker has sealed the log.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Reply};
use aegis_shared::model::audit::time_of;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::time::{MINUTE, Time};
use serde::Serialize;
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/audit-logs/seal", "How far the log is sealed", Access::Admin(Right::AUDIT_READ), status);
}

#[derive(Serialize, ToSchema)]
struct SealStatus {
    checkpoints: u64,
    sealed_through: Option<Time>,
    period_seconds: i64,
    /// The worker has missed a period.
    overdue: bool,
}

async fn status(cx: Cx, _: Principal, (): ()) -> Result<Reply<SealStatus>> {
    let (last, period_seconds) = (cx.store.last_checkpoint().await?, cx.settings.seal_period);
    let sealed_through = last.as_ref().and_then(|last| time_of(&last.through));
    let overdue = sealed_through.unwrap_or(cx.installed_at().await?).plus(2 * period_seconds + 5 * MINUTE) < cx.now();
    Ok(Reply(SealStatus { checkpoints: last.map_or(0, |last| last.sequence), sealed_through, period_seconds, overdue }))
}
