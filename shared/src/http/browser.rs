//! Cookies, form tokens and redirects.

use axum::body::Bytes;
use cookie::time::{Duration, OffsetDateTime};
use cookie::{Cookie, SameSite};
use http::HeaderMap;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use super::page::{Answer, Page};
use super::{Cx, Fields, Input, Operation};
use crate::model::cookies::{self, ACCESS, REFRESH, SESSION};
use crate::model::lockout::BROWSER_SECONDS;
use crate::model::name::excerpt;
use crate::model::origin::header;
use crate::model::principal::Principal;
use crate::model::secret::{Secret, same};
use crate::model::session::Session;
use crate::model::time::HOUR;
use crate::model::token::Token;
use crate::service::admission::{authorization, cross_origin, unless_dead};
use crate::service::context::Context;
use crate::service::sign_in::{Started, Tokens};
use crate::service::standing::TenantChoice;
use crate::{Error, Result, ensure};

const FORM_COOKIE: &str = "csrftoken";
const BROWSER_COOKIE: &str = "aegis_browser";
const REFRESH_PATH: &str = "/api/v1/auth";

fn visiting_form_cookie(token: &str) -> String {
    format!("{FORM_COOKIE}_{}", excerpt(token, 8))
}

fn kept_secret(headers: &HeaderMap, name: &str) -> Option<Secret> {
    let value = cookies::values(headers, name).into_iter().next();
    value.filter(|value| value.len() == 64 && hex::decode(value).is_ok()).map(Secret::new)
}

/// Notes what kind of client a request is from. `page` says that its route answers with one of our pages.
pub(super) fn recognise(cx: &mut Context, headers: &HeaderMap, page: bool) {
    let fresh = || (page || headers.contains_key("origin")).then(|| cx.random.hex_secret(""));
    cx.browser = kept_secret(headers, BROWSER_COOKIE).or_else(fresh);
    cx.hosted = page || header(headers, "referer").is_some_and(|page| cx.settings.is_own_app(page));
}

/// Which hosts get a cookie.
#[derive(Clone, Copy, PartialEq)]
enum Site {
    /// This host, and those under `COOKIE_DOMAIN`.
    Shared,
    /// This host alone.
    Host,
}

impl Cx {
    fn set_cookie(&self, name: &str, value: &str, seconds: i64, site: Site) {
        let end = if seconds > 0 { self.now().plus(seconds).seconds() } else { 0 };
        let mut cookie = Cookie::build((name, value))
            .http_only(true)
            .secure(self.settings.secure_cookies)
            .same_site(SameSite::Strict)
            .path(if name == REFRESH { REFRESH_PATH } else { "/" })
            .max_age(Duration::seconds(seconds))
            .expires(OffsetDateTime::from_unix_timestamp(end).ok());
        if let Some(domain) = self.settings.cookie_domain.as_ref().filter(|_| site == Site::Shared) {
            cookie = cookie.domain(domain);
        }
        self.queue_cookie(cookie.to_string());
    }

    pub fn cookie(&self, name: &str) -> Option<String> {
        cookies::values(self.headers(), name).into_iter().next()
    }

    pub fn set_token_cookies(&self, tokens: &Tokens) {
        self.set_cookie(ACCESS, tokens.access.expose(), self.settings.access_life, Site::Shared);
        self.set_cookie(REFRESH, tokens.refresh.expose(), self.settings.refresh_life, Site::Host);
    }

    /// Sets the new session's cookies, and drops any that would keep an earlier sign-in alive beside it.
    pub fn set_session_cookies(&self, started: &Started) {
        match &started.tokens {
            Some(tokens) => self.set_token_cookies(tokens),
            None => self.clear_token_cookies(),
        }
        match &started.cookie {
            Some(cookie) => self.set_cookie(SESSION, cookie.expose(), self.settings.session_life, Site::Shared),
            None if self.cookie(SESSION).is_some() => self.set_cookie(SESSION, "", 0, Site::Shared),
            None => {}
        }
        if let Some(browser) = &self.browser {
            self.set_cookie(BROWSER_COOKIE, browser.expose(), BROWSER_SECONDS, Site::Host);
        }
    }

    fn clear_token_cookies(&self) {
        self.set_cookie(ACCESS, "", 0, Site::Shared);
        self.set_cookie(REFRESH, "", 0, Site::Host);
    }

    pub fn clear_session_cookies(&self) {
        self.clear_token_cookies();
        self.set_cookie(SESSION, "", 0, Site::Shared);
    }

    /// Whoever is signed in in this browser.
    pub async fn visitor(&self) -> Result<Option<Principal>> {
        self.cookie_principal(self.headers(), &TenantChoice::default()).await
    }

    /// The session that the request is signed in with, by its header or else its cookies, on a route that needs none.
    pub async fn session_shown(&self) -> Result<Option<Session>> {
        let bearer = authorization(self.headers(), "Bearer").and_then(Token::parse);
        let who = match bearer.filter(|token| matches!(token, Token::Jwt(_))) {
            Some(token) => unless_dead(self.authenticate(&token, &TenantChoice::default()).await)?,
            None if self.settings.origins.is_foreign(self.headers()) => None,
            None => self.visitor().await?,
        };
        Ok(who.and_then(|who| who.session().ok().cloned()))
    }

    /// Refuses a request that a page of another site made.
    pub fn check_origin(&self) -> Result<()> {
        ensure!(!self.settings.origins.is_foreign(self.headers()), cross_origin());
        Ok(())
    }

    /// A secret that ties a flow to this browser. The cookie keeps its value, so that several tabs can share it.
    pub fn browser_secret(&self, name: &str, seconds: i64) -> Secret {
        let secret = kept_secret(self.headers(), name).unwrap_or_else(|| self.random.hex_secret(""));
        self.set_cookie(name, secret.expose(), seconds, Site::Host);
        secret
    }

    pub(super) fn form_token(&self) -> Secret {
        if self.header("sec-fetch-site") != Some("cross-site") {
            return self.browser_secret(FORM_COOKIE, self.settings.session_life.max(86_400));
        }
        // The browser has withheld the cookie that its other tabs rely on, so this one must not take its name.
        let token = self.random.hex_secret("");
        self.set_cookie(&visiting_form_cookie(token.expose()), token.expose(), HOUR, Site::Host);
        token
    }

    /// `next` if it is safe to send a browser there, else the front end.
    pub fn destination(&self, next: Option<&str>) -> String {
        next.and_then(|next| self.settings.origins.destination(next))
            .unwrap_or_else(|| self.settings.frontend_url.clone())
    }

    /// Strict cookies are withheld from a request that another site started. A page of our own that navigates on to
    /// the same URL gets them.
    pub fn same_site_hop(&self) -> Option<Answer> {
        let query = self.query();
        let here = if query.is_empty() { self.path().to_owned() } else { format!("{}?{query}", self.path()) };
        (self.header("sec-fetch-site") == Some("cross-site")).then(|| Page::onward(&here).into())
    }

    /// Sends a browser to sign in, and then back to `next`.
    pub fn to_sign_in(&self, next: &str, more: &[(&str, &str)]) -> Answer {
        Answer::Redirect(super::page::with_query("/login", &[[("next", next)].as_slice(), more].concat()))
    }
}

/// The fields of one of our own HTML forms, which came from our origin with this browser's token.
pub struct Form<T>(pub T);

#[derive(Deserialize, ToSchema)]
struct FormToken {
    csrfmiddlewaretoken: Option<String>,
}

impl<T: DeserializeOwned + ToSchema + Send> Input for Form<T> {
    fn read(cx: &Cx, body: Bytes) -> Result<Self> {
        cx.check_origin()?;
        let Fields(FormToken { csrfmiddlewaretoken }) = Fields::parse(cx, &body)?;
        let sent = csrfmiddlewaretoken.as_deref().or(cx.header("x-csrftoken")).unwrap_or_default();
        let valid = [FORM_COOKIE, &visiting_form_cookie(sent)]
            .iter()
            .flat_map(|name| cookies::values(cx.headers(), name))
            .any(|kept| same(kept, sent));
        ensure!(
            valid,
            Error::forbidden("The form has expired, or cookies are blocked. Go back, reload the page and try again")
        );
        Fields::parse(cx, &body).map(|Fields(fields)| Self(fields))
    }

    fn describe(operation: &mut Operation) {
        Fields::<T>::describe(operation);
        Fields::<FormToken>::describe(operation);
    }
}
