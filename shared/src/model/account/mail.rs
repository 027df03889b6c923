//! Rule 6: mail opens every tenant that wants the person, but is no way round a provider. A tenant that has shut
//! someone out at its provider must not find them back by a password reset.

use crate::model::id::{ProviderId, TenantId};
use crate::model::session::{Proof, SignInMethod};
use crate::model::user::{Membership, User};

/// A connection that exists, and whose ceiling would let the user in.
pub struct LiveProvider {
    pub id: ProviderId,
    pub tenant_id: Option<TenantId>,
}

impl User {
    /// The user's live providers that reach `backer` alone, or with `None`, the whole account.
    fn providers_for(&self, backer: Option<&TenantId>, live: &[LiveProvider]) -> Vec<ProviderId> {
        let serves = |provider: &&LiveProvider| {
            let mut own = self.identities.iter().filter(|identity| identity.provider_id == provider.id);
            own.any(|identity| provider.tenant_id.as_ref().or(self.identity_backer(identity)) == backer)
        };
        live.iter().filter(serves).map(|provider| provider.id.clone()).collect()
    }

    /// The providers that are the only way into the membership's tenant. Empty if there is another.
    fn only_ways_into(&self, membership: &Membership, live: &[LiveProvider]) -> Vec<ProviderId> {
        let tenant = &membership.tenant_id;
        let mut kept = membership.provider_only.clone();
        kept.retain(|id| live.iter().any(|provider| provider.id == *id));
        let by_password = self.password.is_some() && self.password_tenant().is_none_or(|backer| backer == tenant);
        if kept.is_empty() && by_password {
            return kept;
        }
        let mut linked = self.providers_for(Some(tenant), live);
        linked.retain(|id| !kept.contains(id));
        [kept, linked].concat()
    }

    /// The platform's provider reaches every tenant, so where it is the only way in, mail opens none.
    pub fn is_kept_to_platform_provider(&self, live: &[LiveProvider]) -> bool {
        self.password.is_none() && !self.providers_for(None, live).is_empty()
    }

    /// Whether a reset or a sign-in link would open anything.
    pub fn may_use_mail(&self, live: &[LiveProvider]) -> bool {
        let moved_by = self.marks.address_moved_by.as_ref();
        let mut reached =
            self.memberships.iter().filter(|held| moved_by.is_none_or(|only| *only == held.tenant_id)).peekable();
        let open = reached.peek().is_none() || reached.any(|held| self.only_ways_into(held, live).is_empty());
        // No one tenant's word counts for the whole of a shared account, so its owner needs a session of their own.
        let shared = moved_by.is_none() && self.memberships.len() > 1;
        self.is_active() && !self.is_kept_to_platform_provider(live) && (open || shared || self.platform_role.is_some())
    }

    /// To be called before a mailed link gives a way in: it closes to that the tenants that it must not open.
    pub fn keep_to_providers(&mut self, live: &[LiveProvider]) {
        let kept: Vec<_> = self.memberships.iter().map(|membership| self.only_ways_into(membership, live)).collect();
        self.memberships.iter_mut().zip(kept).for_each(|(membership, only)| membership.provider_only = only);
    }

    pub fn is_kept_to_providers(&self) -> bool {
        self.memberships.iter().any(|membership| !membership.provider_only.is_empty())
    }

    /// Opens the tenants whose providers are gone.
    pub fn forget_lost_providers(&mut self, live: &[LiveProvider]) {
        for membership in &mut self.memberships {
            membership.provider_only.retain(|id| live.iter().any(|provider| provider.id == *id));
        }
    }

    /// What following a sign-in link proves.
    pub fn link_proof(&self) -> Proof {
        Proof { confined_to: self.marks.address_moved_by.clone(), ..Proof::by(SignInMethod::MagicLink) }
    }
}
