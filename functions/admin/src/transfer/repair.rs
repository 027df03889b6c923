//! `update`: bringing an account that exists into line with its row. An account that nobody has used yet is repaired
//! whole. In one that is in use, the row only fills gaps and takes things away. What an admin has changed by hand stays.

use aegis_shared::model::account::PasswordBacker;
use aegis_shared::model::app::profile::Profile;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::secret::same;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::user::User;
use aegis_shared::service::powers;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Claim;
use aegis_shared::{Error, Result, ensure};
use serde_json::{Value, json};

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

/// Whether the account is that of the row's person. Any tenant can make one for any address, and what the platform
/// says of the person must not land on it. It is theirs if the platform imported it or gave it the row's id, or if it is
/// unused, in the row's tenant, and left with no way in but the row's.
fn is_the_rows(row: &Checked, user: &User, tenants: &[TenantId]) -> bool {
    let Some(custodian) = user.custodian() else { return true };
    let noted = user.notes_of(None).and_then(|notes| notes.external_id.as_ref()).map(ToString::to_string);
    let mut ids = ["id", "external_id"].iter().filter_map(|column| row.draft.cells.get(column));
    let known = ids.any(|id| noted.as_ref() == Some(id) || (id == user.id.as_str() && !user.id.is_generated()));
    known
        || user.is_platforms_import()
        || (user.is_as_imported() && tenants.contains(custodian) && replaces_ways_in(row, user))
}

fn replaces_ways_in(row: &Checked, user: &User) -> bool {
    (user.password.is_none() || row.password.is_some()) && (user.totp.is_none() || row.totp.is_some())
}

async fn second_factor(roles: &Roles<'_>, row: &mut Checked, user: &mut User) -> Result<()> {
    let Some(secret) = &row.totp else { return Ok(()) };
    if let Some(held) = &user.totp
        && same(roles.cx.unseal(&held.secret, &user.totp_owner()).await?.expose(), secret.expose())
    {
        return Ok(());
    }
    // The account's own factor is asked for in every tenant, so a tenant sets it only on an account that it holds.
    match (user.is_as_imported(), roles.who.acting_tenant().is_none_or(|own| user.custodian() == Some(own))) {
        (true, true) => user.totp = row.sealed_totp(roles.cx, user).await?,
        (true, false) => row.warn("totp_secret: the account is its owner's, who sets up their own, so it was left out"),
        (false, _) => row.warn("totp_secret: the account is in use, so it was left out"),
    }
    Ok(())
}

async fn ways_in(roles: &Roles<'_>, row: &mut Checked, user: &mut User) -> Result<()> {
    let (unused, by) = (user.is_as_imported(), roles.who.acting_tenant());
    match row.draft.verified.filter(|verified| by.is_none() && *verified != user.email_verified) {
        Some(true) if unused && !user.was_adjusted() && (user.is_platforms_import() || replaces_ways_in(row, user)) => {
            // Its tenant may have enrolled a device for it.
            user.key_epoch += 1;
            user.vouch_for_address();
        }
        Some(false) if unused => user.doubt_address(),
        Some(_) => row.warn("email_verified: was not changed, since the account has been used or changed"),
        None => {}
    }
    // Whoever registered the address in the old system may not be who has proved it here.
    let doubted = row.draft.verified == Some(false) && user.email_verified;
    let replaceable = unused || (user.password.as_ref().is_some_and(|password| password.imported) && !doubted);
    let differs = row.password.clone().filter(|password| user.password.as_ref() != Some(password));
    match differs {
        Some(password) if replaceable => user.set_password(password, PasswordBacker::of(by)),
        Some(_) if user.password.is_none() => row.warn("password_hash: the account is in use, so it was left out"),
        _ => {}
    }
    user.must_change_password |=
        row.draft.temporary && user.password.as_ref().is_some_and(|password| password.imported);
    if row.draft.temporary && user.password.is_some() && !user.must_change_password {
        row.warn("must_change_password: was not set, since the user has signed in. Set it by hand if they must");
    }
    user.awaits_password |= unused && user.password.is_none() && row.awaits_password(roles);
    second_factor(roles, row, user).await
}

async fn role(roles: &mut Roles<'_>, row: &mut Checked, user: &mut User, tenant: &TenantId) -> Result<()> {
    let Some(plain) = row.plain_membership(user.home_tenant().unwrap_or(tenant))? else { return Ok(()) };
    let role = roles.role(&plain).await?;
    let held = user.membership(&plain.tenant_id).map(|held| &held.role);
    if held == Some(&role.id) || user.platform_role.as_ref() == Some(&role.id) {
        return Ok(());
    }
    if user.is_as_imported() && !user.was_adjusted() && held.is_some() && !role.is_platform() {
        return user.assign(&plain.tenant_id, &role);
    }
    row.warn("role: is not the user's, and was not changed; grant it by hand");
    Ok(())
}

/// Notes are a set, which a change reorders.
fn essence(user: &User) -> Value {
    let mut notes = user.notes.clone();
    notes.sort_by(|one, other| one.tenant_id.cmp(&other.tenant_id));
    json!(User { notes, ..user.clone() })
}

fn describe(row: &mut Checked, user: &mut User, realm: Option<&TenantId>) {
    let before = user.clone();
    (user.name, user.username) = (row.name.clone().or(user.name.take()), row.username.clone().or(user.username.take()));
    details::read(&mut row.draft, user, realm);
    if !before.is_as_imported() || before.was_adjusted() {
        fill_gaps(user, &before);
    }
    if before.was_adjusted() && json!(user.notes_of(realm)) != json!(before.notes_of(realm)) {
        user.notes = before.notes;
        row.warn(
            "attributes, groups and external_id: an admin has changed this account, so they were left as they are",
        );
    }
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
    let (user, tenants) = (&mut edit.user, row.tenants(tenant)?);
    if let Some(other) = tenants.iter().find(|tenant| before.membership(tenant).is_none()) {
        row.warn(format!("The account is not in the tenant '{other}', and was not put there; add it by hand"));
    }
    if who.acting_tenant().is_some() || is_the_rows(row, &before, &tenants) {
        describe(row, user, who.acting_tenant());
        ways_in(roles, row, user).await?;
        role(roles, row, user, tenant).await?;
    } else {
        row.warn("A tenant holds the account at this address, which nobody has proved, so the row gave it nothing");
    }
    if row.draft.disabled && user.is_active() {
        user.disable(who.acting_tenant());
        if before.was_adjusted() {
            row.warn("The account was active here, and is now disabled as the row says");
        }
        if !unused {
            edit.end_all_sessions(EndReason::UserDisabled, who.user_id());
        }
    } else if !row.draft.disabled && !user.is_active() {
        row.draft.warnings.push("The account is disabled here, and stays so".to_owned());
    }
    if essence(&edit.user) == essence(&before) {
        return Ok(None);
    }
    who.acting_tenant().into_iter().for_each(|tenant| edit.user.mark_imported(Some(tenant)));
    edit.tx.audit(entry(cx, who, Event::UserUpdated, &edit.user).with("source", "import"));
    Ok(Some(edit))
}
