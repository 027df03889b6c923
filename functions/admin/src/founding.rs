//! Self-service: a user makes a tenant and owns it, by the API or on a hosted page.

use aegis_shared::http::page::{Answer, Field, Page, heading_for, with_query};
use aegis_shared::http::{Access, Api, Created, Cx, Form, Json, Query, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::name::Label;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::tenants::{TenantView, entry, view};

const PAGE: &str = "/organisations/new";

pub fn routes(api: &mut Api) {
    api.guarded("POST /api/v1/auth/tenants", "Make a tenant and own it", Access::AnySession, create);
    api.open("GET /organisations/new", "The form that makes a tenant", show);
    api.open("POST /organisations/new", "Make a tenant, and go to `next` with its `tenant_id`", submit);
}

#[derive(Deserialize, ToSchema)]
struct OwnTenant {
    name: Label,
}

#[derive(Deserialize, ToSchema)]
struct OrganisationForm {
    name: Option<String>,
    /// One of our own paths, or a URL of an allowed origin.
    next: Option<String>,
}

fn check_enabled(cx: &Cx) -> Result<()> {
    ensure!(cx.settings.tenant_self_service, Error::forbidden("Only this service's admins can make an organisation"));
    Ok(())
}

async fn found(cx: &Cx, who: &Principal, name: Label) -> Result<Tenant> {
    check_enabled(cx)?;
    who.check_may_found()?;
    let tenant = Tenant::new(cx.random.id(), name, cx.now());
    cx.retry(|| async {
        let mut edit = UserEdit::own(cx, who.session()?).await?;
        let earlier = cx.store.get_all(&edit.user.founded().iter().map(Key::<Tenant>::of).collect::<Vec<_>>()).await?;
        let standing = earlier.iter().map(|tenant| tenant.id.clone()).collect();
        edit.user.found(&tenant.id, standing, cx.settings.max_tenants_per_user)?;
        edit.tx.create(&tenant).audit(entry(cx, who, Event::TenantCreated, &tenant).with("source", "self_service"));
        edit.commit().await
    })
    .await?;
    Ok(tenant)
}

async fn create(cx: Cx, who: Principal, Json(given): Json<OwnTenant>) -> Result<Created<TenantView>> {
    found(&cx, &who, given.name).await.map(|tenant| Reply(view(&who, tenant)))
}

impl OrganisationForm {
    fn here(&self) -> String {
        heading_for(PAGE, self.next.as_deref())
    }

    fn page(&self, cx: &Cx) -> Page {
        let page = Page::new("Create an organisation").text("You will be its owner, and can invite others.");
        (page.form(PAGE).hidden("next", self.next.as_deref()))
            .field(Field::text("name", "Name", "organization").value(self.name.as_deref()))
            .button("Create")
            .link(&cx.destination(self.next.as_deref()), "Cancel")
    }
}

async fn show(cx: Cx, Query(given): Query<OrganisationForm>) -> Result<Answer> {
    check_enabled(&cx)?;
    let Some(who) = cx.visitor().await? else {
        return Ok(cx.same_site_hop().unwrap_or_else(|| cx.to_sign_in(&given.here(), &[])));
    };
    if who.user()?.must_change_password {
        return Ok(Answer::Redirect(cx.landing(who.user()?, false, Some(&given.here()))));
    }
    who.check_may_found().map(|()| given.page(&cx).into())
}

async fn submit(cx: Cx, Form(given): Form<OrganisationForm>) -> Result<Answer> {
    let Some(who) = cx.visitor().await? else { return Ok(cx.to_sign_in(&given.here(), &[])) };
    let name = Label::parse(given.name.as_deref().unwrap_or_default()).map_err(|problem| Error::field("name", problem));
    match async { found(&cx, &who, name?).await }.await {
        Ok(tenant) => Ok(Answer::Redirect(naming(&cx.destination(given.next.as_deref()), &tenant))),
        Err(error) => given.page(&cx).refused(&cx, error, "Your session has ended. Sign in again."),
    }
}

/// The address with the tenant's id in its query, in place of any other.
fn naming(address: &str, tenant: &Tenant) -> String {
    let (address, fragment) = address.split_at(address.find('#').unwrap_or(address.len()));
    let (path, query) = address.split_once('?').unwrap_or((address, ""));
    let kept: Vec<_> = query.split('&').filter(|pair| !pair.is_empty() && !pair.starts_with("tenant_id=")).collect();
    with_query(&format!("{path}?{}", kept.join("&")), &[("tenant_id", tenant.id.as_str())]) + fragment
}
