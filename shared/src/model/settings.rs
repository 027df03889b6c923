//! Settings, from environment variables. A bad value stops start-up by name.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use url::Url;

use super::error::{Error, Result};
use super::lockout::LockoutPolicy;
use super::name::{Email, Label};
use super::network::is_loopback;
use super::origin::Origins;
use super::password_policy::PasswordPolicy;
use super::secret::{Digest, from_base64url};
use super::time::{DAY, HOUR, MINUTE};
use crate::ensure;

/// Environment variables. An empty value counts as unset, which is how a template leaves one out.
#[derive(Clone, Default)]
pub struct Env(pub BTreeMap<String, String>);

pub fn bad_setting(name: &str, rule: &str) -> Error {
    Error::invalid(format!("{name} {rule}"))
}

impl Env {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.0.insert(name.to_owned(), value.into());
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| bad_setting(name, "must be set"))
    }

    fn number<T: TryFrom<i64>>(&self, name: &str, default: i64, range: RangeInclusive<i64>) -> Result<T> {
        let value =
            self.get(name).map_or(Some(default), |text| text.parse().ok()).filter(|value| range.contains(value));
        let rule = || format!("must be a whole number from {} to {}", range.start(), range.end());
        value.and_then(|value| T::try_from(value).ok()).ok_or_else(|| bad_setting(name, &rule()))
    }

    /// The value that goes with the setting's word. The first is the default.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|(word, _)| self.get(name).is_none_or(|text| text.eq_ignore_ascii_case(word)));
        let words = || choices.iter().map(|(word, _)| *word).collect::<Vec<_>>().join(", ");
        chosen.map(|(_, value)| *value).ok_or_else(|| bad_setting(name, &format!("must be one of: {}", words())))
    }

    fn flag(&self, name: &str, default: bool) -> Result<bool> {
        match self.get(name).map(str::to_ascii_lowercase).as_deref() {
            None | Some("auto") => Ok(default),
            Some("true" | "1" | "yes" | "on") => Ok(true),
            Some("false" | "0" | "no" | "off") => Ok(false),
            Some(_) => Err(bad_setting(name, "must be true or false")),
        }
    }

    pub fn parsed<T>(&self, name: &str, parse: impl Fn(&str) -> Result<T, &'static str>) -> Result<Option<T>> {
        self.get(name).map(parse).transpose().map_err(|rule| bad_setting(name, rule))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HashScheme {
    Argon2id,
    Bcrypt,
}

/// A proxy in front of the gateway, whose word for the client's address counts when it shows the secret.
#[derive(Clone, Debug)]
pub struct TrustedProxy {
    pub header: String,
    /// Of the secret, as `Digest::of` writes it.
    pub digest: String,
}

/// Durations are in seconds.
#[derive(Clone, Debug)]
pub struct Settings {
    pub production: bool,
    /// The public address, with no trailing slash. It is the `iss` of every token.
    pub issuer: String,
    pub origins: Origins,
    pub frontend_url: String,
    pub socket_url: Option<String>,
    pub secure_cookies: bool,
    pub cookie_domain: Option<String>,
    pub trusted_proxy: Option<TrustedProxy>,
    pub access_life: i64,
    pub refresh_life: i64,
    pub refresh_grace: i64,
    pub session_life: i64,
    pub session_idle: i64,
    pub max_sessions: usize,
    pub password_policy: PasswordPolicy,
    pub hash_scheme: HashScheme,
    pub rate_limits: bool,
    pub login_limit: u32,
    pub address_limit: u32,
    pub caller_limit: u32,
    pub lockout: LockoutPolicy,
    pub registration: bool,
    pub tenant_self_service: bool,
    pub max_tenants_per_user: usize,
    pub audit_retention: i64,
    pub seal_period: i64,
    pub brand_name: String,
    pub brand_color: String,
    pub alert_email: Option<Email>,
    /// Where secrets, mail and the archive are kept on a laptop.
    pub local_dir: Option<PathBuf>,
    pub allow_loopback_targets: bool,
}

fn origin(text: &str) -> Result<Url, &'static str> {
    let bare = |url: &Url| url.as_str().trim_end_matches('/') == url.origin().ascii_serialization();
    let url =
        Url::parse(text.trim()).ok().filter(|url| url.scheme().starts_with("http") && bare(url) && !text.contains('*'));
    url.ok_or("must name origins such as https://app.example.com, with no path and no wildcard")
}

fn color(text: &str) -> Result<String, &'static str> {
    let digits = text.strip_prefix('#').filter(|digits| digits.len() == 6 && hex::decode(digits).is_ok());
    digits.map(|_| text.to_owned()).ok_or("must be a colour such as #2f54c9")
}

impl Settings {
    /// Whether the address is that of the account page or the console.
    pub fn is_own_app(&self, url: &str) -> bool {
        url.strip_prefix(&self.issuer).is_some_and(|path| path.starts_with("/account/") || path.starts_with("/admin/"))
    }

    pub fn read(env: &Env) -> Result<Self> {
        let production = env.choice("AEGIS_ENV", &[("production", true), ("development", false)])?;
        let own = origin(env.required("AEGIS_PUBLIC_URL")?).map_err(|rule| bad_setting("AEGIS_PUBLIC_URL", rule))?;
        let issuer = own.origin().ascii_serialization();
        let allow_loopback_targets = env.flag("ALLOW_LOOPBACK_TARGETS", false)?;
        let local_dir = env.get("AEGIS_LOCAL_DIR").map(PathBuf::from);
        if production {
            let refused = "is for development, and refused with AEGIS_ENV=production";
            ensure!(local_dir.is_none(), bad_setting("AEGIS_LOCAL_DIR", refused));
            ensure!(!allow_loopback_targets, bad_setting("ALLOW_LOOPBACK_TARGETS", refused));
            ensure!(own.scheme() == "https" || is_loopback(&own), bad_setting("AEGIS_PUBLIC_URL", "must use https"));
        }
        let cookie_domain = env.get("COOKIE_DOMAIN").map(|domain| domain.trim_start_matches('.').to_lowercase());
        let host = format!(".{}", own.host_str().unwrap_or_default());
        let covers_host = cookie_domain.as_ref().is_none_or(|domain| host.ends_with(&format!(".{domain}")));
        ensure!(covers_host, bad_setting("COOKIE_DOMAIN", "must be the host of AEGIS_PUBLIC_URL or a parent of it"));
        let origins = read_origins(env, own, production)?;
        let frontend_url = read_frontend(env, &origins)?;
        let sessions =
            if env.get("SESSIONS_PER_USER").is_some() { "SESSIONS_PER_USER" } else { "MAX_CONCURRENT_SESSIONS" };
        let rate = |name: &str, default: i64| env.number(name, default, 1..=1_000_000_000);
        Ok(Self {
            production,
            issuer,
            origins,
            frontend_url,
            socket_url: env.get("AEGIS_SOCKET_URL").map(str::to_owned),
            secure_cookies: env.flag("SECURE_COOKIES", production)?,
            cookie_domain,
            trusted_proxy: read_proxy(env)?,
            access_life: env.number::<i64>("ACCESS_TOKEN_EXPIRE_MINUTES", 30, 1..=1440)? * MINUTE,
            refresh_life: env.number::<i64>("REFRESH_TOKEN_EXPIRE_DAYS", 7, 1..=365)? * DAY,
            refresh_grace: env.number("REFRESH_REUSE_GRACE_SECONDS", 10, 0..=DAY)?,
            session_life: env.number("SESSION_COOKIE_AGE", 14 * DAY, 1..=400 * DAY)?,
            session_idle: env.number("SESSION_IDLE_SECONDS", 0, 0..=400 * DAY)?,
            max_sessions: env.number(sessions, 5, 1..=1000)?,
            password_policy: PasswordPolicy {
                min_length: env.number("PASSWORD_MIN_LENGTH", 12, 8..=256)?,
                uppercase: env.flag("PASSWORD_REQUIRE_UPPERCASE", true)?,
                lowercase: env.flag("PASSWORD_REQUIRE_LOWERCASE", true)?,
                digit: env.flag("PASSWORD_REQUIRE_DIGIT", true)?,
                special: env.flag("PASSWORD_REQUIRE_SPECIAL", true)?,
                refuse_common: env.flag("PASSWORD_REFUSE_COMMON", false)?,
            },
            hash_scheme: env
                .choice("PASSWORD_HASH", &[("argon2id", HashScheme::Argon2id), ("bcrypt", HashScheme::Bcrypt)])?,
            rate_limits: env.flag("RATE_LIMIT_ENABLED", true)?,
            login_limit: rate("LOGIN_RATE_LIMIT_PER_MINUTE", 5)?,
            address_limit: rate("RATE_LIMIT_PER_MINUTE", 100)?,
            caller_limit: rate("AUTHENTICATED_RATE_LIMIT_PER_MINUTE", 1000)?,
            lockout: LockoutPolicy {
                threshold: env.number("LOCKOUT_THRESHOLD", 10, 1..=1_000_000)?,
                seconds: env.number("LOCKOUT_SECONDS", 900, 1..=30 * DAY)?,
            },
            registration: env.flag("REGISTRATION_ENABLED", false)?,
            tenant_self_service: env.flag("TENANT_SELF_SERVICE", false)?,
            max_tenants_per_user: env.number("MAX_TENANTS_PER_USER", 5, 1..=20)?,
            audit_retention: env.number::<i64>("AUDIT_RETENTION_DAYS", 400, 1..=3650)? * DAY,
            seal_period: env.number("AUDIT_SEAL_SECONDS", HOUR, if production { 300..=DAY } else { 1..=DAY })?,
            brand_name: env.parsed("BRAND_NAME", Label::parse)?.map_or("Aegis".to_owned(), |name| name.to_string()),
            brand_color: env.parsed("BRAND_COLOR", color)?.unwrap_or("#2f54c9".to_owned()),
            alert_email: env.parsed("ALERT_EMAIL", Email::parse)?,
            local_dir,
            allow_loopback_targets,
        })
    }
}

fn read_origins(env: &Env, own: Url, production: bool) -> Result<Origins> {
    let list = |text: &str| {
        text.split([',', ' ']).filter(|entry| !entry.is_empty()).map(origin).collect::<Result<Vec<_>, _>>()
    };
    let listed = env.parsed("CORS_ORIGINS", list)?;
    let loopback = !production && listed.is_none();
    Ok(Origins {
        own,
        loopback,
        allowed: listed.iter().flatten().map(|url| url.origin().ascii_serialization()).collect(),
    })
}

fn read_frontend(env: &Env, origins: &Origins) -> Result<String> {
    let text = env.get("FRONTEND_URL").unwrap_or("/account/");
    let absolute = Url::parse(text).ok().filter(|url| url.scheme().starts_with("http")).map(String::from);
    let path = || origins.destination(text).filter(|_| text.starts_with('/'));
    absolute.or_else(path).ok_or_else(|| bad_setting("FRONTEND_URL", "must be a path or an http(s) URL"))
}

fn read_proxy(env: &Env) -> Result<Option<TrustedProxy>> {
    let digest = match (env.get("TRUSTED_PROXY_SECRET"), env.get("TRUSTED_PROXY_DIGEST")) {
        (Some(secret), _) if secret.len() >= 32 => Digest::of(secret).to_string(),
        (Some(_), _) => return Err(bad_setting("TRUSTED_PROXY_SECRET", "must have at least 32 characters")),
        (None, Some(digest)) if from_base64url(digest).is_some_and(|bytes| bytes.len() == 32) => digest.to_owned(),
        (None, Some(_)) => return Err(bad_setting("TRUSTED_PROXY_DIGEST", "must be a SHA-256 digest in base64url")),
        (None, None) => return Ok(None),
    };
    let header = env.get("TRUSTED_PROXY_HEADER").unwrap_or("x-forwarded-for").to_lowercase();
    ensure!(header.parse::<http::HeaderName>().is_ok(), bad_setting("TRUSTED_PROXY_HEADER", "must be a header name"));
    Ok(Some(TrustedProxy { header, digest }))
}
