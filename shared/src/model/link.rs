//! What a mailed link stands for.

use serde::{Deserialize, Serialize};

use super::app::object::Object;
use super::id::{InvitationId, RoleId, TenantId, UserId};
use super::name::{Email, Label};
use super::secret::{Digest, sha256, typed_code, typed_code_digest};
use super::time::{DAY, HOUR, MINUTE, Time};
use super::user::Password;

pub const INVITATION_SECONDS: i64 = 7 * DAY;

/// An invitation that is still open, as its tenant sees it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Invitation {
    pub id: InvitationId,
    pub tenant_id: TenantId,
    pub email: Email,
    pub role: RoleId,
    pub invited_by: UserId,
    pub next: Option<String>,
    pub created_at: Time,
    pub expires_at: Time,
    /// The mailbox's owner has said yes, and that waits for the account's second factor.
    pub answered: bool,
}

impl Invitation {
    pub fn purpose(&self) -> Purpose {
        let Self { id, tenant_id, role, invited_by, next, .. } = self.clone();
        Purpose::Invitation { tenant_id, role, invited_by, confirms: false, listed_as: Some(id), next }
    }
}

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
        next: Option<String>,
    },
    Invitation {
        tenant_id: TenantId,
        role: RoleId,
        /// A user, or a client that has a role: the two share one namespace.
        invited_by: UserId,
        /// It only asks for the person's yes to what the tenant already claims, and `invited_by` means nothing.
        #[serde(default)]
        confirms: bool,
        /// The link works only while this record is there. One from before there were records has none.
        listed_as: Option<InvitationId>,
        next: Option<String>,
    },
    PasswordReset {
        next: Option<String>,
    },
    MagicLink {
        next: Option<String>,
        /// The tenant on whose sign-in page it was asked for.
        begun_in: Option<TenantId>,
    },
}

impl Purpose {
    pub fn lifetime(&self) -> i64 {
        match self {
            Self::Registration { .. } => DAY,
            Self::Invitation { .. } => INVITATION_SECONDS,
            Self::PasswordReset { .. } => HOUR,
            Self::MagicLink { .. } => 15 * MINUTE,
        }
    }

    /// Where the flow began, and so where it ends. It travels with the link, which any browser may open.
    pub fn next(&self) -> Option<&str> {
        match self {
            Self::Registration { next, .. }
            | Self::Invitation { next, .. }
            | Self::PasswordReset { next }
            | Self::MagicLink { next, .. } => next.as_deref(),
        }
    }

    /// The hosted page that the link opens.
    pub fn page(&self) -> &'static str {
        match self {
            Self::Registration { .. } => "/verify-email",
            Self::Invitation { .. } => "/invitation",
            Self::PasswordReset { .. } => "/reset-password",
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
