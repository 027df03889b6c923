//! The authorization endpoint: RFC 6749 section 4.1, PKCE (RFC 7636) and OpenID Connect Core section 3.1.2.

use aegis_shared::http::page::{Answer, Page, with_query};
use aegis_shared::http::{Api, Cx, Fields, Form, Query};
use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::network::is_loopback;
use aegis_shared::model::oauth::Grant;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::from_base64url;
use aegis_shared::model::time::Time;
use aegis_shared::model::user::User;
use aegis_shared::service::admission::unless_dead;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Kind, Result, ensure};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::clients::{self, Client, GrantType};
use crate::token::{Code, IdTokenHint};
use crate::visitor::{self, Visitor, host_of};
use crate::{app_entry, consent, refusal, tenant_choice};

/// Our own name for it, and those of OpenID's PAPE and of REFEDS.
pub const MFA_VALUES: [&str; 3] =
    ["mfa", "http://schemas.openid.net/pape/policies/2007/06/multi-factor", "https://refeds.org/profile/mfa"];

pub fn routes(api: &mut Api) {
    api.open("GET /oauth/authorize", "Start an authorization", |cx, Query(request)| authorize(cx, request, None))
        .crowded();
    // A POST from another site brings no cookies, so it goes on as a GET.
    api.open("POST /oauth/authorize", "Start an authorization by form", |_, Fields::<AuthorizationRequest>(request)| async move {
        Ok(Answer::Redirect(request.url("/oauth/authorize")))
    }).crowded();
    api.open("POST /oauth/consent", "Answer the consent page", |cx, (Query(request), Form::<Decision>(given))| {
        authorize(cx, request, Some(given.decision == "allow"))
    })
    .crowded();
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
struct AuthorizationRequest {
    client_id: Option<String>,
    redirect_uri: Option<String>,
    response_type: Option<String>,
    response_mode: Option<String>,
    scope: Option<String>,
    state: Option<String>,
    nonce: Option<String>,
    code_challenge: Option<String>,
    code_challenge_method: Option<String>,
    prompt: Option<String>,
    max_age: Option<String>,
    login_hint: Option<String>,
    id_token_hint: Option<String>,
    dpop_jkt: Option<String>,
    /// The audience of the access tokens, for a client that lists `resources`.
    resource: Option<String>,
    /// `mfa` asks for a sign-in with a second factor.
    acr_values: Option<String>,
    /// The tenant to sign in to. Without it, a `tenant_aware` client has a person in several tenants choose.
    tenant_id: Option<String>,
    request: Option<String>,
    request_uri: Option<String>,
    /// Set by Aegis when it sends the browser to sign in again: the sign-in must be later than this.
    signed_in_after: Option<Time>,
    /// Set by Aegis with it: the `max_age` to ask of an identity provider.
    provider_max_age: Option<u32>,
    /// Set by Aegis with it: stands for the browser in which the app asked.
    browser: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct Decision {
    decision: String,
}

impl AuthorizationRequest {
    fn url(&self, path: &str) -> String {
        format!("{path}?{}", serde_urlencoded::to_string(self).unwrap_or_default())
    }

    fn prompts(&self, wanted: &str) -> bool {
        self.prompt.as_deref().is_some_and(|prompt| prompt.split(' ').any(|value| value == wanted))
    }

    fn max_age(&self) -> Result<Option<u32>> {
        self.max_age
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|_| refusal("invalid_request", "max_age must be a number"))
    }

    /// The value by which the client asks for a second factor. Other values are wishes that mean nothing here.
    fn mfa_asked(&self) -> Option<&str> {
        self.acr_values.as_deref()?.split(' ').find(|value| MFA_VALUES.contains(value))
    }

    /// The tenant that the app names, or for a silent renewal the one of its earlier ID token.
    async fn tenant(&self, cx: &Cx, client: &Client) -> Result<Option<TenantId>> {
        let Some(text) = self.tenant_id.as_deref().filter(|text| !text.is_empty()) else {
            let hint = self.id_token_hint.as_ref().filter(|_| client.tenant_aware && self.prompts("none"));
            let Some(token) = hint else { return Ok(None) };
            return Ok(unless_dead(IdTokenHint::read(cx, token).await)?.and_then(|hint| hint.tenant_id));
        };
        let id = TenantId::parse(text).map_err(|_| refusal("invalid_request", "tenant_id is not an id"))?;
        let own = client.tenant_id.as_ref().is_none_or(|own| *own == id);
        ensure!(own, refusal("invalid_request", "A tenant's client can name only its own tenant_id"));
        Ok(Some(id))
    }

    fn check(&self, client: &Client) -> Result<()> {
        let malformed = |description| refusal("invalid_request", description);
        ensure!(self.request.is_none(), refusal("request_not_supported", "Request objects are not supported"));
        ensure!(self.request_uri.is_none(), refusal("request_uri_not_supported", "Request objects are not supported"));
        let response_type = self.response_type.as_deref().ok_or_else(|| malformed("response_type is required"))?;
        ensure!(
            response_type == "code",
            refusal("unsupported_response_type", "Only the response type 'code' is supported")
        );
        ensure!(
            matches!(self.response_mode.as_deref(), None | Some("query" | "form_post")),
            malformed("response_mode must be query or form_post")
        );
        client.check_grant(GrantType::AuthorizationCode)?;
        let challenge =
            self.code_challenge.as_deref().and_then(from_base64url).is_some_and(|digest| digest.len() == 32);
        let (proved, absent) =
            (challenge && self.code_challenge_method.as_deref() == Some("S256"), self.code_challenge.is_none());
        let rule = if absent && !client.is_public() {
            "PKCE is required, with code_challenge_method=S256, unless an admin sets require_pkce to false on the client"
        } else if absent {
            "PKCE is required, with code_challenge_method=S256. Only a client that authenticates can have require_pkce false"
        } else {
            "PKCE is required, with code_challenge_method=S256"
        };
        ensure!(proved || (absent && client.pkce_optional), malformed(rule));
        ensure!(
            !self.prompts("none") || self.prompt.as_deref() == Some("none"),
            malformed("prompt=none cannot be combined with another value")
        );
        self.max_age()?;
        let short =
            [&self.nonce, &self.dpop_jkt].iter().all(|value| value.as_ref().is_none_or(|value| value.len() <= 1024));
        ensure!(short && self.url("").len() <= 6000, malformed("The request is too long"));
        Ok(())
    }

    /// Whether this sign-in is the one that the client asks for.
    async fn is_met_by(&self, cx: &Cx, who: &Principal) -> Result<bool> {
        let since = who.session()?.authenticated_at;

        let fresh = self.max_age()?.is_none_or(|age| cx.now() <= since.plus(age.into()))
            && self.signed_in_after.is_none_or(|start| start <= since);
        let hinted = match &self.id_token_hint {
            Some(token) => {
                unless_dead(IdTokenHint::read(cx, token).await)?.is_some_and(|hint| Some(&hint.sub) == who.user_id())
            }
            None => true,
        };
        // Someone else, signed in just now on purpose, is an answer too, and the client must not get them by mistake.
        ensure!(
            hinted || self.signed_in_after.is_none() || !fresh,
            refusal("login_required", "Someone other than the hinted user signed in")
        );
        let creates = self.prompts("create") && cx.settings.registration;
        Ok(fresh && hinted && !creates && !self.prompts("login") && !self.prompts("select_account"))
    }

    /// The request to come back to, which only a sign-in from now on will meet.
    fn after_signing_in(&self, cx: &Cx, client: &Client) -> String {
        let prompt = self.prompts("consent").then(|| "consent".to_owned());
        let asked = if self.prompts("login") { Some(0) } else { self.max_age().ok().flatten() };
        let provider_max_age = asked.or(self.provider_max_age);
        let browser = self.browser.clone().or_else(|| app_entry::mark_browser(cx, client));
        Self { prompt, provider_max_age, browser, max_age: None, signed_in_after: Some(cx.now()), ..self.clone() }
            .url("/oauth/authorize")
    }

    fn to_sign_in(&self, cx: &Cx, client: &Client, visitor: &Visitor) -> Answer {
        let (again, hint) = (self.after_signing_in(cx, client), self.login_hint.as_deref().unwrap_or_default());
        let named = self.tenant_id.as_deref().filter(|text| !text.is_empty());
        let tenant = client.tenant_id.as_ref().map(TenantId::as_str).or(named).unwrap_or_default();
        // Registering leads into `default`, and so would be of no use for any other tenant.
        if self.prompts("create") && cx.settings.registration && ["", TenantId::initial().as_str()].contains(&tenant) {
            return Answer::Redirect(with_query("/register", &[("next", &again), ("login_hint", hint)]));
        }
        cx.to_sign_in(&again, &[("login_hint", hint), ("tenant_id", tenant), visitor.notice()])
    }

    /// RFC 9207 adds `iss`, so that a client of several providers knows who is answering.
    fn respond(&self, cx: &Cx, redirect_uri: &str, result: &[(&'static str, &str)]) -> Answer {
        let pairs =
            [result, &[("state", self.state.as_deref().unwrap_or_default()), ("iss", &cx.settings.issuer)]].concat();
        if self.response_mode.as_deref() != Some("form_post") {
            return Answer::Redirect(with_query(redirect_uri, &pairs));
        }
        Page::outgoing(
            redirect_uri,
            pairs
                .into_iter()
                .filter(|(_, value)| !value.is_empty())
                .map(|(name, value)| (name, value.to_owned()))
                .collect(),
        )
        .into()
    }
}

/// `allowed` is the answer to the consent page, if this is one.
async fn authorize(cx: Cx, request: AuthorizationRequest, allowed: Option<bool>) -> Result<Answer> {
    // Until the address is known to be the client's, errors are shown here and nobody is sent anywhere.
    let client = Client::of_request(&cx, request.client_id.as_deref())
        .await?
        .ok_or_else(|| Error::invalid("The app's client_id is not registered"))?;
    let redirect_uri = request.redirect_uri.as_deref().filter(|uri| clients::is_registered(&client.redirect_uris, uri));
    let redirect_uri =
        redirect_uri.ok_or_else(|| Error::invalid("The app's redirect_uri is missing or not registered"))?;
    let answer = match decide(&cx, &client, &request, redirect_uri, allowed).await {
        Err(error) if error.kind == Kind::Invalid => {
            // An app that asks in silence must be answered in silence.
            let silent = request.prompts("none") && error.code == "login_required";
            let sendable = match client.document {
                // Anyone can publish a document, so only the user's own click leads to its address on the web.
                Some(_) => allowed.is_some() || !is_on_the_web(redirect_uri),
                None => silent || visitor::may_be_sent_to(&cx, &client).await?,
            };
            if !sendable {
                return cx.same_site_hop().ok_or(error);
            }
            request.respond(&cx, redirect_uri, &[("error", error.code), ("error_description", &error.detail)])
        }
        outcome => outcome?,
    };
    // With `prompt=none` there is nothing to click, so the app may have the answer in a hidden frame.
    Ok(match web_origin(redirect_uri).filter(|_| request.prompts("none")) {
        Some(origin) => Answer::Framed(Box::new(answer), origin),
        None => answer,
    })
}

fn is_on_the_web(uri: &str) -> bool {
    Url::parse(uri).is_ok_and(|url| url.scheme() == "https" && !is_loopback(&url))
}

/// As a source of a content security policy, which has no way to quote.
fn web_origin(uri: &str) -> Option<String> {
    let origin = Url::parse(uri).ok().filter(|url| url.scheme().starts_with("http"))?.origin().ascii_serialization();
    origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":/.-".contains(&byte)).then_some(origin)
}

fn consent_page(
    client: &Client,
    request: &AuthorizationRequest,
    user: &User,
    grant: (&[String], Option<&str>),
) -> Page {
    let ((scopes, resource), redirect_uri) = (grant, request.redirect_uri.as_deref().unwrap_or_default());
    let page =
        consent::page(client, user, scopes).points(Vec::from_iter(resource.map(|uri| format!("Use {uri} as you"))));
    let local = client.document.is_some() && !is_on_the_web(redirect_uri);
    let warning =
        if local { " That is a program on this device: allow it only if you have just started it." } else { "" };
    let page = page.form(&request.url("/oauth/consent")).choice("Allow", "Deny");
    page.note(format!("Either way you go on to {}.{warning}", host_of(redirect_uri)))
}

async fn decide(
    cx: &Cx,
    client: &Client,
    request: &AuthorizationRequest,
    redirect_uri: &str,
    allowed: Option<bool>,
) -> Result<Answer> {
    request.check(client)?;
    let (scopes, resource) =
        (client.granted_scopes(request.scope.as_deref())?, client.resource(request.resource.as_deref())?);
    let interact = |code, answer: Answer| {
        if request.prompts("none") { Err(refusal(code, "The user would have to be asked")) } else { Ok(answer) }
    };
    let named = request.tenant(cx, client).await?;
    // The choice comes first, since what one tenant requires must not bar the way to another.
    if named.is_none()
        && client.tenant_aware
        && client.tenant_id.is_none()
        && let Some(who) = cx.visitor().await?
        && request.is_met_by(cx, &who).await?
        && let Some(page) = tenant_choice::page(
            cx,
            client,
            &who,
            &AuthorizationRequest { tenant_id: None, ..request.clone() }.url("/oauth/authorize"),
        )
        .await?
    {
        return interact("account_selection_required", page.into());
    }
    let who = match visitor::of(cx, client, named.as_ref()).await? {
        Visitor::Ready(who) if request.is_met_by(cx, &who).await? => who,
        visitor @ (Visitor::Ready(_) | Visitor::SignedOut | Visitor::KeptToProvider) => {
            // A frame of another site gets no cookie, however often it hops.
            let framed = matches!(cx.header("sec-fetch-dest"), Some("iframe" | "frame"));
            return cx
                .same_site_hop()
                .filter(|_| !framed)
                .map_or_else(|| interact("login_required", request.to_sign_in(cx, client, &visitor)), Ok);
        }
        Visitor::Owing(owed) => {
            return interact("interaction_required", visitor::detour(owed, &request.url("/oauth/authorize")));
        }
        Visitor::Confined(email) => {
            return interact(
                "login_required",
                Page::step_up(&request.after_signing_in(cx, client), Some(email.as_str())).into(),
            );
        }
        Visitor::Outsider => {
            return Err(refusal(
                "access_denied",
                "The user has no access to this client's tenant, or to the one that it names",
            ));
        }
    };
    let (user, session) = (who.user()?, who.session()?);
    if request.mfa_asked().is_some() && session.proof.second_factor.is_none() {
        return if user.has_factor_for(who.backer()) {
            interact("login_required", request.to_sign_in(cx, client, &Visitor::SignedOut))
        } else {
            interact(
                "interaction_required",
                visitor::add_factor(client.name.as_str(), &request.url("/oauth/authorize")),
            )
        };
    }
    if app_entry::is_elsewhere(cx, client, request.browser.as_deref()) {
        return app_entry::enter(cx, client, named.as_ref());
    }
    let settled = !request.prompts("consent") && consent::is_settled(user, session, client, &scopes, redirect_uri);
    match allowed {
        None if !settled => {
            return interact(
                "consent_required",
                consent_page(client, request, user, (&scopes, resource.as_deref())).into(),
            );
        }
        Some(false) => {
            cx.audit(client.concerns(cx.entry_by(&who, Event::ConsentRefused)).outcome(Outcome::Denied)).await?;
            return Err(refusal("access_denied", "The user refused"));
        }
        _ => {}
    }
    let secret = cx.random.hex_secret("");
    cx.retry(|| async {
        let mut edit = UserEdit::own(cx, session).await?;
        let consent_id = consent::give(cx, &mut edit, session, client, &scopes, allowed.is_some());
        consent::watch(&mut edit.user, client, &consent_id, &session.id);
        let grant = crate::token::new_grant(cx, client, session, consent_id, scopes.clone(), who.tenant_id.as_ref());
        let code = Code {
            digest: secret.digest(),
            grant: Grant {
                tenant_id: grant.tenant_id.clone().or(named.clone()),
                resource: resource.clone(),
                acr: request.mfa_asked().map(str::to_owned),
                ..grant
            },
            redirect_uri: redirect_uri.to_owned(),
            challenge: request.code_challenge.clone().unwrap_or_default(),
            nonce: request.nonce.clone(),
            dpop_jkt: request.dpop_jkt.clone(),
            issued_at: cx.now(),
            spent: false,
        };
        edit.tx.create(&code).audit(client.concerns(cx.entry_by(&who, Event::OauthAuthorized)).with("scopes", &scopes));
        edit.commit().await
    })
    .await?;
    Ok(request.respond(cx, redirect_uri, &[("code", secret.expose())]))
}
