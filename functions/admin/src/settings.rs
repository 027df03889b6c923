//! The settings that are data: declared claims and MCP resources. Shared roles and hooks are in the same item.

use std::collections::BTreeMap;

use aegis_shared::Result;
use aegis_shared::http::{Access, Api, Cx, Json, Reply};
use aegis_shared::model::app::claim_map::ClaimMap;
use aegis_shared::model::app::product::Product;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::event::Event;
use aegis_shared::model::oauth::checked_resources;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::service::context::Context;
use aegis_shared::store::Key;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const ACCESS: Access = Access::Platform(Right::SETTINGS_MANAGE);

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/settings", "Read the settings that are data", ACCESS, read);
    api.guarded("PATCH /api/v1/settings", "Change the declared claims or the MCP resources", ACCESS, update);
}

/// A field that is given replaces the old one whole.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SettingsChange {
    /// For Aegis's own access tokens and the authorizer's context: claim name to source.
    claims: Option<BTreeMap<String, Option<String>>>,
    /// The MCP servers for which a client that is known only by its metadata document can get a token.
    mcp_resources: Option<Vec<String>>,
}

#[derive(Serialize, ToSchema)]
struct SettingsView {
    claims: ClaimMap,
    mcp_resources: Vec<String>,
}

fn view(product: &Product) -> SettingsView {
    SettingsView { claims: product.claims.clone(), mcp_resources: product.mcp_resources.clone() }
}

/// Commits a change to the product's settings with the entry that `change` returns.
pub async fn edit<T>(cx: &Context, change: impl Fn(&mut Product) -> Result<(T, Entry)>) -> Result<T> {
    cx.retry(|| async {
        let stored = cx.store.get(&Key::product()).await?;
        let mut product = stored.as_deref().cloned().unwrap_or_default();
        let (outcome, entry) = change(&mut product)?;
        cx.store.write(|tx| tx.save(stored.as_ref(), &product).audit(entry)).await?;
        cx.forget_facts();
        Ok(outcome)
    })
    .await
}

async fn read(cx: Cx, _: Principal, (): ()) -> Result<Reply<SettingsView>> {
    Ok(Reply(view(&*cx.product_now().await?)))
}

async fn update(cx: Cx, who: Principal, Json(given): Json<SettingsChange>) -> Result<Reply<SettingsView>> {
    let claims = given.claims.as_ref().map(|claims| ClaimMap::checked(claims, None)).transpose()?;
    let resources = given.mcp_resources.as_deref().map(|uris| checked_resources("mcp_resources", uris)).transpose()?;
    edit(&cx, |product| {
        claims.iter().for_each(|claims| product.claims.clone_from(claims));
        resources.iter().for_each(|resources| product.mcp_resources.clone_from(resources));
        let entry = cx.entry_by(&who, Event::AegisSettingsUpdated);
        Ok((Reply(view(product)), entry.with("claims", &claims).with("mcp_resources", &resources)))
    })
    .await
}
