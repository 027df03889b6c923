//! The one error type: a public `detail` for the caller and a private `cause` for the log.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::ops::Deref;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Invalid,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Conflict,
    TooLarge,
    UnsupportedMedia,
    RateLimited,
    Unavailable,
    /// A write lost to another. `Context::retry` reads again and repeats the use case.
    Contended,
}

impl Kind {
    pub fn status_and_code(self) -> (u16, &'static str) {
        match self {
            Self::Invalid => (400, "invalid_request"),
            Self::Unauthorized => (401, "unauthorized"),
            Self::Forbidden => (403, "forbidden"),
            Self::NotFound => (404, "not_found"),
            Self::MethodNotAllowed => (405, "method_not_allowed"),
            Self::Conflict => (409, "conflict"),
            Self::TooLarge => (413, "payload_too_large"),
            Self::UnsupportedMedia => (415, "unsupported_media_type"),
            Self::RateLimited => (429, "rate_limited"),
            Self::Unavailable | Self::Contended => (503, "unavailable"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
pub struct Details {
    pub kind: Kind,
    pub code: &'static str,
    pub detail: String,
    pub fields: BTreeMap<String, String>,
    pub retry_after: Option<i64>,
    pub cause: Option<String>,
    /// What to do next, for a page that shows a refusal whose `detail` says nothing.
    pub advice: Option<&'static str>,
}

const TRY_AGAIN: &str = "The service is temporarily unavailable; try again";

impl Error {
    pub fn new(kind: Kind, detail: impl Into<String>) -> Self {
        let (status, code) = kind.status_and_code();
        let retry_after = (status == 503).then_some(1);
        Self(Box::new(Details {
            kind,
            code,
            detail: detail.into(),
            fields: BTreeMap::new(),
            retry_after,
            cause: None,
            advice: None,
        }))
    }

    pub fn invalid(detail: impl Into<String>) -> Self {
        Self::new(Kind::Invalid, detail)
    }

    pub fn field(name: &str, problem: impl Display) -> Self {
        Self::invalid(format!("{name}: {problem}")).with_field(name, problem)
    }

    /// Every 401 reads the same, whatever its private cause.
    pub fn unauthorized(cause: impl Display) -> Self {
        Self::new(Kind::Unauthorized, "Invalid credentials").because(cause)
    }

    pub fn forbidden(detail: impl Into<String>) -> Self {
        Self::new(Kind::Forbidden, detail)
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(Kind::NotFound, format!("No such {what}"))
    }

    pub fn conflict(detail: impl Into<String>) -> Self {
        Self::new(Kind::Conflict, detail)
    }

    pub fn rate_limited(retry_after: i64) -> Self {
        let mut error = Self::new(Kind::RateLimited, "Too many requests; try again shortly");
        error.0.retry_after = Some(retry_after.max(1));
        error
    }

    pub fn unavailable(cause: impl Display) -> Self {
        Self::new(Kind::Unavailable, TRY_AGAIN).because(cause)
    }

    pub fn contended() -> Self {
        Self::new(Kind::Contended, TRY_AGAIN).because("concurrent writes to one item")
    }

    pub fn because(mut self, cause: impl Display) -> Self {
        self.0.cause = Some(cause.to_string());
        self
    }

    pub fn advising(mut self, advice: impl Into<Option<&'static str>>) -> Self {
        self.0.advice = advice.into();
        self
    }

    pub fn with_field(mut self, name: &str, problem: impl Display) -> Self {
        self.0.fields.insert(name.to_owned(), problem.to_string());
        self
    }

    /// Replaces the `error` code, for protocols that define their own.
    pub fn with_code(mut self, code: &'static str) -> Self {
        self.0.code = code;
        self
    }

    pub fn status(&self) -> u16 {
        self.kind.status_and_code().0
    }

    /// Ours to fix, as opposed to a refusal.
    pub fn is_fault(&self) -> bool {
        self.status() >= 500
    }

    /// The most exact explanation there is. For logs and the audit trail, never for the caller.
    pub fn reason(&self) -> &str {
        self.cause.as_deref().unwrap_or(&self.detail)
    }
}

impl Deref for Error {
    type Target = Details;

    fn deref(&self) -> &Details {
        &self.0
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason())
    }
}

impl std::error::Error for Error {}

/// Returns the error unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $error:expr) => {
        let holds: bool = $condition;
        if !holds {
            return Err($error.into());
        }
    };
}
