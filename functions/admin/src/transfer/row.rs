//! Turning one row of an import into a user, under the same rules as creating one by hand.

use std::collections::HashMap;
use std::sync::Arc;

use aegis_shared::model::app::hook::HookName;
use aegis_shared::model::app::product::Product;
use aegis_shared::model::app::profile::NotesChange;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::import_file::Cells;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::tenant::{Tenant, TenantRemoval};
use aegis_shared::model::user::{MAX_MEMBERSHIPS, Totp, User, UserStatus};
use aegis_shared::model::{password_hash, totp};
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;

use super::{PortableMembership, details};
use crate::roles::{self, NewRole};
use crate::tenants;

pub struct Reader<'a> {
    pub cx: &'a Context,
    pub who: &'a Principal,
    /// For rows that name none.
    pub tenant: TenantId,
    pub dry_run: bool,
    /// The tenants met so far, with what a dry run would have added to them.
    pub known: HashMap<TenantId, Option<Tenant>>,
    /// The product's settings, with what a dry run would have added.
    pub product: Arc<Product>,
}

pub fn cell<T>(cells: &Cells, column: &str, parse: impl Fn(&str) -> Result<T, &'static str>) -> Result<Option<T>> {
    cells.get(column).map(|text| parse(text).map_err(|problem| Error::field(column, problem))).transpose()
}

fn flag(text: &str) -> Result<bool, &'static str> {
    match text.to_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Ok(true),
        "false" | "f" | "no" | "n" | "0" => Ok(false),
        _ => Err("must be true or false"),
    }
}

fn status(text: &str) -> Result<UserStatus, &'static str> {
    match text.to_lowercase().as_str() {
        "active" | "enabled" => Ok(UserStatus::Active),
        "disabled" | "inactive" => Ok(UserStatus::Disabled),
        _ => Err("must be active or disabled"),
    }
}

fn listed(text: &str) -> Result<Vec<PortableMembership>, &'static str> {
    let listed = serde_json::from_str::<Vec<_>>(text).ok().filter(|listed| listed.len() <= MAX_MEMBERSHIPS);
    listed.ok_or("must be a JSON list such as [{\"tenant_id\": \"default\", \"role\": \"user\"}], of at most 40")
}

impl Reader<'_> {
    /// `warnings` gets what the user is made without.
    pub async fn user(&mut self, email: Email, cells: &Cells, warnings: &mut Vec<String>) -> Result<User> {
        let (cx, platform) = (self.cx, self.who.role.is_platform());
        let password = cell(cells, "password_hash", password_hash::import)?;
        let mut user = User {
            email_verified: cell(cells, "email_verified", flag)?.unwrap_or(true) && platform,
            username: cell(cells, "username", Username::parse)?,
            name: cell(cells, "name", Label::parse)?,
            must_change_password: cell(cells, "must_change_password", flag)?.unwrap_or(false) && password.is_some(),
            password,
            ..User::new(cx.random.id(), email, cx.now())
        };
        user.awaits_password =
            platform && user.password.is_none() && self.product.hook(HookName::VerifyPassword).is_some();
        details::read(cells, &mut user, self.who.acting_tenant(), warnings);
        if cell(cells, "status", status)? == Some(UserStatus::Disabled) {
            user.disable(self.who.acting_tenant());
        }
        if let Some(secret) = cell(cells, "totp_secret", totp::parse_secret)? {
            user.totp = Some(Totp {
                secret: cx.seal(&secret, &user.totp_owner()).await?,
                active: true,
                used_steps: Vec::new(),
            });
        }
        let listed = cell(cells, "memberships", listed)?;
        for membership in listed.iter().flatten() {
            user.assign(&membership.tenant_id, &self.role(membership).await?)?;
            if let Some(notes) = &membership.notes {
                let notes = NotesChange::deserialize(notes).map_err(|error| Error::field("memberships", error))?;
                notes.apply(&mut user, Some(&membership.tenant_id))?;
            }
        }
        // The plain columns have the last word, so that editing them in an exported file takes effect.
        let tenant_id =
            cell(cells, "tenant_id", TenantId::parse)?.or(user.home_tenant().cloned()).unwrap_or(self.tenant.clone());
        if let Some(role) = cells.get("role").or(listed.is_none().then_some(&Role::member().name)) {
            let plain = PortableMembership {
                tenant_id,
                role: role.clone(),
                tenant: None,
                definition: None,
                shared: false,
                notes: None,
            };
            user.assign(&plain.tenant_id, &self.role(&plain).await?)?;
        }
        ensure!(platform || !user.memberships.is_empty(), Error::field("memberships", "must not be empty"));
        Ok(user)
    }

    async fn role(&mut self, membership: &PortableMembership) -> Result<Role> {
        let (cx, id) = (self.cx, &membership.tenant_id);
        self.who.require(Right::USERS_MANAGE, Some(id))?;
        if !self.known.contains_key(id) {
            self.known.insert(id.clone(), cx.tenant_now(id).await?.as_deref().cloned());
        }
        if let Some(definition) = membership.definition.as_ref().filter(|_| membership.shared) {
            self.share(definition).await?;
        }
        self.known.get_mut(id).into_iter().flatten().for_each(|tenant| tenant.product = self.product.clone());
        let lacking = |tenant: &Tenant| membership.definition.is_some() && tenant.role_named(&membership.role).is_err();
        if self.known.get(id).and_then(Option::as_ref).map_or(membership.tenant.is_some(), lacking) {
            let restored = cx.retry(|| self.restore(membership)).await?;
            self.known.insert(id.clone(), Some(restored));
        }
        let role =
            self.known.get(id).and_then(Option::as_ref).ok_or_else(|| unknown(id))?.role_named(&membership.role)?;
        self.who.role.check_hands_out(role).map(|()| role.clone())
    }

    /// Defines a role of the platform's, if it is missing.
    async fn share(&mut self, definition: &NewRole) -> Result<()> {
        if self.product.roles.iter().any(|role| role.name == Role::spelling(&definition.name)) {
            return Ok(());
        }
        if self.dry_run {
            return roles::shared::define(self.cx, self.who, Arc::make_mut(&mut self.product), definition).map(drop);
        }
        roles::shared::store(self.cx, self.who, definition).await?;
        self.product = self.cx.product_now().await?;
        Ok(())
    }

    /// Makes the tenant and the role that an exported membership describes, where they are missing.
    async fn restore(&self, membership: &PortableMembership) -> Result<Tenant> {
        let (cx, who, id) = (self.cx, self.who, &membership.tenant_id);
        let (stored, mut tx) = (cx.store.get(&Key::<Tenant>::of(id)).await?, cx.store.tx());
        let imagined = self.known.get(id).cloned().flatten().filter(|_| self.dry_run);
        let mut tenant = match (imagined.or(stored.as_deref().cloned()), &membership.tenant) {
            (Some(tenant), _) => tenant,
            (None, None) => return Err(unknown(id)),
            (None, Some(described)) => {
                who.require(Right::TENANTS_MANAGE, None)?;
                let removing = cx.store.get(&Key::<TenantRemoval>::of(id)).await?.is_some();
                let wait = format!("the deleted tenant '{id}' is still being removed; send the file again shortly");
                ensure!(!removing, Error::field("tenant_id", wait));
                let mut tenant = Tenant::new(id.clone(), described.name.clone(), cx.now());
                (tenant.require_mfa, tenant.status) = (described.require_mfa, described.status);
                tenant.imported_at = Some(cx.now());
                tenant.merge_attributes(None, Some(&described.attributes))?;
                tenant.merge_attributes(Some(id), Some(&described.own_attributes))?;
                tx.audit(tenants::entry(cx, who, Event::TenantCreated, &tenant));
                tenant
            }
        };
        tenant.product = self.product.clone();
        if let Some(definition) = membership.definition.as_ref().filter(|role| tenant.role_named(&role.name).is_err()) {
            who.require(Right::ROLES_MANAGE, Some(id))?;
            let role = roles::own::define(who, &mut tenant, cx.random.id(), definition.clone(), None)?;
            tx.audit(roles::entry(cx, who, Event::RoleCreated, Some(id), &role));
        }
        tx.save(stored.as_ref(), &tenant);
        if !self.dry_run {
            cx.store.commit(tx).await?;
        }
        Ok(tenant)
    }
}

fn unknown(id: &TenantId) -> Error {
    Error::field("tenant_id", format!("there is no tenant '{id}'"))
}
