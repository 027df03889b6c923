//! A user, and the items that follow from it: a claim on each unique name, and an entry on each tenant's list.

use serde::{Deserialize, Serialize};

use super::{Key, Lifelong, Page, Paging, Place, Span, Store, Stored, Tx, lists};
use crate::model::account::FormerName;
use crate::model::id::{TenantId, UserId, realm};
use crate::model::name::{Email, Username};
use crate::model::secret::Digest;
use crate::model::sso::UpstreamTokens;
use crate::model::user::User;
use crate::{Error, Result, record};

/// A name that only one user may have.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Claim {
    Email(Email),
    Username(Username),
    Identity(Digest),
    Former(FormerName),
    /// What passkeys know a user by whose id was chosen.
    Handle(UserId),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Claimed {
    claim: Claim,
    user_id: UserId,
}

/// With no tenant, a holder of a platform role.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Member {
    user_id: UserId,
    tenant_id: Option<TenantId>,
    email: Email,
}

record!(Claimed, "CLAIM", |claimed| Place::of(claimed.claim.name()));
record!(Member, "MEMBER", |member| {
    let tenant = realm(member.tenant_id.as_ref());
    Place::within(&member.user_id, tenant).listed(format!("MEMBERS#{tenant}"), &member.email)
});

impl Claim {
    /// What someone typed to sign in.
    pub fn typed(text: &str) -> Option<Self> {
        Email::parse(text).map(Self::Email).or_else(|_| Username::parse(text).map(Self::Username)).ok()
    }

    pub fn name(&self) -> String {
        match self {
            Self::Email(email) => format!("email:{email}"),
            Self::Username(name) => format!("username:{name}"),
            Self::Identity(digest) => format!("identity:{digest}"),
            Self::Handle(handle) => format!("handle:{handle}"),
            Self::Former(name) => format!("former:{}:{}", name.tenant_id, name.email.in_ascii()),
        }
    }

    /// The same for every spelling of one mailbox.
    pub fn common_name(&self) -> String {
        match self {
            Self::Email(email) => Self::Email(email.in_ascii()).name(),
            other => other.name(),
        }
    }

    /// Where it may be stored, its own spelling first.
    fn keys(&self) -> Vec<Key<Claimed>> {
        match self {
            Self::Email(email) => {
                email.spellings().into_iter().map(|email| Key::of(Self::Email(email).name())).collect()
            }
            other => vec![Key::of(other.name())],
        }
    }

    pub fn field(&self) -> &'static str {
        match self {
            Self::Email(_) | Self::Former(_) => "email",
            Self::Username(_) => "username",
            Self::Identity(_) => "identity",
            Self::Handle(_) => "id",
        }
    }

    fn taken(&self) -> Error {
        match self {
            Self::Email(_) | Self::Former(_) => {
                Error::conflict("A user with this e-mail address exists").with_field("email", "is taken")
            }
            Self::Username(_) => {
                Error::conflict("A user with this user name exists").with_field("username", "is taken")
            }
            Self::Identity(_) => Error::conflict("This identity is linked to another user"),
            Self::Handle(_) => super::id_taken("id"),
        }
    }
}

fn claims(user: &User) -> Vec<Claimed> {
    let names = [Claim::Email(user.email.clone())].into_iter().chain(user.username.clone().map(Claim::Username));
    let identities = user.identities.iter().map(|identity| Claim::Identity(identity.id.clone()));
    let former = user.former_name().cloned().map(Claim::Former);
    let handle = (!user.id.is_generated()).then(|| Claim::Handle(user.id.handle()));
    names
        .chain(identities)
        .chain(former)
        .chain(handle)
        .map(|claim| Claimed { claim, user_id: user.id.clone() })
        .collect()
}

fn members(user: &User) -> Vec<Member> {
    let tenants = user.memberships.iter().map(|membership| Some(membership.tenant_id.clone()));
    let lists = tenants.chain(user.platform_role.as_ref().map(|_| None));
    lists.map(|tenant_id| Member { user_id: user.id.clone(), tenant_id, email: user.email.clone() }).collect()
}

impl Tx {
    /// Creates, changes or deletes a user, together with its claims, list entries and upstream tokens.
    pub fn user(&mut self, before: Option<&Stored<User>>, after: Option<&User>) -> &mut Self {
        self.users(&[(before, after)])
    }

    /// As `user`, for several of which one may take over a name that another gives up.
    pub fn users(&mut self, changes: &[(Option<&Stored<User>>, Option<&User>)]) -> &mut Self {
        let old: Vec<_> = changes.iter().filter_map(|(before, _)| *before).flat_map(|user| claims(user)).collect();
        let new: Vec<_> = changes.iter().filter_map(|(_, after)| *after).flat_map(claims).collect();
        let held = |key: &Key<Claimed>| old.iter().any(|claimed| Key::holding(claimed).raw() == key.raw());
        for claimed in new.iter().filter(|claimed| !old.contains(claimed)) {
            if held(&Key::holding(claimed)) {
                self.overwrite(claimed);
                continue;
            }
            self.claim(claimed, claimed.claim.taken());
            for other in claimed.claim.keys().iter().skip(1).filter(|other| !held(other)) {
                self.absent(other, claimed.claim.taken());
            }
        }
        for claimed in old.iter().filter(|claimed| new.iter().all(|kept| kept.claim != claimed.claim)) {
            self.discard(&Key::holding(claimed)).retire_name(&claimed.claim);
        }
        changes.iter().fold(self, |tx, (before, after)| tx.user_without_claims(*before, *after))
    }

    fn user_without_claims(&mut self, before: Option<&Stored<User>>, after: Option<&User>) -> &mut Self {
        match (before, after) {
            (None, Some(new)) if !new.id.is_generated() => {
                self.claim(new, super::id_taken("id")).claim_id(Lifelong::Subject(new.id.as_str()), "id")
            }
            (_, Some(after)) => self.save(before, after),
            (Some(before), None) => self.delete(before).retire_id(Lifelong::Subject(before.id.as_str())),
            (None, None) => return self,
        };
        let before = before.map(|stored| &**stored);
        // A deleted user's are left to the worker.
        if let Some((before, after)) = before.zip(after) {
            for gone in before.identities.iter().filter(|old| after.identities.iter().all(|kept| kept.id != old.id)) {
                self.discard(&Key::<UpstreamTokens>::within(&after.id, &gone.id));
            }
        }
        let (old, new) = (before.map(members).unwrap_or_default(), after.map(members).unwrap_or_default());
        for member in new.iter().filter(|member| !old.contains(member)) {
            self.overwrite(member);
        }
        for member in old.iter().filter(|member| !new.iter().any(|kept| kept.tenant_id == member.tenant_id)) {
            self.discard(&Key::holding(member));
        }
        self
    }
}

impl Store {
    pub async fn user(&self, id: &UserId) -> Result<Option<Stored<User>>> {
        self.get(&Key::of(id)).await
    }

    pub async fn claimant(&self, claim: &Claim) -> Result<Option<UserId>> {
        let claimed = match claim.keys().as_slice() {
            [only] => self.get(only).await?,
            spellings => self.get_all(spellings).await?.into_iter().next(),
        };
        Ok(claimed.map(|claimed| claimed.into_value().user_id))
    }

    /// Those of the names that someone has, in any spelling.
    pub async fn taken(&self, mut claims: Vec<Claim>) -> Result<Vec<Claim>> {
        let found = self.get_all(&claims.iter().flat_map(Claim::keys).collect::<Vec<_>>()).await?;
        claims.retain(|claim| found.iter().any(|claimed| claimed.claim.common_name() == claim.common_name()));
        Ok(claims)
    }

    pub async fn user_by(&self, claim: &Claim) -> Result<Option<Stored<User>>> {
        match self.claimant(claim).await? {
            Some(id) => self.user(&id).await,
            None => Ok(None),
        }
    }

    /// Users by address: a tenant's members, or everyone.
    pub async fn users(&self, tenant: Option<&TenantId>, prefix: &str, paging: &Paging) -> Result<Page<Stored<User>>> {
        match tenant {
            Some(id) => Ok(self.members(tenant, prefix, paging).await?.filter(|user| user.membership(id).is_some())),
            None => self.listed(lists::USERS, &Span::prefix(prefix), paging).await,
        }
    }

    pub async fn platform_admins(&self, paging: &Paging) -> Result<Page<Stored<User>>> {
        Ok(self.members(None, "", paging).await?.filter(|user| user.platform_role.is_some()))
    }

    async fn members(&self, tenant: Option<&TenantId>, prefix: &str, paging: &Paging) -> Result<Page<Stored<User>>> {
        let page = self.listed_keys(&format!("MEMBERS#{}", realm(tenant)), &Span::prefix(prefix), paging).await?;
        let keys: Vec<_> = page.items.iter().filter_map(|key| key.pk.strip_prefix("MEMBER#")).map(Key::of).collect();
        Ok(Page { items: self.get_all(&keys).await?, next: page.next })
    }
}
