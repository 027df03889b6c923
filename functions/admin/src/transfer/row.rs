//! Turning a row's draft into a user, under the same rules as creating one by hand.

use aegis_shared::model::app::hook::HookName;
use aegis_shared::model::app::profile::NotesChange;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::import_file::draft::Draft;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::passkey::StoredPasskey;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::user::{MAX_MEMBERSHIPS, Password, Totp, User};
use aegis_shared::model::{password_hash, totp};
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;

use super::roles::Roles;
use super::{PortableMembership, details, ways_in};

/// A draft, with the cells that open an account checked.
pub struct Checked {
    pub draft: Draft,
    pub email: Email,
    pub username: Option<Username>,
    pub name: Option<Label>,
    pub password: Option<Password>,
    pub totp: Option<Secret>,
}

pub struct Newcomer {
    pub user: User,
    pub passkeys: Vec<StoredPasskey>,
}

fn cell<T>(draft: &Draft, column: &str, parse: impl Fn(&str) -> Result<T, &'static str>) -> Result<Option<T>> {
    draft.cells.get(column).map(|text| parse(text).map_err(|problem| Error::field(column, problem))).transpose()
}

/// As `cell`, but one that cannot be used costs only a warning, unless the draft `insists`.
fn optional<T>(
    draft: &mut Draft,
    column: &str,
    insists: bool,
    parse: impl Fn(&str) -> Result<T, &'static str>,
) -> Result<Option<T>> {
    cell(draft, column, parse).or_else(|error| {
        ensure!(!insists || !draft.insists_on(column), error);
        draft.warnings.push(details::left_out(&error));
        Ok(None)
    })
}

fn listed(text: &str) -> Result<Vec<PortableMembership>, &'static str> {
    let listed = serde_json::from_str::<Vec<_>>(text).ok().filter(|listed| listed.len() <= MAX_MEMBERSHIPS + 1);
    listed.ok_or("must be a JSON list such as [{\"tenant_id\": \"default\", \"role\": \"user\"}], of at most 40")
}

impl Checked {
    pub fn of(mut draft: Draft) -> Result<Self> {
        let email = cell(&draft, "email", Email::parse)?.ok_or_else(|| Error::field("email", "is required"))?;
        let username = optional(&mut draft, "username", false, Username::parse)?;
        let name = optional(&mut draft, "name", false, Label::parse)?;
        let password = optional(&mut draft, "password_hash", true, password_hash::import)?;
        let totp = optional(&mut draft, "totp_secret", true, totp::parse_secret)?;
        Ok(Self { draft, email, username, name, password, totp })
    }

    pub async fn sealed_totp(&self, cx: &Context, user: &User) -> Result<Option<Totp>> {
        let Some(secret) = &self.totp else { return Ok(None) };
        Ok(Some(Totp { secret: cx.seal(secret, &user.totp_owner()).await?, active: true, used_steps: Vec::new() }))
    }

    /// Whether the `verify_password` hook is to be asked for the user's password.
    pub fn awaits_password(&self, roles: &Roles<'_>) -> bool {
        // An export of ours says all that there is to say.
        let hooked =
            roles.product.hook(HookName::VerifyPassword).is_some() && !self.draft.cells.contains_key("memberships");
        roles.who.role.is_platform() && self.password.is_none() && (self.draft.password_stays || hooked)
    }

    /// The tenant and the role in the plain columns, if they name a role.
    pub fn plain_membership(&self, tenant: &TenantId) -> Result<Option<PortableMembership>> {
        let tenant_id = cell(&self.draft, "tenant_id", TenantId::parse)?.unwrap_or(tenant.clone());
        Ok(self.draft.cells.get("role").map(|role| PortableMembership::plain(tenant_id, role)))
    }

    /// The tenants that the row puts the user in. `tenant` is for a row that names none.
    pub fn tenants(&self, tenant: &TenantId) -> Result<Vec<TenantId>> {
        let named = cell(&self.draft, "tenant_id", TenantId::parse)?;
        Ok(match cell(&self.draft, "memberships", listed)? {
            Some(listed) => listed.into_iter().map(|membership| membership.tenant_id).chain(named).collect(),
            None => vec![named.unwrap_or(tenant.clone())],
        })
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.draft.warnings.push(warning.into());
    }

    /// `kept` is the row's own id, if the user is to have it. `tenant` is for a row that names none.
    pub async fn newcomer(
        &mut self,
        roles: &mut Roles<'_>,
        kept: Option<UserId>,
        tenant: &TenantId,
    ) -> Result<Newcomer> {
        let (cx, who, keeps_id) = (roles.cx, roles.who, kept.is_some());
        let mut user = User {
            email_verified: self.draft.verified.unwrap_or(true) && who.role.is_platform(),
            username: self.username.clone(),
            name: self.name.clone(),
            must_change_password: self.draft.temporary && self.password.is_some(),
            password: self.password.clone(),
            awaits_password: self.awaits_password(roles),
            // A device that a deleted user of this id has left must not come back to life.
            key_epoch: if keeps_id { cx.now().seconds().unsigned_abs() } else { 0 },
            ..User::new(kept.unwrap_or_else(|| cx.random.id()), self.email.clone(), cx.now())
        };
        user.mark_imported(who.acting_tenant());
        user.totp = self.sealed_totp(cx, &user).await?;
        details::read(&mut self.draft, &mut user, who.acting_tenant());
        let passkeys = ways_in::read(cx, who, &mut self.draft, &mut user);
        if self.draft.disabled {
            user.disable(who.acting_tenant());
        }
        let listed = cell(&self.draft, "memberships", listed)?;
        for membership in listed.iter().flatten() {
            user.assign(&membership.tenant_id, &roles.role(membership).await?)?;
            if let Some(notes) = &membership.notes {
                let notes = NotesChange::deserialize(notes).map_err(|error| Error::field("memberships", error))?;
                notes.apply(&mut user, Some(&membership.tenant_id))?;
            }
        }
        // The plain columns have the last word, so that editing them in an exported file takes effect.
        let home =
            cell(&self.draft, "tenant_id", TenantId::parse)?.or(user.home_tenant().cloned()).unwrap_or(tenant.clone());
        let usual = || listed.is_none().then(|| PortableMembership::plain(home.clone(), &Role::member().name));
        if let Some(plain) = self.plain_membership(&home)?.or_else(usual) {
            user.assign(&plain.tenant_id, &roles.role(&plain).await?)?;
        }
        ensure!(
            who.role.is_platform() || !user.memberships.is_empty(),
            Error::field("memberships", "must not be empty")
        );
        Ok(Newcomer { user, passkeys })
    }
}
