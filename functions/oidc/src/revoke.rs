//! Token revocation (RFC 7009). A token that is unknown or another client's gets the same answer as one that ended.

use aegis_shared::Result;
use aegis_shared::http::{Api, Cx, Fields, Reply};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::oauth::Grant;
use aegis_shared::model::session::{EndReason, RevokedToken};
use aegis_shared::model::time::Time;
use aegis_shared::service::admission::unless_dead;
use aegis_shared::store::Key;
use serde::Serialize;
use utoipa::ToSchema;

use crate::clients::{self, ClientProof};
use crate::device::end_with_grant;
use crate::introspect::NamedToken;
use crate::token::live_grant;

pub fn routes(api: &mut Api) {
    api.for_clients("POST /oauth/revoke", "End an access token, or a refresh token with all its access tokens", revoke);
}

#[derive(Serialize, ToSchema)]
struct Revoked {}

async fn revoke(
    cx: Cx,
    (Fields(proof), Fields(given)): (Fields<ClientProof>, Fields<NamedToken>),
) -> Result<Reply<Revoked>> {
    let client = clients::authenticate(&cx, &proof).await?;
    let entry = |user_id: Option<UserId>, tenant: Option<&TenantId>| Entry {
        user_id,
        ..client.concerns(cx.entry(Event::OauthTokenRevoked).tenant(tenant))
    };
    let (cx, token) = (&cx, &given.token);
    cx.retry(|| async {
        let mut tx = cx.store.tx();
        if let Some((grant, ..)) = unless_dead(live_grant(cx, &client, token).await)? {
            tx.discard(&Key::holding(&*grant)).audit(entry(Some(grant.user_id.clone()), grant.tenant_id.as_ref()));
            return end_with_grant(cx, tx, &grant, EndReason::Revoked).await;
        }
        let claims = unless_dead(cx.access_claims(token.expose()).await)?;
        let Some(claims) = claims.filter(|claims| claims.client_id.as_deref() == Some(client.public_id())) else {
            return Ok(());
        };
        let user_id = claims.sid.and(UserId::parse(&claims.sub).ok());
        tx.overwrite(&RevokedToken { jti: claims.jti, expires_at: Time::from_seconds(claims.exp) });
        tx.audit(entry(user_id, claims.tenant_id.as_ref()));
        let grants = cx.store.get_all(&Vec::from_iter(claims.gid.map(Key::<Grant>::of))).await?;
        // With no refresh token, this was all that the grant had.
        match grants.first().filter(|grant| grant.refresh.is_none()) {
            Some(grant) => end_with_grant(cx, tx, grant, EndReason::Revoked).await,
            None => cx.store.commit(tx).await,
        }
    })
    .await?;
    Ok(Reply(Revoked {}))
}
