//! Which tenant a user is acting in, and with what role.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::try_join_all;

use super::context::Context;
use crate::Result;
use crate::model::app::claim_map::Subject;
use crate::model::id::{RoleId, TenantId};
use crate::model::principal::{Principal, Restriction};
use crate::model::role::Role;
use crate::model::session::Proof;
use crate::model::tenant::Tenant;
use crate::model::user::{Membership, User};

#[derive(Clone, Debug, Default)]
pub struct TenantChoice {
    /// This tenant or a refusal, as with `X-Tenant-Id`.
    pub required: Option<TenantId>,
    /// This tenant if the user belongs to it.
    pub preferred: Option<TenantId>,
}

impl TenantChoice {
    pub fn requiring(tenant: Option<TenantId>) -> Self {
        Self { required: tenant, preferred: None }
    }

    /// With `fallback` as the preference, unless there is one.
    pub fn or_prefer(&self, fallback: Option<&TenantId>) -> Self {
        Self { required: self.required.clone(), preferred: self.preferred.as_ref().or(fallback).cloned() }
    }

    /// The tenant most likely to be needed, to read along with the credential.
    pub(super) fn likely(&self) -> TenantId {
        self.required.as_ref().or(self.preferred.as_ref()).cloned().unwrap_or_else(TenantId::initial)
    }
}

pub struct Standing {
    pub tenant: Arc<Tenant>,
    pub role: Role,
    pub require_mfa: bool,
}

/// How a credential stands with a tenant that requires a second factor.
#[derive(Clone, Copy)]
pub enum Factor {
    Lacking,
    NotShown,
    Shown,
}

impl Factor {
    pub fn of_session(user: &User, proof: &Proof) -> Self {
        match (user.has_factor_for(user.backer_of(proof)), proof.second_factor) {
            (false, _) => Self::Lacking,
            (true, None) => Self::NotShown,
            (true, Some(_)) => Self::Shown,
        }
    }

    /// A key or a device cannot show one, so it is enough that its owner has one there.
    pub(super) fn of_owner(user: &User, tenant: Option<&TenantId>) -> Self {
        if user.has_factor_for(tenant) { Self::Shown } else { Self::Lacking }
    }

    /// `None` for a caller with no user behind it.
    pub(super) fn of_caller(who: &Principal) -> Option<Self> {
        let (user, session) = (who.user.as_ref()?, who.signed_in());
        Some(
            session
                .map_or_else(|| Self::of_owner(user, who.tenant_id.as_ref()), |own| Self::of_session(user, &own.proof)),
        )
    }

    /// What is left to do where a second factor is required.
    pub(super) fn owed(self) -> Option<Restriction> {
        match self {
            Self::Lacking => Some(Restriction::MfaEnrollment),
            Self::NotShown => Some(Restriction::MfaSignIn),
            Self::Shown => None,
        }
    }
}

impl Standing {
    /// What the user must do before the standing is of any use.
    pub fn owed(&self, user: &User, factor: Factor) -> Option<Restriction> {
        if user.must_change_password {
            Some(Restriction::PasswordChange)
        } else {
            factor.owed().filter(|_| self.require_mfa)
        }
    }

    /// Runs `read` on what claims about this user can be made of.
    pub fn as_subject<T>(&self, user: Option<&User>, proof: Option<&Proof>, read: impl FnOnce(&Subject<'_>) -> T) -> T {
        let permissions: Vec<_> = self.role.permissions.iter().collect();
        read(&Subject { user, proof, tenant: Some(&self.tenant), role: &self.role, permissions: &permissions })
    }
}

impl Context {
    /// A platform role works from any tenant, so naming another gets round no rule. It is under those of the default
    /// tenant, of the user's own tenants, and of the one that the request is about.
    async fn platform_needs_mfa(&self, user: &User, about: Option<&TenantId>) -> Result<bool> {
        let initial = TenantId::initial();
        let own = user.memberships.iter().map(|membership| &membership.tenant_id);
        let ids: BTreeSet<_> = own.chain(about).chain([&initial]).collect();
        let tenants = try_join_all(ids.into_iter().map(|id| self.tenant(id))).await?;
        Ok(tenants.iter().flatten().any(|tenant| tenant.require_mfa))
    }

    /// A role that the kept copy of a tenant lacks may be brand new, so that reads the roles again.
    pub async fn tenant_with_role(&self, id: &TenantId, role: Option<&RoleId>) -> Result<Option<Arc<Tenant>>> {
        match self.tenant(id).await? {
            Some(tenant) if role.is_some_and(|role| tenant.role(role).is_none()) => {
                self.product_now().await?;
                self.tenant_now(id).await
            }
            tenant => Ok(tenant),
        }
    }

    /// The user's platform role, unless it has been deleted.
    pub async fn platform_role(&self, user: &User) -> Result<Option<Role>> {
        let Some(id) = &user.platform_role else { return Ok(None) };
        match self.product().await?.role(id) {
            Some(role) => Ok(Some(role.clone())),
            None => Ok(self.product_now().await?.role(id).cloned()),
        }
    }

    /// Where a client that acts as itself holds `role`: in its own tenant, in `default` if it is the platform's, and
    /// with a platform role in whichever the request names. `None` if the role or that tenant is gone.
    pub async fn client_standing(
        &self,
        own: Option<&TenantId>,
        role: &RoleId,
        choice: &TenantChoice,
    ) -> Result<Option<Standing>> {
        let (initial, roams) = (TenantId::initial(), role.is_platform() && own.is_none());
        let named = choice.required.as_ref().or(choice.preferred.as_ref()).filter(|_| roams);
        for id in named.into_iter().chain([own.unwrap_or(&initial)]) {
            let Some(tenant) = self.tenant_with_role(id, Some(role)).await? else { continue };
            let role = tenant.role(role).filter(|role| roams || !role.is_platform()).cloned();
            return Ok(role.map(|role| Standing { tenant, role, require_mfa: false }));
        }
        Ok(None)
    }

    /// A credential that is `confined` to a tenant works only there, and never carries a platform role.
    pub async fn standing(
        &self,
        user: &User,
        choice: &TenantChoice,
        confined: Option<&TenantId>,
    ) -> Result<Result<Standing, Restriction>> {
        self.standing_among(user, choice, confined, |_| true).await
    }

    /// As far as a session with this proof reaches. `within` confines it further, as a tenant's client does.
    pub async fn standing_by(
        &self,
        user: &User,
        proof: &Proof,
        choice: &TenantChoice,
        within: Option<&TenantId>,
    ) -> Result<Result<Standing, Restriction>> {
        let backer = user.backer_of(proof);
        if backer.zip(within).is_some_and(|(backer, within)| backer != within) {
            return Ok(Err(Restriction::WrongTenant));
        }
        let named = proof.confined_to.is_some() || choice.required.is_some() || within.is_some();
        let found = self.standing_among(user, choice, backer.or(within), |held| user.lets_in(proof, held)).await?;
        Ok(match found {
            Ok(standing) => Ok(Standing { role: proof.cap(&standing.tenant.id, standing.role), ..standing }),
            // The account's custodian has put it out, and nobody asked for that tenant.
            Err(Restriction::WrongTenant) if !named => Err(Restriction::NoTenant),
            refused => refused,
        })
    }

    async fn standing_among(
        &self,
        user: &User,
        choice: &TenantChoice,
        confined: Option<&TenantId>,
        lets_in: impl Fn(&Membership) -> bool,
    ) -> Result<Result<Standing, Restriction>> {
        if confined.is_some() && choice.required.is_some() && confined != choice.required.as_ref() {
            return Ok(Err(Restriction::WrongTenant));
        }
        let platform = if confined.is_none() { self.platform_role(user).await? } else { None };
        let platform = platform.as_ref();
        let initial = TenantId::initial();
        let fixed = confined.or(choice.required.as_ref());
        let own = user.memberships.iter().map(|membership| &membership.tenant_id);
        let candidates: Vec<&TenantId> = match fixed {
            Some(tenant) => vec![tenant],
            None => choice.preferred.iter().chain(own).chain(platform.map(|_| &initial)).collect(),
        };
        let mut refusal = if fixed.is_some() { Restriction::WrongTenant } else { Restriction::NoTenant };
        for id in candidates {
            let membership = user.membership(id).filter(|membership| !membership.disabled);
            if platform.is_none() && !membership.is_some_and(&lets_in) {
                refusal = if membership.is_some() { Restriction::ProviderOnly } else { refusal };
                continue;
            }
            match (self.tenant_with_role(id, membership.map(|membership| &membership.role)).await?, platform) {
                (Some(tenant), Some(role)) => {
                    let require_mfa =
                        tenant.require_mfa || self.platform_needs_mfa(user, choice.preferred.as_ref()).await?;
                    return Ok(Ok(Standing { tenant, role: role.clone(), require_mfa }));
                }
                (Some(tenant), None) if tenant.is_active() => {
                    return Ok(Ok(Standing {
                        role: user.member_role(&tenant),
                        require_mfa: tenant.require_mfa,
                        tenant,
                    }));
                }
                (Some(_), None) => refusal = Restriction::TenantSuspended,
                (None, _) => {}
            }
        }
        Ok(Err(refusal))
    }
}
