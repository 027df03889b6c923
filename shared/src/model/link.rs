//! What a mailed link stands for.

use serde::{Deserialize, Serialize};

use super::app::object::Object;
use super::id::{RoleId, TenantId, UserId};
use super::name::{Email, Label};
use super::secret::{Digest, sha256, typed_code, typed_code_digest};
use super::time::{DAY, HOUR, MINUTE};
use super::user::Password;

#[derive(Clone, Serialize, Deserialize)]
pub struct Link {
    pub email: Email,
    pub purpose: Purpose,
    /// The account as it was when the link was sent, if there was one: its id and session epoch.
    pub account: Option<(UserId, u64)>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Purpose {
    /// No account exists until the link is used, so registering cannot squat on an address.
    Registration {
        password: Password,
        name: Option<Label>,
        /// Of the secret in the cookie that the registering browser was given.
        browser: Option<Digest>,
        /// The id under which the `before_sign_up` hook has allowed the user, and what it said of them.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        allowed: Option<(UserId, Object)>,
    },
    Invitation {
        tenant_id: TenantId,
        role: RoleId,
        /// A user, or a client that has a role: the two share one namespace.
        invited_by: UserId,
        /// It only asks for the person's yes to what the tenant already claims, and `invited_by` means nothing.
        #[serde(default)]
        confirms: bool,
    },
    PasswordReset,
    MagicLink {
        next: Option<String>,
    },
}

impl Purpose {
    pub fn lifetime(&self) -> i64 {
        match self {
            Self::Registration { .. } => DAY,
            Self::Invitation { .. } => 7 * DAY,
            Self::PasswordReset => HOUR,
            Self::MagicLink { .. } => 15 * MINUTE,
        }
    }

    /// The hosted page that the link opens.
    pub fn page(&self) -> &'static str {
        match self {
            Self::Registration { .. } => "/verify-email",
            Self::Invitation { .. } => "/invitation",
            Self::PasswordReset => "/reset-password",
            Self::MagicLink { .. } => "/magic-link/confirm",
        }
    }
}

/// The 100-bit code that can be typed in place of a link's token.
pub fn code_for(token: &str) -> String {
    typed_code(sha256(token).first_chunk::<20>().map_or(&[], |bytes| bytes))
}

/// Where a link is stored. The token and its typed code lead to the same record, so they are spent together.
pub fn digest_of(token_or_code: &str) -> Digest {
    let text = token_or_code.trim();
    if text.contains('.') { typed_code_digest(&code_for(text)) } else { typed_code_digest(text) }
}
