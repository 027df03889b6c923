//! Tenants.

use aegis_shared::http::{Access, Api, Created, Cx, Json, Listing, NoContent, Reply, nullable};
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, check_chosen};
use aegis_shared::model::job::Task;
use aegis_shared::model::name::Label;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::tenant::{Tenant, TenantRemoval, TenantStatus};
use aegis_shared::model::time::{HOUR, Time};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Lifelong, Page, Span, Stored, id_taken, lists};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const PLATFORM: Access = Access::Platform(Right::TENANTS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/tenants", "Create a tenant", PLATFORM, create);
    api.guarded("GET /api/v1/tenants", "List tenants, oldest first", PLATFORM, list);
    api.guarded("GET /api/v1/tenants/{id}", "Read a tenant", Access::Admin(Right::USERS_READ), read);
    api.guarded(
        "PATCH /api/v1/tenants/{id}",
        "Rename or suspend a tenant, or require MFA in it",
        Access::Admin(Right::SETTINGS_MANAGE),
        update,
    );
    api.guarded("DELETE /api/v1/tenants/{id}", "Delete a tenant; its users' accounts stay", PLATFORM, delete);
}

#[derive(Deserialize, ToSchema)]
struct NewTenant {
    /// Left out, Aegis makes one. An id can be chosen only once, even if its tenant is deleted.
    id: Option<TenantId>,
    name: Label,
    #[serde(default)]
    require_mfa: bool,
    #[schema(value_type = Option<std::collections::BTreeMap<String, serde_json::Value>>)]
    attributes: Option<Fields>,
}

#[derive(Deserialize, ToSchema)]
struct TenantChange {
    name: Option<Label>,
    /// Only a platform admin can change it.
    status: Option<TenantStatus>,
    require_mfa: Option<bool>,
    /// Merged into what is there, where null removes a key. A platform role writes the platform's, and the tenant its own.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<std::collections::BTreeMap<String, serde_json::Value>>)]
    attributes: Option<Option<Fields>>,
}

#[derive(Serialize, ToSchema)]
pub struct TenantView {
    id: TenantId,
    name: Label,
    status: TenantStatus,
    require_mfa: bool,
    /// The platform's for a platform role, and the tenant's own for anyone else.
    #[schema(value_type = std::collections::BTreeMap<String, serde_json::Value>)]
    attributes: Fields,
    created_at: Time,
}

pub fn view(who: &Principal, tenant: Tenant) -> TenantView {
    let attributes = tenant.attributes_of(who.acting_tenant()).fields();
    let Tenant { id, name, status, require_mfa, created_at, .. } = tenant;
    TenantView { id, name, status, require_mfa, attributes, created_at }
}

pub fn entry(cx: &Context, who: &Principal, event: Event, tenant: &Tenant) -> Entry {
    let entry = cx.entry_by(who, event).tenant(Some(&tenant.id)).on("tenant", &tenant.id).with("name", &tenant.name);
    entry.with("status", tenant.status).with("require_mfa", tenant.require_mfa)
}

/// The tenant in the path, for a holder of `right` in it.
pub async fn in_path(cx: &Cx, who: &Principal, right: Right) -> Result<Stored<Tenant>> {
    let id = cx.id("id")?;
    who.require(right, Some(&id))?;
    cx.store.get(&Key::of(id)).await?.ok_or_else(|| Error::not_found("tenant"))
}

pub async fn save(cx: &Context, before: Option<&Stored<Tenant>>, tenant: &Tenant, entry: Entry) -> Result<()> {
    cx.store.write(|tx| tx.save(before, tenant).audit(entry)).await.map(|()| cx.forget_facts())
}

async fn create(cx: Cx, who: Principal, Json(given): Json<NewTenant>) -> Result<Created<TenantView>> {
    let mut tenant = Tenant::new(given.id.clone().unwrap_or_else(|| cx.random.id()), given.name, cx.now());
    tenant.require_mfa = given.require_mfa;
    tenant.merge_attributes(None, given.attributes.as_ref())?;
    if let Some(id) = &given.id {
        check_chosen("id", id.as_str())?;
        ensure!(cx.store.get(&Key::<TenantRemoval>::of(id)).await?.is_none(), id_taken("id"));
        tenant.imported_at = Some(tenant.created_at);
    }
    cx.retry(|| async {
        let mut tx = cx.store.tx();
        given.id.iter().fold(&mut tx, |tx, id| tx.claim_id(Lifelong::Tenant(id), "id"));
        tx.claim(&tenant, id_taken("id")).audit(entry(&cx, &who, Event::TenantCreated, &tenant));
        cx.store.commit(tx).await
    })
    .await?;
    Ok(Reply(view(&who, tenant)))
}

async fn list(cx: Cx, who: Principal, Listing(paging): Listing) -> Result<Page<TenantView>> {
    let page = cx.store.listed::<Tenant>(lists::TENANTS, &Span::all(), &paging).await?;
    Ok(page.map(|tenant| view(&who, tenant.into_value())))
}

async fn read(cx: Cx, who: Principal, (): ()) -> Result<Reply<TenantView>> {
    in_path(&cx, &who, Right::USERS_READ).await.map(|tenant| Reply(view(&who, tenant.into_value())))
}

async fn update(cx: Cx, who: Principal, Json(given): Json<TenantChange>) -> Result<Reply<TenantView>> {
    cx.retry(|| async {
        let stored = in_path(&cx, &who, Right::SETTINGS_MANAGE).await?;
        let mut tenant = stored.value();
        if let Some(status) = given.status.filter(|status| *status != tenant.status) {
            who.require(Right::TENANTS_MANAGE, None)?;
            ensure!(tenant.id != TenantId::initial(), Error::conflict("The default tenant cannot be suspended"));
            tenant.status = status;
        }
        if tenant.id == TenantId::initial() && given.require_mfa.is_some_and(|rule| rule != tenant.require_mfa) {
            // This tenant's rule binds the platform's admins too.
            who.require(Right::SETTINGS_MANAGE, None)?;
        }
        tenant.name = given.name.clone().unwrap_or(tenant.name);
        tenant.require_mfa = given.require_mfa.unwrap_or(tenant.require_mfa);
        given.attributes.iter().try_for_each(|patch| tenant.merge_attributes(who.acting_tenant(), patch.as_ref()))?;
        let entry = entry(&cx, &who, Event::TenantUpdated, &tenant);
        let entry = entry.with("attributes_changed", given.attributes.is_some().then_some(true));
        save(&cx, Some(&stored), &tenant, entry).await.map(|()| Reply(view(&who, tenant)))
    })
    .await
}

/// Deleting a tenant again starts its purge afresh, if that has still not finished after an hour.
async fn delete(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let id: TenantId = cx.id("id")?;
    ensure!(id != TenantId::initial(), Error::conflict("The default tenant cannot be deleted"));
    cx.retry(|| async {
        let (tenant, removal) =
            (cx.store.get(&Key::<Tenant>::of(&id)).await?, cx.store.get(&Key::<TenantRemoval>::of(&id)).await?);
        let mut tx = cx.store.tx();
        match (&tenant, &removal) {
            (Some(tenant), _) => tx.delete(tenant).audit(entry(&cx, &who, Event::TenantDeleted, tenant)),
            (None, Some(stalled)) if cx.now() >= stalled.started_at.plus(HOUR) => tx
                .audit(cx.entry_by(&who, Event::TenantDeleted).tenant(Some(&id)).on("tenant", &id).with("again", true)),
            _ => return Err(Error::not_found("tenant")),
        };
        tx.save(removal.as_ref(), &TenantRemoval { tenant_id: id.clone(), started_at: cx.now() });
        tx.create(&cx.job(Task::PurgeTenant { tenant_id: id.clone() })).retire_id(Lifelong::Tenant(&id));
        cx.store.commit(tx).await
    })
    .await?;
    cx.forget_facts();
    Ok(NoContent)
}
