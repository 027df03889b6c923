//! The page on which a person in several tenants chooses one, for an app that keeps tenants apart and has named none.

use aegis_shared::Result;
use aegis_shared::http::Cx;
use aegis_shared::http::page::{Page, with_query};
use aegis_shared::model::principal::Principal;
use futures_util::future::try_join_all;

use crate::clients::Client;

/// `None` where there is nothing to choose. A session that one tenant backs learns of no other. `here` is the request,
/// which each choice repeats with a `tenant_id`.
pub async fn page(cx: &Cx, client: &Client, who: &Principal, here: &str) -> Result<Option<Page>> {
    let open = who.user()?.memberships.iter().filter(|membership| !membership.disabled && who.backer().is_none());
    let tenants = try_join_all(open.map(|membership| cx.tenant(&membership.tenant_id))).await?;
    let tenants: Vec<_> = tenants.into_iter().flatten().filter(|tenant| tenant.is_active()).collect();
    if tenants.len() < 2 {
        return Ok(None);
    }
    let mut page =
        Page::new("Choose an organisation").text(format!("Which one do you want to use {} in?", client.name));
    for tenant in &tenants {
        // Anyone who makes a tenant chooses its name.
        let namesakes = tenants.iter().filter(|other| other.name == tenant.name).count() > 1;
        let label = if namesakes { format!("{} ({})", tenant.name, tenant.id) } else { tenant.name.to_string() };
        page = page.alternative(&with_query(here, &[("tenant_id", tenant.id.as_str())]), &label);
    }
    if cx.settings.tenant_self_service {
        page = page.link(&with_query("/organisations/new", &[("next", here)]), "Create an organisation");
    }
    Ok(Some(page.note(format!("You are signed in as {}.", who.user()?.email))))
}
