//! `GET /users/export`, one page at a time, in the columns that import reads.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Download, Format, Listing, Query};
use aegis_shared::model::app::object::{Fields, Object};
use aegis_shared::model::app::profile::Notes;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::import_file::COLUMNS;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::model::user::{Membership, User, UserStatus};
use aegis_shared::store::Page;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{PortableMembership, PortableTenant, ways_in};
use crate::roles::NewRole;

pub fn routes(api: &mut Api) {
    api.guarded(
        "GET /api/v1/users/export",
        "Export users; X-Next-Cursor names the next page",
        Access::Admin(Right::USERS_READ),
        export,
    );
}

#[derive(Deserialize, ToSchema)]
struct UserExport {
    /// `csv` if left out.
    format: Option<Format>,
    tenant_id: Option<TenantId>,
    /// Password hashes, second factors and linked identities. Only a super admin gets them, and does unless this is false.
    secrets: Option<bool>,
}

fn portable(who: &Principal, tenant: &Tenant, role: &Role, notes: Option<&Notes>) -> PortableMembership {
    let described = || PortableTenant {
        name: tenant.name.clone(),
        require_mfa: tenant.require_mfa,
        status: tenant.status,
        attributes: if who.role.is_platform() { tenant.attributes_of(None).fields() } else { Fields::new() },
        own_attributes: tenant.attributes_of(Some(&tenant.id)).fields(),
    };
    let notes = notes.map(|notes| {
        json!({"external_id": notes.external_id, "attributes": notes.attributes.fields(), "groups": notes.groups})
    });
    PortableMembership {
        tenant_id: tenant.id.clone(),
        role: role.name.clone(),
        tenant: (tenant.id != TenantId::initial()).then(described),
        definition: Role::built_in(&role.name).is_none().then(|| NewRole::of(role)),
        shared: tenant.product.roles.contains(role),
        notes,
    }
}

async fn memberships(
    cx: &Cx,
    who: &Principal,
    user: &User,
    only: Option<&TenantId>,
) -> Result<Vec<PortableMembership>> {
    let mut listed = Vec::new();
    // A file has one status for a user, so a tenant that has disabled them is left out of the others' rows.
    let wanted = |held: &&Membership| only.map_or(!held.disabled, |only| *only == held.tenant_id);
    for membership in user.memberships.iter().filter(wanted) {
        let Some(tenant) = cx.tenant_with_role(&membership.tenant_id, Some(&membership.role)).await? else { continue };
        let Some(role) = tenant.role(&membership.role) else { continue };
        // A tenant's admin has the tenant's notes in the row's own columns.
        let notes = user.notes_of(Some(&tenant.id)).filter(|_| who.role.is_platform());
        listed.push(portable(who, &tenant, role, notes));
    }
    // A defined platform role needs its definition too.
    if let Some(role) = cx.platform_role(user).await?.filter(|_| only.is_none() && user.platform().is_none()) {
        let home = cx.tenant(user.home_tenant().unwrap_or(&TenantId::initial())).await?;
        listed.extend(home.map(|home| portable(who, &home, &role, None)));
    }
    Ok(listed)
}

fn unless_empty(object: &Object) -> Value {
    json!((!object.is_empty()).then(|| object.fields()))
}

async fn row(
    cx: &Cx,
    who: &Principal,
    user: &User,
    only: Option<&TenantId>,
    secrets: bool,
) -> Result<[Value; COLUMNS.len()]> {
    let held = memberships(cx, who, user, only).await?;
    let (first, platform) = (held.first(), cx.platform_role(user).await?.filter(|_| only.is_none()));
    let totp = match user.totp.as_ref().filter(|totp| secrets && totp.active) {
        Some(totp) => Some(cx.unseal(&totp.secret, &user.totp_owner()).await?),
        None => None,
    };
    // `role` and `tenant_id` alone say it all for most users.
    let plain = platform.is_none()
        && matches!(held.as_slice(), [only] if only.tenant.is_none() && only.definition.is_none() && only.notes.is_none());
    let (profile, notes) = (&user.profile, user.notes_of(who.acting_tenant()).cloned().unwrap_or_default());
    let [passkeys, recovery_codes, identities] =
        if secrets { ways_in::written(cx, user).await? } else { Default::default() };
    Ok([
        json!(user.email),
        json!(user.password.as_ref().filter(|_| secrets && user.is_password_portable()).map(|password| &password.hash)),
        json!(user.name),
        json!(user.username),
        json!(platform.as_ref().map(|role| &role.name).or(first.map(|membership| &membership.role))),
        json!(first.map(|membership| &membership.tenant_id)),
        json!(totp),
        json!(if only.is_some_and(|tenant| user.is_disabled_in(tenant)) { UserStatus::Disabled } else { user.status }),
        // An import takes a verified address to mean that the account is its owner's.
        json!(user.is_proved()),
        json!(user.must_change_password),
        json!((!plain).then_some(&held)),
        json!(profile.given_name),
        json!(profile.family_name),
        json!(profile.locale),
        json!(profile.phone_number),
        json!(profile.picture),
        if who.may_enter(user) { unless_empty(&user.preferences) } else { Value::Null },
        json!(notes.external_id),
        unless_empty(&notes.attributes),
        json!((!notes.groups.is_empty()).then_some(&notes.groups)),
        json!(user.id),
        passkeys,
        recovery_codes,
        identities,
    ])
}

async fn export(
    cx: Cx,
    who: Principal,
    (Query(query), Listing(paging)): (Query<UserExport>, Listing<2000, 5000>),
) -> Result<Download> {
    let tenant = who.realm(Right::USERS_READ, query.tenant_id)?;
    let secrets = query.secrets.unwrap_or(who.has(Right::SECRETS_EXPORT, None));
    if secrets {
        who.require(Right::SECRETS_EXPORT, None)?;
    }
    let users = cx.store.users(tenant.as_ref(), "", &paging).await?;
    let mut rows = Vec::new();
    for user in &users.items {
        rows.push((user.email.to_string(), row(&cx, &who, user, tenant.as_ref(), secrets).await?));
    }
    let download = Download::new(
        "users",
        query.format.unwrap_or(Format::Csv),
        COLUMNS,
        &paging,
        Page { items: rows, next: users.next },
    )?;
    let entry = cx
        .entry_by(&who, Event::DataExported)
        .tenant(tenant.as_ref())
        .with("data", "users")
        .with("count", download.rows);
    cx.audit(entry.with("secrets", secrets)).await.map(|()| download)
}
