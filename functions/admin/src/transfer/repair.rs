//! `update`: bringing an account that exists into line with its row. An account that nobody has used yet is repaired
//! whole. In one that is in use, the row only fills gaps and takes things away.

use aegis_shared::model::account::PasswordBacker;
use aegis_shared::model::app::profile::Profile;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::user::User;
use aegis_shared::service::powers;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Claim;
use aegis_shared::{Error, Result, ensure};
use serde_json::json;

use super::details;
use super::roles::Roles;
use super::row::Checked;
use crate::users::{check_manages_account, entry};

/// What the person may have written since stays.
fn fill_gaps(user: &mut User, before: &User) {
    let Profile { given_name, family_name, locale, phone_number, picture } = before.profile.clone();
    let read = std::mem::take(&mut user.profile);
    user.profile = Profile {
        given_name: given_name.or(read.given_name),
        family_name: family_name.or(read.family_name),
        locale: locale.or(read.locale),
        phone_number: phone_number.or(read.phone_number),
        picture: picture.or(read.picture),
    };
    user.name = before.name.clone().or(user.name.take());
    user.username = before.username.clone().or(user.username.take());
    if !before.preferences.is_empty() {
        user.preferences = before.preferences.clone();
    }
}

async fn ways_in(roles: &Roles<'_>, row: &mut Checked, user: &mut User) -> Result<()> {
    let (unused, by) = (user.is_as_imported(), roles.who.acting_tenant());
    match row.draft.verified.filter(|_| by.is_none()) {
        Some(true) if unused => user.vouch_for_address(),
        Some(false) if unused && user.email_verified => user.doubt_address(),
        _ => {}
    }
    // Whoever registered the address in the old system may not be who has proved it here.
    let doubted = row.draft.verified == Some(false) && user.email_verified;
    let replaceable = unused || (user.password.as_ref().is_some_and(|password| password.imported) && !doubted);
    let differs = row.password.clone().filter(|password| user.password.as_ref() != Some(password));
    match differs {
        Some(password) if replaceable => user.set_password(password, PasswordBacker::of(by)),
        Some(_) if user.password.is_none() => {
            row.draft.warnings.push("password_hash: the account is in use, so it was left out".to_owned())
        }
        _ => {}
    }
    user.must_change_password |=
        row.draft.temporary && user.password.as_ref().is_some_and(|password| password.imported);
    user.awaits_password |= unused && user.password.is_none() && row.awaits_password(roles);
    if row.totp.is_some() && user.totp.is_none() {
        match unused {
            true => user.totp = row.sealed_totp(roles.cx, user).await?,
            false => row.draft.warnings.push("totp_secret: the account is in use, so it was left out".to_owned()),
        }
    }
    Ok(())
}

/// The edit that repairs the row's account, or `None` if it needs none. `tenant` is for a row that names none.
pub async fn edit<'a>(roles: &mut Roles<'a>, row: &mut Checked, tenant: &TenantId) -> Result<Option<UserEdit<'a>>> {
    let (cx, who) = (roles.cx, roles.who);
    let Some(stored) = cx.store.user_by(&Claim::Email(row.email.clone())).await? else { return Ok(None) };
    let mut edit = UserEdit::of(cx, stored);
    let (before, unused) = (edit.user.clone(), edit.user.is_as_imported());
    let allowed = async {
        check_manages_account(cx, who, &before).await?;
        ensure!(who.may_enter(&before), Error::not_found("user"));
        powers::check_holds_everywhere(cx, who, &before).await
    };
    if let Err(error) = allowed.await {
        ensure!(!error.is_fault(), error);
        row.draft.warnings.push("The address has an account that is not yours to update".to_owned());
        return Ok(None);
    }
    let user = &mut edit.user;
    (user.name, user.username) = (row.name.clone().or(user.name.take()), row.username.clone().or(user.username.take()));
    details::read(&mut row.draft, user, who.acting_tenant());
    if !unused {
        fill_gaps(user, &before);
    }
    ways_in(roles, row, user).await?;
    if let Some(plain) = row.plain_membership(before.home_tenant().unwrap_or(tenant))? {
        let role = roles.role(&plain).await?;
        let held = user.membership(&plain.tenant_id).map(|held| &held.role);
        match (
            held == Some(&role.id) || user.platform_role.as_ref() == Some(&role.id),
            unused && held.is_some() && !role.is_platform(),
        ) {
            (true, _) => {}
            (false, true) => user.assign(&plain.tenant_id, &role)?,
            (false, false) => {
                row.draft.warnings.push("role: is not the user's, and was not changed; grant it by hand".to_owned())
            }
        }
    }
    if row.draft.disabled && user.is_active() {
        user.disable(who.acting_tenant());
        if !unused {
            edit.end_all_sessions(EndReason::UserDisabled, who.user_id());
        }
    } else if !row.draft.disabled && !user.is_active() {
        row.draft.warnings.push("The account is disabled here, and stays so".to_owned());
    }
    // Notes are a set, which a change reorders.
    let essence = |user: &User| {
        let mut notes = user.notes.clone();
        notes.sort_by(|one, other| one.tenant_id.cmp(&other.tenant_id));
        json!(User { notes, ..user.clone() })
    };
    if essence(&edit.user) == essence(&before) {
        return Ok(None);
    }
    edit.tx.audit(entry(cx, who, Event::UserUpdated, &edit.user).with("source", "import"));
    Ok(Some(edit))
}
