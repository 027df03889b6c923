//! The page for changing a password, where a user with a temporary one is sent first.

use aegis_shared::http::page::{Answer, Field, Page};
use aegis_shared::http::{Api, Cx, Form, Query};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::Secret;
use aegis_shared::service::sign_in::Carrier;
use aegis_shared::{Kind, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Next, heading_for};
use crate::change_password::{PasswordChange, change};

pub fn routes(api: &mut Api) {
    api.open("GET /change-password", "The form for a new password", show);
    api.open("POST /change-password", "Change the password, and go to `next`", submit);
}

#[derive(Deserialize, ToSchema)]
struct PasswordForm {
    current_password: Option<Secret>,
    new_password: Option<Secret>,
    next: Option<String>,
}

fn form(cx: &Cx, who: &Principal, next: Option<&str>) -> Result<Page> {
    let user = who.user()?;
    let reason = if user.must_change_password {
        "Your password is temporary. Choose your own to continue."
    } else {
        "This signs you out everywhere else."
    };
    let page = Page::new("Choose a new password").text(reason).form("/change-password").hidden("next", next);
    Ok((page.account(user.email.as_str()).field(Field::password("current_password", "Current password")))
        .field(Field::new_password(cx, "new_password", "New password"))
        .button("Change password")
        .link("/logout", "Sign out"))
}

async fn show(cx: Cx, Query(Next { next }): Query<Next>) -> Result<Answer> {
    match cx.visitor().await? {
        Some(who) => form(&cx, &who, next.as_deref()).map(Answer::from),
        None => Ok(cx
            .same_site_hop()
            .unwrap_or_else(|| cx.to_sign_in(&heading_for("/change-password", next.as_deref()), &[]))),
    }
}

async fn submit(cx: Cx, Form(given): Form<PasswordForm>) -> Result<Answer> {
    let next = given.next.as_deref();
    let Some(who) = cx.visitor().await? else { return Ok(cx.to_sign_in(next.unwrap_or_default(), &[])) };
    let passwords = PasswordChange {
        current_password: given.current_password.unwrap_or_default(),
        new_password: given.new_password.unwrap_or_default(),
    };
    match change(&cx, &who, &passwords, Carrier::Cookie).await {
        Ok(started) => {
            cx.set_session_cookies(&started);
            Ok(Answer::Redirect(cx.landing(&started.user, started.owes_factor, next)))
        }
        Err(error) => {
            let error = if error.kind == Kind::Unauthorized {
                error.with_field("current_password", "is not right")
            } else {
                error
            };
            form(&cx, &who, next)?.refused(&cx, error, "")
        }
    }
}
