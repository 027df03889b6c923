//! A tenant's owners: who may become one by making a tenant, and the one exception to the level rule.

use crate::ensure;
use crate::model::error::{Error, Result};
use crate::model::id::TenantId;
use crate::model::principal::{OWN_SIGN_IN_REQUIRED, Principal, Restriction};
use crate::model::role::Role;
use crate::model::user::User;

impl Role {
    /// Owners give each other the role and take it away. An owner's account stays out of their reach.
    fn is_co_owner_of(&self, other: &Self) -> bool {
        self == Self::tenant_owner() && other == self
    }

    /// For making `other` a person's role.
    pub fn check_appoints(&self, other: &Self) -> Result<()> {
        if self.is_co_owner_of(other) { Ok(()) } else { self.check_hands_out(other) }
    }
}

impl Principal {
    /// Only a session counts, or else an owner's leaked key could put the owner out.
    pub(in crate::model) fn is_co_owner_of(&self, other: &Role) -> bool {
        self.signed_in().is_some() && self.role.is_co_owner_of(other)
    }

    /// For making `role` a person's role, by a grant or an invitation.
    pub fn check_appoints(&self, role: &Role) -> Result<()> {
        if self.is_co_owner_of(role) { Ok(()) } else { self.role.check_hands_out(role) }
    }

    /// Making a tenant goes beyond any that backs the session. What another tenant requires is no hindrance.
    pub fn check_may_found(&self) -> Result<()> {
        ensure!(!self.user()?.must_change_password, Error::forbidden(Restriction::PasswordChange.detail()));
        ensure!(self.backer().is_none(), Error::forbidden(OWN_SIGN_IN_REQUIRED));
        Ok(())
    }
}

impl User {
    /// Whether the user is an owner of the tenant who can act there.
    pub fn owns(&self, tenant: &TenantId) -> bool {
        let owner = self.membership(tenant).is_some_and(|held| held.role == Role::tenant_owner().id);
        owner && self.is_active() && !self.is_disabled_in(tenant)
    }

    pub fn founded(&self) -> &[TenantId] {
        &self.marks.founded
    }

    /// Makes the user the owner of a new tenant. `standing` are those of `founded` that have not been deleted.
    pub fn found(&mut self, tenant: &TenantId, mut standing: Vec<TenantId>, cap: usize) -> Result<()> {
        let full = format!("You have made {cap} organisations, which is the limit. The service's admins can make more");
        ensure!(standing.len() < cap, Error::conflict(full));
        standing.push(tenant.clone());
        self.marks.founded = standing;
        self.accept(tenant, &Role::tenant_owner().id)
    }
}
