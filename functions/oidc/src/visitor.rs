//! Whether the person in this browser can give a client anything.

use aegis_shared::Result;
use aegis_shared::http::Cx;
use aegis_shared::http::page::{Answer, Page, with_query};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::Email;
use aegis_shared::model::principal::{Principal, Restriction};
use aegis_shared::service::standing::TenantChoice;

use crate::clients::Client;

pub enum Visitor {
    Ready(Box<Principal>),
    SignedOut,
    /// Signed in, but the tenant takes only its own single sign-on from this person.
    KeptToProvider,
    /// Signed in, with something to do first.
    Owing(Restriction),
    /// Signed in on one tenant's word, which is not enough here.
    Confined(Email),
    /// Not a member of the client's tenant, or of any.
    Outsider,
}

impl Visitor {
    /// What the sign-in page tells someone who is sent back to it.
    pub fn notice(&self) -> (&'static str, &'static str) {
        ("notice", if matches!(self, Self::KeptToProvider) { "sso" } else { "" })
    }
}

/// `named` is the tenant that a platform's client asks for.
pub async fn of(cx: &Cx, client: &Client, named: Option<&TenantId>) -> Result<Visitor> {
    let wanted = client.tenant_id.as_ref().or(named);
    let choice = TenantChoice::requiring(wanted.cloned());
    let Some(who) = cx.cookie_principal(cx.headers(), &choice).await? else { return Ok(Visitor::SignedOut) };
    let user = who.user()?;
    let member = wanted.is_none_or(|tenant| user.membership(tenant).is_some());
    Ok(match who.restriction {
        Some(Restriction::MfaSignIn) => Visitor::SignedOut,
        Some(Restriction::ProviderOnly) => Visitor::KeptToProvider,
        // The person belongs to the wanted tenant, but another tenant signed them in.
        Some(Restriction::WrongTenant) if member && who.backer().is_some() && who.backer() != wanted => {
            Visitor::SignedOut
        }
        _ if !client.takes_word_of(user, who.backer()) => Visitor::Confined(user.email.clone()),
        Some(owed @ (Restriction::PasswordChange | Restriction::MfaEnrollment)) => Visitor::Owing(owed),
        // A platform role opens every tenant to its holder, but not to a tenant's client.
        None if member || client.tenant_id.is_none() => Visitor::Ready(Box::new(who)),
        _ => Visitor::Outsider,
    })
}

/// Sends the browser to do what it owes, and then back to `here`.
pub fn detour(owed: Restriction, here: &str) -> Answer {
    if owed == Restriction::PasswordChange {
        return Answer::Redirect(with_query("/change-password", &[("next", here)]));
    }
    add_factor("Your organisation", here)
}

/// For someone who has no second factor, where `who` requires one.
pub fn add_factor(who: &str, here: &str) -> Answer {
    let page = Page::new("Two-step verification is required")
        .text(format!("{who} requires it. Set it up in your account, and then go on."));
    page.alternative(&with_query("/account/", &[("next", here)]), "Open your account")
        .link(here, "I have set it up")
        .into()
}

/// Whether the browser may be sent to the client's address unasked. Any tenant can register any address, so a link to
/// us must not lead a passer-by there (RFC 9700, section 4.11.2).
pub async fn may_be_sent_to(cx: &Cx, client: &Client) -> Result<bool> {
    Ok(client.tenant_id.is_none() || cx.visitor().await?.is_some())
}

/// Where a client's address leads, in words.
pub fn host_of(uri: &str) -> String {
    url::Url::parse(uri).ok().and_then(|url| url.host_str().map(str::to_owned)).unwrap_or("the app".to_owned())
}
