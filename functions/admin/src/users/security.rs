//! An admin's answers to a locked, lost or stolen account.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Listing, NoContent};
use aegis_shared::model::event::Event;
use aegis_shared::model::lockout::Attempts;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::session::EndReason;
use aegis_shared::service::sessions::SessionView;
use aegis_shared::store::{Key, Page};

use super::{check_may_enter, entry, managed_account};

const ACCESS: Access = Access::Admin(Right::USERS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/users/{id}/unlock", "Lift a lockout", ACCESS, unlock);
    api.guarded("POST /api/v1/users/{id}/revoke", "End all sessions, keys and devices", ACCESS, revoke);
    api.guarded("POST /api/v1/users/{id}/mfa/reset", "Remove all second factors", ACCESS, reset_mfa);
    api.guarded("GET /api/v1/users/{id}/sessions", "List a user's live sessions", ACCESS, sessions);
    api.guarded("DELETE /api/v1/users/{id}/sessions/{session_id}", "End a user's session", ACCESS, end_session);
}

/// The browsers that the user has signed in from stay known.
async fn unlock(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = managed_account(&cx, &who).await?;
        edit.tx.audit(entry(&cx, &who, Event::UserUnlocked, &edit.user));
        if let Some(stored) = cx.store.get(&Key::<Attempts>::of(&edit.user.id)).await? {
            let mut attempts = stored.value();
            attempts.clear();
            edit.tx.update(&stored, &attempts);
        }
        edit.commit().await.map(|_| NoContent)
    })
    .await
}

async fn revoke(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = managed_account(&cx, &who).await?;
        edit.tx.audit(entry(&cx, &who, Event::UserRevoked, &edit.user));
        edit.user.key_epoch += 1;
        edit.end_all_sessions(EndReason::Revoked, who.user_id());
        edit.commit().await.map(|_| NoContent)
    })
    .await
}

async fn reset_mfa(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = managed_account(&cx, &who).await?;
        check_may_enter(&cx, &who, &edit.user).await?;
        edit.tx.audit(entry(&cx, &who, Event::MfaReset, &edit.user));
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
