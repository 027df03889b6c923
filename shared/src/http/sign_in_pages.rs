//! How a sign-in ends in a browser, whichever way it began.

use super::Cx;
use super::page::{Answer, Field, Page, heading_for, with_query};
use crate::Result;
use crate::model::session::Proof;
use crate::model::user::User;
use crate::service::sessions::Earlier;
use crate::service::sign_in::Step;

/// Which second factors to offer.
#[derive(Clone, Copy)]
pub struct Factors {
    pub code: bool,
    pub passkey: bool,
}

impl Factors {
    /// Those that a sign-in with this proof may use.
    pub fn asked(user: &User, proof: &Proof) -> Self {
        let sets = user.factors_asked(user.backer_of(proof));
        Self { code: sets.iter().any(|set| set.has_totp()), passkey: sets.iter().any(|set| !set.passkeys.is_empty()) }
    }
}

fn second_factor_page(pending: &str, next: Option<&str>, factors: Factors) -> Page {
    let page = Page::new("Two-step verification")
        .form("/login/mfa")
        .hidden("mfa_pending_token", Some(pending))
        .hidden("next", next);
    let page = page.passkey(factors.passkey).link(&heading_for("/login", next), "Start over");
    if !factors.code {
        return page.text("Confirm that it is you with your passkey.");
    }
    let code = Field::text("code", "Code", "one-time-code").hint("Lost your device? A recovery code works here too.");
    page.text("Enter the six-digit code from your authenticator app.").field(code).button("Verify")
}

/// The second step of a sign-in. Someone who has just proved the mailbox may never have seen the account's factor.
pub fn second_step_page(pending: &str, next: Option<&str>, user: &User, proof: &Proof) -> Page {
    let page = second_factor_page(pending, next, Factors::asked(user, proof));
    match user.handover_due(proof).filter(|_| user.may_be_disowned()) {
        Some(_) => page.aside("I do not know this account").note(DISOWNING),
        None => page,
    }
}

/// What the choice "I do not know this account" does.
pub const DISOWNING: &str = "Someone else may have made this account for your address. If you do not know it, you get \
                             a new one, and the old one loses your address.";

impl Cx {
    /// Where a browser goes once `user` is signed in.
    pub fn landing(&self, user: &User, owes_factor: bool, next: Option<&str>) -> String {
        match self.destination(next) {
            destination if user.must_change_password => with_query("/change-password", &[("next", &destination)]),
            // The app may be for another tenant than the one that requires it, and asks for itself what it needs.
            destination if user.memberships.len() > 1 && destination.starts_with("/oauth/") => destination,
            destination if owes_factor => with_query("/account/", &[("next", &destination)]),
            destination => destination,
        }
    }

    /// Sets the cookies and goes to the landing place by `go`, or asks for the second factor.
    pub fn conclude(&self, step: Step, next: Option<&str>, go: fn(String) -> Answer) -> Answer {
        match step {
            Step::Started(started) => {
                self.set_session_cookies(&started);
                go(self.landing(&started.user, started.owes_factor, next))
            }
            Step::SecondFactor { pending, user, proof } => {
                second_step_page(pending.expose(), next, &user, &proof).into()
            }
        }
    }

    /// The browser's live session, for a new sign-in to take over. Signing in again for one OAuth client goes on in it,
    /// because other clients' grants live there.
    pub async fn session_to_renew(&self, next: Option<&str>) -> Result<Option<Earlier>> {
        let keeps_apps = next.is_some_and(|next| next.starts_with("/oauth/"));
        let session = self.visitor().await?.and_then(|who| who.session().ok().cloned());
        Ok(session.map(|session| Earlier::of(&session, keeps_apps)))
    }
}
