//! `GET /users/export`, one page at a time, in the columns that import reads.

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Download, Format, Listing, Query};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::import_file::COLUMNS;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::user::{Membership, User, UserStatus};
use aegis_shared::store::Page;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{PortableMembership, PortableTenant};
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
    /// Password hashes and TOTP secrets. Only a super admin gets them, and does unless this is false.
    secrets: Option<bool>,
}

async fn memberships(cx: &Cx, user: &User, only: Option<&TenantId>) -> Result<Vec<PortableMembership>> {
    let mut portable = Vec::new();
    // A file has one status for a user, so a tenant that has disabled them is left out of the others' rows.
    let wanted = |held: &&Membership| only.map_or(!held.disabled, |only| *only == held.tenant_id);
    for membership in user.memberships.iter().filter(wanted) {
        let Some(tenant) = cx.tenant_with_role(&membership.tenant_id, Some(&membership.role)).await? else { continue };
        let Some(role) = tenant.role(&membership.role) else { continue };
        let definition =
            || NewRole { name: role.name.clone(), level: role.level.into(), permissions: role.permissions.clone() };
        let described =
            || PortableTenant { name: tenant.name.clone(), require_mfa: tenant.require_mfa, status: tenant.status };
        portable.push(PortableMembership {
            tenant_id: tenant.id.clone(),
            role: role.name.clone(),
            tenant: (tenant.id != TenantId::initial()).then(described),
            definition: Role::built_in(&role.name).is_none().then(definition),
        });
    }
    Ok(portable)
}

async fn row(cx: &Cx, user: &User, only: Option<&TenantId>, secrets: bool) -> Result<[Value; COLUMNS.len()]> {
    let held = memberships(cx, user, only).await?;
    let (first, platform) = (held.first(), user.platform().filter(|_| only.is_none()));
    let totp = match user.totp.as_ref().filter(|totp| secrets && totp.active) {
        Some(totp) => Some(cx.unseal(&totp.secret, &user.totp_owner()).await?),
        None => None,
    };
    // `role` and `tenant_id` alone say it all for most users.
    let plain =
        matches!(held.as_slice(), [only] if only.tenant.is_none() && only.definition.is_none() && platform.is_none());
    Ok([
        json!(user.email),
        json!(user.password.as_ref().filter(|_| secrets && user.is_password_portable()).map(|password| &password.hash)),
        json!(user.name),
        json!(user.username),
        json!(platform.map(|role| &role.name).or(first.map(|membership| &membership.role))),
        json!(first.map(|membership| &membership.tenant_id)),
        json!(totp),
        json!(if only.is_some_and(|tenant| user.is_disabled_in(tenant)) { UserStatus::Disabled } else { user.status }),
        json!(user.email_verified),
        json!(user.must_change_password),
        json!((!plain).then_some(&held)),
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
        rows.push((user.email.to_string(), row(&cx, user, tenant.as_ref(), secrets).await?));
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
