//! Who the caller is.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Reply};
use aegis_shared::model::id::{SessionId, TenantId, UserId};
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::permission::Permission;
use aegis_shared::model::principal::{Principal, Restriction};
use aegis_shared::model::role::Role;
use aegis_shared::model::user::{Membership, User};
use serde::Serialize;
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/auth/me", "The caller, with their present role and permissions", Access::Profile, me);
}

#[derive(Serialize, ToSchema)]
struct Me {
    id: UserId,
    email: Email,
    email_verified: bool,
    username: Option<Username>,
    name: Option<Label>,
    role: String,
    level: u8,
    tenant_id: Option<TenantId>,
    permissions: Vec<Permission>,
    /// The tenants that `X-Tenant-Id` can choose among, and those that wait for your yes.
    tenants: Vec<MyTenant>,
    auth_method: &'static str,
    session_id: Option<SessionId>,
    /// Set if one tenant stands behind this sign-in, which then reaches no other.
    confined_to: Option<TenantId>,
    must_change_password: bool,
    has_password: bool,
    mfa_enabled: bool,
    totp_enabled: bool,
    recovery_codes_left: usize,
    /// The `detail` with which other routes refuse this credential for now, such as `MFA_ENROLLMENT_REQUIRED`.
    restriction: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct MyTenant {
    id: TenantId,
    name: Label,
    role: String,
    /// False while the membership is only the tenant's claim. It then gives its role only if the tenant made the account.
    accepted: bool,
    /// This sign-in does not open it: use the tenant's single sign-on.
    needs_sso: bool,
}

async fn tenants(cx: &Cx, who: &Principal, user: &User) -> Result<Vec<MyTenant>> {
    let roams = who.session().is_ok() && who.backer().is_none();
    let shown = |held: &&Membership| !held.disabled && (roams || Some(&held.tenant_id) == who.tenant_id.as_ref());
    let closed = |held| who.session().is_ok_and(|session| !user.lets_in(&session.proof, held));
    let held = user.memberships.iter().filter(shown).map(|held| (&held.tenant_id, &held.role, closed(held)));
    let offered = user.offers(cx.now()).filter(|_| roams).map(|offer| (&offer.tenant_id, &offer.role, false));
    let mut tenants = Vec::new();
    for (id, role, needs_sso) in held.chain(offered).collect::<Vec<_>>() {
        tenants.extend(cx.tenant(id).await?.map(|tenant| MyTenant {
            id: id.clone(),
            name: tenant.name.clone(),
            role: tenant.role(role).cloned().unwrap_or_else(Role::none).name,
            accepted: user.has_accepted(id),
            needs_sso,
        }));
    }
    Ok(tenants)
}

async fn me(cx: Cx, who: Principal, (): ()) -> Result<Reply<Me>> {
    let user = who.user()?;
    let (tenants, factors) = (tenants(&cx, &who, user).await?, user.factors_asked(who.backer()));
    let app = factors.iter().find(|set| set.has_totp());
    Ok(Reply(Me {
        id: user.id.clone(),
        email: user.email.clone(),
        email_verified: user.email_verified,
        username: user.username.clone(),
        name: user.name.clone(),
        role: who.role.name.clone(),
        level: who.role.level,
        tenant_id: who.tenant_id.clone(),
        permissions: who.permissions().cloned().collect(),
        tenants,
        auth_method: who.auth_method(),
        session_id: who.session().ok().map(|session| session.id.clone()),
        confined_to: who.backer().cloned(),
        must_change_password: user.must_change_password,
        has_password: user.password.is_some(),
        mfa_enabled: !factors.is_empty(),
        totp_enabled: app.is_some(),
        recovery_codes_left: app.map_or(0, |set| set.recovery_codes.len()),
        restriction: who.restriction.map(Restriction::detail),
    }))
}
