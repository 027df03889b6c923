//! The most that a key or device may ever do, and who may manage it.

use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::{Credential, Principal, Restriction};
use aegis_shared::model::role::Role;
use aegis_shared::service::context::Context;
use aegis_shared::service::standing::TenantChoice;
use aegis_shared::{Error, Result, ensure};

fn refused(restriction: Restriction) -> Error {
    Error::forbidden(restriction.detail())
}

/// What the caller's credential can do in `tenant`.
async fn present_role(cx: &Context, who: &Principal, tenant: &TenantId) -> Result<Role> {
    if who.tenant_id.as_ref() == Some(tenant) || who.role.is_platform() {
        return Ok(who.role.clone());
    }
    let session = who.session().map_err(|_| refused(Restriction::WrongTenant))?;
    let choice = TenantChoice::requiring(Some(tenant.clone()));
    let standing = cx.standing_by(who.user()?, &session.proof, &choice, None).await?.map_err(refused)?;
    ensure!(!standing.require_mfa || session.proof.second_factor.is_some(), refused(Restriction::MfaSignIn));
    Ok(standing.role)
}

/// What a device made would work without its private key.
pub fn check_may_create(who: &Principal) -> Result<()> {
    ensure!(!matches!(who.credential, Credential::Device(_)), Error::forbidden("A device cannot create credentials"));
    Ok(())
}

pub struct Ceiling {
    pub tenant_id: TenantId,
    pub role: Role,
    /// Of the caller's own role there, which may be above `role`.
    pub caller_only_views: bool,
}

/// The tenant and role for a new credential of the caller's own: those named, or else the caller's present ones.
pub async fn for_caller(
    cx: &Context,
    who: &Principal,
    tenant: Option<&TenantId>,
    role: Option<&str>,
) -> Result<Ceiling> {
    check_may_create(who)?;
    let confined = tenant.is_some() && role.is_none();
    let id = tenant.or(who.tenant_id.as_ref()).ok_or_else(|| refused(Restriction::NoTenant))?;
    let present = present_role(cx, who, id).await?;
    let (tenant, caller_only_views) = (cx.existing_tenant(id).await?, present.only_views());
    let role = match (role, who.key().and_then(|key| key.owner.as_ref())) {
        (Some(name), _) => {
            let role = tenant.role_named(name)?;
            ensure!(
                present.includes(role),
                Error::forbidden(format!("The role '{}' has rights that you lack", role.name))
            );
            role.clone()
        }
        // A key's present role is a blend of two, so its offspring take the same ceiling.
        (None, Some(parent)) => tenant.role(&parent.role).cloned().unwrap_or_else(Role::none),
        // A session under a connection's ceiling may hold a blend of two roles, which no key could be held to.
        (None, None) if tenant.role(&present.id).is_some_and(|whole| !present.includes(whole)) => {
            return Err(Error::forbidden("This sign-in has only part of your role; name a role for the credential"));
        }
        (None, None) => present,
    };
    // A platform role would reach beyond the tenant that was named.
    let role = if confined && role.is_platform() { Role::tenant_owner().clone() } else { role };
    Ok(Ceiling { tenant_id: id.clone(), role, caller_only_views })
}

/// For changing or revoking a credential that `owner` holds in `tenant`. One that is out of reach is `missing`.
pub async fn check_manages(
    cx: &Context,
    who: &Principal,
    right: Right,
    owner: &UserId,
    tenant: &TenantId,
    missing: Error,
) -> Result<()> {
    if who.user_id() == Some(owner) && who.sole_tenant().is_none_or(|sole| sole == tenant) {
        return Ok(());
    }
    ensure!(who.has(right, Some(tenant)), missing);
    match (cx.store.user(owner).await?, cx.tenant(tenant).await?) {
        (Some(owner), Some(tenant)) => who.role.check_outranks(&owner.role_in(&tenant)),
        _ => Ok(()),
    }
}
