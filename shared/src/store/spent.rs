//! Names and ids that must not be used again, each as an item that is never deleted.

use serde::{Deserialize, Serialize};

use super::{Claim, Key, Place, Store, Tx};
use crate::model::id::{TenantId, UserId};
use crate::model::secret::Digest;
use crate::{Error, Result, record};

/// An address or user name that an account has given up. Only its digest is kept.
#[derive(Clone, Serialize, Deserialize)]
struct SpentName {
    digest: Digest,
}

/// An id that was chosen, or whose user or tenant was deleted. Other systems may still keep data under it.
#[derive(Clone, Serialize, Deserialize)]
struct SpentId {
    id: String,
}

record!(SpentName, "CLAIM", |spent| Place::of(format!("spent:{}", spent.digest)));
record!(SpentId, "SPENTID", |spent| Place::of(&spent.id));

/// Users and clients share one namespace, since both are the `sub` of tokens.
#[derive(Clone, Copy)]
pub enum Lifelong<'a> {
    Subject(&'a str),
    Tenant(&'a TenantId),
}

impl Lifelong<'_> {
    fn record(self) -> SpentId {
        match self {
            Self::Subject(id) => SpentId { id: format!("sub:{id}") },
            Self::Tenant(id) => SpentId { id: format!("tenant:{id}") },
        }
    }
}

fn spent_name(claim: &Claim) -> SpentName {
    SpentName { digest: Digest::of(claim.common_name()) }
}

/// The refusal of an id that was given in `field`.
pub fn id_taken(field: &str) -> Error {
    Error::conflict("This id is in use, or once was").with_field(field, "is in use, or once was")
}

impl Tx {
    /// Takes a chosen id for good, or fails the transaction because it has been taken before.
    pub fn claim_id(&mut self, id: Lifelong<'_>, field: &str) -> &mut Self {
        self.claim(&id.record(), id_taken(field))
    }

    pub fn retire_id(&mut self, id: Lifelong<'_>) -> &mut Self {
        self.overwrite(&id.record())
    }

    pub(super) fn retire_name(&mut self, claim: &Claim) {
        if matches!(claim, Claim::Email(_) | Claim::Username(_)) {
            self.overwrite(&spent_name(claim));
        }
    }
}

impl Store {
    pub async fn is_spent_id(&self, id: Lifelong<'_>) -> Result<bool> {
        Ok(self.get(&Key::holding(&id.record())).await?.is_some())
    }

    /// Those of the users' ids that were chosen before, or whose users were deleted.
    pub async fn spent_user_ids(&self, ids: &[UserId]) -> Result<Vec<UserId>> {
        let record = |id: &UserId| Lifelong::Subject(id.as_str()).record();
        let spent = self.get_all(&ids.iter().map(|id| Key::holding(&record(id))).collect::<Vec<_>>()).await?;
        Ok(ids.iter().filter(|id| spent.iter().any(|spent| spent.id == record(id).id)).cloned().collect())
    }

    /// Whether an account once had this name, and has given it up or been deleted.
    pub async fn is_spent_name(&self, claim: &Claim) -> Result<bool> {
        Ok(self.get(&Key::holding(&spent_name(claim))).await?.is_some())
    }
}
