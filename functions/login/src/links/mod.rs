//! Flows that go through a mailed link. A request only queues a job, so it does the same work for every address.

pub mod invitation;
pub mod magic;
pub mod register;
pub mod reset;
pub mod whose;

use aegis_shared::http::{Accepted, Api, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::job::Task;
use aegis_shared::model::link::{self, Link, Purpose};
use aegis_shared::model::name::Email;
use aegis_shared::model::secret::Secret;
use aegis_shared::service::admission::unless_dead;
use aegis_shared::service::context::Context;
use aegis_shared::service::sign_in::Account;
use aegis_shared::store::{Once, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub fn routes(api: &mut Api) {
    register::routes(api);
    reset::routes(api);
    magic::routes(api);
    invitation::routes(api);
}

#[derive(Deserialize, ToSchema)]
pub struct LinkToken {
    /// From the link's fragment, or the code in the mail.
    pub token: Secret,
}

#[derive(Serialize, ToSchema)]
pub struct MailQueued {
    detail: &'static str,
}

pub async fn request(cx: &Context, event: Event, email: Email, purpose: Purpose) -> Result<Accepted<MailQueued>> {
    let entry = cx.entry(event).with("email", &email);
    let job = cx.job(Task::Link { email, purpose });
    cx.retry(|| cx.store.write(|tx| tx.create(&job).audit(entry.clone()))).await?;
    Ok(Reply(MailQueued { detail: "If that address can be used, a message is on its way" }))
}

/// `next`, if a browser may be sent there.
fn kept(cx: &Context, next: Option<&str>) -> Option<String> {
    cx.settings.origins.destination(next?)
}

/// What following a link came to, and where its flow began.
pub struct Followed<T> {
    pub outcome: T,
    pub next: Option<String>,
}

impl<T> Followed<T> {
    fn of(link: &Once<Link>, outcome: T) -> Self {
        Self { outcome, next: link.data.purpose.next().map(str::to_owned) }
    }
}

fn dead() -> Error {
    Error::field("token", "has expired, was already used or is mistyped")
}

async fn find(cx: &Context, token: &Secret) -> Result<Stored<Once<Link>>> {
    let token = token.expose().trim();
    ensure!(!token.contains('.') || cx.sealing_ring(Some(token)).await?.signed_link(token), dead());
    cx.store.once(&link::digest_of(token), cx.now()).await?.ok_or_else(dead)
}

/// The account that the link was sent for, set to spend the link. A link dies when the address changes, and when
/// all the account's sessions are ended.
async fn account_of<'a>(cx: &'a Context, link: &Stored<Once<Link>>) -> Result<Account<'a>> {
    let (id, epoch) = link.data.account.as_ref().ok_or_else(dead)?;
    let account = unless_dead(Account::load(cx, id, Some(*epoch)).await)?;
    let mut account = account
        .filter(|account| account.edit.user.email.is_same_mailbox(&link.data.email) && account.edit.user.is_active())
        .ok_or_else(dead)?;
    account.edit.tx.spend(link, cx.now());
    Ok(account)
}
