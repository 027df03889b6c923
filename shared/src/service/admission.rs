//! Letting a request in: its credential, address, rate, origin and scope. The authorizer and our routes share this.

use http::{HeaderMap, Method};

use super::context::Context;
use super::rate_limit::Counter;
use super::standing::TenantChoice;
use crate::model::audit::Outcome;
use crate::model::cookies;
use crate::model::event::Event;
use crate::model::id::TenantId;
use crate::model::key::is_safe;
use crate::model::name::excerpt;
use crate::model::origin::header;
use crate::model::principal::{Credential, Principal};
use crate::model::time::MINUTE;
use crate::model::token::Token;
use crate::{Error, Kind, Result, ensure};

/// Stale cookies of one name can sit side by side, as for a host and its parent domain.
const COOKIES_TRIED: usize = 2;

/// Which cookies count as a credential.
#[derive(Clone, Copy, PartialEq)]
pub enum Cookies {
    Session,
    /// Signing out must work after the access token has lapsed, or the refresh cookie would outlive it.
    RefreshToo,
    /// Where no session would be let in, one must not hide the header.
    Ignored,
}

pub struct Request<'a> {
    pub method: &'a Method,
    pub headers: &'a HeaderMap,
    pub path: &'a str,
    /// What comes before `path` as the client sees it, for DPoP. A REST TOKEN authorizer does not know it.
    pub origin: Option<&'a str>,
    /// A WebSocket handshake is a GET, but opens a channel that acts.
    pub upgrade: bool,
    pub cookies: Cookies,
    pub preferred_tenant: Option<TenantId>,
    pub counter: Counter,
}

impl Request<'_> {
    pub fn endpoint(&self) -> String {
        format!("{} {}", self.method, excerpt(self.path, 512))
    }

    fn header_token(&self) -> Option<Token> {
        authorization(self.headers, "DPoP").or(authorization(self.headers, "Bearer")).and_then(Token::parse)
    }

    fn tenant_choice(&self) -> Result<TenantChoice> {
        let named = header(self.headers, "x-tenant-id").filter(|id| !id.is_empty()).map(TenantId::parse).transpose();
        let required = named.map_err(|problem| Error::field("X-Tenant-Id", problem))?;
        Ok(TenantChoice { required, preferred: self.preferred_tenant.clone() })
    }
}

pub fn cross_origin() -> Error {
    Error::forbidden("Cross-origin request refused")
}

/// The credential of an `Authorization` header with this scheme.
pub fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, credential) = header(headers, "authorization")?.split_once([' ', '\t'])?;
    given.eq_ignore_ascii_case(scheme).then(|| credential.trim())
}

/// A dead credential becomes `None`; a fault stays one.
pub fn unless_dead<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.kind == Kind::Unauthorized => Ok(None),
        other => other.map(Some),
    }
}

impl Context {
    /// The session that the request's cookies stand for.
    pub async fn cookie_principal(&self, headers: &HeaderMap, choice: &TenantChoice) -> Result<Option<Principal>> {
        let tokens = |name| {
            cookies::values(headers, name).into_iter().filter_map(|value| Token::parse(&value)).take(COOKIES_TRIED)
        };
        let jwts = tokens(cookies::ACCESS).filter(|token| matches!(token, Token::Jwt(_)));
        let opaque = tokens(cookies::SESSION).filter(|token| matches!(token, Token::Cookie { .. }));
        for token in jwts.chain(opaque).collect::<Vec<_>>() {
            if let Some(who) = unless_dead(self.authenticate(&token, choice).await)?.filter(|who| who.session().is_ok())
            {
                return Ok(Some(who));
            }
        }
        Ok(None)
    }

    async fn refresh_cookie_principal(&self, headers: &HeaderMap) -> Result<Option<Principal>> {
        match cookies::values(headers, cookies::REFRESH).first().and_then(|value| Token::parse(value)) {
            Some(Token::Refresh { user_id, session_id, secret }) => {
                unless_dead(self.by_refresh_token(&user_id, &session_id, &secret).await)
            }
            _ => Ok(None),
        }
    }

    async fn header_principal(&self, request: &Request<'_>, choice: &TenantChoice) -> Result<Principal> {
        let token = request.header_token().filter(|token| !matches!(token, Token::Cookie { .. }));
        let token = token.ok_or_else(|| Error::unauthorized("no credential, or a malformed one"))?;
        let who = self.authenticate(&token, choice).await?;
        match (who.bound_key(), authorization(request.headers, "DPoP")) {
            (None, None) => {}
            (Some(jkt), Some(text)) => drop(self.check_dpop(request, Some((text, jkt))).await?),
            _ => {
                return Err(Error::unauthorized(
                    "a key-bound credential needs the DPoP scheme, and no other may use it",
                ));
            }
        }
        Ok(who)
    }

    /// Whether the header holds a credential of ours, live or dead, that is not the cookie's user's. Anything else
    /// there may be the protected service's own business.
    async fn header_names_another(&self, request: &Request<'_>, by_cookie: &Principal) -> Result<bool> {
        let named = match request.header_token() {
            Some(Token::Jwt(jwt)) => self.claimed_subject(jwt.expose()),
            Some(Token::Key(secret)) => self.key_record(&secret).await?.map(|key| key.subject().to_owned()),
            Some(Token::Device { user_id, .. }) => Some(user_id.to_string()),
            _ => None,
        };
        Ok(named.is_some_and(|named| named != by_cookie.subject()))
    }

    /// The caller, and whether all that it has is a cookie that another site made the browser send.
    async fn identify(&self, request: &Request<'_>) -> Result<(Principal, bool)> {
        let choice = request.tenant_choice()?;
        if request.cookies == Cookies::Ignored && request.headers.contains_key("authorization") {
            return Ok((self.header_principal(request, &choice).await?, false));
        }
        let foreign =
            (request.upgrade || !is_safe(request.method)) && self.settings.origins.is_foreign(request.headers);
        let mut by_cookie = self.cookie_principal(request.headers, &choice).await?;
        if by_cookie.is_none()
            && request.cookies == Cookies::RefreshToo
            && !request.headers.contains_key("authorization")
        {
            by_cookie = self.refresh_cookie_principal(request.headers).await?;
        }
        match by_cookie {
            Some(who) if self.header_names_another(request, &who).await? => {
                Ok((self.header_principal(request, &choice).await?, false))
            }
            Some(who) if !foreign => Ok((who, false)),
            Some(who) => {
                Ok(unless_dead(self.header_principal(request, &choice).await)?.map_or((who, true), |who| (who, false)))
            }
            None => Ok((self.header_principal(request, &choice).await?, false)),
        }
    }

    pub async fn check_address(&self) -> Result<()> {
        let Some(ip) = self.ip else { return Ok(()) };
        ensure!(
            !self.ip_blocks().await?.refuses(ip, self.now()),
            Error::forbidden("Requests from this address are blocked")
        );
        Ok(())
    }

    /// Admits a request that has no credential, and needs none.
    pub async fn admit_anonymous(&self, request: &Request<'_>) -> Result<()> {
        self.limit_visitor(request.counter).await?;
        self.audit_denial(None, request, self.check_address().await).await
    }

    /// What a request with no live credential counts against at its address. Past that limit it gets 429 and not the
    /// 401 that tells an app to refresh or sign in, so a script with a dead key must not share it with its neighbours.
    async fn dead_counter(&self, request: &Request<'_>) -> Result<String> {
        let in_cookie = |name| cookies::values(request.headers, name).first().and_then(|value| Token::parse(value));
        let token = request.header_token().or(in_cookie(cookies::ACCESS)).or(in_cookie(cookies::SESSION));
        let what = match token {
            Some(Token::Jwt(jwt)) => {
                let genuine = unless_dead(self.access_claims_of_any_age(jwt.expose()).await)?;
                genuine.map_or("token".to_owned(), |claims| claims.sub)
            }
            Some(Token::Key(_)) => "key".to_owned(),
            Some(Token::Cookie { .. }) => "cookie".to_owned(),
            None if !request.headers.contains_key("authorization") => request.counter.route.to_owned(),
            _ => "token".to_owned(),
        };
        Ok(format!("refused {what}"))
    }

    /// Admits a request whose caller passes `rule`.
    pub async fn admit(&self, request: &Request<'_>, rule: impl Fn(&Principal) -> Result<()>) -> Result<Principal> {
        let (who, forged) = match self.identify(request).await {
            Ok(identified) => identified,
            Err(error) if error.is_fault() => return Err(error),
            Err(refusal) => {
                self.limit_address(&self.dead_counter(request).await?, self.settings.address_limit).await?;
                return self.audit_denial(None, request, self.check_address().await).await.and(Err(refusal));
            }
        };
        self.limit_caller(&who, request.counter).await?;
        let checks = self.check_address().await.and_then(|()| {
            ensure!(!forged, cross_origin());
            who.key_scope()
                .filter(|scope| !scope.permits(request.method))
                .map_or_else(|| rule(&who), |scope| Err(scope.refusal()))
        });
        self.audit_denial(Some(&who), request, checks).await?;
        self.record_use(&who, &request.endpoint()).await?;
        Ok(who)
    }

    /// Passes `outcome` on, having audited it if it is a 403.
    pub async fn audit_denial<T>(
        &self,
        who: Option<&Principal>,
        request: &Request<'_>,
        outcome: Result<T>,
    ) -> Result<T> {
        if let Some(error) = outcome.as_ref().err().filter(|error| error.kind == Kind::Forbidden) {
            let entry = who
                .map_or_else(|| self.entry(Event::PermissionDenied), |who| self.entry_by(who, Event::PermissionDenied));
            self.audit(
                entry.outcome(Outcome::Denied).with("endpoint", request.endpoint()).with("reason", error.reason()),
            )
            .await?;
        }
        outcome
    }

    /// Audits each use of an API key, and now and then notes when a credential was last seen.
    pub async fn record_use(&self, who: &Principal, endpoint: &str) -> Result<()> {
        let now = self.now();
        let stale = |last: Option<crate::model::time::Time>| last.is_none_or(|last| now >= last.plus(MINUTE));
        match &who.credential {
            Credential::Session(session, _) if session.needs_touch(now, self.settings.session_idle) => {
                self.store.touch(&**session, "last_seen_at", now).await
            }
            Credential::Device(device) if stale(device.last_used_at) => {
                self.store.touch(&**device, "last_used_at", now).await
            }
            Credential::Key(key) => {
                if key.owner.is_some() {
                    let entry = self.entry_by(who, Event::ApiKeyUsed).on("api_key", &key.id);
                    self.audit(entry.with("key_id", &key.id).with("endpoint", endpoint)).await?;
                }
                if stale(key.last_used_at) { self.store.touch(&**key, "last_used_at", now).await } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }
}
