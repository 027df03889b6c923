//! Resetting a forgotten password. It signs nobody in, so the second factor is still asked for.

use aegis_shared::Result;
use aegis_shared::http::{Accepted, Api, Cx, Json, NoContent};
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::Email;
use aegis_shared::model::secret::Secret;
use aegis_shared::service::context::Context;
use serde::Deserialize;
use utoipa::ToSchema;

use super::whose::{Whose, take_with_password};
use super::{MailQueued, account_of, dead, find, request};

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/password-reset/request", "Mail a link that resets the password", handle_request);
    api.open("POST /api/v1/auth/password-reset/confirm", "Set a new password and end all sessions", handle_confirm);
}

#[derive(Deserialize, ToSchema)]
struct ResetRequest {
    email: Email,
}

#[derive(Deserialize, ToSchema)]
struct ResetConfirmation {
    token: Secret,
    new_password: Secret,
    /// "I do not know this account": if the address has one that was never proved, get a new one in its place.
    #[serde(default)]
    new_account: bool,
}

async fn handle_request(cx: Cx, Json(given): Json<ResetRequest>) -> Result<Accepted<MailQueued>> {
    ask(&cx, given.email).await
}

async fn handle_confirm(cx: Cx, Json(given): Json<ResetConfirmation>) -> Result<NoContent> {
    confirm(&cx, &given.token, &given.new_password, Whose::of_json(given.new_account)).await.map(|()| NoContent)
}

pub async fn ask(cx: &Context, email: Email) -> Result<Accepted<MailQueued>> {
    request(cx, "auth.password_reset_requested", email, Purpose::PasswordReset).await
}

pub async fn confirm(cx: &Cx, token: &Secret, new_password: &Secret, whose: Whose) -> Result<()> {
    find(cx, token).await?;
    let hash = cx.new_password("new_password", new_password).await?;
    cx.retry(|| async {
        let link = find(cx, token).await?;
        let Purpose::PasswordReset = link.data.purpose else { return Err(dead()) };
        take_with_password(cx, account_of(cx, &link).await?, whose, hash.clone()).await.map(drop)
    })
    .await
}
