//! A tenant that has an owner keeps one, unless the platform says otherwise.

use aegis_shared::http::Cx;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::user::User;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Paging, Stored};
use aegis_shared::{Error, Result};

/// The list only finds candidates. Each is read consistently.
async fn other_owner(cx: &Cx, who: &Principal, tenant: &TenantId, leaver: &User) -> Result<Option<Stored<User>>> {
    if let Some(caller) = who.user_id().filter(|id| **id != leaver.id) {
        return Ok(cx.store.user(caller).await?.filter(|caller| caller.owns(tenant)));
    }
    let mut paging = Paging::first(200);
    loop {
        let page = cx.store.users(Some(tenant), "", &paging).await?;
        let found = page.items.into_iter().find(|member| member.id != leaver.id && member.owns(tenant));
        paging.after = page.next;
        if found.is_some() || paging.after.is_none() {
            return Ok(found);
        }
    }
}

/// Call it before the edit's user stops being an owner. The edit then commits only if another one stays.
pub async fn keep_one(cx: &Cx, who: &Principal, edit: &mut UserEdit<'_>, tenant: &TenantId) -> Result<()> {
    let by_platform = who.role.is_platform() && who.user_id() != Some(&edit.user.id);
    if edit.user.owns(tenant) && !by_platform {
        let last = || Error::conflict("That is this tenant's last owner. It needs another first");
        edit.tx.unchanged(&other_owner(cx, who, tenant, &edit.user).await?.ok_or_else(last)?);
    }
    Ok(())
}
