//! Listing and ending sessions, for their owner and for admins.

use serde::Serialize;

use super::context::Context;
use super::user_edit::UserEdit;
use crate::model::event::Event;
use crate::model::id::SessionId;
use crate::model::principal::Principal;
use crate::model::session::{EndReason, RevokedToken, Session, SignInMethod};
use crate::model::time::Time;
use crate::model::user::User;
use crate::store::{Key, Page, Paging, Stored};
use crate::{Error, Result, ensure};

#[derive(Serialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct SessionView {
    id: SessionId,
    /// Whether the request came with this session.
    current: bool,
    auth_method: SignInMethod,
    mfa: bool,
    ip: Option<String>,
    user_agent: Option<String>,
    created_at: Time,
    /// Kept up by refreshes, and by requests when an idle time-out is set.
    last_seen_at: Time,
    expires_at: Time,
}

impl Context {
    /// Oldest first.
    pub async fn sessions_of(&self, user: &User, who: &Principal, paging: &Paging) -> Result<Page<SessionView>> {
        let views =
            self.live_sessions(user, &user.sessions).await?.into_iter().map(|session| session.into_value()).map(
                |session| SessionView {
                    current: who.session().is_ok_and(|own| own.id == session.id),
                    expires_at: session.deadline(self.settings.session_idle).0,
                    auth_method: session.proof.method,
                    mfa: session.proof.second_factor.is_some(),
                    ip: session.ip.map(|ip| ip.to_string()),
                    user_agent: session.user_agent,
                    created_at: session.created_at,
                    last_seen_at: session.last_seen_at,
                    id: session.id,
                },
            );
        Ok(Page::slice(views, |view| format!("{}#{}", view.created_at, view.id), paging))
    }

    /// Ends the caller's session with its companions, and blacklists its access token for the rest of that token's life.
    pub async fn sign_out(&self, who: &Principal) -> Result<()> {
        let session = who.session()?;
        let revoked = who
            .claims()
            .map(|claims| RevokedToken { jti: claims.jti.clone(), expires_at: Time::from_seconds(claims.exp) });
        let ended = [std::slice::from_ref(&session.id), &session.companions].concat();
        self.retry(|| async {
            let user = self.store.user(&session.user_id).await?;
            let Some(user) = user.filter(|user| user.sessions.contains(&session.id)) else { return Ok(()) };
            let mut edit = UserEdit::of(self, user);
            edit.tx.audit(self.entry(Event::AuthLogout).of_session(&edit.user, &session.id));
            if let Some(revoked) = &revoked {
                edit.tx.overwrite(revoked);
            }
            edit.end_sessions(&ended, EndReason::Logout, None);
            edit.commit().await.map(drop)
        })
        .await
    }

    pub async fn live_sessions(&self, user: &User, ids: &[SessionId]) -> Result<Vec<Stored<Session>>> {
        let keys: Vec<_> = ids.iter().map(|id| Key::<Session>::within(&user.id, id)).collect();
        let mut sessions = self.store.get_all(&keys).await?;
        sessions.retain(|session| self.check_session(user, session).is_ok());
        Ok(sessions)
    }

    /// Makes the new `session` follow the browser's earlier one. If it goes on in place of a stored session, with its id
    /// and its apps, this returns that session.
    #[cfg(feature = "http")]
    pub(super) async fn follow(
        &self,
        edit: &mut UserEdit<'_>,
        session: &mut Session,
        earlier: &Earlier,
    ) -> Result<Option<Stored<Session>>> {
        let mut ids = [std::slice::from_ref(&earlier.id), &earlier.companions].concat();
        if !earlier.keeps_apps {
            edit.end_sessions(std::slice::from_ref(&earlier.id), EndReason::Renewed, None);
        }
        ids.retain(|id| edit.user.sessions.contains(id));
        let live = if earlier.keeps_apps { self.live_sessions(&edit.user, &ids).await? } else { Vec::new() };
        let same = live.into_iter().find(|stored| stored.proof.reaches_as(&session.proof));
        if let Some(stored) = &same {
            (session.id, session.created_at) = (stored.id.clone(), stored.created_at);
            session.renewal = Some(stored.renewal.unwrap_or_default().wrapping_add(1));
            session.tenant_id = session.tenant_id.take().or(stored.tenant_id.clone());
            // It is entered again as the newest.
            edit.user.sessions.retain(|id| *id != stored.id);
        }
        session.companions = ids.into_iter().filter(|id| *id != session.id).collect();
        Ok(same)
    }
}

/// The live session of a browser that is signing in again.
#[derive(Clone)]
pub struct Earlier {
    pub id: SessionId,
    pub companions: Vec<SessionId>,
    /// Whether what it has granted goes on. If not, it ends.
    pub keeps_apps: bool,
}

impl Earlier {
    pub fn of(session: &Session, keeps_apps: bool) -> Self {
        Self { id: session.id.clone(), companions: session.companions.clone(), keeps_apps }
    }
}

impl UserEdit<'_> {
    pub async fn revoke_session(mut self, id: &SessionId, who: &Principal) -> Result<()> {
        ensure!(self.user.sessions.contains(id), Error::not_found("session"));
        self.end_sessions(std::slice::from_ref(id), EndReason::Revoked, who.user_id());
        self.commit().await.map(drop)
    }
}
