//! After a password reset: the API keys and devices that still work, and a way to end them. A reset leaves them alone,
//! since programs depend on them, but whoever had the old password may have made one.

use aegis_shared::http::page::{Answer, Page};
use aegis_shared::http::{Api, Cx, Form};
use aegis_shared::model::device::Device;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::UserId;
use aegis_shared::model::key::ApiKey;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::time::{MINUTE, Time};
use aegis_shared::model::user::User;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{OneTime, Paging, Span, keys_list, lists};
use aegis_shared::{Error, Result};
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::to_sign_in;

const REVIEW_SECONDS: i64 = 30 * MINUTE;
/// Of the keys, and of the devices in each tenant.
const READ: usize = 250;
const SHOWN: usize = 50;

pub fn routes(api: &mut Api) {
    api.open("POST /reset-password/keys", "After a reset, end or keep all API keys and devices", answer);
}

#[derive(Clone, Serialize, Deserialize)]
struct KeyReview {
    user_id: UserId,
}

impl OneTime for KeyReview {
    const KIND: &'static str = "KEYREVIEW";
}

#[derive(Deserialize, ToSchema)]
struct KeyDecision {
    review: Secret,
    /// `allow` ends them.
    decision: String,
    next: Option<String>,
}

/// Each in words, the newest first.
async fn live(cx: &Cx, user: &User) -> Result<Vec<String>> {
    let (paging, now) = (Paging::first(READ), cx.now());
    let keys = cx.store.listed::<ApiKey>(&keys_list(Some(&user.id)), &Span::all().descending(), &paging).await?.items;
    let spans: Vec<_> = user.memberships.iter().map(|own| Span::of_devices(Some(&own.tenant_id), &user.id)).collect();
    let devices =
        try_join_all(spans.iter().map(|span| cx.store.listed::<Device>(lists::DEVICES, span, &paging))).await?;

    let keys = keys.iter().filter(|key| key.is_of_epoch(user.key_epoch) && !key.is_expired(now));
    let devices = devices.iter().flat_map(|page| &page.items);
    let devices = devices.filter(|device| device.key_epoch == user.key_epoch && now < device.expires_at);
    let mut all: Vec<(Time, String)> = (keys.map(|key| (key.created_at, format!("API key “{}”", key.name))))
        .chain(devices.map(|device| (device.created_at, format!("Device “{}”", device.name))))
        .collect();
    all.sort();
    Ok(all.into_iter().rev().map(|(made, what)| format!("{what}, made on {}", made.date())).collect())
}

/// What there is to review. It is read before the reset, so that a fault cannot hide a reset that has happened.
pub struct Review {
    left: Vec<String>,
    key_epoch: u64,
    token: Secret,
}

impl Review {
    pub async fn prepare(cx: &Cx, edit: &mut UserEdit<'_>) -> Result<Option<Self>> {
        let left = live(cx, &edit.user).await?;
        if left.is_empty() {
            return Ok(None);
        }
        let (token, once) = cx.one_time(KeyReview { user_id: edit.user.id.clone() }, REVIEW_SECONDS);
        edit.tx.create(&once);
        Ok(Some(Self { left, key_epoch: edit.user.key_epoch, token }))
    }
}

/// Where a reset leads. `user` is as it left them.
pub fn after_reset(review: Option<Review>, user: &User, next: Option<&str>) -> Answer {
    let Some(Review { mut left, token, .. }) = review.filter(|review| review.key_epoch == user.key_epoch) else {
        return to_sign_in("reset", next);
    };
    if left.len() > SHOWN {
        left.truncate(SHOWN);
        left.push("And older ones".to_owned());
    }
    let page = Page::new("Your password has been changed")
        .text("These still work without it. If you do not know one of them, end them all.")
        .points(left);
    let page = page.form("/reset-password/keys").hidden("review", Some(token.expose())).hidden("next", next);
    page.choice("End them all", "Keep them")
        .note("Programs that use them will need new ones. Service keys and OAuth clients are ended in the console.")
        .into()
}

async fn answer(cx: Cx, Form(given): Form<KeyDecision>) -> Result<Answer> {
    if given.decision != "allow" {
        return Ok(to_sign_in("reset", given.next.as_deref()));
    }
    let late = || Error::invalid("This page has expired. Sign in, and end the keys and devices on your account page");
    cx.retry(|| async {
        let review = cx.store.once::<KeyReview>(&given.review.digest(), cx.now()).await?.ok_or_else(late)?;
        let mut edit = UserEdit::of(&cx, cx.store.user(&review.data.user_id).await?.ok_or_else(late)?);
        edit.tx.spend(&review, cx.now());
        end_all(&cx, &mut edit);
        edit.commit().await
    })
    .await?;
    Ok(to_sign_in("keys_ended", given.next.as_deref()))
}

pub fn end_all(cx: &Cx, edit: &mut UserEdit<'_>) {
    edit.user.key_epoch += 1;
    edit.tx.audit(cx.entry(Event::AuthKeysEnded).of(&edit.user).on("user", &edit.user.id));
}
