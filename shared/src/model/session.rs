//! The one record behind every credential that a sign-in hands out.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::account::{Ceiling, is_false};
use super::app::object::Object;
use super::id::{ClientId, SessionId, TenantId, TokenId, UserId};
use super::name::Label;
use super::refresh::RefreshChain;
use super::secret::Digest;
use super::time::{MINUTE, Time};

/// How long after signing in a person may add or remove a factor.
const RECENT_SECONDS: i64 = 10 * MINUTE;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum SignInMethod {
    Password,
    MagicLink,
    Passkey,
    Saml,
    Oidc,
    DeviceCode,
}

impl SignInMethod {
    pub fn is_federated(self) -> bool {
        matches!(self, Self::Saml | Self::Oidc)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SecondFactor {
    Totp,
    RecoveryCode,
    Passkey,
}

/// How a person proved who they are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Proof {
    pub method: SignInMethod,
    pub second_factor: Option<SecondFactor>,
    /// The tenant that backs the way in. Ask `User::backer_of`, which also knows of custody.
    pub confined_to: Option<TenantId>,
    /// The identity and the passkey that were shown.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identity: Option<Digest>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passkey: Option<Digest>,
    /// That of the connection that the session goes back to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ceiling: Option<Ceiling>,
    /// The one tenant in which the ceiling holds, for a session that has stepped up from there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ceiling_in: Option<TenantId>,
    /// The mailbox's owner has said that the account is theirs.
    #[serde(default, skip_serializing_if = "is_false")]
    pub claims_account: bool,
    /// The user's tenant whose sign-in page or app this was for. It decides whose log shows it, and nothing else.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub begun_in: Option<TenantId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub groups: Option<AssertedGroups>,
    /// What the `before_sign_in` hook returned.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    pub hook_claims: Object,
}

/// The groups that a provider named at this sign-in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AssertedGroups {
    /// The provider's tenant.
    pub tenant_id: Option<TenantId>,
    pub names: Vec<Label>,
}

impl Proof {
    pub fn by(method: SignInMethod) -> Self {
        Self {
            method,
            second_factor: None,
            confined_to: None,
            identity: None,
            passkey: None,
            ceiling: None,
            ceiling_in: None,
            claims_account: false,
            begun_in: None,
            groups: None,
            hook_claims: Object::default(),
        }
    }

    /// Authentication method references (RFC 8176).
    pub fn amr(&self) -> Vec<&'static str> {
        let first = match self.method {
            SignInMethod::Password => Some("pwd"),
            SignInMethod::MagicLink => Some("email"),
            SignInMethod::Saml | SignInMethod::Oidc => Some("fed"),
            SignInMethod::DeviceCode => Some("mca"),
            SignInMethod::Passkey => None,
        };
        let second = self.second_factor.map(|factor| if factor == SecondFactor::Passkey { "pop" } else { "otp" });
        first.into_iter().chain(second).chain(second.map(|_| "mfa")).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum EndReason {
    Logout,
    Revoked,
    Evicted,
    Renewed,
    PasswordChanged,
    PasswordReset,
    MfaReset,
    UserDisabled,
    UserDeleted,
    AccountLinked,
    HandedOver,
    RefreshReuse,
    IdleTimeout,
    AbsoluteTimeout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Session {
    pub id: SessionId,
    pub user_id: UserId,
    /// The tenant chosen at sign-in, if one was.
    pub tenant_id: Option<TenantId>,
    pub proof: Proof,
    pub cookie: Option<Digest>,
    pub refresh: Option<RefreshChain>,
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
    pub created_at: Time,
    /// Earlier than `created_at` when the session continues another.
    pub authenticated_at: Time,
    pub last_seen_at: Time,
    pub expires_at: Time,
    /// When the worker next looks for a time-out to audit.
    pub review_at: Time,
    /// How often its user has signed in again within it. Each time, the access tokens from before end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renewal: Option<u32>,
    /// Earlier sessions of the same browser, with other backers. Signing out ends them too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub companions: Vec<SessionId>,
    /// The client whose one grant the session exists for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_id: Option<ClientId>,
}

impl Session {
    /// The tenant that backs it, or else the one chosen at sign-in.
    pub fn tenant(&self) -> Option<&TenantId> {
        self.proof.confined_to.as_ref().or(self.tenant_id.as_ref()).or(self.proof.begun_in.as_ref())
    }

    /// When the session ends if nothing more happens, and why. An `idle_seconds` of 0 means no idle limit.
    pub fn deadline(&self, idle_seconds: i64) -> (Time, EndReason) {
        let idle = (idle_seconds > 0).then(|| self.last_seen_at.plus(idle_seconds));
        let unrefreshed = self.refresh.as_ref().filter(|_| self.cookie.is_none()).map(|chain| chain.expires_at);
        match idle.into_iter().chain(unrefreshed).min() {
            Some(end) if end < self.expires_at => (end, EndReason::IdleTimeout),
            _ => (self.expires_at, EndReason::AbsoluteTimeout),
        }
    }

    pub fn timed_out(&self, now: Time, idle_seconds: i64) -> Option<EndReason> {
        let (end, reason) = self.deadline(idle_seconds);
        (now >= end).then_some(reason)
    }

    /// Activity is recorded once in each tenth of the idle limit, so a session may end that much early, never late.
    pub fn needs_touch(&self, now: Time, idle_seconds: i64) -> bool {
        idle_seconds > 0 && now.micros() - self.last_seen_at.micros() >= idle_seconds * 100_000
    }

    pub fn is_recent(&self, now: Time) -> bool {
        now < self.authenticated_at.plus(RECENT_SECONDS)
    }
}

/// An access token that is refused for the rest of its life.
#[derive(Clone, Serialize, Deserialize)]
pub struct RevokedToken {
    pub jti: TokenId,
    pub expires_at: Time,
}

/// A sign-in that still owes its second factor. It is no credential: only the second step reads it.
#[derive(Clone, Serialize, Deserialize)]
pub struct PendingSignIn {
    pub user_id: UserId,
    pub session_epoch: u64,
    pub proof: Proof,
    pub tenant_id: Option<TenantId>,
}

impl PendingSignIn {
    /// As `Session::tenant`.
    pub fn tenant(&self) -> Option<&TenantId> {
        self.proof.confined_to.as_ref().or(self.tenant_id.as_ref()).or(self.proof.begun_in.as_ref())
    }
}

/// Lets a page open a WebSocket, whose host gets none of our cookies.
#[derive(Clone, Serialize, Deserialize)]
pub struct SocketTicket {
    pub user_id: UserId,
    pub session_id: SessionId,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Socket {
    pub connection_id: String,
    pub user_id: UserId,
    pub session_id: SessionId,
    pub expires_at: Time,
}
