//! The sign-in form and its second step.

use aegis_shared::http::page::{Answer, Field, Page, with_query};
use aegis_shared::http::sign_in_pages::second_step_page;
use aegis_shared::http::{Api, Cx, Form, Query};
use aegis_shared::model::id::TenantId;
use aegis_shared::model::principal::Restriction;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::SignInMethod;
use aegis_shared::service::admission::unless_dead;
use aegis_shared::service::sign_in::{Account, Carrier, SignIn};
use aegis_shared::{Error, Kind, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Next, heading_for};
use crate::guess::LOCKED;
use crate::login::with_password;
use crate::second_factor::{disown, pending, with_code};

pub fn routes(api: &mut Api) {
    for (get, post) in [
        ("GET /login", "POST /login"),
        ("GET /admin/login", "POST /admin/login"),
        ("GET /api/login/", "POST /api/login/"),
    ] {
        api.open(get, "The sign-in form", show)
            .crowded()
            .open(post, "Sign in, and go to `next` with the `sessionid` cookie", submit)
            .crowded();
    }
    api.open("POST /login/mfa", "The second step of the form", second_step).crowded();
    api.open("GET /login/continue", "Go on to `next` after a passkey sign-in", proceed).crowded();
}

#[derive(Deserialize, ToSchema)]
struct Prefill {
    next: Option<String>,
    /// Also offer this tenant's single sign-on.
    tenant_id: Option<TenantId>,
    login_hint: Option<String>,
    /// Which notice to show: `signed_out`, `reset`, `keys_ended`, `sso`, `verified`, `joined`, `joining` or `disowned`.
    notice: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct SignInForm {
    #[serde(alias = "email")]
    username: Option<String>,
    password: Option<Secret>,
    next: Option<String>,
    tenant_id: Option<TenantId>,
}

#[derive(Deserialize, ToSchema)]
struct CodeForm {
    mfa_pending_token: Secret,
    code: Option<Secret>,
    /// `deny` for "I do not know this account", where the page offers that.
    decision: Option<String>,
    next: Option<String>,
}

async fn form(cx: &Cx, name: Option<&str>, next: Option<&str>, tenant: Option<&TenantId>) -> Result<Page> {
    let onward = |path: &str| heading_for(path, next);
    let mut page =
        (Page::new("Sign in").form("/login").hidden("next", next).hidden("tenant_id", tenant.map(TenantId::as_str)))
            .field(Field::text("username", "E-mail or user name", "username").value(name))
            .field(Field::password("password", "Password"))
            .button("Sign in")
            .passkey(true)
            .link(&onward("/forgot-password"), "Forgot your password?")
            .link(
                &with_query(&onward("/magic-link"), &[("tenant_id", tenant.map_or("", TenantId::as_str))]),
                "E-mail me a link",
            );
    for option in cx.store.sign_in_options(tenant).await? {
        page = page.alternative(&onward(&option.path), &format!("Continue with {}", option.name));
    }
    Ok(if cx.settings.registration { page.link(&onward("/register"), "Create an account") } else { page })
}

async fn show(cx: Cx, Query(given): Query<Prefill>) -> Result<Page> {
    let page = form(&cx, given.login_hint.as_deref(), given.next.as_deref(), given.tenant_id.as_ref()).await?;
    Ok(match given.notice.as_deref() {
        Some("signed_out") => page.text("You have been signed out."),
        Some("reset") => page.text("Your password has been changed. Sign in with the new one."),
        Some("keys_ended") => page.text("Your API keys and devices have been ended. Sign in with the new password."),
        Some("sso") => page.text("Your organisation lets you in only through its single sign-on."),
        Some("verified") => page.text("Your address is confirmed and your account is ready."),
        Some("joined") => page.text("You have accepted the invitation."),
        Some("joining") => {
            page.text("Sign in with your new password and the account's second factor to finish joining.")
        }
        Some("disowned") => page.text("The old account no longer has your address. Sign in again to use a new one."),
        _ => page,
    })
}

async fn submit(cx: Cx, (Query(query), Form(given)): (Query<Next>, Form<SignInForm>)) -> Result<Answer> {
    let next = given.next.as_deref().or(query.next.as_deref());
    let attempt = async {
        let name = given.username.as_deref().ok_or_else(|| Error::field("username", "is required"))?;
        let password = given.password.as_ref().ok_or_else(|| Error::field("password", "is required"))?;
        let sign_in = SignIn {
            replaces: cx.session_to_renew(next).await?,
            ..SignIn::new(SignInMethod::Password, Carrier::Cookie)
        };
        with_password(&cx, (name, given.tenant_id.as_ref()), password, &sign_in).await
    };
    match attempt.await {
        Ok(step) => Ok(cx.conclude(step, next, Answer::Redirect)),
        Err(error) if error.is_fault() => Err(error),
        Err(error) => {
            let page = form(&cx, given.username.as_deref(), next, given.tenant_id.as_ref()).await?;
            page.refused(&cx, error, "Invalid credentials. Check the name and password, and try again.")
        }
    }
}

async fn second_step(cx: Cx, Form(given): Form<CodeForm>) -> Result<Answer> {
    let (next, digest) = (given.next.as_deref(), given.mfa_pending_token.digest());
    let outcome = async {
        if given.decision.as_deref() == Some("deny") {
            let tenant = pending(&cx, &digest).await?.into_value().data.proof.confined_to;
            let more = [("notice", "disowned"), ("tenant_id", tenant.as_ref().map_or("", TenantId::as_str))];
            return disown(&cx, &digest).await.map(|()| cx.to_sign_in(next.unwrap_or_default(), &more));
        }
        let (code, replaces) = (given.code.clone().unwrap_or_default(), cx.session_to_renew(next).await?);
        with_code(&cx, &digest, &code, Carrier::Cookie, replaces)
            .await
            .map(|step| cx.conclude(step, next, Answer::Redirect))
    };
    let error = match outcome.await {
        Ok(answer) => return Ok(answer),
        Err(error) => error,
    };
    let Some(waiting) = unless_dead(pending(&cx, &digest).await)? else {
        return form(&cx, None, next, None).await?.refused(&cx, error, "That took too long. Sign in again.");
    };
    let user = Account::load(&cx, &waiting.data.user_id, None).await?.edit.user;
    let locked = "is not taken for now, after too many wrong ones. Wait a while, use a passkey or a browser that you have \
                  signed in with before, or ask your administrator";
    let error = match (error.kind, error.reason()) {
        (Kind::Unauthorized, LOCKED) => error.with_field("code", locked),
        (Kind::Unauthorized, _) => error.with_field("code", "is not right, or was already used"),
        _ => error,
    };
    second_step_page(given.mfa_pending_token.expose(), next, &user, &waiting.data.proof).refused(
        &cx,
        error,
        "That code did not work.",
    )
}

async fn proceed(cx: Cx, Query(Next { next }): Query<Next>) -> Result<Answer> {
    Ok(match cx.visitor().await? {
        Some(who) => Answer::Redirect(cx.landing(
            who.user()?,
            who.restriction == Some(Restriction::MfaEnrollment),
            next.as_deref(),
        )),
        None => cx.to_sign_in(next.as_deref().unwrap_or_default(), &[]),
    })
}
