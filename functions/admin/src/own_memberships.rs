//! A person's own say in their memberships: yes to a tenant's claim, and leaving.

use aegis_shared::http::{Access, Api, Cx, NoContent};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::principal::{OWN_SIGN_IN_REQUIRED, Principal};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result, ensure};

use crate::owners;

pub fn routes(api: &mut Api) {
    let access = Access::AnySession;
    api.guarded("POST /api/v1/auth/memberships/{tenant_id}/accept", "Say yes to a claimed membership", access, accept);
    api.guarded("DELETE /api/v1/auth/memberships/{tenant_id}", "Leave a tenant, or decline its claim", access, leave);
}

async fn accept(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let id: TenantId = cx.id("tenant_id")?;
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, who.session()?).await?;
        ensure!(edit.user.may_accept(who.backer()), Error::forbidden(OWN_SIGN_IN_REQUIRED));
        let role = edit.user.role_claimed_by(&id, cx.now()).ok_or_else(|| Error::not_found("membership"))?;
        cx.tenant_now(&id).await?.ok_or_else(|| Error::not_found("membership"))?;
        if edit.user.has_accepted(&id) {
            return Ok(NoContent);
        }
        edit.user.accept(&id, &role)?;
        let entry = cx.entry_by(&who, Event::TenantMemberAccepted).tenant(Some(&id)).on("user", &edit.user.id);
        edit.tx.audit(entry.with("email", &edit.user.email));
        edit.commit().await.map(|_| NoContent)
    })
    .await
}

async fn leave(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    let id: TenantId = cx.id("tenant_id")?;
    ensure!(who.backer().is_none_or(|backer| *backer == id), Error::forbidden(OWN_SIGN_IN_REQUIRED));
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, who.session()?).await?;
        ensure!(edit.user.role_claimed_by(&id, cx.now()).is_some(), Error::not_found("membership"));
        owners::keep_one(&cx, &who, &mut edit, &id).await?;
        // A tenant whose claim is declined learns nothing of the account.
        let entry = match edit.user.membership(&id) {
            Some(_) => cx.entry_by(&who, Event::TenantMemberLeft).on("user", &edit.user.id).tenant(Some(&id)),
            None => cx.entry_by(&who, Event::TenantClaimDeclined).on("tenant", &id).tenant(None),
        };
        edit.tx.audit(entry.with("email", &edit.user.email));
        edit.user.resign(&id, cx.now());
        edit.commit().await.map(|_| NoContent)
    })
    .await
}
