//! How far a platform role reaches over a whole account. A narrow one, such as support, may rank below what its target
//! is in some tenant, and must not get that role by getting into the account.

use super::context::Context;
use crate::Result;
use crate::model::principal::Principal;
use crate::model::role::Role;
use crate::model::user::User;

/// Every role that the user holds anywhere, as far as the caller's could be below it.
async fn roles_in_question(cx: &Context, who: &Principal, target: &User) -> Result<Vec<Role>> {
    if !who.role.is_platform() {
        return Ok(Vec::new());
    }
    let mut roles = Vec::from_iter(cx.platform_role(target).await?);
    if who.role.check_hands_out(Role::tenant_owner()).is_err() {
        for membership in &target.memberships {
            let tenant = cx.tenant_with_role(&membership.tenant_id, Some(&membership.role)).await?;
            roles.extend(tenant.map(|tenant| target.member_role(&tenant)));
        }
    }
    Ok(roles)
}

/// For changing the account.
pub async fn check_outranks_everywhere(cx: &Context, who: &Principal, target: &User) -> Result<()> {
    roles_in_question(cx, who, target).await?.iter().try_for_each(|role| who.role.check_outranks(role))
}

/// For what amounts to signing in as the user.
pub async fn check_holds_everywhere(cx: &Context, who: &Principal, target: &User) -> Result<()> {
    roles_in_question(cx, who, target).await?.iter().try_for_each(|role| who.role.check_hands_out(role))
}
