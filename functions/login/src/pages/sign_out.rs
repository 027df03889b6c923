//! Signing a browser out.

use aegis_shared::Result;
use aegis_shared::http::page::{Answer, Page, heading_for};
use aegis_shared::http::{Api, Cx, Query};

use super::Next;

pub fn routes(api: &mut Api) {
    api.open("GET /logout", "Ask before signing out", ask).crowded();
    api.open("GET /api/logout/", "End the cookie's session", by_link).crowded();
    api.open("POST /api/logout/", "End the cookie's session", sign_out).crowded();
}

async fn ask(_: Cx, Query(Next { next }): Query<Next>) -> Result<Answer> {
    let action = heading_for("/api/logout/", next.as_deref());
    Ok(Page::new("Sign out").text("This ends your session in this browser.").form(&action).button("Sign out").into())
}

/// A link on another site must not sign anyone out unasked.
async fn by_link(cx: Cx, query: Query<Next>) -> Result<Answer> {
    if cx.check_origin().is_ok() { sign_out(cx, query).await } else { ask(cx, query).await }
}

async fn sign_out(cx: Cx, Query(Next { next }): Query<Next>) -> Result<Answer> {
    cx.check_origin()?;
    if let Some(who) = cx.visitor().await? {
        cx.sign_out(&who).await?;
    }
    cx.clear_session_cookies();
    let next = next.and_then(|next| cx.settings.origins.destination(&next));
    Ok(Answer::Redirect(next.unwrap_or_else(|| "/login?notice=signed_out".to_owned())))
}
