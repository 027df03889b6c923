//! Refreshing (RFC 6749, section 6). Tokens rotate as a session's do, and reuse ends the grant.

use aegis_shared::model::audit::{Entry, Outcome};
use aegis_shared::model::event::Event;
use aegis_shared::model::oauth::Grant;
use aegis_shared::model::refresh::{Presented, RefreshSecret};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::token::Token;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Stored};
use aegis_shared::{Error, Result, ensure};

use super::{Issuer, TokenResponse};
use crate::clients::{Client, GrantType};
use crate::device::end_with_grant;
use crate::refusal;

/// The client's grant that this refresh token belongs to or once did.
pub async fn live_grant(
    cx: &Context,
    client: &Client,
    token: &Secret,
) -> Result<(Stored<Grant>, RefreshSecret, Presented)> {
    let unknown = || Error::unauthorized("unknown refresh token");
    let Some(Token::ClientRefresh { grant_id, secret, .. }) = Token::parse(token.expose()) else {
        return Err(unknown());
    };
    let grant = cx
        .store
        .get(&Key::<Grant>::of(grant_id))
        .await?
        .filter(|grant| grant.client_id == client.id)
        .ok_or_else(unknown)?;
    match grant.refresh.as_ref().map(|chain| chain.judge(&secret, cx.now())) {
        None | Some(Presented::Invalid) => Err(unknown()),
        Some(verdict) => Ok((grant, secret, verdict)),
    }
}

pub async fn rotate(issuer: &Issuer<'_>, token: &Secret, scope: Option<&str>) -> Result<TokenResponse> {
    let Issuer { cx, client, jkt, .. } = issuer;
    let (stored, secret, verdict) = live_grant(cx, client, token).await?;
    ensure!(stored.jkt.is_none() || stored.jkt == *jkt, Error::unauthorized("another DPoP key"));
    let (user, session) = issuer.behind(&stored).await?;
    let (mut grant, mut tx, rotates) = (stored.value(), cx.store.tx(), matches!(verdict, Presented::Current));
    let about = |entry: Entry| client.concerns(entry.of_member(&user, stored.tenant_id.as_ref().or(session.tenant())));
    if !matches!(verdict, Presented::Reused) {
        cx.limit_refreshes(stored.id.as_str(), about).await?;
    }
    let next = match (verdict, &mut grant.refresh) {
        (Presented::Repeat(current), _) => current,
        (Presented::Current, Some(chain)) => {
            let next = chain.rotate(
                &secret,
                cx.random.secret().expose(),
                cx.now(),
                cx.settings.refresh_grace,
                cx.settings.refresh_life,
            );
            if grant.lasting.is_some() {
                grant.expires_at = grant.expires_at.max(chain.expires_at);
            }
            tx.update(&stored, &grant);
            next
        }
        _ => {
            let entry = about(cx.entry(Event::AuthRefreshReuse)).outcome(Outcome::Denied).with("email", &user.email);
            tx.delete(&stored).audit(entry);
            end_with_grant(cx, tx, &grant, EndReason::RefreshReuse).await?;
            return Err(Error::unauthorized("refresh token reused"));
        }
    };
    // A narrower scope is for this access token alone; the grant keeps its own.
    if let Some(scope) = scope {
        let narrower = client.granted_scopes(Some(scope))?;
        ensure!(
            narrower.iter().all(|scope| grant.scopes.contains(scope)),
            refusal("invalid_scope", "The scope is wider than what was granted")
        );
        grant.scopes = narrower;
    }
    let response = issuer.for_user(&user, &session, &grant, Some(next), None).await?;
    if rotates {
        tx.audit(issuer.entry(GrantType::RefreshToken, Some(&user), &response));
    }
    cx.store.commit(tx).await.map(|()| response)
}
