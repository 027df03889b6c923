//! Removing what a deleted user or tenant leaves behind. None of it works any more; this only takes it off the table.

use aegis_shared::Result;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::job::Job;
use aegis_shared::model::key::MAX_KEYS;
use aegis_shared::model::oauth::CLIENT_STATUS_COPIES;
use aegis_shared::model::tenant::TenantRemoval;
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Page, Paging, RawKey, Span, keys_list, lists};
use futures_util::future::try_join_all;

const AT_ONCE: usize = 50;

/// Deletes the pages' items, and says whether any page has more behind it.
async fn discard(cx: &Context, pages: Vec<Page<RawKey>>) -> Result<bool> {
    for keys in pages.iter().flat_map(|page| page.items.chunks(AT_ONCE)) {
        cx.retry(|| cx.store.write(|tx| keys.iter().fold(tx, |tx, key| tx.discard_raw(key)))).await?;
    }
    Ok(pages.iter().any(|page| page.next.is_some()))
}

/// Leaves the rest to a new job, so that others get their turn.
async fn go_on(cx: &Context, job: &Job) -> Result<()> {
    let next = cx.job(job.task.clone());
    cx.retry(|| cx.store.write(|tx| tx.create(&next))).await
}

pub async fn user(cx: &Context, id: &UserId, job: &Job) -> Result<()> {
    let paging = Paging::first(AT_ONCE);
    let mut pages = try_join_all(
        ["SESSION", "PASSKEY", "UPSTREAM", "ATTEMPTS"].map(|kind| cx.store.keys_in(format!("{kind}#{id}"), &paging)),
    )
    .await?;
    pages.push(cx.store.listed_keys(&keys_list(Some(id)), &Span::all(), &paging).await?);
    if discard(cx, pages).await? { go_on(cx, job).await } else { Ok(()) }
}

pub async fn tenant(cx: &Context, id: &TenantId, job: &Job) -> Result<()> {
    // A job from a release that kept no `TenantRemoval` may find the tenant imported again.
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
    for list in [keys_list(None).as_str(), lists::DEVICES, lists::ENROLLMENTS, lists::PROVIDERS] {
        pages.push(cx.store.listed_keys(list, &span, &paging).await?);
    }
    for list in [lists::resources(id), lists::notifications(Some(id))] {
        pages.push(cx.store.listed_keys(&list, &Span::all(), &paging).await?);
    }
    for kind in ["WEBHOOK", "SAML", "SPKEY", "SIGNIN"] {
        pages.push(cx.store.keys_in(format!("{kind}#{id}"), &paging).await?);
    }
    if discard(cx, pages).await? || members.next.is_some() {
        return go_on(cx, job).await;
    }
    cx.retry(|| cx.store.write(|tx| tx.discard(&Key::<TenantRemoval>::of(id)))).await
}

async fn leave(cx: &Context, user: &UserId, tenant: &TenantId) -> Result<()> {
    let Some(user) = cx.store.user(user).await?.filter(|user| user.membership(tenant).is_some()) else { return Ok(()) };
    let keys = (keys_list(Some(&user.id)), Span::of_realm(Some(tenant)), Paging::first(MAX_KEYS));
    discard(cx, vec![cx.store.listed_keys(&keys.0, &keys.1, &keys.2).await?]).await?;
    let mut edit = UserEdit::of(cx, user);
    edit.user.leave(tenant);
    edit.tx.audit(
        cx.entry(Event::TenantMemberRemoved)
            .tenant(Some(tenant))
            .on("user", &edit.user.id)
            .with("email", &edit.user.email),
    );
    edit.commit().await.map(drop)
}
