//! What a new deployment needs before its first request. Running it again, or twice at once, changes nothing.

use aegis_shared::edge::vault::Kept;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::Label;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result};

use crate::admin::{self, FirstAdmin};
use crate::keys;

/// Returns the first admin's sign-in if this call created the account.
pub async fn bootstrap(cx: &Context) -> Result<Option<FirstAdmin>> {
    // The tenant's age bounds every audit query, so it is fixed before anything is audited.
    let tenant =
        Tenant::new(TenantId::initial(), Label::parse("Default").map_err(Error::unavailable)?, cx.now().plus(-60));
    cx.vault()?.read_or_create(Kept::SealingRing, || keys::new_ring(cx, Kept::SealingRing)).await?;
    let signing = cx.vault()?.read_or_create(Kept::SigningRing, || keys::new_ring(cx, Kept::SigningRing)).await?;
    // Keys that a rotation has published ahead are left alone.
    let published = cx.store.get(&Key::public_keys()).await?;
    if published.is_none_or(|published| signing.signer(&published, cx.now()).is_none()) {
        keys::publish(cx, &signing, keys::Occasion::Bootstrap).await?;
    }
    cx.retry(|| derive_blocked_ranges(cx)).await?;

    // The tenant and the admin commit together: where the tenant exists, bootstrap has been done.
    cx.retry(|| async {
        if cx.tenant_now(&tenant.id).await?.is_some() {
            return Ok(None);
        }
        let (mut edit, first) = admin::first(cx).await?;
        edit.tx.create(&tenant).audit(cx.entry(Event::TenantCreated).tenant(Some(&tenant.id)).on("tenant", &tenant.id));
        edit.commit().await.map(|_| Some(first))
    })
    .await
}

/// An earlier release may have changed the blocks, and knew nothing of their short form.
async fn derive_blocked_ranges(cx: &Context) -> Result<()> {
    // Every change to the blocks writes the short form too, so reading that first lets its revision guard both.
    let stored = cx.store.get(&Key::blocked_ranges()).await?;
    let ranges = cx.store.get(&Key::ip_blocks()).await?.map(|all| all.ranges()).unwrap_or_default();
    if stored.as_deref() != Some(&ranges) {
        cx.store.save(stored.as_ref(), &ranges).await?;
    }
    Ok(())
}
