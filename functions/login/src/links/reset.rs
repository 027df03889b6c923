//! Resetting a forgotten password. It signs nobody in, so the second factor is still asked for.

use aegis_shared::Result;
use aegis_shared::http::{Accepted, Api, Cx, Json, NoContent};
use aegis_shared::model::event::Event;
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::Email;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use serde::Deserialize;
use utoipa::ToSchema;

use super::whose::{Whose, take_with_password};
use super::{Followed, MailQueued, account_of, dead, find, kept, request};
use crate::pages::keys_left::{Review, end_all};

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/password-reset/request", "Mail a link that resets the password", handle_request);
    api.open("POST /api/v1/auth/password-reset/confirm", "Set a new password and end all sessions", handle_confirm);
}

#[derive(Deserialize, ToSchema)]
struct ResetRequest {
    email: Email,
    /// Where the hosted page goes once the person has chosen a password and signed in.
    next: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct ResetConfirmation {
    token: Secret,
    new_password: Secret,
    /// "I do not know this account": if the address has one that was never proved, get a new one in its place.
    #[serde(default)]
    new_account: bool,
    /// Also end all the account's API keys and devices.
    #[serde(default)]
    end_keys: bool,
}

async fn handle_request(cx: Cx, Json(given): Json<ResetRequest>) -> Result<Accepted<MailQueued>> {
    ask(&cx, given.email, given.next.as_deref()).await
}

async fn handle_confirm(cx: Cx, Json(given): Json<ResetConfirmation>) -> Result<NoContent> {
    let keys = if given.end_keys { Keys::End } else { Keys::Keep };
    confirm(&cx, &given.token, &given.new_password, Whose::of_json(given.new_account), keys).await.map(|_| NoContent)
}

pub async fn ask(cx: &Context, email: Email, next: Option<&str>) -> Result<Accepted<MailQueued>> {
    request(cx, Event::AuthPasswordResetRequested, email, Purpose::PasswordReset { next: kept(cx, next) }).await
}

/// What becomes of the account's API keys and devices.
#[derive(Clone, Copy)]
pub enum Keys {
    Keep,
    End,
    Review,
}

pub async fn confirm(
    cx: &Cx,
    token: &Secret,
    password: &Secret,
    whose: Whose,
    keys: Keys,
) -> Result<Followed<(User, Option<Review>)>> {
    find(cx, token).await?;
    let hash = cx.new_password("new_password", password).await?;
    cx.retry(|| async {
        let link = find(cx, token).await?;
        let Purpose::PasswordReset { .. } = link.data.purpose else { return Err(dead()) };
        let mut account = account_of(cx, &link).await?;
        cx.refuse_guessable("new_password", password, &account.edit.user)?;
        let mut review = None;
        match keys {
            // A disowned account's keys are not the follower's to see or end.
            _ if whose == Whose::Unknown => {}
            Keys::Keep => {}
            Keys::End => end_all(cx, &mut account.edit),
            Keys::Review => review = Review::prepare(cx, &mut account.edit).await?,
        }
        Ok(Followed::of(&link, (take_with_password(cx, account, whose, hash.clone()).await?, review)))
    })
    .await
}
