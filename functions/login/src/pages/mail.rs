//! The pages that ask for a mailed link, and those that a link opens. Opening one spends nothing; its button does.

use aegis_shared::http::page::{Answer, Field, Page, with_query};
use aegis_shared::http::sign_in_pages::DISOWNING;
use aegis_shared::http::{Api, Cx, Form, Query};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::secret::Secret;
use aegis_shared::service::sign_in::Carrier;
use aegis_shared::{Error, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{heading_for, to_sign_in};
use crate::links::invitation::{self, Acceptance};
use crate::links::register::{self, AddressProof, Registration};
use crate::links::whose::{CHOICE_REQUIRED, MOVED, Whose};
use crate::links::{Followed, magic, reset};

pub fn routes(api: &mut Api) {
    api.open("GET /register", "The registration form", |cx, Query::<LinkPrefill>(given)| async move {
        register::check_enabled(&cx).map(|()| register_page(&cx, &given.into()))
    });
    api.open("POST /register", "Register", submit_registration);
    api.fixed("GET /verify-email", "Where a registration link leads", |cx| Ok(verify_page(cx, &hinted(cx))));
    api.open("POST /verify-email", "Confirm the address", submit_verification);
    api.open(
        "GET /forgot-password",
        "The form that asks for a reset link",
        |cx, Query::<LinkPrefill>(given)| async move { Ok(forgot_page(&cx, &given.into())) },
    );
    api.open("POST /forgot-password", "Ask for a reset link", submit_forgotten);
    api.fixed("GET /reset-password", "Where a reset link leads", |cx| Ok(reset_page(cx, &hinted(cx))));
    api.open("POST /reset-password", "Set a new password", submit_reset);
    api.open(
        "GET /magic-link",
        "The form that asks for a sign-in link",
        |cx, Query::<LinkPrefill>(given)| async move { Ok(magic_page(&cx, &given.into())) },
    );
    api.open("POST /magic-link", "Ask for a sign-in link", submit_magic_request);
    api.fixed("GET /magic-link/confirm", "Where a sign-in link leads", |cx| Ok(magic_confirm_page(cx, &hinted(cx))));
    api.open("POST /magic-link/confirm", "Sign in with a link", submit_magic).crowded();
    api.open("GET /invitation", "Where an invitation leads", |cx, Query::<Typed>(typed)| async move {
        Ok(invitation_page(&cx, &typed.hints()))
    });
    api.open("POST /invitation", "Accept an invitation", submit_invitation);
}

#[derive(Deserialize, ToSchema)]
struct LinkPrefill {
    /// One of our own paths, or a URL of an allowed origin.
    next: Option<String>,
    login_hint: Option<String>,
    /// The tenant whose sign-in page led here.
    tenant_id: Option<TenantId>,
}

impl From<LinkPrefill> for Typed {
    fn from(LinkPrefill { next, login_hint, tenant_id }: LinkPrefill) -> Self {
        Self { next, tenant_id, email: login_hint, ..Self::default() }
    }
}

fn hinted(cx: &Cx) -> Typed {
    Typed {
        ask: cx.query().split('&').find_map(|pair| pair.strip_prefix("ask=")).map(str::to_owned),
        ..Typed::default()
    }
}

/// What these forms hold, as typed: a mistake is shown beside its field and not as a bare error.
#[derive(Default, Deserialize, ToSchema)]
#[schema(as = MailForm)]
struct Typed {
    email: Option<String>,
    name: Option<String>,
    #[serde(alias = "new_password")]
    password: Option<Secret>,
    token: Option<Secret>,
    next: Option<String>,
    tenant_id: Option<TenantId>,
    /// Set when the invited address already has an account.
    existing: Option<String>,
    /// Set when that account has no password of the person's own.
    passwordless: Option<String>,
    /// Set when the address has an account that was never proved, so that the page asks whose it is.
    ask: Option<String>,
    /// `allow` for "It is my account", `deny` for "I do not know this account".
    decision: Option<String>,
}

impl Typed {
    fn email(&self) -> Result<Email> {
        Email::parse(self.email.as_deref().unwrap_or_default()).map_err(|problem| Error::field("email", problem))
    }

    fn name(&self) -> Result<Option<Label>> {
        let name = self.name.as_deref().filter(|name| !name.trim().is_empty());
        name.map(Label::parse).transpose().map_err(|problem| Error::field("name", problem))
    }

    fn token(&self) -> Secret {
        self.token.clone().unwrap_or_default()
    }

    fn password(&self) -> Secret {
        self.password.clone().unwrap_or_default()
    }

    fn whose(&self) -> Whose {
        Whose::of_form(self.decision.as_deref())
    }

    /// What a page's address may say. A token comes in the fragment, never in the query.
    fn hints(self) -> Self {
        Self { existing: self.existing, passwordless: self.passwordless, ask: self.ask, ..Self::default() }
    }

    /// The form's button, or else the choice of whose account it is.
    fn buttons(&self, page: Page, label: &str) -> Page {
        match self.ask.as_ref().or(self.decision.as_ref()) {
            None => page.button(label),
            Some(ask) if ask == MOVED => {
                (page.text("An organisation moved an account to this address. Is it yours?").hidden("ask", Some(MOVED)))
                    .choice("It is my account", "I do not know this account")
                    .note(format!(
                        "If you use it, the organisation and whoever had the account keep their access. {DISOWNING}"
                    ))
            }
            Some(_) => (page
                .text("This address has an account that was never confirmed. Is it yours?")
                .hidden("ask", Some("1")))
            .choice("It is my account", "I do not know this account")
            .note(format!("If it is yours, ways to sign in that you have not shown are removed. {DISOWNING}")),
        }
    }

    fn onward(&self, path: &str) -> String {
        heading_for(path, self.next.as_deref())
    }

    fn email_field(&self) -> Field {
        Field::email().value(self.email.as_deref())
    }

    fn name_field(&self) -> Field {
        Field::text("name", "Name", "name").value(self.name.as_deref()).optional()
    }

    fn token_field(&self) -> Field {
        Field::link_token().value(self.token.as_ref().map(Secret::expose))
    }
}

/// `done` if the step worked, else the form again, with the refusal or with the question of whose account it is.
fn settle<T>(
    cx: &Cx,
    outcome: Result<T>,
    done: impl FnOnce(T) -> Answer,
    typed: Typed,
    form: fn(&Cx, &Typed) -> Page,
) -> Result<Answer> {
    match outcome {
        Ok(result) => Ok(done(result)),
        Err(error) if error.code == CHOICE_REQUIRED => {
            Ok(form(cx, &Typed { ask: Some(error.reason().to_owned()), ..typed }).into())
        }
        Err(error) => {
            form(cx, &typed).refused(cx, error, "This link has expired or was already used. Ask for a new one.")
        }
    }
}

fn sent(page: &str, typed: &Typed) -> Answer {
    let text = "If that address can be used, a message is on its way. Open its link, or type its code here.";
    let page = Page::new("Check your mail").text(text).alternative(page, "Enter the code");
    page.link(&typed.onward("/login"), "Back to sign-in").into()
}

fn register_page(cx: &Cx, typed: &Typed) -> Page {
    let page = Page::new("Create an account")
        .form("/register")
        .hidden("next", typed.next.as_deref())
        .field(typed.email_field())
        .field(typed.name_field());
    page.field(Field::new_password(cx, "password", "Password"))
        .button("Create account")
        .link(&typed.onward("/login"), "I already have an account")
}

async fn submit_registration(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let outcome = async {
        let (email, name, next) = (typed.email()?, typed.name()?, typed.next.clone());
        register::register(&cx, Registration { email, password: typed.password(), name, next }).await
    };
    let done = sent("/verify-email", &typed);
    settle(&cx, outcome.await, |_| done, typed, register_page)
}

fn verify_page(cx: &Cx, typed: &Typed) -> Page {
    let page =
        Page::new("Confirm your address").text("This creates your account. Go on only if it was you who registered.");
    let page = page.form("/verify-email").field(typed.token_field());
    let password = Field::password("password", "Password").hint("The one that you chose when you registered.");
    // A link in a mail comes from another site, so the browser has withheld its cookie so far.
    let page = match (register::may_have_registered(cx), cx.header("sec-fetch-site")) {
        (true, _) if cx.method() == "GET" => page,
        (true, _) | (false, Some("cross-site")) => {
            page.field(password.optional().hint("Needed unless you registered in this browser."))
        }
        _ => page.field(password),
    };
    typed.buttons(page, "Confirm").link("/login", "Back to sign-in")
}

async fn submit_verification(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let given = AddressProof { token: typed.token(), password: typed.password.clone(), new_account: false };
    let outcome = register::verify(&cx, &given, typed.whose()).await;
    settle(&cx, outcome, |link| to_sign_in("verified", link.next.as_deref()), typed, verify_page)
}

fn forgot_page(_: &Cx, typed: &Typed) -> Page {
    let page =
        Page::new("Reset your password").text("We will send you a link to choose a new one.").form("/forgot-password");
    page.hidden("next", typed.next.as_deref())
        .field(typed.email_field())
        .button("Send the link")
        .link(&typed.onward("/login"), "Back to sign-in")
}

async fn submit_forgotten(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let outcome = async { reset::ask(&cx, typed.email()?, typed.next.as_deref()).await };
    let done = sent("/reset-password", &typed);
    settle(&cx, outcome.await, |_| done, typed, forgot_page)
}

fn reset_page(cx: &Cx, typed: &Typed) -> Page {
    let page = Page::new("Choose a new password")
        .text("This signs you out everywhere. If you have API keys or devices, you can end them next.")
        .form("/reset-password")
        .field(typed.token_field());
    let page = page.field(Field::new_password(cx, "new_password", "New password"));
    typed.buttons(page, "Change password").link("/forgot-password", "Ask for a new link")
}

async fn submit_reset(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let outcome = reset::confirm(&cx, &typed.token(), &typed.password(), typed.whose(), reset::Keys::Review).await;
    let done =
        |Followed { outcome: (user, review), next }| super::keys_left::after_reset(review, &user, next.as_deref());
    settle(&cx, outcome, done, typed, reset_page)
}

fn magic_page(_: &Cx, typed: &Typed) -> Page {
    let page = Page::new("Sign in by e-mail").text("We will send you a link that signs you in.").form("/magic-link");
    page.hidden("next", typed.next.as_deref())
        .hidden("tenant_id", typed.tenant_id.as_ref().map(TenantId::as_str))
        .field(typed.email_field())
        .button("Send the link")
        .link(&typed.onward("/login"), "Use a password")
}

async fn submit_magic_request(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let outcome = async { magic::ask(&cx, typed.email()?, typed.next.as_deref(), typed.tenant_id.clone()).await };
    let done = sent("/magic-link/confirm", &typed);
    settle(&cx, outcome.await, |_| done, typed, magic_page)
}

fn magic_confirm_page(_: &Cx, typed: &Typed) -> Page {
    let page =
        Page::new("Sign in").text("Go on only if it was you who asked for this link.").form("/magic-link/confirm");
    typed.buttons(page.field(typed.token_field()), "Sign in").link("/magic-link", "Ask for a new link")
}

async fn submit_magic(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let outcome = magic::verify(&cx, &typed.token(), Carrier::Cookie, typed.whose()).await;
    settle(&cx, outcome, |(step, next)| cx.conclude(step, next.as_deref(), Answer::Redirect), typed, magic_confirm_page)
}

fn invitation_page(cx: &Cx, typed: &Typed) -> Page {
    let page = Page::new("Accept your invitation")
        .form("/invitation")
        .hidden("existing", typed.existing.as_deref())
        .hidden("passwordless", typed.passwordless.as_deref())
        .field(typed.token_field());
    let password = Field::new_password(cx, "password", "Password");
    let page = match (&typed.existing, typed.ask.as_ref().or(typed.passwordless.as_ref())) {
        (_, Some(_)) => page
            .text("Choose a password of your own, or sign in by e-mailed link afterwards.")
            .field(password.optional()),
        (Some(_), None) => page.text("This adds the invitation to the account that you already have."),
        (None, None) => {
            page.text("Choose a password to create your account.").field(typed.name_field()).field(password)
        }
    };
    typed.buttons(page, "Accept").link("/login", "Sign in")
}

async fn submit_invitation(cx: Cx, Form(typed): Form<Typed>) -> Result<Answer> {
    let outcome = async {
        let given = Acceptance {
            token: typed.token(),
            password: typed.password.clone(),
            name: typed.name()?,
            new_account: false,
        };
        invitation::accept(&cx, &given, typed.whose()).await
    };
    let done = |Followed::<invitation::Outcome> { outcome, next }| {
        let (notice, tenant) = (if outcome.waits { "joining" } else { "joined" }, outcome.confirmed);
        let page =
            with_query("/login", &[("notice", notice), ("tenant_id", tenant.as_ref().map_or("", |id| id.as_str()))]);
        Answer::Redirect(heading_for(&page, next.as_deref()))
    };
    settle(&cx, outcome.await, done, typed, invitation_page)
}
