//! OpenID Connect RP-Initiated Logout 1.0.

use aegis_shared::http::page::{Answer, Page, with_query};
use aegis_shared::http::{Api, Cx, Fields, Form, Query};
use aegis_shared::service::admission::unless_dead;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clients::{self, Client};
use crate::token::IdTokenHint;
use crate::visitor::{self, host_of};

pub fn routes(api: &mut Api) {
    api.open("GET /oauth/logout", "Sign out at a client's request", |cx, Query(request)| logout(cx, request, false))
        .crowded();
    // A POST from another site brings no cookies, so it goes on as a GET.
    api.open(
        "POST /oauth/logout",
        "Sign out at a client's request, by form",
        |_, Fields::<LogoutRequest>(request)| async move { Ok(Answer::Redirect(request.url("/oauth/logout"))) },
    )
    .crowded();
    api.open("POST /oauth/logout/confirm", "Confirm signing out", |cx, (Query(request), Form(Confirmed {}))| {
        logout(cx, request, true)
    })
    .crowded();
}

#[derive(Serialize, Deserialize, ToSchema)]
struct LogoutRequest {
    id_token_hint: Option<String>,
    client_id: Option<String>,
    post_logout_redirect_uri: Option<String>,
    state: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct Confirmed {}

impl LogoutRequest {
    fn url(&self, path: &str) -> String {
        format!("{path}?{}", serde_urlencoded::to_string(self).unwrap_or_default())
    }

    async fn client(&self, cx: &Cx, hint: Option<&IdTokenHint>) -> Result<Option<Client>> {
        let (hinted, named) = (hint.map(|hint| hint.aud.as_str()), self.client_id.as_deref());
        ensure!(
            hinted.zip(named).is_none_or(|(hinted, named)| hinted == named),
            Error::invalid("The id_token_hint is another client's")
        );
        Client::find(cx, hinted.or(named)).await
    }

    /// The app's own page, if it names one.
    fn destination(&self, client: Option<&Client>) -> Result<Option<String>> {
        let Some(uri) = &self.post_logout_redirect_uri else { return Ok(None) };
        let registered = client.is_some_and(|client| clients::is_registered(&client.post_logout_redirect_uris, uri));
        ensure!(registered, Error::invalid("The app's post_logout_redirect_uri is not registered"));
        Ok(Some(with_query(uri, &[("state", self.state.as_deref().unwrap_or_default())])))
    }
}

/// Only the browser's own session is ended: an ID token is no credential, and its app may have kept it for years.
async fn logout(cx: Cx, request: LogoutRequest, confirmed: bool) -> Result<Answer> {
    // A hint counts as none once its key has been retired or its client deleted.
    let hint = unless_dead(IdTokenHint::read(&cx, request.id_token_hint.as_deref().unwrap_or_default()).await)?;
    let client = request.client(&cx, hint.as_ref()).await?;
    let (hint, destination) = (hint.filter(|_| client.is_some()), request.destination(client.as_ref())?);
    if let Some(hop) = cx.same_site_hop() {
        return Ok(hop);
    }
    if let Some(who) = cx.visitor().await? {
        // Any site can send a browser here, so only the session's own ID token spares the question (section 2).
        let session = who.session()?;
        if !confirmed && !hint.is_some_and(|hint| session.id == hint.sid || session.companions.contains(&hint.sid)) {
            let page =
                Page::new("Sign out").text(format!("An app asks to sign {} out in this browser.", who.user()?.email));
            let page = page.form(&request.url("/oauth/logout/confirm")).button("Sign out");
            let page =
                destination.iter().fold(page, |page, to| page.note(format!("You then go on to {}.", host_of(to))));
            return Ok(page.link(&cx.settings.frontend_url, "Stay signed in").into());
        }
        cx.sign_out(&who).await?;
        cx.clear_session_cookies();
    } else if let Some((client, to)) = client.zip(destination.as_ref())
        && !visitor::may_be_sent_to(&cx, &client).await?
    {
        let page = Page::new("You are signed out").text("Nobody is signed in in this browser.");
        return Ok(page.alternative(to, &format!("Go on to {}", host_of(to))).link("/login", "Sign in").into());
    }
    Ok(Answer::Redirect(destination.unwrap_or_else(|| "/login?notice=signed_out".to_owned())))
}
