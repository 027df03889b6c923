//! Facts that all requests share. Reading them each time would make hot items, so an instance keeps them briefly.
//! Nothing about a user, session or key is ever kept.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::context::Context;
use super::standing::Factor;
use crate::model::app::product::Product;
use crate::model::id::TenantId;
use crate::model::network::BlockedRanges;
use crate::model::permission::Right;
use crate::model::principal::Principal;
use crate::model::ring::PublicKeys;
use crate::model::tenant::Tenant;
use crate::model::time::{MINUTE, Time};
use crate::store::{Batch, Key, RawKey};
use crate::{Error, Result};

const FACT_SECONDS: i64 = 5;
const KEY_SECONDS: i64 = MINUTE;
/// An unknown key id reloads the keys at most this often.
pub(super) const RELOAD_SECONDS: i64 = 1;
const MAX_TENANTS: usize = 1000;

/// A value, and when the read that gave it began.
pub(super) struct Kept<T>(pub Arc<T>, pub Time);

impl<T> Kept<T> {
    pub fn fresh(&self, now: Time, seconds: i64) -> Option<Arc<T>> {
        (now < self.1.plus(seconds)).then(|| self.0.clone())
    }
}

#[derive(Default)]
struct Known {
    blocks: Option<Kept<BlockedRanges>>,
    keys: Option<Kept<PublicKeys>>,
    product: Option<Kept<Product>>,
    tenants: HashMap<TenantId, Kept<Tenant>>,
}

#[derive(Default)]
pub struct Facts(Mutex<Known>);

impl Context {
    fn known(&self) -> MutexGuard<'_, Known> {
        self.facts.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads `keys`, and in the same round trip whichever shared facts are stale.
    pub async fn read_with_facts(&self, mut keys: Vec<RawKey>, tenant: &TenantId) -> Result<Batch> {
        let now = self.now();
        let (blocks_key, public_key, tenant_key) =
            (Key::blocked_ranges(), Key::public_keys(), Key::<Tenant>::of(tenant));
        // Renewed a little early, so that they do not lapse between this read and their use.
        let (blocks, public, product, own) = {
            let known = self.known();
            (
                known.blocks.as_ref().and_then(|kept| kept.fresh(now, FACT_SECONDS - 1)).is_none(),
                known.keys.as_ref().and_then(|kept| kept.fresh(now, KEY_SECONDS / 2)).is_none(),
                known.product.as_ref().and_then(|kept| kept.fresh(now, FACT_SECONDS - 1)).is_none(),
                known.tenants.get(tenant).and_then(|kept| kept.fresh(now, FACT_SECONDS - 1)).is_none(),
            )
        };
        let stale = [
            (blocks, blocks_key.raw()),
            (public, public_key.raw()),
            (product, Key::product().raw()),
            (own, tenant_key.raw()),
        ];
        keys.extend(stale.into_iter().filter_map(|(stale, key)| stale.then_some(key)));
        let mut batch = self.store.batch(keys).await?;
        if let Some(ranges) = batch.value(&blocks_key)? {
            self.known().blocks = Some(Kept(Arc::new(ranges), now));
        }
        if public {
            self.known().keys = Some(Kept(Arc::new(batch.value(&public_key)?.unwrap_or_default()), now));
        }
        if product {
            self.keep_product(batch.value(&Key::product())?.unwrap_or_default(), now);
        }
        if own {
            self.keep_tenant(tenant, batch.value(&tenant_key)?, now);
        }
        Ok(batch)
    }

    /// Opens the connection and loads the facts during Lambda's init phase, which runs at full CPU.
    pub async fn warm_up(&self) {
        if let Err(error) = self.within(3, self.read_with_facts(Vec::new(), &TenantId::initial())).await {
            self.report(&error);
        }
    }

    fn keep_product(&self, product: Product, read_at: Time) -> Arc<Product> {
        let mut known = self.known();
        let same = known.product.take().map(|kept| kept.0).filter(|kept| **kept == product);
        let product = same.unwrap_or_else(|| {
            let product = Arc::new(product);
            known.tenants.values_mut().for_each(|kept| Arc::make_mut(&mut kept.0).product = product.clone());
            product
        });
        known.product = Some(Kept(product.clone(), read_at));
        product
    }

    /// The product's settings as of the last five seconds.
    pub async fn product(&self) -> Result<Arc<Product>> {
        let kept = self.known().product.as_ref().and_then(|kept| kept.fresh(self.now(), FACT_SECONDS));
        match kept {
            Some(product) => Ok(product),
            None => self.product_now().await,
        }
    }

    pub async fn product_now(&self) -> Result<Arc<Product>> {
        let (now, stored) = (self.now(), self.store.get(&Key::product()).await?);
        Ok(self.keep_product(stored.map(|product| product.into_value()).unwrap_or_default(), now))
    }

    /// A tenant is kept only together with the product's settings, which hold some of its roles.
    fn keep_tenant(&self, id: &TenantId, tenant: Option<Tenant>, read_at: Time) -> Option<Arc<Tenant>> {
        let mut known = self.known();
        if known.tenants.len() >= MAX_TENANTS {
            known.tenants.clear();
        }
        known.tenants.remove(id);
        let mut tenant = tenant?;
        tenant.product = known.product.as_ref()?.0.clone();
        let tenant = Arc::new(tenant);
        known.tenants.insert(id.clone(), Kept(tenant.clone(), read_at));
        Some(tenant)
    }

    /// The tenant as of the last five seconds.
    pub async fn tenant(&self, id: &TenantId) -> Result<Option<Arc<Tenant>>> {
        self.product().await?;
        let kept = self.known().tenants.get(id).and_then(|kept| kept.fresh(self.now(), FACT_SECONDS));
        if kept.is_some() { Ok(kept) } else { self.tenant_now(id).await }
    }

    pub async fn tenant_now(&self, id: &TenantId) -> Result<Option<Arc<Tenant>>> {
        let (now, product) = (self.now(), self.product().await?);
        let tenant = self.store.get(&Key::<Tenant>::of(id)).await?.map(|tenant| tenant.into_value());
        Ok(self.just_read(id, tenant, product, now))
    }

    /// Keeps the tenant if it can, and gives it even if another request has just had the facts forgotten.
    fn just_read(&self, id: &TenantId, tenant: Option<Tenant>, product: Arc<Product>, at: Time) -> Option<Arc<Tenant>> {
        self.keep_tenant(id, tenant.clone(), at).or_else(|| {
            let mut tenant = tenant?;
            tenant.product = product;
            Some(Arc::new(tenant))
        })
    }

    /// The tenant and all its roles as they are now, for an admin's change.
    pub async fn existing_tenant(&self, id: &TenantId) -> Result<Arc<Tenant>> {
        let (now, key) = (self.now(), Key::<Tenant>::of(id));
        let mut batch = self.store.batch(vec![Key::product().raw(), key.raw()]).await?;
        let product = self.keep_product(batch.value(&Key::product())?.unwrap_or_default(), now);
        self.just_read(id, batch.value(&key)?, product, now).ok_or_else(|| Error::not_found("tenant"))
    }

    /// As `Principal::realm`, for making or changing something there: a tenant that is named must exist, and its rule on a second
    /// factor binds a platform admin as it would in a request made there.
    pub async fn existing_realm(
        &self,
        who: &Principal,
        right: Right,
        named: Option<TenantId>,
    ) -> Result<Option<TenantId>> {
        let Some(id) = who.realm(right, named)? else { return Ok(None) };
        let require_mfa = self.existing_tenant(&id).await?.require_mfa;
        let owed = Factor::of_caller(who).and_then(Factor::owed).filter(|_| require_mfa);
        owed.map_or(Ok(Some(id)), |owed| Err(Error::forbidden(owed.detail())))
    }

    /// When the deployment was first started. Nothing in it is older.
    pub async fn installed_at(&self) -> Result<Time> {
        let tenant = self.tenant(&TenantId::initial()).await?;
        tenant
            .map(|tenant| tenant.created_at)
            .ok_or_else(|| Error::unavailable("the deployment has not been bootstrapped"))
    }

    pub async fn ip_blocks(&self) -> Result<Arc<BlockedRanges>> {
        let now = self.now();
        let kept = self.known().blocks.as_ref().and_then(|kept| kept.fresh(now, FACT_SECONDS));
        if let Some(blocks) = kept {
            return Ok(blocks);
        }
        let blocks = Arc::new(match self.store.get(&Key::blocked_ranges()).await? {
            Some(ranges) => ranges.into_value(),
            // Bootstrap has not run on this table since it was restored or written by format 1.
            None => self.store.get(&Key::ip_blocks()).await?.map(|all| all.ranges()).unwrap_or_default(),
        });
        self.known().blocks = Some(Kept(blocks.clone(), now));
        Ok(blocks)
    }

    /// The published keys, reloaded early if `wanted` is not among them.
    pub async fn public_keys(&self, wanted: Option<&str>) -> Result<Arc<PublicKeys>> {
        let now = self.now();
        let kept = self.known().keys.as_ref().and_then(|kept| {
            let enough = !kept.0.keys.is_empty() && wanted.is_none_or(|kid| kept.0.find(kid).is_some());
            kept.fresh(now, if enough { KEY_SECONDS } else { RELOAD_SECONDS })
        });
        match kept {
            Some(keys) => Ok(keys),
            None => self.public_keys_now().await,
        }
    }

    pub async fn public_keys_now(&self) -> Result<Arc<PublicKeys>> {
        let now = self.now();
        let stored = self.store.get(&Key::public_keys()).await?;
        let keys =
            Arc::new(stored.ok_or_else(|| Error::unavailable("no signing key has been published"))?.into_value());
        self.known().keys = Some(Kept(keys.clone(), now));
        Ok(keys)
    }

    /// After this instance has changed a shared fact itself.
    pub fn forget_facts(&self) {
        *self.known() = Known::default();
    }
}
