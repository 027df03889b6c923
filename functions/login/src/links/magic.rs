//! Signing in with a mailed link. It works in any browser, and stands in for the password only.

use std::sync::OnceLock;

use aegis_shared::http::{Accepted, Api, Cx, Json};
use aegis_shared::model::account::MailboxProof;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::Email;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::{Proof, SignInMethod};
use aegis_shared::service::context::Context;
use aegis_shared::service::sessions::Earlier;
use aegis_shared::service::sign_in::{Account, Carrier, SignIn, Step};
use aegis_shared::{Error, Kind, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use super::whose::{Whose, admit_mail, start_afresh};
use super::{LinkToken, MailQueued, account_of, dead, find, kept, request};
use crate::answer::{self, SignInAnswer};
use crate::guess::audited;

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/magic-link/request", "Mail a link that signs in", handle_request);
    api.open("POST /api/v1/auth/magic-link/verify", "Sign in with a mailed link", handle_verify).crowded();
}

#[derive(Deserialize, ToSchema)]
struct MagicLinkRequest {
    email: Email,
    /// Where the hosted page goes after signing in.
    next: Option<String>,
}

async fn handle_request(cx: Cx, Json(given): Json<MagicLinkRequest>) -> Result<Accepted<MailQueued>> {
    ask(&cx, given.email, given.next.as_deref(), None).await
}

async fn handle_verify(cx: Cx, Json(given): Json<LinkToken>) -> Result<SignInAnswer> {
    cx.check_origin()?;
    answer::step(&cx, verify(&cx, &given.token, Carrier::Tokens, Whose::Assumed).await?.0)
}

pub async fn ask(
    cx: &Context,
    email: Email,
    next: Option<&str>,
    begun_in: Option<TenantId>,
) -> Result<Accepted<MailQueued>> {
    request(cx, Event::AuthMagicLinkRequested, email, Purpose::MagicLink { next: kept(cx, next), begun_in }).await
}

/// The sign-in, and where it was heading. Only an outright "it is my account" hands anything over.
pub async fn verify(cx: &Cx, token: &Secret, carrier: Carrier, whose: Whose) -> Result<(Step, Option<String>)> {
    let user = OnceLock::new();
    let attempt = || async {
        let link = find(cx, token).await?;
        let Purpose::MagicLink { next, begun_in } = link.data.purpose.clone() else { return Err(dead()) };
        let mut account = account_of(cx, &link).await?;
        user.get_or_init(|| account.edit.user.clone());
        let mut sign_in = SignIn::new(SignInMethod::MagicLink, carrier);
        if whose.disowns(&account.edit.user)? {
            account = Account::new(start_afresh(cx, account.edit, None).await?, None);
            return Ok((cx.start_session(account, sign_in).await?, next));
        }
        admit_mail(cx, &mut account.edit.user).await?;
        let earlier = cx.session_shown().await?.filter(|session| session.user_id == account.edit.user.id);
        let waits = whose == Whose::Mine && account.edit.claim_account(earlier.as_ref()) == MailboxProof::Waits;
        let begun_in = account.edit.user.own_among(begun_in.as_ref());
        sign_in.proof = Proof { claims_account: waits, begun_in, ..account.edit.user.link_proof() };
        sign_in.replaces = earlier.as_ref().filter(|_| carrier == Carrier::Cookie).map(|own| Earlier::of(own, true));
        if let Some(earlier) = earlier.filter(|_| account.edit.user.is_proved()) {
            sign_in.proof = sign_in.proof.stepping_up_from(&earlier.proof);
            sign_in.tenant_id =
                sign_in.proof.ceiling_in.clone().filter(|tenant| account.edit.user.has_accepted(tenant));
        }
        Ok((cx.start_session(account, sign_in).await?, next))
    };
    let as_sign_in =
        |error: Error| if error.kind == Kind::Invalid { Error::unauthorized("invalid_link") } else { error };
    audited(cx, ("magic_link", token), &user, async { cx.retry(attempt).await.map_err(as_sign_in) }).await
}
