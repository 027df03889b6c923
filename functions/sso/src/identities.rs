//! A user's own linked identities.

use aegis_shared::http::{Access, Api, Cx, NoContent};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ProviderId, TenantId};
use aegis_shared::model::name::Email;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::time::Time;
use aegis_shared::service::providers::live_providers;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::Page;
use aegis_shared::{Error, Result, ensure};
use serde::Serialize;
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    api.guarded(
        "GET /api/v1/sso/connections",
        "List the connections that you could link",
        Access::Session,
        connections,
    );
    api.guarded("GET /api/v1/sso/identities", "List your linked identities", Access::Session, list);
    api.guarded("DELETE /api/v1/sso/identities/{id}", "Unlink an identity", Access::Session, unlink);
}

#[derive(Serialize, ToSchema)]
struct Linkable {
    id: ProviderId,
    name: String,
    method: SignInMethod,
    /// Send the browser here with `link=true` added.
    login_path: String,
}

#[derive(Serialize, ToSchema)]
struct IdentityView {
    id: String,
    provider_id: ProviderId,
    provider_name: String,
    email: Option<Email>,
    linked_at: Time,
    /// Set if one tenant stands behind it, and so it opens no other.
    confined_to: Option<TenantId>,
}

async fn connections(cx: Cx, who: Principal, (): ()) -> Result<Page<Linkable>> {
    let own = who.acting_tenant();
    Ok(Page::whole(cx.store.sign_in_options(own).await?).map(|option| Linkable {
        id: option.id,
        name: option.name,
        method: option.method,
        login_path: option.path,
    }))
}

async fn list(_: Cx, who: Principal, (): ()) -> Result<Page<IdentityView>> {
    who.account_session()?;
    Ok(Page::whole(who.user()?.identities.clone()).map(|identity| IdentityView {
        id: identity.id.to_string(),
        provider_id: identity.provider_id,
        provider_name: identity.provider_name,
        email: identity.email,
        linked_at: identity.linked_at,
        confined_to: identity.confined_to,
    }))
}

async fn unlink(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let session = who.recent_session(cx.now())?;
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, session).await?;
        let user = &mut edit.user;
        // Unlinking a tenant's provider must not open that tenant to mail.
        user.keep_to_providers(&live_providers(&cx, user).await?);
        let identity = user
            .identities
            .extract_if(.., |identity| identity.id.as_str() == cx.param("id"))
            .next()
            .ok_or_else(|| Error::not_found("identity"))?;
        // An account with no password and no identity could be entered by a mailed link, round its provider.
        ensure!(
            user.password.is_some() || !user.identities.is_empty(),
            Error::conflict("This is your only way to sign in")
        );
        let entry = cx.entry_by(&who, Event::SsoIdentityUnlinked).on("sso_connection", &identity.provider_id);
        let tenant = identity.confined_to.as_ref().or(user.home_tenant());
        edit.tx.audit(entry.tenant(tenant));
        edit.notify(&format!("Sign-in with {} was unlinked", identity.provider_name));
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
