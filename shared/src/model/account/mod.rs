//! Who speaks for an account. Users are global, but tenants make accounts and sign people in, so every route asks
//! these rules how far a tenant's word goes. `docs/access.md` explains them.
//!
//! 1. Every way in has a *backer*: the person (`None` here), or one tenant. See `reach` and `factors`.
//! 2. What a tenant backs reaches that tenant alone. See `reach`.
//! 3. A membership is accepted, or only claimed. See `membership`, and `owners` for a tenant's owners.
//! 4. A tenant gets into an account only while it has custody or the person's yes. See `powers`.
//! 5. The first proof of the mailbox hands the address over. See `handover`.
//! 6. Mail opens every tenant that wants the person, but is no way round a provider. See `mail`.
//!
//! An account that a tenant made is in that tenant's *custody* until its handover. The tenant then backs all of it, so
//! its ways in need no marks of their own.

mod factors;
mod handover;
mod mail;
mod membership;
mod owners;
mod powers;
mod reach;

use serde::{Deserialize, Serialize};

pub use self::factors::{FactorSet, FactorsMut};
pub use self::handover::{FormerName, Handover, MailboxProof};
pub use self::mail::LiveProvider;
pub use self::membership::Offer;
pub use self::powers::ProviderAccess;
pub use self::reach::{Ceiling, PasswordBacker, make_room};
use super::id::{SessionId, TenantId};
use super::user::User;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Custody {
    Person,
    Tenant(TenantId),
}

/// What the rules keep on a user. Most users have only `custody`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Marks {
    /// Absent on a record from before these rules.
    #[serde(skip_serializing_if = "Option::is_none")]
    custody: Option<Custody>,
    #[serde(skip_serializing_if = "PasswordBacker::is_plain")]
    password: PasswordBacker,
    /// The tenant that changed the person's address without the old mailbox's consent.
    #[serde(skip_serializing_if = "Option::is_none")]
    address_moved_by: Option<TenantId>,
    /// Absent on a disabled account if the platform disabled it.
    #[serde(skip_serializing_if = "Option::is_none")]
    disabled_by: Option<TenantId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    former_name: Option<FormerName>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    offers: Vec<Offer>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    removals: Vec<membership::Removal>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    factors: Vec<factors::TenantFactors>,
    /// The live sessions that a tenant backs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    sessions: Vec<(SessionId, TenantId)>,
    /// Those that were opened in another tenant than the user's first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    sessions_in: Vec<(SessionId, TenantId)>,
    /// An admin has changed the account or its role by hand, which a later import must not undo.
    #[serde(skip_serializing_if = "is_false")]
    adjusted: bool,
    /// The platform imported the account unproved, and no tenant's import has changed it since.
    #[serde(skip_serializing_if = "is_false")]
    platforms_import: bool,
    /// The tenants that the user has made. Handing one on does not take it off the list.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    founded: Vec<TenantId>,
}

pub(super) fn is_false(flag: &bool) -> bool {
    !flag
}

impl User {
    /// The tenant that backs the whole account. With no mark, that is the one tenant of an unverified account.
    pub fn custodian(&self) -> Option<&TenantId> {
        match &self.marks.custody {
            Some(Custody::Tenant(tenant)) => Some(tenant),
            Some(Custody::Person) => None,
            None => self.sole_tenant().filter(|_| !self.email_verified),
        }
    }

    /// Writes down who has custody, so that a later change of address or tenants does not change it unseen.
    pub fn pin_custody(&mut self) {
        self.marks.custody = Some(self.custodian().cloned().map_or(Custody::Person, Custody::Tenant));
    }

    fn sole_tenant(&self) -> Option<&TenantId> {
        self.home_tenant().filter(|tenant| self.belongs_only_to(tenant))
    }

    /// Whether the account is known to be that of the mailbox's owner.
    pub fn is_proved(&self) -> bool {
        self.email_verified && self.custodian().is_none()
    }

    /// The tenant under whose name a backer's things are kept apart. A custodian's are the account's own.
    fn apart<'a>(&self, backer: Option<&'a TenantId>) -> Option<&'a TenantId> {
        backer.filter(|tenant| Some(*tenant) != self.custodian())
    }
}
