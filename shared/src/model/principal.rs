//! A fully authenticated caller, and what it may do.

use std::sync::Arc;

use super::app::claim_map::{ClaimMap, Reader, Subject};
use super::app::object::Fields;
use super::claims::{AUDIENCE, AccessClaims};
use super::device::Device;
use super::error::{Error, Result};
use super::id::{TenantId, UserId};
use super::key::{ApiKey, Scope};
use super::permission::{Permission, Right};
use super::role::Role;
use super::session::Session;
use super::tenant::Tenant;
use super::time::Time;
use super::user::User;
use crate::ensure;

pub const RECENT_SIGN_IN_REQUIRED: &str = "RECENT_SIGN_IN_REQUIRED";
/// For what a session that one tenant backs may not do.
pub const OWN_SIGN_IN_REQUIRED: &str = "This sign-in counts in one organisation only. Sign in with a link by e-mail, or with your own password, to do this";

#[derive(Clone)]
pub struct Principal {
    /// Absent for a service key, and for a client that acts as itself.
    pub user: Option<User>,
    pub tenant_id: Option<TenantId>,
    /// The present role, narrowed by the credential.
    pub role: Role,
    pub credential: Credential,
    pub restriction: Option<Restriction>,
    /// The tenant that `tenant_id` names, as of the last few seconds.
    pub tenant: Option<Arc<Tenant>>,
    pub delegation: Option<Box<Delegation>>,
    /// In place of the deployment's limit, for a client that acts as itself.
    pub rate_limit_per_minute: Option<u32>,
}

/// What stands behind a token that a client holds for a user.
#[derive(Clone)]
pub struct Delegation {
    pub session: Session,
    /// The user's own role. The token has nothing of it but the granted scopes.
    pub role: Role,
    /// Whether the platform registered the client.
    pub by_platform: bool,
}

#[derive(Clone)]
pub enum Credential {
    /// With the claims when it came as a JWT, without when it came as the opaque cookie.
    Session(Box<Session>, Option<Box<AccessClaims>>),
    Key(Box<ApiKey>),
    Device(Box<Device>),
    OAuth(Box<AccessClaims>),
}

/// Why a genuine credential is not of general use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Restriction {
    PasswordChange,
    MfaEnrollment,
    MfaSignIn,
    NoTenant,
    WrongTenant,
    TenantSuspended,
    ProviderOnly,
}

impl Restriction {
    pub fn detail(self) -> &'static str {
        match self {
            Self::PasswordChange => "PASSWORD_CHANGE_REQUIRED",
            Self::MfaEnrollment => "MFA_ENROLLMENT_REQUIRED",
            Self::MfaSignIn => "MFA_REQUIRED",
            Self::NoTenant => "TENANT_MEMBERSHIP_REQUIRED",
            Self::WrongTenant => "This credential has no access to that tenant",
            Self::TenantSuspended => "The tenant is suspended",
            Self::ProviderOnly => "Sign in through this organisation's single sign-on",
        }
    }
}

impl Principal {
    pub fn user_id(&self) -> Option<&UserId> {
        self.user.as_ref().map(|user| &user.id)
    }

    pub fn user(&self) -> Result<&User> {
        self.user.as_ref().ok_or_else(|| Error::forbidden("This operation needs a user's credential"))
    }

    pub fn session(&self) -> Result<&Session> {
        match &self.credential {
            Credential::Session(session, _) => Ok(session),
            _ => Err(Error::forbidden("This operation needs a signed-in session, not a key, device or client token")),
        }
    }

    /// The sign-in behind a session's credential, or behind a client's token for a user.
    pub fn signed_in(&self) -> Option<&Session> {
        self.session().ok().or(self.delegation.as_ref().map(|delegation| &delegation.session))
    }

    /// Whether this is a client that acts as itself, and has a role.
    pub fn is_client_in_role(&self) -> bool {
        matches!(self.credential, Credential::OAuth(_)) && self.user.is_none() && self.role.level > 0
    }

    /// The tenant that backs the session, and is the only one that it reaches.
    pub fn backer(&self) -> Option<&TenantId> {
        self.user.as_ref()?.backer_of(&self.session().ok()?.proof)
    }

    /// The session, if its word counts for the whole account.
    pub fn account_session(&self) -> Result<&Session> {
        let session = self.session()?;
        ensure!(self.user()?.is_spoken_for_by(self.backer()), Error::forbidden(OWN_SIGN_IN_REQUIRED));
        Ok(session)
    }

    /// The session, if it is fresh enough to add or remove a way in of its own backer's.
    pub fn fresh_session(&self, now: Time) -> Result<&Session> {
        let session = self.session()?;
        // A session from before the account's first factor has not shown that factor.
        let complete = session.proof.second_factor.is_some() || !self.user()?.has_factor_for(self.backer());
        ensure!(session.is_recent(now) && complete, Error::forbidden(RECENT_SIGN_IN_REQUIRED));
        Ok(session)
    }

    /// Both `account_session` and `fresh_session`.
    pub fn recent_session(&self, now: Time) -> Result<&Session> {
        self.account_session().and(self.fresh_session(now))
    }

    pub fn key(&self) -> Option<&ApiKey> {
        match &self.credential {
            Credential::Key(key) => Some(key),
            _ => None,
        }
    }

    pub fn key_scope(&self) -> Option<Scope> {
        self.key()?.owner.as_ref().map(|owner| owner.scope)
    }

    pub fn is_service(&self) -> bool {
        self.key().is_some_and(|key| key.owner.is_none())
    }

    pub fn claims(&self) -> Option<&AccessClaims> {
        match &self.credential {
            Credential::Session(_, claims) => claims.as_deref(),
            Credential::OAuth(claims) => Some(claims),
            Credential::Key(_) | Credential::Device(_) => None,
        }
    }

    /// The user's id, or the client's or the service key's.
    pub fn subject(&self) -> &str {
        match &self.credential {
            Credential::Session(session, _) => session.user_id.as_str(),
            Credential::Key(key) => key.subject(),
            Credential::Device(device) => device.user_id.as_str(),
            Credential::OAuth(claims) => &claims.sub,
        }
    }

    /// The address, unless this is a client that was not granted it.
    pub fn email(&self) -> Option<&str> {
        let withheld = matches!(&self.credential, Credential::OAuth(claims) if !claims.has_scope("email"));
        self.user.as_ref().filter(|_| !withheld).map(|user| user.email.as_str())
    }

    pub fn email_verified(&self) -> bool {
        self.email().is_some() && self.user.as_ref().is_some_and(|user| user.email_verified)
    }

    /// The settings' claims, for the platform's services. A client's own declared claims are for that client alone.
    pub fn declared(&self, map: &ClaimMap) -> Fields {
        if map.is_empty() {
            return Fields::new();
        }
        // The platform's own app may learn its user's role. What its token can exercise stays the granted scopes.
        let role = self.delegation.as_ref().filter(|held| held.by_platform).map_or(&self.role, |held| &held.role);
        let (proof, permissions) = (self.signed_in().map(|session| &session.proof), Vec::from_iter(self.permissions()));
        let (user, tenant) = (self.user.as_ref(), self.tenant.as_deref());
        map.resolve(&Subject { user, proof, tenant, role, permissions: &permissions }, Reader::Platform)
    }

    pub fn audience(&self) -> &str {
        self.claims().map_or(AUDIENCE, AccessClaims::audience)
    }

    pub fn auth_method(&self) -> &'static str {
        match &self.credential {
            Credential::Session(_, Some(_)) => "jwt",
            Credential::Session(_, None) => "session",
            Credential::Key(key) if key.owner.is_some() => "api_key",
            Credential::Key(_) => "service_key",
            Credential::Device(_) => "device",
            Credential::OAuth(_) => "oauth",
        }
    }

    /// The thumbprint of the key that must sign each request, if the credential is bound to one.
    pub fn bound_key(&self) -> Option<&str> {
        match &self.credential {
            Credential::Device(device) => Some(&device.jkt),
            _ => self.claims()?.cnf.as_ref().map(|cnf| cnf.jkt.as_str()),
        }
    }

    /// What the credential can exercise: only a key with the `admin` scope carries administrative permissions.
    pub fn permissions(&self) -> impl Iterator<Item = &Permission> {
        let administers = self.key_scope().is_none_or(|scope| scope == Scope::Admin);
        self.role.permissions.iter().filter(move |permission| administers || !permission.is_administrative())
    }

    /// The one tenant that the credential is tied to, unless it speaks for the user's whole account.
    pub fn sole_tenant(&self) -> Option<&TenantId> {
        let whole = self.role.is_platform() || (self.session().is_ok() && self.backer().is_none());
        self.tenant_id.as_ref().filter(|_| !whole)
    }

    /// The tenant that answers for what the caller does to others. A platform role's acts are the platform's.
    pub fn acting_tenant(&self) -> Option<&TenantId> {
        self.tenant_id.as_ref().filter(|_| !self.role.is_platform())
    }

    pub fn check_unrestricted(&self) -> Result<()> {
        self.restriction.map_or(Ok(()), |restriction| Err(Error::forbidden(restriction.detail())))
    }

    /// Checks `right` over one tenant, or over the platform when there is none.
    pub fn require(&self, right: Right, tenant: Option<&TenantId>) -> Result<()> {
        if let Some(scope) = self.key_scope().filter(|scope| *scope != Scope::Admin) {
            return Err(scope.refusal());
        }
        let here = tenant.is_some() && tenant == self.tenant_id.as_ref();
        if self.role.holds(&right.on_platform()) || (here && self.role.holds(&right.in_tenant())) {
            return Ok(());
        }
        let needed = if here && !self.role.is_platform() { right.in_tenant() } else { right.on_platform() };
        Err(Error::forbidden(format!("This operation needs the permission '{needed}'")))
    }

    pub fn has(&self, right: Right, tenant: Option<&TenantId>) -> bool {
        self.require(right, tenant).is_ok()
    }

    /// The tenant that an administrative request is about: the one named, else the platform (`None`) for a platform
    /// role and the caller's own for anyone else.
    pub fn realm(&self, right: Right, named: Option<TenantId>) -> Result<Option<TenantId>> {
        let tenant = named.or_else(|| self.acting_tenant().cloned());
        self.require(right, tenant.as_ref())?;
        Ok(tenant)
    }

    /// Whether `target` is within the caller's administrative reach at all.
    pub fn reaches(&self, right: Right, target: &User) -> bool {
        let shared = self.tenant_id.as_ref().filter(|tenant| target.membership(tenant).is_some());
        self.has(right, shared)
    }

    fn check_reaches_member(&self, target: &User, tenant: &Tenant) -> Result<()> {
        self.require(Right::USERS_MANAGE, Some(&tenant.id))?;
        // Otherwise a tenant could pull any account in. Outsiders join by accepting an invitation.
        ensure!(
            self.reaches(Right::USERS_MANAGE, target) || target.may_be_placed_by(&tenant.id),
            Error::not_found("user")
        );
        Ok(())
    }

    /// For changing what `tenant` keeps of `target`.
    pub fn check_manages_member(&self, target: &User, tenant: &Tenant) -> Result<()> {
        self.check_reaches_member(target, tenant)?;
        self.role.check_outranks(&target.role_in(tenant))
    }

    /// For changing the role of `target` in `tenant`, or removing them from it.
    pub fn check_places_member(&self, target: &User, tenant: &Tenant) -> Result<()> {
        self.check_reaches_member(target, tenant)?;
        let held = target.role_in(tenant);
        if self.is_co_owner_of(&held) { Ok(()) } else { self.role.check_outranks(&held) }
    }

    /// For changing the account itself: its names, status or sessions. Getting into it also takes `may_enter`.
    /// `own` is the caller's tenant.
    pub fn check_manages_account(&self, target: &User, own: &Tenant) -> Result<()> {
        self.check_manages_member(target, own)?;
        if self.role.is_platform() {
            return Ok(());
        }
        ensure!(self.reaches(Right::USERS_MANAGE, target), Error::not_found("user"));
        let elsewhere = "This user also belongs to another tenant; only the membership is yours to manage";
        ensure!(target.belongs_only_to(&own.id), Error::forbidden(elsewhere));
        self.role.check_hands_out(&target.role_in(own))
    }

    /// Whether the caller may do what amounts to signing in as `target`.
    pub fn may_enter(&self, target: &User) -> bool {
        self.role.is_platform() || self.tenant_id.as_ref().is_some_and(|tenant| target.may_be_entered_by(tenant))
    }
}
