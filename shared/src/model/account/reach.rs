//! Rules 1 and 2: who backs a way in, and how far it then reaches.

use serde::{Deserialize, Serialize};

use super::{Custody, Marks};
use crate::model::id::{RoleId, SessionId, TenantId};
use crate::model::role::Role;
use crate::model::session::{Proof, Session, SignInMethod};
use crate::model::user::{Identity, Membership, Password, User};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PasswordBacker {
    /// The person, or the custodian if there is one.
    #[default]
    Account,
    Tenant(TenantId),
    /// Set under proof of the mailbox. The sign-in that passes the second factor with it completes the handover.
    Mailbox,
    /// Chosen by whoever registered, who was never shown to be the one who confirmed the mail.
    Registrant,
}

impl PasswordBacker {
    pub(super) fn is_plain(&self) -> bool {
        *self == Self::Account
    }

    pub fn of(backer: Option<&TenantId>) -> Self {
        backer.cloned().map_or(Self::Account, Self::Tenant)
    }
}

/// The most that a session from a connection may do. A built-in role is stored by name, to keep sessions small.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ceiling {
    BuiltIn(RoleId),
    Defined(Role),
}

impl Ceiling {
    pub fn of(role: &Role) -> Self {
        let built_in = Role::built_in(role.id.as_str()) == Some(role);
        if built_in { Self::BuiltIn(role.id.clone()) } else { Self::Defined(role.clone()) }
    }

    pub fn cap(&self, role: &Role) -> Role {
        match self {
            Self::BuiltIn(id) => Role::built_in(id.as_str()).map_or_else(Role::none, |ceiling| role.capped_by(ceiling)),
            Self::Defined(ceiling) => role.capped_by(ceiling),
        }
    }
}

impl Proof {
    /// What is left of the user's `role` in `tenant` for a session with this proof.
    pub fn cap(&self, tenant: &TenantId, role: Role) -> Role {
        match self.ceiling.as_ref().filter(|_| self.ceiling_in.as_ref().is_none_or(|only| only == tenant)) {
            Some(ceiling) => ceiling.cap(&role),
            None => role,
        }
    }

    /// Whether what was granted under one of the proofs would reach no further under the other.
    pub fn reaches_as(&self, other: &Self) -> bool {
        (&self.confined_to, &self.ceiling, &self.ceiling_in) == (&other.confined_to, &other.ceiling, &other.ceiling_in)
    }

    /// Adds what the browser's earlier session showed at a tenant's provider, so that going further than that tenant
    /// does not lose it.
    pub fn stepping_up_from(self, earlier: &Self) -> Self {
        match earlier.confined_to.clone().filter(|_| earlier.identity.is_some() && self.identity.is_none()) {
            None => self,
            ceiling_in => {
                let Self { identity, ceiling, groups, .. } = earlier.clone();
                Self { identity, ceiling, ceiling_in, groups, ..self }
            }
        }
    }
}

impl User {
    /// The tenant that backs a session with this proof, and so the only one that it reaches.
    pub fn backer_of<'a>(&'a self, proof: &'a Proof) -> Option<&'a TenantId> {
        proof.confined_to.as_ref().or(self.custodian())
    }

    pub fn identity_backer<'a>(&'a self, identity: &'a Identity) -> Option<&'a TenantId> {
        identity.confined_to.as_ref().or(self.custodian())
    }

    pub(super) fn password_tenant(&self) -> Option<&TenantId> {
        match &self.marks.password {
            PasswordBacker::Tenant(tenant) => Some(tenant),
            _ => None,
        }
    }

    pub fn has_own_password(&self) -> bool {
        self.password.is_some() && self.password_tenant().or(self.custodian()).is_none()
    }

    /// A file has no marks, so an import would take one tenant's password for the person's, in all their tenants.
    pub fn is_password_portable(&self) -> bool {
        self.password_tenant().is_none_or(|backer| self.belongs_only_to(backer))
    }

    pub fn set_password(&mut self, password: Password, backer: PasswordBacker) {
        let custodians = matches!(&backer, PasswordBacker::Tenant(tenant) if Some(tenant) == self.custodian());
        self.marks.password = if custodians { PasswordBacker::Account } else { backer };
        (self.password, self.must_change_password, self.awaits_password) = (Some(password), false, false);
    }

    pub fn drop_password(&mut self) {
        (self.password, self.must_change_password, self.marks.password) = (None, false, PasswordBacker::Account);
        self.awaits_password = false;
    }

    /// For an account whose mail was confirmed by someone who did not show the password that it was registered with.
    pub fn hold_for_registrant(&mut self) {
        self.marks.custody = Some(Custody::Tenant(TenantId::initial()));
        self.marks.password = PasswordBacker::Registrant;
    }

    /// For `Proof::begun_in`: the tenant whose page a sign-in began on counts only if it is one of the user's.
    pub fn own_among(&self, page_of: Option<&TenantId>) -> Option<TenantId> {
        page_of.filter(|tenant| self.membership(tenant).is_some()).cloned()
    }

    /// What showing the password proves.
    pub fn password_proof(&self) -> Proof {
        Proof { confined_to: self.password_tenant().cloned(), ..Proof::by(SignInMethod::Password) }
    }

    /// Whether a session with this backer may change the password, given that it knows the present one.
    pub fn may_change_password(&self, backer: Option<&TenantId>) -> bool {
        self.is_spoken_for_by(backer) || self.password_tenant() == backer
    }

    /// The new password is the person's if the session or the old password was.
    pub fn change_password(&mut self, password: Password, backer: Option<&TenantId>) {
        let mark = match (backer, self.marks.password.clone()) {
            (None, _) | (_, PasswordBacker::Mailbox) => PasswordBacker::Account,
            (Some(_), mark) => mark,
        };
        self.set_password(password, mark);
    }

    /// Whether a backer's word counts for the whole account: for its sessions, identities and apps, and as `sub`.
    pub fn is_spoken_for_by(&self, backer: Option<&TenantId>) -> bool {
        self.apart(backer).is_none_or(|tenant| self.may_be_entered_by(tenant))
    }

    /// Whether a session may use the membership. One that is kept to providers takes one of those, or the tenant's word.
    pub fn lets_in(&self, proof: &Proof, membership: &Membership) -> bool {
        let shown = self.identities.iter().find(|identity| Some(&identity.id) == proof.identity.as_ref());
        membership.provider_only.is_empty()
            || self.backer_of(proof) == Some(&membership.tenant_id)
            || shown.is_some_and(|identity| membership.provider_only.contains(&identity.provider_id))
    }

    /// The live sessions that count against one backer's cap, oldest first.
    pub fn sessions_backed_by(&self, backer: Option<&TenantId>) -> Vec<SessionId> {
        let marked = |id: &SessionId| self.marks.sessions.iter().find(|(own, _)| own == id).map(|(_, tenant)| tenant);
        self.sessions.iter().filter(|id| self.apart(marked(id)) == self.apart(backer)).cloned().collect()
    }

    pub fn add_session(&mut self, session: &Session) {
        let marked = |tenant: &TenantId| (session.id.clone(), tenant.clone());
        let named = session.tenant_id.as_ref().or(session.proof.begun_in.as_ref());
        let chosen = named.filter(|tenant| Some(*tenant) != self.home_tenant()).map(marked);
        let Marks { sessions, sessions_in, .. } = &mut self.marks;
        for (marks, own) in [(sessions, session.proof.confined_to.as_ref().map(marked)), (sessions_in, chosen)] {
            marks.retain(|(id, _)| self.sessions.contains(id));
            marks.extend(own);
        }
        self.sessions.push(session.id.clone());
    }

    /// Whose audit log the session's end belongs in.
    pub fn tenant_of_session(&self, id: &SessionId) -> Option<&TenantId> {
        let mut marks = self.marks.sessions.iter().chain(&self.marks.sessions_in);
        marks.find(|(marked, _)| marked == id).map(|(_, tenant)| tenant).or(self.home_tenant())
    }
}

/// For a list that all backers share: if it is full, takes out the oldest item of whoever has the most, so that no
/// backer can crowd another out. Returns false, and takes nothing, if `backer` has as many as anyone.
pub fn make_room<T>(
    list: &mut Vec<T>,
    limit: usize,
    backer: Option<&TenantId>,
    backer_of: impl Fn(&T) -> Option<&TenantId>,
) -> bool {
    if list.len() < limit {
        return true;
    }
    let held = |one: Option<&TenantId>| list.iter().filter(|item| backer_of(item) == one).count();
    let most = list.iter().map(|item| held(backer_of(item))).max().unwrap_or_default();
    let oldest = list.iter().position(|item| held(backer_of(item)) == most).filter(|_| held(backer) < most);
    oldest.map(|oldest| list.remove(oldest)).is_some()
}
