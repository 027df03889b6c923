//! What every mailed link does to the account that has the address: it is the follower's, or they get a new one.

use aegis_shared::http::Cx;
use aegis_shared::model::account::{MailboxProof, PasswordBacker};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::lockout::{Guessed, Lock};
use aegis_shared::model::role::Role;
use aegis_shared::model::session::EndReason;
use aegis_shared::model::user::{Password, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::providers::live_providers;
use aegis_shared::service::sign_in::Account;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result, ensure};

/// The page's `ask` for an account that a tenant moved to the address.
pub const MOVED: &str = "moved";
/// The code of the error with which a hosted page is told to ask. Its cause is the page's `ask`.
pub const CHOICE_REQUIRED: &str = "choice_required";

#[derive(Clone, Copy, PartialEq)]
pub enum Whose {
    /// A JSON route was not told that the account is unknown.
    Assumed,
    /// A hosted page has not asked yet.
    Unasked,
    Mine,
    Unknown,
}

impl Whose {
    pub fn of_json(new_account: bool) -> Self {
        if new_account { Self::Unknown } else { Self::Assumed }
    }

    pub fn of_form(decision: Option<&str>) -> Self {
        decision.map_or(Self::Unasked, |decision| if decision == "allow" { Self::Mine } else { Self::Unknown })
    }

    /// Whether the follower wants a new account. Fails if they have yet to be asked.
    pub fn disowns(self, user: &User) -> Result<bool> {
        let ask = Error::conflict("This address has an account that was never confirmed. Say whether it is yours");
        ensure!(
            self != Self::Unasked || !user.is_in_question(),
            ask.with_code(CHOICE_REQUIRED).because(if user.was_moved() { MOVED } else { "1" })
        );
        Ok(self == Self::Unknown)
    }
}

/// The edit of the follower's new account. With registration on, it joins `default` if no tenant has invited it.
pub async fn start_afresh<'a>(cx: &Context, old: UserEdit<'a>, password: Option<Password>) -> Result<UserEdit<'a>> {
    let mut edit = old.disown().await?;
    edit.user.password = password;
    if cx.settings.registration && edit.user.memberships.is_empty() {
        edit.user.assign(&TenantId::initial(), Role::member())?;
    }
    Ok(edit)
}

/// Refuses a link that would open nothing, and closes to it the tenants that only a provider opens.
pub async fn admit_mail(cx: &Context, user: &mut User) -> Result<()> {
    let live = live_providers(cx, user).await?;
    let refusal =
        "Mail does not open this account. Sign in through your organisation's single sign-on, or ask its admin";
    ensure!(user.may_use_mail(&live), Error::conflict(refusal));
    user.keep_to_providers(&live);
    Ok(())
}

/// Who backs a password that is set under this proof.
pub fn password_backer(proof: MailboxProof) -> PasswordBacker {
    match proof {
        MailboxProof::Known | MailboxProof::HandsOver => PasswordBacker::Account,
        MailboxProof::Waits => PasswordBacker::Mailbox,
        MailboxProof::OfTenant(tenant) => PasswordBacker::Tenant(tenant),
    }
}

/// Gives the mailbox's owner `password`, on the account or on a new one. It signs nobody in.
pub async fn take_with_password(cx: &Cx, mut account: Account<'_>, whose: Whose, password: Password) -> Result<User> {
    if whose.disowns(&account.edit.user)? {
        return start_afresh(cx, account.edit, Some(password)).await?.commit().await;
    }
    admit_mail(cx, &mut account.edit.user).await?;
    account.passed = Some(Lock { secret: Guessed::Password, browser: None });
    account.settle_attempts(cx, false);
    let mut edit = account.edit;
    let proof = edit.claim_account(cx.session_shown().await?.as_ref());
    // The handover will end them, and the mailbox's owner should not have to wait for that.
    edit.user.key_epoch += u64::from(proof == MailboxProof::Waits);
    edit.user.set_password(password, password_backer(proof));
    edit.tx.audit(cx.entry(Event::AuthPasswordChanged).of(&edit.user).on("user", &edit.user.id).with("by", "reset"));
    edit.end_all_sessions(EndReason::PasswordReset, None);
    edit.notify("The password was changed");
    edit.commit().await
}
