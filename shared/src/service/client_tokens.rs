//! Authenticating the access tokens of OAuth clients, in the same one batch read as any other token.

use super::authenticate::{active, found, principal};
use super::context::Context;
use super::standing::{Factor, Standing, TenantChoice};
use crate::model::claims::AccessClaims;
use crate::model::id::ClientId;
use crate::model::oauth::{CLIENT_STATUS_COPIES, ClientStatus, Grant};
use crate::model::principal::{Credential, Delegation, Principal, Restriction};
use crate::model::role::Role;
use crate::model::session::RevokedToken;
use crate::store::Key;
use crate::{Error, Result, ensure};

pub(super) async fn authenticate(
    cx: &Context,
    client_id: ClientId,
    claims: AccessClaims,
    choice: &TenantChoice,
) -> Result<Principal> {
    let status_key = Key::client_status(&client_id, cx.random.below(CLIENT_STATUS_COPIES.into()));
    match claims.gid {
        None => as_itself(cx, &status_key, claims, choice).await,
        Some(_) => for_user(cx, (client_id, &status_key), claims, choice).await,
    }
}

async fn as_itself(
    cx: &Context,
    status_key: &Key<ClientStatus>,
    mut claims: AccessClaims,
    choice: &TenantChoice,
) -> Result<Principal> {
    let revoked = Key::<RevokedToken>::of(&claims.jti);
    let likely = choice.or_prefer(claims.tenant_id.as_ref()).likely();
    let mut batch = cx.read_with_facts(vec![status_key.raw(), revoked.raw()], &likely).await?;
    ensure!(batch.value(&revoked)?.is_none(), Error::unauthorized("the token was revoked"));
    let status = found(batch.value(status_key)?, "client")?;
    let scoped = status.narrow(&mut claims, None);
    // A token from before the client had a role was not asked for under the level rule, and gains none.
    let standing = match status.role.as_ref().filter(|_| claims.role != Role::none().name) {
        Some(role) => cx.client_standing(status.tenant_id.as_ref(), role, choice).await?,
        None => None,
    };
    let (bound, role) = match standing {
        None => (status.tenant_id, scoped),
        Some(Standing { tenant, mut role, .. }) => {
            role.name = tenant.outward_name(&role);
            role.permissions.extend(scoped.permissions);
            (Some(tenant.id.clone()), role)
        }
    };
    let mut who = cx.machine(bound, role, Credential::OAuth(Box::new(claims)), choice).await?;
    who.restriction.take_if(|held| *held == Restriction::TenantSuspended && who.role.is_platform());
    Ok(Principal { rate_limit_per_minute: status.rate_limit_per_minute, ..who })
}

async fn for_user(
    cx: &Context,
    (client_id, status_key): (ClientId, &Key<ClientStatus>),
    mut claims: AccessClaims,
    choice: &TenantChoice,
) -> Result<Principal> {
    let (grant_key, registered) =
        (Key::<Grant>::of(found(claims.gid.as_ref(), "grant")?), !claims.is_of_document_client());
    let keys = [grant_key.raw()].into_iter().chain(registered.then(|| status_key.raw())).collect();
    let (user_id, session_id, mut batch) = cx.read_for_token(&claims, choice, keys).await?;
    let status = if registered {
        found(batch.value(status_key)?, "client")?
    } else {
        let served = cx.product().await?.mcp_resources.contains(&claims.aud);
        found(served.then(|| ClientStatus::of_document(client_id, &claims)), "MCP resource")?
    };
    let grant = found(batch.value(&grant_key)?, "grant")?;
    let (user, session) = match grant.lasting.as_ref().filter(|_| status.lasting_grants) {
        Some(lasting) => {
            let user = active(batch.value(&Key::of(&user_id))?)?;
            let session = lasting.session(&user)?;
            (user, session)
        }
        None => {
            let (user, session) = cx.live_session(&mut batch, &user_id, &session_id)?;
            if session.needs_touch(cx.now(), cx.settings.session_idle) {
                cx.store.touch(&session, "last_seen_at", cx.now()).await?;
            }
            (user, session)
        }
    };
    // A removal ends the consent too. It is refused below, as any outsider is.
    let outsider = status.tenant_id.as_ref().is_some_and(|own| user.membership(own).is_none());
    ensure!(
        outsider || user.consents.iter().any(|consent| consent.id == grant.consent_id),
        Error::unauthorized("consent was withdrawn")
    );
    let mut choice = choice.or_prefer(claims.tenant_id.as_ref());
    let elsewhere = status.tenant_aware && choice.required.is_some() && choice.required != claims.tenant_id;
    if status.tenant_aware {
        choice.required = claims.tenant_id.clone();
    }
    let standing = cx.standing_by(&user, &session.proof, &choice, status.tenant_id.as_ref()).await?;
    let standing = if elsewhere { Err(Restriction::WrongTenant) } else { standing };
    let role = standing.as_ref().map_or_else(|_| Role::none(), |standing| standing.role.clone());
    // The client gets the granted scopes that the user can exercise, and nothing of the user's role.
    let standing = standing.map(|standing| Standing { role: status.narrow(&mut claims, Some(&role)), ..standing });
    let factor = Factor::of_session(&user, &session.proof);
    let delegation = Delegation { session, role, by_platform: registered && status.tenant_id.is_none() };
    let who = principal(user, standing, factor, Credential::OAuth(Box::new(claims)));
    Ok(Principal { delegation: Some(Box::new(delegation)), ..who })
}
