//! OpenID Connect Back-Channel Logout 1.0.

use std::time::Instant;

use aegis_shared::edge::outbound;
use aegis_shared::model::id::{ClientId, SessionId, TokenId, UserId};
use aegis_shared::model::job::{Job, Lane, Task};
use aegis_shared::model::oauth::ClientStatus;
use aegis_shared::model::time::MINUTE;
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};
use serde_json::json;

use crate::Worker;

const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

async fn watcher(cx: &Context, id: &ClientId) -> Result<Option<ClientStatus>> {
    let status = cx.store.get(&Key::client_status(id, 0)).await?.map(|status| status.into_value());
    Ok(status.filter(|status| status.backchannel_logout_uri.is_some()))
}

/// Queues each logout in the lane of its client's tenant, so that a slow client delays only its owner.
pub async fn queue(cx: &Context, user_id: &UserId, watchers: &[(ClientId, SessionId)]) -> Result<()> {
    for (client_id, session_id) in watchers {
        let Some(ClientStatus { tenant_id, .. }) = watcher(cx, client_id).await? else { continue };
        let task =
            Task::Logout { user_id: user_id.clone(), client_id: client_id.clone(), session_id: session_id.clone() };
        let job = Job { lane: Some(Lane::Webhooks { tenant_id }), ..cx.job(task) };
        cx.retry(|| cx.store.write(|tx| tx.create(&job))).await?;
    }
    Ok(())
}

/// Each attempt signs a new token, since one lives for two minutes (section 2.4).
pub async fn send(
    worker: &Worker,
    cx: &Context,
    client_id: &ClientId,
    (user_id, session_id): (&UserId, &SessionId),
) -> Result<()> {
    let Some(ClientStatus { tenant_id, backchannel_logout_uri: Some(url), .. }) = watcher(cx, client_id).await? else {
        return Ok(());
    };
    let now = cx.now().seconds();
    let claims = json!({
        "iss": cx.settings.issuer,
        "aud": client_id,
        "sub": user_id,
        "sid": session_id,
        "jti": cx.random.id::<TokenId>(),
        "iat": now,
        "exp": now + 2 * MINUTE,
        "events": {EVENT: {}},
    });
    let token = cx.sign_as("logout+jwt", &claims).await?;
    let request = cx.outbound_of(tenant_id.as_ref()).request(http::Method::POST, &url)?;
    let started = Instant::now();
    let answer = outbound::send(request.form(&[("logout_token", token.expose())])).await;
    worker.shares.note_answer(client_id.as_str(), started.elapsed(), cx.now());
    let status = answer?.status();
    ensure!(status.is_success(), Error::invalid(format!("the client answered {}", status.as_u16())));
    Ok(())
}
