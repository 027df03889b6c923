//! Rule 3: a membership is accepted, or only claimed. A claim on an account that the tenant did not make is an *offer*,
//! which is kept off the list of memberships, so that it gives and counts for nothing.

use serde::{Deserialize, Serialize};

use crate::model::error::Result;
use crate::model::id::{RoleId, TenantId};
use crate::model::role::Role;
use crate::model::time::{DAY, Time};
use crate::model::user::{MAX_MEMBERSHIPS, Membership, User};

/// The oldest that the person has not answered gives way.
const MAX_OFFERS: usize = 10;
const OFFER_SECONDS: i64 = 7 * DAY;

#[derive(Clone, Serialize, Deserialize)]
pub struct Offer {
    pub tenant_id: TenantId,
    pub role: RoleId,
    /// The mailbox's owner has said yes, and it waits for the handover.
    pub(super) answered: bool,
    expires_at: Time,
}

/// That a tenant put the user out, and when.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Removal {
    tenant_id: TenantId,
    at: Time,
}

impl User {
    pub(super) fn membership_mut(&mut self, tenant: &TenantId) -> Option<&mut Membership> {
        self.memberships.iter_mut().find(|membership| membership.tenant_id == *tenant)
    }

    pub fn has_accepted(&self, tenant: &TenantId) -> bool {
        self.custodian().is_none() && self.membership(tenant).is_some_and(|membership| !membership.claimed)
    }

    pub fn offers(&self, now: Time) -> impl Iterator<Item = &Offer> {
        self.marks.offers.iter().filter(move |offer| now < offer.expires_at)
    }

    /// The role that the tenant claims for the user or has given them.
    pub fn role_claimed_by(&self, tenant: &TenantId, now: Time) -> Option<RoleId> {
        let offered = self.offers(now).find(|offer| offer.tenant_id == *tenant).map(|offer| &offer.role);
        self.membership(tenant).map(|membership| &membership.role).or(offered).cloned()
    }

    /// `answered` is for an invitation that the mailbox's owner accepted before the handover could be made.
    pub fn offer(&mut self, tenant: &TenantId, role: &RoleId, answered: bool, now: Time) {
        let offers = &mut self.marks.offers;
        offers.retain(|offer| now < offer.expires_at && (offer.tenant_id != *tenant || (offer.answered && !answered)));
        if offers.iter().any(|offer| offer.tenant_id == *tenant) {
            return;
        }
        if offers.len() >= MAX_OFFERS {
            offers.remove(offers.iter().position(|offer| !offer.answered).unwrap_or_default());
        }
        offers.push(Offer {
            tenant_id: tenant.clone(),
            role: role.clone(),
            answered,
            expires_at: now.plus(OFFER_SECONDS),
        });
    }

    pub fn withdraw_offer(&mut self, tenant: &TenantId) {
        self.marks.offers.retain(|offer| offer.tenant_id != *tenant);
    }

    /// Whether a session with this backer can say yes for the person. A tenant's session is not the person's word, and
    /// an offer is made to an address.
    pub fn may_accept(&self, backer: Option<&TenantId>) -> bool {
        backer.is_none() && self.is_proved()
    }

    /// The person's yes. It adds, and never changes a role that the user has.
    pub fn accept(&mut self, tenant: &TenantId, role: &RoleId) -> Result<()> {
        self.confine_disabling();
        if role.is_platform() && self.platform_role.is_none() {
            self.take_platform_role(tenant, role)?;
        } else if !role.is_platform() && self.membership(tenant).is_none() {
            self.add_membership(tenant, role)?;
        }
        self.settle_membership(tenant);
        // One tenant's temporary password would hold the person up in all the others.
        if self.must_change_password && self.password_tenant().is_some_and(|backer| !self.belongs_only_to(backer)) {
            self.drop_password();
        }
        Ok(())
    }

    /// As `accept`. A tenant that invites an address has chosen to let its mailbox in, provider or not.
    pub fn accept_invitation(&mut self, tenant: &TenantId, role: &RoleId) -> Result<()> {
        self.accept(tenant, role)?;
        self.membership_mut(tenant).into_iter().for_each(|membership| membership.provider_only.clear());
        Ok(())
    }

    fn settle_membership(&mut self, tenant: &TenantId) {
        self.membership_mut(tenant).into_iter().for_each(|membership| membership.claimed = false);
        self.withdraw_offer(tenant);
        self.marks.removals.retain(|removal| removal.tenant_id != *tenant);
    }

    /// A role from an admin or a provider; `by` is their tenant. The platform's word accepts the membership, and where
    /// it takes an unproved account beyond its tenant, vouches for it.
    pub fn grant(&mut self, by: Option<&TenantId>, tenant: &TenantId, role: &Role) -> Result<()> {
        let further = role.is_platform() || (self.membership(tenant).is_none() && self.custodian() != Some(tenant));
        if by.is_none() && further && !self.is_proved() {
            self.vouch();
        }
        self.assign(tenant, role)?;
        self.marks.removals.retain(|removal| removal.tenant_id != *tenant);
        if by.is_none() && !role.is_platform() {
            self.settle_membership(tenant);
        }
        Ok(())
    }

    /// When the tenant last put the user out, unless it has let them back in.
    pub fn removed_at(&self, tenant: &TenantId) -> Option<Time> {
        self.marks.removals.iter().find(|removal| removal.tenant_id == *tenant).map(|removal| removal.at)
    }

    /// The tenant puts the user out. Neither its provider nor an earlier invitation brings them back.
    pub fn remove_from(&mut self, tenant: &TenantId, now: Time) {
        self.leave(tenant);
        let removals = &mut self.marks.removals;
        removals.retain(|removal| removal.tenant_id != *tenant);
        removals.drain(..removals.len().saturating_sub(MAX_MEMBERSHIPS - 1));
        removals.push(Removal { tenant_id: tenant.clone(), at: now });
    }

    /// The user's own leaving, which does not shake off having been disabled there.
    pub fn resign(&mut self, tenant: &TenantId, now: Time) {
        if self.is_disabled_in(tenant) { self.remove_from(tenant, now) } else { self.leave(tenant) }
    }

    /// Ends the membership or the offer, with the ways in that the tenant backs. A custodian keeps those, which are
    /// all that the account has.
    pub fn leave(&mut self, tenant: &TenantId) {
        self.memberships.retain(|membership| membership.tenant_id != *tenant);
        self.withdraw_offer(tenant);
        self.notes.retain(|notes| notes.tenant_id.as_ref() != Some(tenant));
        self.consents.retain(|consent| consent.client_tenant.as_ref() != Some(tenant));
        if self.custodian() == Some(tenant) {
            return;
        }
        self.identities.retain(|identity| identity.confined_to.as_ref() != Some(tenant));
        self.consents.retain(|consent| consent.confined_to.as_ref() != Some(tenant));
        self.marks.factors.retain(|set| set.tenant_id != *tenant);
        if self.password_tenant() == Some(tenant) {
            self.drop_password();
        }
    }
}
