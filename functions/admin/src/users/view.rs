//! A user on the wire. A tenant's admin sees nothing of the user's other tenants.

use aegis_shared::Result;
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::app::profile::Profile;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::lockout::Attempts;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::{User, UserStatus};
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Page, Stored};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct UserView {
    id: UserId,
    email: Email,
    email_verified: bool,
    username: Option<Username>,
    name: Option<Label>,
    #[serde(flatten)]
    profile: Profile,
    /// Empty for a tenant's admin if the user also belongs elsewhere.
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    preferences: Fields,
    /// This, `attributes` and `groups` are the platform's for a platform role, and the caller's tenant's for anyone else.
    external_id: Option<Label>,
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    attributes: Fields,
    groups: Vec<Label>,
    status: UserStatus,
    /// The platform role, or else the role in `tenant_id`.
    role: String,
    level: u8,
    tenant_id: Option<TenantId>,
    memberships: Vec<MembershipView>,
    /// The tenant that made the account, until the address's owner takes it over. A platform admin who gives such an
    /// account a platform role or another tenant vouches for its password and factors.
    held_by: Option<TenantId>,
    must_change_password: bool,
    mfa_enabled: bool,
    locked_until: Option<Time>,
    created_at: Time,
    last_login_at: Option<Time>,
}

#[derive(Serialize, ToSchema)]
struct MembershipView {
    tenant_id: TenantId,
    tenant_name: Label,
    role: String,
    level: u8,
    /// Whether the person has said yes, or the platform has for them.
    accepted: bool,
    /// This tenant has disabled the user, whatever their `status` elsewhere.
    disabled: bool,
}

async fn build(
    cx: &Context,
    who: &Principal,
    user: User,
    about: Option<&TenantId>,
    attempts: Option<&Attempts>,
) -> Result<UserView> {
    let mut memberships = Vec::new();
    for membership in
        user.memberships.iter().filter(|held| who.role.is_platform() || Some(&held.tenant_id) == who.tenant_id.as_ref())
    {
        let Some(tenant) = cx.tenant_with_role(&membership.tenant_id, Some(&membership.role)).await? else { continue };
        let Role { name, level, .. } = user.member_role(&tenant);
        memberships.push(MembershipView {
            tenant_id: tenant.id.clone(),
            tenant_name: tenant.name.clone(),
            role: name,
            level,
            accepted: user.has_accepted(&tenant.id),
            disabled: user.is_disabled_in(&tenant.id),
        });
    }
    let shown = memberships.iter().find(|held| Some(&held.tenant_id) == about).or(memberships.first());
    let role = (cx.platform_role(&user).await?)
        .map(|role| (role.name, role.level))
        .or(shown.map(|held| (held.role.clone(), held.level)));
    let (role, level) = role.unwrap_or_else(|| (Role::none().name, 0));
    let notes = user.notes_of(who.acting_tenant()).cloned().unwrap_or_default();
    Ok(UserView {
        preferences: if who.may_enter(&user) { user.preferences.fields() } else { Fields::new() },
        external_id: notes.external_id,
        attributes: notes.attributes.fields(),
        groups: notes.groups,
        role,
        level,
        tenant_id: shown.map(|held| held.tenant_id.clone()),
        status: if who.acting_tenant().is_some_and(|own| user.is_disabled_in(own)) {
            UserStatus::Disabled
        } else {
            user.status
        },
        held_by: user.custodian().filter(|holder| who.acting_tenant().is_none_or(|own| own == *holder)).cloned(),
        mfa_enabled: user.has_factor_for(who.acting_tenant()),
        locked_until: attempts.and_then(|attempts| attempts.locked_until(cx.settings.lockout, cx.now())),
        memberships,
        id: user.id,
        email: user.email,
        email_verified: user.email_verified,
        username: user.username,
        name: user.name,
        profile: user.profile,
        must_change_password: user.must_change_password,
        created_at: user.created_at,
        last_login_at: user.last_login_at,
    })
}

/// `about` is the tenant whose role is shown first.
pub async fn view(cx: &Context, who: &Principal, user: User, about: Option<&TenantId>) -> Result<UserView> {
    let attempts = cx.store.get(&Key::<Attempts>::of(&user.id)).await?;
    build(cx, who, user, about, attempts.as_deref()).await
}

/// Nothing is read after the commit, so a failure never hides a change that took effect.
pub async fn commit_and_show(
    cx: &Context,
    who: &Principal,
    mut edit: UserEdit<'_>,
    about: Option<&TenantId>,
) -> Result<UserView> {
    edit.ask_to_sign_up().await?;
    let shown = view(cx, who, edit.user.clone(), about).await?;
    edit.commit().await.map(|_| shown)
}

pub async fn views(
    cx: &Context,
    who: &Principal,
    page: Page<Stored<User>>,
    about: Option<&TenantId>,
) -> Result<Page<UserView>> {
    let attempts =
        cx.store.get_all(&page.items.iter().map(|user| Key::<Attempts>::of(&user.id)).collect::<Vec<_>>()).await?;
    let mut items = Vec::new();
    for user in page.items {
        let own = attempts.iter().find(|attempts| attempts.user_id == user.id).map(|stored| &**stored);
        items.push(build(cx, who, user.into_value(), about, own).await?);
    }
    Ok(Page { items, next: page.next })
}
