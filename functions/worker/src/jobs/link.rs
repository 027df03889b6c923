//! Mailing a link. Its token exists only here and in the mail.

use aegis_shared::Result;
use aegis_shared::model::job::Job;
use aegis_shared::model::link::{Link, Purpose, code_for, digest_of};
use aegis_shared::model::name::Email;
use aegis_shared::model::user::User;
use aegis_shared::service::context::Context;
use aegis_shared::service::providers::live_providers;
use aegis_shared::store::{Claim, Key, Once};
use url::form_urlencoded::byte_serialize;

use super::allowance;
use crate::Worker;
use crate::mail::Letter;

const MAILS_AN_HOUR: u32 = 5;
const IGNORE: &str = "If you did not ask for this, ignore this message.";

/// Whether the address gets a link for this purpose.
async fn is_due(cx: &Context, purpose: &Purpose, account: Option<&User>) -> Result<bool> {
    Ok(match (purpose, account) {
        (Purpose::Registration { .. }, _) | (Purpose::Invitation { .. }, None) => true,
        (Purpose::Invitation { tenant_id, .. }, Some(user)) => {
            user.may_be_disowned() || !(user.is_disabled_by_platform() || user.is_disabled_in(tenant_id))
        }
        (_, Some(user)) => user.may_use_mail(&live_providers(cx, user).await?),
        (_, None) => false,
    })
}

/// Tells the link's page which form to show, since the token never reaches the server before the form is sent.
fn hints(purpose: &Purpose, account: Option<&User>) -> &'static str {
    match (purpose, account) {
        (_, Some(user)) if user.is_in_question() && user.was_moved() => "?ask=moved",
        (_, Some(user)) if user.is_in_question() => "?ask=1",
        (Purpose::Invitation { .. }, Some(user)) if user.has_own_password() => "?existing=1",
        (Purpose::Invitation { .. }, Some(_)) => "?existing=1&passwordless=1",
        _ => "",
    }
}

/// The letter and its button's label, unless the tenant that it is about has gone.
async fn wording(cx: &Context, purpose: &Purpose) -> Result<Option<(Letter, &'static str)>> {
    let brand = &cx.settings.brand_name;
    let letter = |subject: &str, text: &str, life: &str, label| {
        Some((Letter::plain(subject, &format!("{text} The link works once, for {life}.\n\n{IGNORE}")), label))
    };
    Ok(match purpose {
        Purpose::Registration { .. } => letter(
            "Confirm your address",
            &format!("Confirm this address to create your {brand} account."),
            "a day",
            "Confirm",
        ),
        Purpose::Invitation { tenant_id, confirms: true, .. } => cx.tenant_now(tenant_id).await?.and_then(|tenant| {
            let text = format!(
                "“{}” on {brand} asks to count you as its member. If you agree, it can sign you in there, and while you \
                 belong nowhere else it can manage your account.",
                tenant.name
            );
            letter("Confirm your membership", &text, "seven days", "Agree")
        }),
        Purpose::Invitation { tenant_id, .. } => {
            cx.tenant_now(tenant_id).await?.and_then(|tenant| {
                letter(
                    "You are invited",
                    &format!("You have been invited to join “{}” on {brand}.", tenant.name),
                    "seven days",
                    "Accept the invitation",
                )
            })
        }
        Purpose::PasswordReset { .. } => letter(
            "Reset your password",
            &format!("Choose a new password for your {brand} account."),
            "an hour",
            "Choose a password",
        ),
        Purpose::MagicLink { .. } => {
            letter("Your sign-in link", &format!("Sign in to {brand}."), "15 minutes", "Sign in")
        }
    })
}

pub async fn send(worker: &Worker, cx: &Context, job: &Job, email: &Email, purpose: &Purpose) -> Result<()> {
    let account = cx.store.user_by(&Claim::Email(email.clone())).await?;
    let due = is_due(cx, purpose, account.as_deref()).await?;
    let Some((letter, label)) = wording(cx, purpose).await?.filter(|_| due) else { return Ok(()) };
    // Each kind counts apart, so that asking for one cannot use up another. So does the notice that an address is taken.
    let taken =
        matches!(purpose, Purpose::Registration { .. }) && account.as_ref().is_some_and(|user| !user.is_in_question());
    if !allowance::within(cx, job, &format!("{} {taken} {}", purpose.page(), email.in_ascii()), MAILS_AN_HOUR).await? {
        return allowance::note_suppressed(cx, job, email).await;
    }
    let issuer = &cx.settings.issuer;
    if taken {
        let text = format!("Someone asked to register this address, but it already has an account.\n\n{IGNORE}");
        let next = purpose.next().map(|next| format!("?next={}", String::from_iter(byte_serialize(next.as_bytes()))));
        let action = Some(("Reset your password", format!("{issuer}/forgot-password{}", next.unwrap_or_default())));
        let notice = Letter { action, ..Letter::plain("You already have an account", &text) };
        return worker.mailer.send(cx, email, &notice).await;
    }
    let query = hints(purpose, account.as_deref());
    let token = cx.sealing_ring(None).await?.sign_link(&cx.random.secret())?;
    let data = Link {
        email: email.clone(),
        purpose: purpose.clone(),
        account: account.map(|user| (user.id.clone(), user.session_epoch)),
    };
    let link = Once { digest: digest_of(token.expose()), expires_at: cx.now().plus(purpose.lifetime()), data };
    cx.retry(|| cx.store.write(|tx| tx.create(&link))).await?;

    let action = Some((label, format!("{issuer}{}{query}#token={}", purpose.page(), token.expose())));
    let sent = worker.mailer.send(cx, email, &Letter { action, code: Some(code_for(token.expose())), ..letter }).await;
    if sent.is_err() {
        let key = Key::holding(&link);
        cx.retry(|| cx.store.write(|tx| tx.discard(&key))).await?;
    }
    sent
}
