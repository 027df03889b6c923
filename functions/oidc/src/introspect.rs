//! Token introspection (RFC 7662). A client learns of its own tokens, and of those meant for its audience.

use aegis_shared::http::{Api, Cx, Fields, Introspection};
use aegis_shared::model::claims::Confirmation;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::permission::Permission;
use aegis_shared::model::refresh::Presented;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::token::Token;
use aegis_shared::service::admission::unless_dead;
use aegis_shared::service::standing::TenantChoice;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clients::{self, Client, ClientProof};
use crate::token::{Issuer, live_grant};

pub fn routes(api: &mut Api) {
    api.for_clients("POST /oauth/introspect", "Whether a token is live", introspect);
}

#[derive(Deserialize, ToSchema)]
pub struct NamedToken {
    pub token: Secret,
}

#[derive(Serialize, ToSchema)]
struct LiveToken {
    iss: String,
    sub: String,
    aud: String,
    client_id: Option<String>,
    scope: String,
    token_type: &'static str,
    exp: i64,
    tenant_id: Option<TenantId>,
    /// The scopes that the token can exercise at this moment.
    permissions: Vec<Permission>,
    /// The resource server must check the request's DPoP proof against it.
    #[serde(skip_serializing_if = "Option::is_none")]
    cnf: Option<Confirmation>,
}

fn inactive() -> Error {
    Error::unauthorized("inactive")
}

async fn access(cx: &Cx, client: &Client, token: &Token) -> Result<LiveToken> {
    let who = cx.authenticate(token, &TenantChoice::requiring(client.tenant_id.clone())).await?;
    let claims = who.claims().filter(|claims| {
        claims.client_id.as_deref() == Some(client.public_id()) || claims.audience() == client.audience()
    });
    let claims = claims
        .filter(|_| who.restriction.is_none() && (client.tenant_id.is_none() || client.tenant_id == who.tenant_id));
    let claims = claims.ok_or_else(inactive)?.clone();
    Ok(LiveToken {
        token_type: claims.token_type(),
        tenant_id: who.tenant_id.clone(),
        permissions: who.permissions().cloned().collect(),
        aud: claims.audience().to_owned(),
        iss: claims.iss,
        sub: claims.sub,
        client_id: claims.client_id,
        scope: claims.scope.unwrap_or_default(),
        exp: claims.exp,
        cnf: claims.cnf,
    })
}

async fn refresh(cx: &Cx, client: &Client, token: &Secret) -> Result<LiveToken> {
    let (grant, _, verdict) = live_grant(cx, client, token).await?;
    let issuer = Issuer { cx, client, jkt: None, resource: None };
    let (user, session) = issuer.behind(&grant).await?;
    ensure!(matches!(verdict, Presented::Current), inactive());
    let (standing, scopes) = issuer.reach(&user, &session, &grant).await?;
    let lasts = grant.lasting.is_some() && client.lasting_grants;
    Ok(LiveToken {
        iss: cx.settings.issuer.clone(),
        sub: user.id.to_string(),
        aud: cx.settings.issuer.clone(),
        client_id: Some(client.public_id().to_owned()),
        scope: scopes.join(" "),
        token_type: "refresh_token",
        exp: grant
            .refresh
            .iter()
            .map(|chain| chain.expires_at)
            .fold(if lasts { grant.expires_at } else { session.expires_at }, Ord::min)
            .seconds(),
        tenant_id: Some(standing.tenant.id.clone()),
        permissions: Vec::new(),
        cnf: grant.jkt.clone().map(|jkt| Confirmation { jkt }),
    })
}

async fn introspect(
    cx: Cx,
    (Fields(proof), Fields(given)): (Fields<ClientProof>, Fields<NamedToken>),
) -> Result<Introspection<LiveToken>> {
    let client = clients::authenticate(&cx, &proof).await?;
    ensure!(!client.is_public(), Error::unauthorized("a public client cannot introspect").with_code("invalid_client"));
    let token = unless_dead(match Token::parse(given.token.expose()) {
        Some(token @ Token::Jwt(_)) => access(&cx, &client, &token).await,
        _ => refresh(&cx, &client, &given.token).await,
    })?;
    Ok(Introspection(token))
}
