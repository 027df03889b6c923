//! Removing what a deleted user or tenant leaves behind. None of it works any more; this only takes it off the table.

use aegis_shared::Result;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::job::Job;
use aegis_shared::model::oauth::CLIENT_STATUS_COPIES;
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Page, Paging, RawKey, Span, keys_list, lists};
use futures_util::future::try_join_all;

const AT_ONCE: usize = 50;

/// Deletes the pages' items. If any page has more behind it, a new job goes on.
async fn discard(cx: &Context, job: &Job, pages: Vec<Page<RawKey>>, mut more: bool) -> Result<()> {
    for page in pages {
        more |= page.next.is_some();
        for keys in page.items.chunks(AT_ONCE) {
            cx.retry(|| cx.store.write(|tx| keys.iter().fold(tx, |tx, key| tx.discard_raw(key)))).await?;
        }
    }
    let next = cx.job(job.task.clone());
    if more { cx.retry(|| cx.store.write(|tx| tx.create(&next))).await } else { Ok(()) }
}

pub async fn user(cx: &Context, id: &UserId, job: &Job) -> Result<()> {
    let paging = Paging::first(AT_ONCE);
    let mut pages =
        try_join_all(["SESSION", "PASSKEY", "UPSTREAM"].map(|kind| cx.store.keys_in(format!("{kind}#{id}"), &paging)))
            .await?;
    pages.push(cx.store.listed_keys(&keys_list(Some(id)), &Span::all(), &paging).await?);
    discard(cx, job, pages, false).await
}

pub async fn tenant(cx: &Context, id: &TenantId, job: &Job) -> Result<()> {
    // An import may have brought the tenant back.
    if cx.tenant_now(id).await?.is_some() {
        return Ok(());
    }
    let (paging, span) = (Paging::first(AT_ONCE), Span::of_realm(Some(id)));
    let members = cx.store.users(Some(id), "", &paging).await?;
    try_join_all(members.items.iter().map(|member| cx.retry(|| leave(cx, &member.id, id)))).await?;

    let clients = cx.store.listed_keys(lists::CLIENTS, &span, &paging).await?;
    let copies = |client: &str| {
        (0..CLIENT_STATUS_COPIES).map(|copy| Key::client_status(client, copy.into()).raw()).collect::<Vec<_>>()
    };
    let statuses = Page::whole(clients.items.iter().filter_map(|key| key.pk.strip_prefix("CLIENT#")).flat_map(copies));
    let mut pages = vec![statuses, clients];
    for list in [keys_list(None).as_str(), lists::DEVICES, lists::PROVIDERS] {
        pages.push(cx.store.listed_keys(list, &span, &paging).await?);
    }
    for kind in ["WEBHOOK", "SAML", "SPKEY", "SIGNIN"] {
        pages.push(cx.store.keys_in(format!("{kind}#{id}"), &paging).await?);
    }
    discard(cx, job, pages, members.next.is_some()).await
}

async fn leave(cx: &Context, user: &UserId, tenant: &TenantId) -> Result<()> {
    let Some(user) = cx.store.user(user).await?.filter(|user| user.membership(tenant).is_some()) else { return Ok(()) };
    let mut edit = UserEdit::of(cx, user);
    edit.user.leave(tenant);
    edit.tx.audit(
        cx.entry("tenant.member_removed")
            .tenant(Some(tenant))
            .on("user", &edit.user.id)
            .with("email", &edit.user.email),
    );
    edit.commit().await.map(drop)
}
