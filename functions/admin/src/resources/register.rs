//! Registering a resource's owner, and sharing it.

use std::collections::BTreeSet;

use aegis_shared::http::{Access, Api, Created, Cx, Either, InTenant, Input, Json, NoContent, Operation, Query, Reply};
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::permission::{Permission, Right};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::resource::{Resource, ResourceGrant};
use aegis_shared::model::time::Time;
use aegis_shared::store::Stored;
use aegis_shared::{Error, Result, ensure};
use axum::body::Bytes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const MAX_GRANTS: usize = 200;
const MAX_GRANTED_PERMISSIONS: usize = 16;

pub fn routes(api: &mut Api) {
    let access = Access::ServiceOrUser;
    api.guarded("PUT /api/v1/resources/{type}/{id}", "Register a resource, or change its owner", access, put);
    api.guarded("GET /api/v1/resources/{type}/{id}", "Read a resource's owner and grants", access, read);
    api.guarded("DELETE /api/v1/resources/{type}/{id}", "Forget a resource", access, delete);
    api.guarded("PUT /api/v1/resources/{type}/{id}/grants", "Set what one user may do with a resource", access, grant);
    api.guarded("DELETE /api/v1/resources/{type}/{id}/grants", "Take a user's grant away", access, withdraw);
}

#[derive(Deserialize, ToSchema)]
struct IdInQuery {
    /// The resource's id, with `-` in its place in the path. An id with `/`, `?` or `%` can travel only this way.
    id: Option<String>,
}

/// The resource that a request names.
struct Named {
    kind: String,
    id: String,
}

impl Input for Named {
    fn read(cx: &Cx, _: Bytes) -> Result<Self> {
        // Not trimmed or dropped when empty, as other parameters are: it is another service's id.
        let (in_path, IdInQuery { id }) = (cx.param("id"), IdInQuery { id: cx.in_query("id").map(String::from) });
        let agrees = id.as_ref().is_none_or(|id| in_path == "-" || in_path == id);
        ensure!(agrees, Error::field("id", "is not the one in the path; write - there"));
        Ok(Self { kind: cx.param("type").to_owned(), id: id.unwrap_or_else(|| in_path.to_owned()) })
    }

    fn describe(operation: &mut Operation) {
        Query::<IdInQuery>::describe(operation);
    }
}

#[derive(Deserialize, ToSchema)]
struct Ownership {
    /// The user who owns it. Left out, the tenant does.
    #[serde(alias = "user_id")]
    owner_id: Option<UserId>,
    tenant_id: Option<TenantId>,
    #[schema(ignore)]
    permissions: Option<serde_json::Value>,
}

/// A gateway cuts a path at `%3F`, and with it `/grants`. What was meant for a grant must not change its resource.
fn meant_for_grants(field: &str) -> Error {
    Error::field(field, "is for the route that ends in /grants; an id with ? in it travels as /-/grants?id=")
}

#[derive(Serialize, Deserialize, ToSchema)]
struct GrantView {
    user_id: UserId,
    #[schema(value_type = Vec<Permission>)]
    permissions: BTreeSet<Permission>,
}

#[derive(Deserialize, ToSchema)]
struct Grantee {
    user_id: UserId,
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
struct ResourceView {
    #[serde(rename = "type")]
    kind: String,
    id: String,
    tenant_id: TenantId,
    owner_id: Option<UserId>,
    grants: Vec<GrantView>,
    created_at: Time,
}

fn view(Resource { tenant_id, kind, id, owner, grants, created_at }: Resource) -> ResourceView {
    let grants =
        grants.into_iter().map(|ResourceGrant { user_id, permissions }| GrantView { user_id, permissions }).collect();
    ResourceView { kind, id, tenant_id, owner_id: owner, grants, created_at }
}

fn entry(cx: &Cx, who: &Principal, event: Event, resource: &Resource) -> Entry {
    cx.entry_by(who, event)
        .tenant(Some(&resource.tenant_id))
        .on(&resource.kind, &resource.id)
        .with("owner_id", &resource.owner)
}

/// A plain user cannot register a resource: they could claim one that a service has yet to register.
fn check_manages(who: &Principal, tenant: &TenantId) -> Result<()> {
    if who.is_service() { Ok(()) } else { who.require(Right::RESOURCES_MANAGE, Some(tenant)) }
}

async fn find(
    cx: &Cx,
    who: &Principal,
    name: &Named,
    named: Option<TenantId>,
) -> Result<(TenantId, Option<Stored<Resource>>)> {
    let tenant = super::named_tenant(who, named)?.unwrap_or_else(TenantId::initial);
    let stored = cx.store.get(&super::key(&tenant, &name.kind, &name.id)?).await?;
    Ok((tenant, stored))
}

/// The resource in the path, for its owner or a manager.
async fn shareable(cx: &Cx, who: &Principal, name: &Named, named: Option<TenantId>) -> Result<Stored<Resource>> {
    let (tenant, stored) = find(cx, who, name, named).await?;
    let stored = super::current(cx, stored).await?;
    if !stored.as_ref().is_some_and(|resource| resource.owner.is_some() && resource.owner.as_ref() == who.user_id()) {
        check_manages(who, &tenant)?;
    }
    stored.ok_or_else(|| Error::not_found("resource"))
}

/// As `shareable`, for a change to its grants, which a view-only owner may not make.
async fn regrantable(cx: &Cx, who: &Principal, name: &Named, named: Option<TenantId>) -> Result<Stored<Resource>> {
    let resource = shareable(cx, who, name, named).await?;
    if who.role.only_views() {
        check_manages(who, &resource.tenant_id)?;
    }
    Ok(resource)
}

async fn check_member(cx: &Cx, field: &str, user: &UserId, tenant: &TenantId) -> Result<()> {
    let member = cx.store.user(user).await?.is_some_and(|user| user.membership(tenant).is_some());
    if member { Ok(()) } else { Err(Error::field(field, format!("is not a member of the tenant '{tenant}'"))) }
}

async fn put(
    cx: Cx,
    who: Principal,
    (name, (Query(query), Json(given))): (Named, (Query<InTenant>, Json<Ownership>)),
) -> Result<Either<Reply<ResourceView>, Created<ResourceView>>> {
    cx.retry(|| async {
        let (tenant_id, stored) = find(&cx, &who, &name, given.tenant_id.clone().or(query.tenant_id.clone())).await?;
        check_manages(&who, &tenant_id)?;
        ensure!(given.permissions.is_none(), meant_for_grants("permissions"));
        match &given.owner_id {
            Some(owner) => check_member(&cx, "owner_id", owner, &tenant_id).await?,
            None => drop(cx.existing_tenant(&tenant_id).await?),
        }
        let old = super::current(&cx, stored.clone()).await?;
        let (grants, created_at) =
            old.as_ref().map_or((Vec::new(), cx.now()), |old| (old.grants.clone(), old.created_at));
        let (kind, id) = (name.kind.clone(), name.id.clone());
        let resource = Resource { tenant_id, kind, id, owner: given.owner_id.clone(), grants, created_at };
        cx.store
            .write(|tx| {
                tx.save(stored.as_ref(), &resource).audit(entry(&cx, &who, Event::ResourceRegistered, &resource))
            })
            .await?;
        Ok(if old.is_some() { Either::Left(Reply(view(resource))) } else { Either::Right(Reply(view(resource))) })
    })
    .await
}

async fn read(cx: Cx, who: Principal, (name, Query(query)): (Named, Query<InTenant>)) -> Result<Reply<ResourceView>> {
    shareable(&cx, &who, &name, query.tenant_id).await.map(|resource| Reply(view(resource.into_value())))
}

async fn delete(cx: Cx, who: Principal, (name, Query(query)): (Named, Query<InTenant>)) -> Result<NoContent> {
    cx.retry(|| async {
        let resource = shareable(&cx, &who, &name, query.tenant_id.clone()).await?;
        check_manages(&who, &resource.tenant_id)?;
        ensure!(cx.in_query("user_id").is_none(), meant_for_grants("user_id"));
        cx.store
            .write(|tx| tx.delete(&resource).audit(entry(&cx, &who, Event::ResourceDeleted, &resource)))
            .await
            .map(|()| NoContent)
    })
    .await
}

async fn grant(
    cx: Cx,
    who: Principal,
    (name, (Query(query), Json(given))): (Named, (Query<InTenant>, Json<GrantView>)),
) -> Result<Reply<ResourceView>> {
    let usable = (1..=MAX_GRANTED_PERMISSIONS).contains(&given.permissions.len())
        && given.permissions.iter().all(Permission::is_for_service);
    ensure!(
        usable,
        Error::field(
            "permissions",
            format!("must list 1 to {MAX_GRANTED_PERMISSIONS} permissions such as report:read")
        )
    );
    cx.retry(|| async {
        let stored = regrantable(&cx, &who, &name, query.tenant_id.clone()).await?;
        let lacking = who
            .user_id()
            .and_then(|user| given.permissions.iter().find(|wanted| !stored.allows(user, &who.role, wanted)));
        if let Some(permission) = lacking {
            return Err(Error::forbidden(format!("You do not hold the permission '{permission}' on this resource")));
        }
        check_member(&cx, "user_id", &given.user_id, &stored.tenant_id).await?;
        let mut resource = stored.value();
        resource.grants.retain(|grant| grant.user_id != given.user_id);
        ensure!(
            resource.grants.len() < MAX_GRANTS,
            Error::conflict(format!("A resource has at most {MAX_GRANTS} grants"))
        );
        resource.grants.push(ResourceGrant { user_id: given.user_id.clone(), permissions: given.permissions.clone() });
        let entry = entry(&cx, &who, Event::ResourceGranted, &resource)
            .with("grantee_id", &given.user_id)
            .with("permissions", &given.permissions);
        cx.store.write(|tx| tx.update(&stored, &resource).audit(entry)).await.map(|()| Reply(view(resource)))
    })
    .await
}

async fn withdraw(cx: Cx, who: Principal, (name, Query(given)): (Named, Query<Grantee>)) -> Result<NoContent> {
    cx.retry(|| async {
        let stored = regrantable(&cx, &who, &name, given.tenant_id.clone()).await?;
        let mut resource = stored.value();
        resource.grants.retain(|grant| grant.user_id != given.user_id);
        ensure!(resource.grants.len() < stored.grants.len(), Error::not_found("grant"));
        let entry = entry(&cx, &who, Event::ResourceGrantWithdrawn, &resource).with("grantee_id", &given.user_id);
        cx.store.write(|tx| tx.update(&stored, &resource).audit(entry)).await.map(|()| NoContent)
    })
    .await
}
