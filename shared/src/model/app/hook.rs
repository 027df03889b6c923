//! The team's own code, which Aegis asks at three points, and what it may answer.

use serde::{Deserialize, Serialize};
use url::Url;

use super::object::{Fields, Object};
use super::profile::{MAX_ATTRIBUTE_BYTES, NotesChange, ProfileChange};
use crate::model::id::{RequestId, TenantId};
use crate::model::name::Label;
use crate::model::secret::Sealed;
use crate::model::time::Time;
use crate::model::user::User;
use crate::{Error, Result};

/// The `error` of a request that a hook has refused. Its `detail` is the hook's message.
pub const HOOK_REFUSED: &str = "hook_refused";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum HookName {
    BeforeSignUp,
    BeforeSignIn,
    VerifyPassword,
}

impl HookName {
    pub const ALL: [Self; 3] = [Self::BeforeSignUp, Self::BeforeSignIn, Self::VerifyPassword];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::BeforeSignUp => "before_sign_up",
            Self::BeforeSignIn => "before_sign_in",
            Self::VerifyPassword => "verify_password",
        }
    }

    /// What the hook's sealed secret is bound to.
    pub fn secret_owner(self) -> String {
        format!("hook:{}", self.as_str())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hook {
    pub name: HookName,
    pub target: Target,
    pub updated_at: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Target {
    /// Signed as a webhook's delivery is.
    Address {
        url: Url,
        secret: Sealed,
    },
    Function {
        arn: String,
    },
}

/// The last time that a hook gave no usable answer.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct HookFailure {
    pub hook: HookName,
    pub at: Time,
    pub reason: String,
    pub request_id: RequestId,
}

/// A part of the count of users for whom `verify_password` has vouched.
#[derive(Clone, Serialize, Deserialize)]
pub struct MovedUsers {
    pub shard: u32,
    pub count: u64,
}

impl MovedUsers {
    /// So that first sign-ins seldom wait for each other.
    pub const SHARDS: u32 = 16;
}

/// A hook's answer, checked.
#[derive(Clone, Default)]
pub struct Verdict {
    pub allow: bool,
    pub message: Option<String>,
    pub claims: Object,
    /// As the hook wrote it.
    pub user: Object,
}

#[derive(Deserialize)]
struct Answer {
    allow: bool,
    message: Option<String>,
    claims: Option<Fields>,
    user: Option<Fields>,
}

/// What any hook may say of the user. It is the platform's word.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Said {
    name: Option<Label>,
    #[serde(flatten)]
    profile: ProfileChange,
    #[serde(flatten)]
    notes: NotesChange,
    /// This and the rest count only from `verify_password`.
    pub id: Option<String>,
    pub email: Option<String>,
    pub email_verified: Option<bool>,
    pub username: Option<String>,
    pub tenant_id: Option<TenantId>,
    pub role: Option<String>,
    pub must_change_password: Option<bool>,
    /// The old system would ask for more than the password.
    pub has_second_factor: Option<bool>,
}

impl Said {
    pub fn read(user: &Object) -> Result<Self> {
        serde_json::from_value(user.fields().into()).map_err(|error| Error::field("user", error))
    }

    pub fn apply(&self, user: &mut User) -> Result<()> {
        user.name = self.name.clone().or(user.name.take());
        self.profile.apply(user).and_then(|()| self.notes.apply(user, None))
    }
}

impl Verdict {
    const MAX_MESSAGE_CHARACTERS: usize = 500;
    const MAX_USER_BYTES: usize = 8192;

    /// The refusal never quotes the answer, which could repeat a password.
    pub fn read(body: &[u8]) -> Result<Self> {
        let shape = "the answer is not like {\"allow\": true} or {\"allow\": false, \"message\": \"…\"}";
        let fields = serde_json::from_slice::<Fields>(body).map_err(|_| Error::invalid(shape))?;
        let answer: Answer = serde_json::from_value(fields.into()).map_err(|_| Error::invalid(shape))?;
        let message = answer.message.map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "));
        let message = message.map(|text| crate::model::name::excerpt(&text, Self::MAX_MESSAGE_CHARACTERS));
        let mut verdict =
            Self { allow: answer.allow, message: message.filter(|text| !text.is_empty()), ..Self::default() };
        if verdict.allow {
            verdict.claims.merge("claims", answer.claims.as_ref(), MAX_ATTRIBUTE_BYTES)?;
            verdict.user = Object::exactly("user", answer.user.unwrap_or_default(), Self::MAX_USER_BYTES)?;
        }
        Ok(verdict)
    }
}
