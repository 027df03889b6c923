//! Rule 5: the first proof of the mailbox hands the address over, with the account or without it.

use serde::{Deserialize, Serialize};

use super::{Custody, PasswordBacker};
use crate::model::id::TenantId;
use crate::model::name::Email;
use crate::model::session::{Proof, SecondFactor, SignInMethod};
use crate::model::time::Time;
use crate::model::user::User;

/// What it does when someone proves the mailbox and says that the account is theirs.
#[derive(Clone, Debug, PartialEq)]
pub enum MailboxProof {
    /// The account is the person's already.
    Known,
    HandsOver,
    /// The handover waits for the sign-in that passes the account's second factor.
    Waits,
    /// This tenant chose the mailbox, so the proof is only its word.
    OfTenant(TenantId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Handover {
    ToPerson,
    /// The custodian's provider has verified an address that was only claimed. The tenant keeps custody.
    WithinTenant,
}

/// The address that an account had before its owner disowned it. It still signs in under that in one tenant.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FormerName {
    pub tenant_id: TenantId,
    pub email: Email,
}

impl User {
    /// `session` is the proof of the account's session that the prover is signed in with, if any.
    pub fn mailbox_proof(&self, session: Option<&Proof>) -> MailboxProof {
        let passed = !self.has_second_factor() || session.is_some_and(|proof| proof.second_factor.is_some());
        match &self.marks.address_moved_by {
            _ if self.is_proved() => MailboxProof::Known,
            Some(_) if passed && session.is_some_and(|proof| self.backer_of(proof).is_none()) => MailboxProof::Known,
            Some(tenant) => MailboxProof::OfTenant(tenant.clone()),
            None if passed => MailboxProof::HandsOver,
            None => MailboxProof::Waits,
        }
    }

    /// Whether the mailbox's owner may say "I do not know this account".
    pub fn may_be_disowned(&self) -> bool {
        !self.is_proved() && self.platform_role.is_none() && !self.is_disabled_by_platform()
    }

    /// Whether a tenant moved the account to its address. Proof of that mailbox then takes nothing from the tenant.
    pub fn was_moved(&self) -> bool {
        self.marks.address_moved_by.is_some()
    }

    /// Whether a hosted page asks whose account it is. Someone who confirmed its registration has said so already.
    pub fn is_in_question(&self) -> bool {
        !self.email_verified && self.may_be_disowned()
    }

    /// The handover that a provider's verified address makes when it is first linked. `realm` is the provider's tenant.
    pub fn handover_by_provider(&self, realm: Option<&TenantId>) -> Option<Handover> {
        match realm {
            None => (!self.is_proved() && self.marks.address_moved_by.is_none()).then_some(Handover::ToPerson),
            Some(_) => {
                let settled = self.identities.iter().any(|identity| identity.verified && !identity.hands_over);
                (self.custodian() == realm && !settled).then_some(Handover::WithinTenant)
            }
        }
    }

    /// The handover that has been waiting for a sign-in with this proof.
    pub fn handover_due(&self, proof: &Proof) -> Option<Handover> {
        let identity = self.identities.iter().find(|identity| Some(&identity.id) == proof.identity.as_ref());
        let by_password = proof.method == SignInMethod::Password && self.marks.password == PasswordBacker::Mailbox;
        match identity.filter(|identity| identity.hands_over && proof.method.is_federated()) {
            Some(identity) => self.handover_by_provider(identity.confined_to.as_ref()),
            None if by_password || proof.claims_account => self.handover_by_provider(None),
            None => None,
        }
    }

    /// Drops every way in that the prover did not show. The caller ends the sessions.
    pub fn hand_over(&mut self, handover: Handover, shown: Option<&Proof>, now: Time) {
        let by_password = shown.is_some_and(|proof| proof.method == SignInMethod::Password);
        let (identity, passkey) =
            (shown.and_then(|proof| proof.identity.as_ref()), shown.and_then(|proof| proof.passkey.as_ref()));
        let factor = shown.and_then(|proof| proof.second_factor);
        self.key_epoch += 1;
        self.consents.clear();
        self.marks.factors.clear();
        self.identities.retain(|kept| Some(&kept.id) == identity);
        self.passkeys.retain(|kept| Some(kept) == passkey);
        self.totp.take_if(|_| !matches!(factor, Some(SecondFactor::Totp | SecondFactor::RecoveryCode)));
        self.recovery_codes.retain(|_| factor == Some(SecondFactor::RecoveryCode));
        if !by_password {
            self.drop_password();
        }
        if handover == Handover::WithinTenant {
            self.identities.iter_mut().for_each(|identity| identity.hands_over = false);
            self.marks.offers.retain(|offer| !offer.answered);
            return;
        }
        if let Some(tenant) = self.custodian().cloned() {
            self.end_custody(&tenant, shown.is_some_and(|proof| proof.method == SignInMethod::Passkey));
        }
        self.marks.custody = Some(Custody::Person);
        self.confirm_address();
        self.confine_disabling();
        self.take_answered_offers(&self.clone(), now);
    }

    /// The tenant may know what it set, so the password and the identity that were shown stay its own. Having used one
    /// of its ways in, the person knows the tenant, and the membership is accepted.
    fn end_custody(&mut self, tenant: &TenantId, by_passkey: bool) {
        let mut knows_tenant = by_passkey;
        if self.password.is_some() && self.marks.password != PasswordBacker::Mailbox {
            let registered = self.marks.password == PasswordBacker::Registrant;
            self.marks.password = PasswordBacker::of(Some(tenant).filter(|_| !registered));
            knows_tenant = true;
        }
        for identity in self.identities.iter_mut().filter(|identity| !identity.hands_over) {
            identity.confined_to.get_or_insert(tenant.clone());
            knows_tenant = true;
        }
        // Confirming a registration was a yes to the tenant that it leads to.
        let claimed = !knows_tenant && !self.email_verified;
        self.membership_mut(tenant).into_iter().for_each(|membership| membership.claimed = claimed);
    }

    /// Joins the tenants that the mailbox's owner has said yes to on `from`, as far as there is room.
    pub fn take_answered_offers(&mut self, from: &Self, now: Time) {
        for offer in from.offers(now).filter(|offer| offer.answered) {
            drop(self.accept_invitation(&offer.tenant_id, &offer.role));
        }
    }

    /// For `MailboxProof::Known`.
    pub fn note_mailbox_proved(&mut self) {
        self.confirm_address();
    }

    pub fn former_name(&self) -> Option<&FormerName> {
        self.marks.former_name.as_ref()
    }

    /// The name that the account would go on signing in under, if it were disowned.
    pub fn name_after_disowning(&self) -> Option<FormerName> {
        let tenant = self.custodian().or(self.home_tenant())?;
        Some(FormerName { tenant_id: tenant.clone(), email: self.email.clone() })
    }

    /// "I do not know this account": it keeps all else, and gives up the address.
    pub fn give_up_address(&mut self, placeholder: Email, former_name: Option<FormerName>) {
        self.forget_mailbox();
        (self.email, self.marks.former_name) = (placeholder, former_name);
    }
}
