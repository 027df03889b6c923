//! A user. Users are global; a membership gives one a role in a tenant.

use serde::{Deserialize, Serialize};

use super::account::{Ceiling, Marks, is_false};
use super::app::object::Object;
use super::app::product::Product;
use super::app::profile::{Notes, Profile};
use super::error::{Error, Result};
use super::id::{ClientId, GrantId, ProviderId, RoleId, SessionId, TenantId, UserId};
use super::name::{Email, Label, Username};
use super::role::Role;
use super::secret::{Digest, Sealed};
use super::tenant::Tenant;
use super::time::Time;
use crate::ensure;

/// Keeps the largest change to a user inside one transaction.
pub const MAX_MEMBERSHIPS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum UserStatus {
    Active,
    Disabled,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub email: Email,
    pub email_verified: bool,
    pub username: Option<Username>,
    pub name: Option<Label>,
    pub status: UserStatus,
    pub password: Option<Password>,
    pub must_change_password: bool,
    pub platform_role: Option<RoleId>,
    /// The first usable one is the user's default tenant.
    pub memberships: Vec<Membership>,
    /// The sessions that count, oldest first. Taking one off this list ends it.
    pub sessions: Vec<SessionId>,
    /// Raised whenever all sessions end, which voids sign-ins and links that were under way.
    pub session_epoch: u64,
    /// Raised to revoke every API key and device at once.
    pub key_epoch: u64,
    pub totp: Option<Totp>,
    pub recovery_codes: Vec<Digest>,
    /// Digests of the credential ids.
    pub passkeys: Vec<Digest>,
    pub identities: Vec<Identity>,
    pub consents: Vec<Consent>,
    pub created_at: Time,
    pub last_login_at: Option<Time>,
    #[serde(default)]
    pub marks: Marks,
    #[serde(default, skip_serializing_if = "Profile::is_empty")]
    pub profile: Profile,
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    pub preferences: Object,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<Notes>,
    /// The platform imported the account with no password, for the `verify_password` hook to vouch for one.
    #[serde(default, skip_serializing_if = "is_false")]
    pub awaits_password: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Password {
    pub hash: String,
    /// Made by another system, whose Unicode normalisation is unknown.
    pub imported: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub tenant_id: TenantId,
    pub role: RoleId,
    /// The tenant made the account, and the person has taken it over without saying yes to the tenant.
    #[serde(default, skip_serializing_if = "is_false")]
    pub claimed: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub disabled: bool,
    /// If there are any, the person's own ways in do not open this tenant, and these providers do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub provider_only: Vec<ProviderId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Totp {
    pub secret: Sealed,
    pub active: bool,
    /// The latest time steps whose codes were spent.
    pub used_steps: Vec<u64>,
}

/// An account at an upstream provider.
#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    /// Of the connection, the issuer and the subject.
    pub id: Digest,
    pub provider_id: ProviderId,
    pub provider_name: String,
    pub email: Option<Email>,
    pub linked_at: Time,
    /// The tenant that backs it: its connection's, or that of the session that linked it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confined_to: Option<TenantId>,
    /// That of the session that linked it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ceiling: Option<Ceiling>,
    /// Its provider verified the account's address.
    #[serde(default, skip_serializing_if = "is_false")]
    pub verified: bool,
    /// Its handover waits for the sign-in that passes the second factor.
    #[serde(default, skip_serializing_if = "is_false")]
    pub hands_over: bool,
}

/// What an OAuth client may do for the user. Its grants die when it is removed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Consent {
    pub id: GrantId,
    pub client_id: ClientId,
    pub scopes: Vec<String>,
    pub granted_at: Time,
    /// False if the client took it without asking, as a first-party one may.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked: Option<bool>,
    /// The tenant that backed the session that gave it. It is then no consent of the person's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confined_to: Option<TenantId>,
    /// The tenant whose client it is. The consent ends with the membership.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_tenant: Option<TenantId>,
    /// The sessions whose end the client is to be told of, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub watched: Vec<SessionId>,
    /// The address of the client's metadata document, if that is all that it is known by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub document: Option<String>,
}

impl User {
    pub fn new(id: UserId, email: Email, now: Time) -> Self {
        Self {
            id,
            email: email.in_one_spelling(),
            email_verified: false,
            username: None,
            name: None,
            status: UserStatus::Active,
            password: None,
            must_change_password: false,
            platform_role: None,
            memberships: Vec::new(),
            sessions: Vec::new(),
            session_epoch: 0,
            key_epoch: 0,
            totp: None,
            recovery_codes: Vec::new(),
            passkeys: Vec::new(),
            identities: Vec::new(),
            consents: Vec::new(),
            created_at: now,
            last_login_at: None,
            marks: Marks::default(),
            profile: Profile::default(),
            preferences: Object::default(),
            notes: Vec::new(),
            awaits_password: false,
        }
    }

    pub fn is_active(&self) -> bool {
        self.status == UserStatus::Active
    }

    pub fn has_totp(&self) -> bool {
        self.totp.as_ref().is_some_and(|totp| totp.active)
    }

    /// Of the account's own. `has_factor_for` also counts a tenant's.
    pub fn has_second_factor(&self) -> bool {
        self.has_totp() || !self.passkeys.is_empty()
    }

    /// The platform role, if it is a built-in one.
    pub fn platform(&self) -> Option<&'static Role> {
        self.platform_role.as_ref().and_then(|id| Role::built_in(id.as_str()))
    }

    /// The platform role, unless it has been deleted.
    pub fn platform_in<'a>(&self, product: &'a Product) -> Option<&'a Role> {
        product.role(self.platform_role.as_ref()?)
    }

    pub fn membership(&self, tenant: &TenantId) -> Option<&Membership> {
        self.memberships.iter().find(|membership| membership.tenant_id == *tenant)
    }

    pub fn home_tenant(&self) -> Option<&TenantId> {
        self.memberships.first().map(|membership| &membership.tenant_id)
    }

    /// The role that membership alone gives.
    pub fn member_role(&self, tenant: &Tenant) -> Role {
        self.membership(&tenant.id).and_then(|member| tenant.role(&member.role)).cloned().unwrap_or_else(Role::none)
    }

    /// A platform role applies in every tenant.
    pub fn role_in(&self, tenant: &Tenant) -> Role {
        self.platform_in(&tenant.product).cloned().unwrap_or_else(|| self.member_role(tenant))
    }

    pub fn belongs_only_to(&self, tenant: &TenantId) -> bool {
        self.platform_role.is_none() && matches!(self.memberships.as_slice(), [only] if only.tenant_id == *tenant)
    }

    /// Gives `role` in `tenant`. A platform role comes with a plain membership to fall back on.
    pub fn assign(&mut self, tenant: &TenantId, role: &Role) -> Result<()> {
        if role.is_platform() {
            return self.take_platform_role(tenant, &role.id);
        }
        if let Some(membership) = self.memberships.iter_mut().find(|membership| membership.tenant_id == *tenant) {
            membership.role = role.id.clone();
            return Ok(());
        }
        self.add_membership(tenant, &role.id)
    }

    pub(super) fn take_platform_role(&mut self, tenant: &TenantId, role: &RoleId) -> Result<()> {
        self.platform_role = Some(role.clone());
        if self.memberships.is_empty() { self.add_membership(tenant, &Role::member().id) } else { Ok(()) }
    }

    pub(super) fn add_membership(&mut self, tenant: &TenantId, role: &RoleId) -> Result<()> {
        let full = Error::conflict(format!("A user can belong to at most {MAX_MEMBERSHIPS} tenants"));
        ensure!(self.memberships.len() < MAX_MEMBERSHIPS, full);
        let (tenant_id, role) = (tenant.clone(), role.clone());
        self.memberships.push(Membership {
            tenant_id,
            role,
            claimed: false,
            disabled: false,
            provider_only: Vec::new(),
        });
        Ok(())
    }

    /// What a sealed TOTP secret is bound to.
    pub fn totp_owner(&self) -> String {
        format!("totp:{}", self.id)
    }
}
