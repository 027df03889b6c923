//! Carrying out a handover, as `model::account` decides it, with its sessions and audit entries.

use super::context::Context;
use super::user_edit::UserEdit;
use crate::model::account::{Handover, MailboxProof};
use crate::model::event::Event;
use crate::model::id::{RoleId, TenantId};
use crate::model::job::Task;
use crate::model::link::Purpose;
use crate::model::name::Email;
use crate::model::session::{EndReason, Proof, Session, SignInMethod};
use crate::model::user::User;
use crate::store::{Claim, Tx};
use crate::{Error, Result, ensure};

/// Mails the user a link with which they can say yes to what the tenant claims.
pub fn ask_to_accept(cx: &Context, tx: &mut Tx, user: &User, tenant: &TenantId, role: &RoleId) {
    let (tenant_id, role, invited_by) = (tenant.clone(), role.clone(), user.id.clone());
    let purpose = Purpose::Invitation { tenant_id, role, invited_by, confirms: true, listed_as: None, next: None };
    tx.create(&cx.job(Task::Link { email: user.email.clone(), purpose }).caused_by(Some(tenant)));
    tx.audit(cx.entry(Event::TenantMemberAsked).tenant(Some(tenant)).with("email", &user.email));
}

impl<'a> UserEdit<'a> {
    /// `kept` is the session that the prover is signed in with.
    pub fn hand_over(&mut self, handover: Handover, shown: Option<&Proof>, kept: Option<&Session>) {
        let (cx, custodian) = (self.cx, self.user.custodian().cloned());
        let entry =
            cx.entry(Event::UserHandedOver).of(&self.user).on("user", &self.user.id).with("email", &self.user.email);
        self.tx.audit(entry.with("to", if handover == Handover::ToPerson { "person" } else { "provider" }));
        self.user.hand_over(handover, shown, cx.now());
        // A provider's session that only custody confined would become the person's.
        let safe = |session: &&Session| {
            !session.proof.method.is_federated() || session.proof.confined_to.is_some() || custodian.is_none()
        };
        let kept = kept.filter(safe).map(|session| &session.id);
        let others: Vec<_> = self.user.sessions.iter().filter(|id| Some(*id) != kept).cloned().collect();
        let by_provider = shown.is_some_and(|proof| proof.method.is_federated()) && kept.is_none();
        self.user.session_epoch += 1;
        self.end_sessions(&others, if by_provider { EndReason::AccountLinked } else { EndReason::HandedOver }, None);
    }

    /// "It is my account", from someone who has proved the mailbox, and may be signed in with `session`. Never returns
    /// `HandsOver` without having done so.
    pub fn claim_account(&mut self, session: Option<&Session>) -> MailboxProof {
        let session = session.filter(|session| self.cx.check_session(&self.user, session).is_ok());
        let session = session.filter(|session| session.proof.method != SignInMethod::DeviceCode);
        let shown = session.map(|session| &session.proof);
        let outcome = self.user.mailbox_proof(shown);
        match outcome {
            MailboxProof::Known => self.user.note_mailbox_proved(),
            MailboxProof::HandsOver => self.hand_over(Handover::ToPerson, shown, session),
            MailboxProof::Waits | MailboxProof::OfTenant(_) => {}
        }
        outcome
    }

    /// "I do not know this account": it gives up the address, and its tenant is told.
    pub async fn release_address(&mut self) -> Result<()> {
        let (cx, refusal) =
            (self.cx, "This account cannot give up its address. Reset its password, or ask an administrator");
        ensure!(self.user.may_be_disowned(), Error::conflict(refusal));
        let mut name = self.user.name_after_disowning();
        if let Some(wanted) = &name
            && cx.store.claimant(&Claim::Former(wanted.clone())).await?.is_some()
        {
            name = None;
        }
        let (placeholder, tenant) =
            (Email::placeholder(cx.random.bytes()), self.user.custodian().or(self.user.home_tenant()));
        let entry = cx.entry(Event::UserDisowned).of(&self.user).tenant(tenant).on("user", &self.user.id);
        self.tx.audit(entry.with("email", &self.user.email).with("placeholder", &placeholder));
        self.user.give_up_address(placeholder, name);
        self.user.session_epoch += 1;
        Ok(())
    }

    /// As `release_address`, and returns the edit of a new account with the address, which commits both.
    pub async fn disown(mut self) -> Result<UserEdit<'a>> {
        let cx = self.cx;
        let mut fresh = User { email_verified: true, ..User::new(cx.random.id(), self.user.email.clone(), cx.now()) };
        fresh.take_answered_offers(&self.user, cx.now());
        self.release_address().await?;
        let mut edit = self.succeeded_by(fresh).by_way_of("handover");
        let entry = cx.entry(Event::UserCreated).of(&edit.user).on("user", &edit.user.id);
        edit.tx.audit(entry.with("email", &edit.user.email).with("source", "handover"));
        Ok(edit)
    }
}
