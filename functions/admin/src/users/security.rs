//! An admin's answers to a locked, lost or stolen account.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Listing, NoContent};
use aegis_shared::model::lockout::Attempts;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::session::EndReason;
use aegis_shared::service::sessions::SessionView;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Page};

use super::{check_may_enter, entry, managed_account};

const ACCESS: Access = Access::Admin(Right::USERS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/users/{id}/unlock", "Lift a lockout", ACCESS, |cx, who, ()| {
        act(cx, who, "user.unlocked", unlock)
    });
    api.guarded("POST /api/v1/users/{id}/revoke", "End all sessions, keys and devices", ACCESS, |cx, who, ()| {
        act(cx, who, "user.revoked", revoke)
    });
    api.guarded("POST /api/v1/users/{id}/mfa/reset", "Remove all second factors", ACCESS, reset_mfa);
    api.guarded("GET /api/v1/users/{id}/sessions", "List a user's live sessions", ACCESS, sessions);
    api.guarded("DELETE /api/v1/users/{id}/sessions/{session_id}", "End a user's session", ACCESS, end_session);
}

async fn act(cx: Cx, who: Principal, event_type: &str, change: fn(&mut UserEdit<'_>, &Principal)) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = managed_account(&cx, &who).await?;
        edit.tx.audit(entry(&cx, &who, event_type, &edit.user));
        change(&mut edit, &who);
        edit.commit().await.map(|_| NoContent)
    })
    .await
}

fn unlock(edit: &mut UserEdit<'_>, _: &Principal) {
    edit.tx.discard(&Key::<Attempts>::of(&edit.user.id));
}

fn revoke(edit: &mut UserEdit<'_>, who: &Principal) {
    edit.user.key_epoch += 1;
    edit.end_all_sessions(EndReason::Revoked, who.user_id());
}

async fn reset_mfa(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = managed_account(&cx, &who).await?;
        check_may_enter(&cx, &who, &edit.user).await?;
        edit.tx.audit(entry(&cx, &who, "mfa.reset", &edit.user));
        edit.user.drop_second_factors();
        edit.end_all_sessions(EndReason::MfaReset, who.user_id());
        edit.notify("An administrator removed two-step verification");
        edit.commit().await.map(|_| NoContent)
    })
    .await
}

async fn sessions(cx: Cx, who: Principal, Listing(paging): Listing) -> Result<Page<SessionView>> {
    cx.sessions_of(&managed_account(&cx, &who).await?.user, &who, &paging).await
}

async fn end_session(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let id = cx.id("session_id")?;
    cx.retry(|| async { managed_account(&cx, &who).await?.revoke_session(&id, &who).await }).await.map(|()| NoContent)
}
