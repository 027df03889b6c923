//! Redeeming an authorization code (RFC 6749, section 4.1.3).

use aegis_shared::model::audit::{Entry, Outcome};
use aegis_shared::model::event::Event;
use aegis_shared::model::oauth::{Grant, Lasting};
use aegis_shared::model::secret::{Digest, Secret, same};
use aegis_shared::model::time::{DAY, MINUTE, Time};
use aegis_shared::store::{Key, Place};
use aegis_shared::{Error, Result, ensure, record};
use serde::{Deserialize, Serialize};

use super::{Issuer, TokenRequest, TokenResponse};
use crate::clients::GrantType;

const CODE_SECONDS: i64 = MINUTE;

/// It is kept for a day after it is spent, so that a second use can end what the first one got.
#[derive(Clone, Serialize, Deserialize)]
pub struct Code {
    pub digest: Digest,
    /// What redeeming it creates.
    pub grant: Grant,
    pub redirect_uri: String,
    /// Empty if the client sent none.
    pub challenge: String,
    pub nonce: Option<String>,
    pub dpop_jkt: Option<String>,
    pub issued_at: Time,
    pub spent: bool,
}

record!(Code, "CODE", |code| Place::of(&code.digest).until(code.issued_at.plus(DAY)));

pub async fn redeem(issuer: &Issuer<'_>, secret: &Secret, given: &TokenRequest) -> Result<TokenResponse> {
    let Issuer { cx, client, jkt, .. } = issuer;
    let code = cx.store.get(&Key::<Code>::of(secret.digest())).await?.filter(|code| code.grant.client_id == client.id);
    let code = code.ok_or_else(|| Error::unauthorized("unknown code"))?;
    ensure!(given.redirect_uri.as_ref() == Some(&code.redirect_uri), Error::unauthorized("another redirect_uri"));
    let verifier = given.code_verifier.as_ref().filter(|verifier| (43..=128).contains(&verifier.expose().len()));
    let proved = match code.challenge.as_str() {
        // A verifier for a code that has no challenge means that somebody took it out (RFC 9700, section 4.8).
        "" => client.pkce_optional && given.code_verifier.is_none(),
        challenge => verifier.is_some_and(|verifier| same(verifier.digest().as_str(), challenge)),
    };
    ensure!(proved, Error::unauthorized("wrong code_verifier"));
    ensure!(code.dpop_jkt.is_none() || code.dpop_jkt == *jkt, Error::unauthorized("another DPoP key"));
    // Only now is a second use a theft: someone who has merely seen the code must not be able to end the grant.
    let mut grant = code.grant.clone();
    if code.spent {
        let entry =
            client.concerns(cx.entry(Event::OauthCodeReused).outcome(Outcome::Denied).tenant(grant.tenant_id.as_ref()));
        cx.store
            .write(|tx| {
                tx.discard(&Key::holding(&grant)).audit(Entry { user_id: Some(grant.user_id.clone()), ..entry })
            })
            .await?;
        return Err(Error::unauthorized("the code was already used"));
    }
    ensure!(cx.now() < code.issued_at.plus(CODE_SECONDS), Error::unauthorized("the code has expired"));

    let (user, session) = cx.read_session(&grant.user_id, &grant.session_id).await?;
    let lasts = client.lasting_grants && grant.scopes.iter().any(|scope| scope == "offline_access");
    grant.lasting = lasts.then(|| Box::new(Lasting::of(&user, &session)));
    let refresh = issuer.open(&mut grant);
    let response = issuer.for_user(&user, &session, &grant, refresh, code.nonce.as_deref()).await?;
    let (spent, entry) =
        (Code { spent: true, ..code.value() }, issuer.entry(GrantType::AuthorizationCode, Some(&user), &response));
    cx.store.write(|tx| tx.update(&code, &spent).create(&grant).audit(entry)).await.map(|()| response)
}
