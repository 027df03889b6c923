//! Second factors by backer. One that was added from a tenant's session counts in that tenant alone, so it can neither
//! open another tenant nor keep the person out of one.

use serde::{Deserialize, Serialize};

use crate::model::id::TenantId;
use crate::model::secret::Digest;
use crate::model::session::{Proof, SecondFactor};
use crate::model::user::{Totp, User};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct TenantFactors {
    pub tenant_id: TenantId,
    totp: Option<Totp>,
    recovery_codes: Vec<Digest>,
    passkeys: Vec<Digest>,
}

/// One backer's factors.
#[derive(Clone, Copy)]
pub struct FactorSet<'a> {
    /// `None` for the account's own.
    pub tenant: Option<&'a TenantId>,
    totp: Option<&'a Totp>,
    pub recovery_codes: &'a [Digest],
    pub passkeys: &'a [Digest],
}

impl FactorSet<'_> {
    pub fn has_totp(&self) -> bool {
        self.totp.is_some_and(|totp| totp.active)
    }

    fn is_empty(&self) -> bool {
        !self.has_totp() && self.passkeys.is_empty()
    }
}

pub struct FactorsMut<'a> {
    pub totp: &'a mut Option<Totp>,
    pub recovery_codes: &'a mut Vec<Digest>,
    pub passkeys: &'a mut Vec<Digest>,
}

impl User {
    /// The sets that have a factor in them, the account's own first.
    pub fn all_factors(&self) -> impl Iterator<Item = FactorSet<'_>> {
        let own = FactorSet {
            tenant: None,
            totp: self.totp.as_ref(),
            recovery_codes: &self.recovery_codes,
            passkeys: &self.passkeys,
        };
        let tenants = self.marks.factors.iter().map(|set| FactorSet {
            tenant: Some(&set.tenant_id),
            totp: set.totp.as_ref(),
            recovery_codes: &set.recovery_codes,
            passkeys: &set.passkeys,
        });
        [own].into_iter().chain(tenants).filter(|set| !set.is_empty())
    }

    /// The sets from which a sign-in with this backer must pass a factor. The person is asked for a tenant's only if
    /// they have none of their own and no other tenant.
    pub fn factors_asked(&self, backer: Option<&TenantId>) -> Vec<FactorSet<'_>> {
        let tenant = backer.or(self.sole_tenant().filter(|_| !self.has_second_factor()));
        self.all_factors().filter(|set| set.tenant.is_none() || set.tenant == tenant).collect()
    }

    pub fn has_factor_for(&self, backer: Option<&TenantId>) -> bool {
        !self.factors_asked(backer).is_empty()
    }

    /// The sets that a session with this backer may see and remove, its own first.
    pub fn factors_managed_by(&self, backer: Option<&TenantId>) -> Vec<FactorSet<'_>> {
        let own = self.apart(backer);
        let mut sets: Vec<_> =
            self.all_factors().filter(|set| set.tenant == own || self.is_spoken_for_by(backer)).collect();
        sets.sort_by_key(|set| set.tenant != own);
        sets
    }

    /// The set to which a session with this backer adds.
    pub fn factors_mut(&mut self, backer: Option<&TenantId>) -> FactorsMut<'_> {
        let (tenant, sets) = (self.apart(backer), &mut self.marks.factors);
        if let Some(tenant) = tenant.filter(|tenant| sets.iter().all(|set| set.tenant_id != **tenant)) {
            sets.push(TenantFactors {
                tenant_id: tenant.clone(),
                totp: None,
                recovery_codes: Vec::new(),
                passkeys: Vec::new(),
            });
        }
        match sets.iter_mut().find(|set| Some(&set.tenant_id) == tenant) {
            Some(set) => {
                FactorsMut { totp: &mut set.totp, recovery_codes: &mut set.recovery_codes, passkeys: &mut set.passkeys }
            }
            None => FactorsMut {
                totp: &mut self.totp,
                recovery_codes: &mut self.recovery_codes,
                passkeys: &mut self.passkeys,
            },
        }
    }

    pub fn set_with_passkey(&self, id: &Digest) -> Option<FactorSet<'_>> {
        self.all_factors().find(|set| set.passkeys.contains(id))
    }

    /// A tenant's factor that the person has passed after a way in of their own is theirs from then on.
    pub fn adopt_passed_factor(&mut self, proof: &Proof) {
        let adoptable = self.backer_of(proof).is_none() && !self.has_second_factor();
        let Some(tenant) = self.sole_tenant().filter(|_| adoptable).cloned() else { return };
        let Some(set) = self.marks.factors.iter_mut().find(|set| set.tenant_id == tenant) else { return };
        match proof.second_factor {
            None => {}
            Some(SecondFactor::Passkey) => {
                self.passkeys.extend(set.passkeys.extract_if(.., |id| Some(&*id) == proof.passkey.as_ref()));
            }
            Some(_) => (self.totp, self.recovery_codes) = (set.totp.take(), std::mem::take(&mut set.recovery_codes)),
        }
    }

    pub fn drop_second_factors(&mut self) {
        self.totp = None;
        self.recovery_codes.clear();
        self.passkeys.clear();
        self.marks.factors.clear();
    }
}
