//! Trading a refresh token for new tokens.

use aegis_shared::http::{Api, Cx, JsonOrForm, Reply};
use aegis_shared::model::audit::Outcome;
use aegis_shared::model::cookies;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{SessionId, UserId};
use aegis_shared::model::refresh::{Presented, RefreshSecret};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::token::Token;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::sign_in::Tokens;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::answer::{self, SignedIn};

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/refresh", "Rotate the refresh token and get a new access token", refresh)
        .limited_by_handler()
        .body_is_optional();
}

#[derive(Deserialize, ToSchema)]
struct Refresh {
    /// Without it, the `aegis_refresh` cookie is used.
    refresh_token: Option<Secret>,
}

async fn refresh(cx: Cx, JsonOrForm(given): JsonOrForm<Refresh>) -> Result<Reply<SignedIn>> {
    cx.limit_refusals("refresh", redeem(&cx, given).await).await
}

async fn redeem(cx: &Cx, given: Refresh) -> Result<Reply<SignedIn>> {
    cx.check_address().await?;
    cx.check_origin()?;
    let text = given.refresh_token.or_else(|| cx.cookie(cookies::REFRESH).map(Secret::new)).unwrap_or_default();
    let Some(Token::Refresh { user_id, session_id, secret }) = Token::parse(text.expose()) else {
        return Err(Error::unauthorized("not a refresh token"));
    };
    let (user, tokens) = cx.retry(|| rotate(cx, &user_id, &session_id, &secret)).await?;
    cx.set_token_cookies(&tokens);
    Ok(answer::tokens(cx, &user, tokens))
}

async fn rotate(
    cx: &Context,
    user_id: &UserId,
    session_id: &SessionId,
    secret: &RefreshSecret,
) -> Result<(User, Tokens)> {
    let (user, stored) = cx.read_session(user_id, session_id).await?;
    let (mut session, now) = (stored.value(), cx.now());
    let chain = session.refresh.as_mut().ok_or_else(|| Error::unauthorized("the session has no refresh token"))?;
    let verdict = chain.judge(secret, now);
    if matches!(verdict, Presented::Current | Presented::Repeat(_)) {
        cx.limit_refreshes(session_id.as_str(), |entry| entry.of_session(&user, session_id)).await?;
    }
    let tokens = match verdict {
        Presented::Invalid => return Err(Error::unauthorized("wrong refresh token")),
        Presented::Repeat(current) => cx.session_tokens(&user, &session, current).await?,
        Presented::Current => {
            let next = chain.rotate(
                secret,
                cx.random.secret().expose(),
                now,
                cx.settings.refresh_grace,
                cx.settings.refresh_life,
            );
            session.last_seen_at = now;
            let tokens = cx.session_tokens(&user, &session, next).await?;
            // It grants nothing new, and an entry for each would be most of the audit log.
            cx.store.save(Some(&stored), &session).await?;
            tokens
        }
        Presented::Reused => {
            let mut edit = UserEdit::of(cx, user);
            let entry = cx.entry(Event::AuthRefreshReuse).of_session(&edit.user, session_id).outcome(Outcome::Denied);
            edit.tx.audit(entry.with("email", &edit.user.email));
            edit.end_sessions(std::slice::from_ref(session_id), EndReason::RefreshReuse, None);
            edit.commit().await?;
            return Err(Error::unauthorized("refresh token reused"));
        }
    };
    Ok((user.into_value(), tokens))
}
