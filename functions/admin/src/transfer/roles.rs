//! The tenants and roles that rows name, made again from an export where they are missing.

use std::collections::HashMap;
use std::sync::Arc;

use aegis_shared::model::app::product::Product;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::tenant::{Tenant, TenantRemoval};
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};

use super::PortableMembership;
use crate::roles::{self, NewRole};
use crate::tenants;

pub struct Roles<'a> {
    pub cx: &'a Context,
    pub who: &'a Principal,
    pub dry_run: bool,
    /// The tenants met so far, with what a dry run would have added to them.
    pub known: HashMap<TenantId, Option<Tenant>>,
    /// The product's settings, with what a dry run would have added.
    pub product: Arc<Product>,
}

impl Roles<'_> {
    /// The role, if the caller may hand it out there.
    pub async fn role(&mut self, membership: &PortableMembership) -> Result<Role> {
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
