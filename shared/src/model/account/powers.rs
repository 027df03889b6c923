//! Rule 4: what a tenant, or the platform, may do to an account. `by` is the tenant, or `None` for the platform.

use super::{Custody, PasswordBacker};
use crate::model::id::TenantId;
use crate::model::name::Email;
use crate::model::user::{User, UserStatus};

/// What becomes of a tenant's provider that gives an account's address.
#[derive(Debug, PartialEq)]
pub enum ProviderAccess {
    Link,
    /// The person is asked, by mail.
    Ask,
    Refuse,
}

impl User {
    fn is_open_to(&self, tenant: &TenantId) -> bool {
        self.membership(tenant).is_some() && (self.custodian() == Some(tenant) || self.has_accepted(tenant))
    }

    /// Whether the tenant may do what amounts to signing in as the user: set their password or address, reset their
    /// factors, or enrol a device for them.
    pub fn may_be_entered_by(&self, tenant: &TenantId) -> bool {
        self.is_open_to(tenant) && self.belongs_only_to(tenant)
    }

    pub fn access_for_provider(&self, tenant: &TenantId) -> ProviderAccess {
        if self.platform_role.is_some() || self.removed_at(tenant).is_some() {
            ProviderAccess::Refuse
        } else if self.is_open_to(tenant) {
            ProviderAccess::Link
        } else if self.is_disabled_by_platform() || self.is_disabled_in(tenant) {
            ProviderAccess::Refuse
        } else {
            ProviderAccess::Ask
        }
    }

    /// Whether the tenant may give the user a role: a member, or one of its own accounts that it had put out.
    pub fn may_be_placed_by(&self, tenant: &TenantId) -> bool {
        self.membership(tenant).is_some() || (self.custodian() == Some(tenant) && self.removed_at(tenant).is_some())
    }

    /// The platform's word that the password and the factors are the person's.
    pub(super) fn vouch(&mut self) {
        self.marks.custody = Some(Custody::Person);
        // With custody gone, there is nothing left to hand over within the tenant.
        self.identities.iter_mut().for_each(|identity| identity.hands_over &= identity.confined_to.is_none());
        if self.marks.password != PasswordBacker::Mailbox {
            self.marks.password = PasswordBacker::Account;
        }
    }

    /// The platform's word that the account is that of the mailbox's owner.
    pub fn vouch_for_address(&mut self) {
        if !self.is_proved() {
            self.vouch();
        }
        self.confirm_address();
    }

    /// Takes back the platform's word on an account that nobody has used, which is then its one tenant's to hold.
    pub fn doubt_address(&mut self) {
        (self.email_verified, self.marks.custody) = (false, None);
        self.pin_custody();
    }

    /// Whether nobody has signed in to the account, or set or reset anything in it, since it was imported.
    pub fn is_as_imported(&self) -> bool {
        let own_password = self.password.as_ref().is_some_and(|password| !password.imported);
        self.last_login_at.is_none() && self.session_epoch == 0 && !own_password
    }

    /// `by` is the tenant whose import has made or changed the account, or `None` for the platform's that has made it.
    pub fn mark_imported(&mut self, by: Option<&TenantId>) {
        self.marks.platforms_import = by.is_none() && !self.email_verified;
    }

    pub fn is_platforms_import(&self) -> bool {
        self.marks.platforms_import
    }

    pub fn mark_adjusted(&mut self) {
        self.marks.adjusted = true;
    }

    pub fn was_adjusted(&self) -> bool {
        self.marks.adjusted
    }

    pub(super) fn confirm_address(&mut self) {
        (self.email_verified, self.marks.address_moved_by) = (true, None);
        self.identities.iter_mut().for_each(|identity| identity.hands_over = false);
        if self.marks.password == PasswordBacker::Mailbox {
            self.marks.password = PasswordBacker::Account;
        }
    }

    /// The new address is unverified, and what was begun from the old mailbox ends. If a tenant moves the person's
    /// account, whoever proves the new mailbox does so on that tenant's word.
    pub fn change_address(&mut self, email: Email, by: Option<&TenantId>) {
        if !email.is_same_mailbox(&self.email) {
            self.forget_mailbox();
            self.marks.address_moved_by = self.apart(by).cloned();
            self.marks.former_name = None;
        }
        self.email = email.in_one_spelling();
    }

    pub(super) fn forget_mailbox(&mut self) {
        (self.email_verified, self.awaits_password) = (false, false);
        self.marks.offers.clear();
        self.identities.retain(|identity| !identity.hands_over);
        self.identities.iter_mut().for_each(|identity| identity.verified = false);
        if self.marks.password == PasswordBacker::Mailbox {
            self.drop_password();
        }
    }

    /// A tenant's disabling never replaces the platform's.
    pub fn disable(&mut self, by: Option<&TenantId>) {
        if !self.is_disabled_by_platform() {
            (self.status, self.marks.disabled_by) = (UserStatus::Disabled, by.cloned());
        }
    }

    pub fn enable(&mut self) {
        (self.status, self.marks.disabled_by) = (UserStatus::Active, None);
    }

    pub fn enable_in(&mut self, tenant: &TenantId) {
        self.membership_mut(tenant).into_iter().for_each(|membership| membership.disabled = false);
    }

    pub fn is_disabled_by_platform(&self) -> bool {
        !self.is_active() && self.marks.disabled_by.is_none()
    }

    /// Whether that tenant has disabled the user.
    pub fn is_disabled_in(&self, tenant: &TenantId) -> bool {
        let whole = !self.is_active() && self.marks.disabled_by.as_ref() == Some(tenant);
        whole || self.membership(tenant).is_some_and(|membership| membership.disabled)
    }

    /// A tenant shuts someone out of itself alone. Once they are wanted elsewhere, its disabling of the account
    /// becomes that of its membership.
    pub fn confine_disabling(&mut self) {
        if let Some(tenant) = self.marks.disabled_by.clone().filter(|_| !self.is_active()) {
            self.enable();
            self.membership_mut(&tenant).into_iter().for_each(|membership| membership.disabled = true);
        }
    }
}
