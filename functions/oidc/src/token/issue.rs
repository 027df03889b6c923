//! Access tokens and ID tokens for clients.

use aegis_shared::model::app::claim_map::WithDeclared;
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::claims::{AccessClaims, Confirmation};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{GrantId, SessionId, TenantId, UserId};
use aegis_shared::model::oauth::{Grant, held_scopes};
use aegis_shared::model::refresh::{RefreshChain, RefreshSecret};
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::{Secret, base64url, sha256};
use aegis_shared::model::session::Session;
use aegis_shared::model::token::Token;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::standing::{Factor, Standing, TenantChoice};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clients::{Client, GrantType};
use crate::refusal;
use crate::userinfo::UserInfo;

const ID: &str = "id";

#[derive(Serialize, ToSchema)]
pub struct TokenResponse {
    access_token: Secret,
    /// `Bearer` or `DPoP`.
    token_type: &'static str,
    expires_in: i64,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<Secret>,
    #[serde(skip)]
    pub tenant_id: Option<TenantId>,
}

/// OpenID Connect Core, section 2.
#[derive(Serialize)]
struct IdClaims<'a> {
    iss: &'a str,
    aud: &'a str,
    #[serde(rename = "type")]
    kind: &'static str,
    iat: i64,
    exp: i64,
    auth_time: i64,
    amr: Vec<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    acr: Option<&'a str>,
    sid: &'a SessionId,
    at_hash: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    nonce: Option<&'a str>,
    #[serde(flatten)]
    user: UserInfo,
}

/// An ID token of ours that a client hands back. It may have expired.
#[derive(Deserialize)]
pub struct IdTokenHint {
    iss: String,
    #[serde(rename = "type")]
    kind: String,
    pub sub: UserId,
    pub aud: String,
    pub sid: SessionId,
    pub tenant_id: Option<TenantId>,
}

impl IdTokenHint {
    pub async fn read(cx: &Context, token: &str) -> Result<Self> {
        let hint: Self = cx.verify_signature(token).await?;
        ensure!(hint.kind == ID && hint.iss == cx.settings.issuer, Error::unauthorized("not an ID token"));
        Ok(hint)
    }
}

pub fn new_grant(
    cx: &Context,
    client: &Client,
    session: &Session,
    consent_id: GrantId,
    scopes: Vec<String>,
    tenant: Option<&TenantId>,
) -> Grant {
    let (user_id, session_id, client_id) = (session.user_id.clone(), session.id.clone(), client.id.clone());
    Grant {
        id: cx.random.id(),
        user_id,
        session_id,
        consent_id,
        client_id,
        scopes,
        refresh: None,
        jkt: None,
        expires_at: session.expires_at,
        tenant_id: tenant.filter(|_| client.tenant_aware).cloned(),
        resource: None,
        acr: None,
        lasting: None,
    }
}

pub struct Issuer<'a> {
    pub cx: &'a Context,
    pub client: &'a Client,
    /// The key of the request's DPoP proof.
    pub jkt: Option<String>,
    /// As the token request names it.
    pub resource: Option<&'a str>,
}

impl Issuer<'_> {
    pub fn entry(&self, grant_type: GrantType, user: Option<&User>, issued: &TokenResponse) -> Entry {
        let entry = self.cx.entry(Event::OauthTokenIssued).tenant(issued.tenant_id.as_ref());
        Entry {
            user_id: user.map(|user| user.id.clone()),
            ..self.client.concerns(entry).with("grant_type", grant_type)
        }
    }

    /// The resource that was `granted`, which the token request may only repeat. With none, any that the client lists.
    fn audience(&self, granted: Option<&str>) -> Result<String> {
        let resource = self.client.resource(self.resource.or(granted))?;
        let other = refusal("invalid_target", "The grant is for another resource, or one that is no longer listed");
        ensure!(granted.is_none() || granted == resource.as_deref(), other);
        Ok(resource.unwrap_or_else(|| self.client.audience().to_owned()))
    }

    fn claims(&self, subject: &str, aud: String, tenant_id: Option<TenantId>, scopes: &[String]) -> AccessClaims {
        let (client_id, cnf) =
            (Some(self.client.public_id().to_owned()), self.jkt.clone().map(|jkt| Confirmation { jkt }));
        AccessClaims { aud, client_id, tenant_id, scope: Some(scopes.join(" ")), cnf, ..self.cx.new_claims(subject) }
    }

    async fn respond(&self, claims: &AccessClaims, declared: Fields) -> Result<TokenResponse> {
        Ok(TokenResponse {
            access_token: self.cx.sign(&WithDeclared { own: claims, declared }).await?,
            token_type: claims.token_type(),
            expires_in: claims.exp - claims.iat,
            scope: claims.scope.clone().unwrap_or_default(),
            refresh_token: None,
            id_token: None,
            tenant_id: claims.tenant_id.clone(),
        })
    }

    pub async fn for_client(&self, scopes: &[String]) -> Result<TokenResponse> {
        let Self { cx, client, .. } = self;
        let claims = self.claims(client.id.as_str(), self.audience(None)?, client.tenant_id.clone(), scopes);
        let standing = match (client.standing(cx).await?, &client.tenant_id) {
            (None, Some(own)) => {
                cx.tenant(own).await?.map(|tenant| Standing { tenant, role: Role::none(), require_mfa: false })
            }
            (standing, _) => standing,
        };
        let Some(standing) = standing else { return self.respond(&claims, Fields::new()).await };
        let declared = standing.as_subject(None, None, |subject| client.claims.resolve(subject, client.reader()));
        // A role must not pass for one in every tenant, unless it is.
        let tenant_id = Some(standing.tenant.id.clone()).filter(|_| !standing.role.is_platform());
        let role = standing.tenant.outward_name(&standing.role);
        self.respond(&AccessClaims { role, tenant_id, ..claims }, declared).await
    }

    /// The user and the session that a grant rests on, if they still stand.
    pub async fn behind(&self, grant: &Grant) -> Result<(User, Session)> {
        let Some(lasting) = grant.lasting.as_ref().filter(|_| self.client.lasting_grants) else {
            let (user, session) = self.cx.read_session(&grant.user_id, &grant.session_id).await?;
            return Ok((user.into_value(), session.into_value()));
        };
        let user = self.cx.store.user(&grant.user_id).await?.ok_or_else(|| Error::unauthorized("the user is gone"))?;
        lasting.session(&user).map(|session| (user.into_value(), session))
    }

    /// Starts the grant's refresh chain, if the client may refresh. A public client's is bound to its DPoP key.
    pub fn open(&self, grant: &mut Grant) -> Option<RefreshSecret> {
        let cx = self.cx;
        if self.client.check_grant(GrantType::RefreshToken).is_err() {
            grant.expires_at = cx.now().plus(cx.settings.access_life + 60);
            return None;
        }
        let secret = RefreshSecret { family: cx.random.secret(), current: cx.random.secret() };
        grant.refresh = Some(RefreshChain::new(&secret, cx.now().plus(cx.settings.refresh_life)));
        if grant.lasting.is_some() {
            grant.expires_at = cx.now().plus(cx.settings.refresh_life);
        }
        grant.jkt = self.jkt.clone().filter(|_| self.client.is_public());
        Some(secret)
    }

    /// Where the grant acts and the scopes that it has there, if the user still stands behind it and
    /// owes nothing.
    pub async fn reach(&self, user: &User, session: &Session, grant: &Grant) -> Result<(Standing, Vec<String>)> {
        ensure!(
            user.consents.iter().any(|consent| consent.id == grant.consent_id),
            Error::unauthorized("consent was withdrawn")
        );
        ensure!(
            self.client.takes_word_of(user, user.backer_of(&session.proof)),
            Error::unauthorized("one tenant's word is no longer enough for this client")
        );
        let fixed = self.client.tenant_id.as_ref().or(grant.tenant_id.as_ref());
        let choice = TenantChoice::requiring(fixed.cloned()).or_prefer(session.tenant_id.as_ref());
        let standing = self.cx.standing_by(user, &session.proof, &choice, self.client.tenant_id.as_ref()).await?;
        let usable = |standing: Standing| {
            standing.owed(user, Factor::of_session(user, &session.proof)).map_or(Ok(standing), Err)
        };
        let standing = standing.and_then(usable).map_err(|refused| Error::unauthorized(refused.detail()))?;
        let scopes = grant.scopes.iter().filter(|scope| self.client.may_have(scope)).map(String::as_str);
        let scopes = held_scopes(scopes, &standing.role);
        Ok((standing, scopes))
    }

    pub async fn for_user(
        &self,
        user: &User,
        session: &Session,
        grant: &Grant,
        refresh: Option<RefreshSecret>,
        nonce: Option<&str>,
    ) -> Result<TokenResponse> {
        let (cx, (standing, scopes)) = (self.cx, self.reach(user, session, grant).await?);
        let claims = AccessClaims {
            sid: Some(session.id.clone()),
            gid: Some(grant.id.clone()),
            ..self.claims(
                user.id.as_str(),
                self.audience(grant.resource.as_deref())?,
                Some(standing.tenant.id.clone()),
                &scopes,
            )
        };
        let info = standing
            .as_subject(Some(user), Some(&session.proof), |subject| UserInfo::of(self.client, user, subject, &claims));
        let mut response = self.respond(&claims, info.declared.clone()).await?;
        response.refresh_token = refresh.map(|secret| {
            Token::ClientRefresh { user_id: user.id.clone(), grant_id: grant.id.clone(), secret }.encode()
        });
        if claims.has_scope("openid") {
            let id = IdClaims {
                iss: &claims.iss,
                aud: self.client.public_id(),
                kind: ID,
                iat: claims.iat,
                exp: claims.exp,
                auth_time: session.authenticated_at.seconds(),
                amr: session.proof.amr(),
                acr: grant.acr.as_deref().filter(|_| session.proof.second_factor.is_some()),
                sid: &session.id,
                at_hash: base64url(sha256(response.access_token.expose()).split_at(16).0),
                nonce,
                user: info,
            };
            response.id_token = Some(cx.sign(&id).await?);
        }
        Ok(response)
    }
}
