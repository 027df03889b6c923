//! The device authorization grant (RFC 8628). The tool gets a session of its own, which its user can see and end.

use aegis_shared::http::page::{Answer, Field, Page, with_query};
use aegis_shared::http::{Api, Cx, Fields, Form, Query, Reply};
use aegis_shared::model::app::object::Object;
use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ClientId, GrantId, SessionId, UserId};
use aegis_shared::model::oauth::Grant;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::secret::{Digest, Secret, sha256, typed_code, typed_code_digest};
use aegis_shared::model::session::{EndReason, Proof, SignInMethod};
use aegis_shared::model::time::{HOUR, MINUTE, Time};
use aegis_shared::service::address_slot::Aim;
use aegis_shared::service::admission::unless_dead;
use aegis_shared::service::context::Context;
use aegis_shared::service::hooks;
use aegis_shared::service::sign_in::{Account, Carrier, SignIn};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Place, Stored, Tx};
use aegis_shared::{Error, Result, ensure, record};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clients::{self, Client, ClientProof, GrantType};
use crate::token::{Issuer, TokenResponse, new_grant};
use crate::visitor::{self, Visitor};
use crate::{consent, refusal};

const PAGE: &str = "/oauth/device";
const LIFE_SECONDS: i64 = 10 * MINUTE;
const POLL_SECONDS: i64 = 5;

pub fn routes(api: &mut Api) {
    api.for_clients("POST /oauth/device_authorization", "Start signing a tool in from another device", start)
        .body_is_optional();
    api.open("GET /oauth/device", "Where the user types the tool's code", |cx, Query::<TypedCode>(typed)| {
        page(cx, TypedCode { decision: None, ..typed })
    })
    .crowded();
    api.open("POST /oauth/device", "Approve or refuse the tool", |cx, Form(typed)| page(cx, typed)).crowded();
}

#[derive(Clone, Serialize, Deserialize)]
struct DeviceCode {
    user_code: Digest,
    device_code: Digest,
    client_id: ClientId,
    scopes: Vec<String>,
    resource: Option<String>,
    state: State,
    expires_at: Time,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum State {
    Waiting {
        next_poll_at: Time,
    },
    Approved {
        user_id: UserId,
        session_id: SessionId,
        consent_id: GrantId,
        /// What the `before_sign_in` hook returned for the tool's session.
        #[serde(default)]
        hook_claims: Object,
    },
    Refused,
}

// Kept past its end, so that a late poll hears that it expired.
record!(DeviceCode, "DEVICECODE", |code| Place::of(&code.user_code).until(code.expires_at.plus(HOUR)));

/// 40 bits, which the limit on wrong guesses protects.
fn user_code(device_code: &Secret) -> String {
    typed_code(sha256(device_code.expose()).split_at(8).0)
}

#[derive(Deserialize, ToSchema)]
struct DeviceRequest {
    resource: Option<String>,
    scope: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct DeviceAuthorization {
    device_code: Secret,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    expires_in: i64,
    interval: i64,
}

#[derive(Deserialize, ToSchema)]
struct TypedCode {
    user_code: Option<String>,
    decision: Option<String>,
}

async fn start(
    cx: Cx,
    (Fields(proof), Fields(given)): (Fields<ClientProof>, Fields<DeviceRequest>),
) -> Result<Reply<DeviceAuthorization>> {
    let client = clients::authenticate(&cx, &proof).await?;
    client.check_grant(GrantType::DeviceCode)?;
    let (scopes, resource) =
        (client.granted_scopes(given.scope.as_deref())?, client.resource(given.resource.as_deref())?);
    // A code that is taken loses the write, and the retry draws another.
    cx.retry(|| async {
        let (device_code, now) = (cx.random.hex_secret(""), cx.now());
        let (user_code, verification_uri) = (user_code(&device_code), format!("{}{PAGE}", cx.settings.issuer));
        let code = DeviceCode {
            user_code: typed_code_digest(&user_code),
            device_code: device_code.digest(),
            client_id: client.id.clone(),
            scopes: scopes.clone(),
            resource: resource.clone(),
            state: State::Waiting { next_poll_at: now },
            expires_at: now.plus(LIFE_SECONDS),
        };
        let entry = client.concerns(cx.entry(Event::OauthDeviceRequested));
        cx.store.write(|tx| tx.create(&code).audit(entry)).await?;
        let verification_uri_complete = with_query(&verification_uri, &[("user_code", &user_code)]);
        Ok(Reply(DeviceAuthorization {
            device_code,
            user_code,
            verification_uri,
            verification_uri_complete,
            expires_in: LIFE_SECONDS,
            interval: POLL_SECONDS,
        }))
    })
    .await
}

async fn waiting(cx: &Cx, typed: &str) -> Result<(Stored<DeviceCode>, Client)> {
    let unknown = || Error::unauthorized("unknown user code").with_field("user_code", "is not right, or has expired");
    let code = cx.store.get(&Key::<DeviceCode>::of(typed_code_digest(typed))).await?;
    let code = code
        .filter(|code| matches!(code.state, State::Waiting { .. }) && cx.now() < code.expires_at)
        .ok_or_else(unknown)?;
    Client::find(cx, Some(code.client_id.as_str())).await?.ok_or_else(unknown).map(|client| (code, client))
}

async fn page(cx: Cx, given: TypedCode) -> Result<Answer> {
    let field = Field::text("user_code", "Code", "one-time-code").value(given.user_code.as_deref());
    let ask = Page::new("Connect a device")
        .text("Enter the code that your device or tool shows.")
        .form(PAGE)
        .field(field)
        .button("Continue");
    let Some(typed) = given.user_code.as_deref() else { return Ok(ask.into()) };
    // Someone who is signed in has a count of their own, which their neighbours' typos leave alone.
    let typist = cx.visitor().await?;
    let aim = Aim::at("user_code", typist.as_ref().map_or("", Principal::subject));
    let (code, client) = match cx.limit_guesses(aim, waiting(&cx, typed)).await {
        Ok(found) => found,
        Err(error) => return ask.refused(&cx, error, ""),
    };
    let here = with_query(PAGE, &[("user_code", typed)]);
    let who = match visitor::of(&cx, &client, None).await? {
        Visitor::Ready(who) => who,
        visitor @ (Visitor::SignedOut | Visitor::KeptToProvider) => {
            return Ok(cx.same_site_hop().unwrap_or_else(|| {
                cx.to_sign_in(
                    &here,
                    &[("tenant_id", client.tenant_id.as_ref().map_or("", |id| id.as_str())), visitor.notice()],
                )
            }));
        }
        Visitor::Owing(owed) => return Ok(visitor::detour(owed, &here)),
        Visitor::Confined(email) => return Ok(Page::step_up(&here, Some(email.as_str())).into()),
        Visitor::Outsider => return Err(Error::forbidden("Your account has no access to this app")),
    };
    // Asked even for a first-party client: the code may have come from a stranger (section 5.4).
    let Some(allowed) = given.decision.map(|decision| decision == "allow") else {
        let page = consent::page(&client, who.user()?, &code.scopes)
            .code(&typed.to_uppercase())
            .form(PAGE)
            .hidden("user_code", Some(typed));
        return Ok(page
            .choice("Allow", "Deny")
            .note("Allow only if you started this yourself, and your device shows the same code.")
            .into());
    };
    cx.retry(|| async {
        let ((stored, _), session) = (waiting(&cx, typed).await?, who.session()?);
        let mut edit = UserEdit::own(&cx, session).await?;
        let (state, entry) = if allowed {
            let proof = Proof { method: SignInMethod::DeviceCode, ..session.proof.clone() };
            let hook_claims = hooks::before_sign_in(&cx, &mut edit.user, &proof, who.tenant_id.as_ref()).await?;
            let consent_id = consent::give(&cx, &mut edit, session, &client, &stored.scopes, true);
            (
                State::Approved {
                    user_id: session.user_id.clone(),
                    session_id: session.id.clone(),
                    consent_id,
                    hook_claims,
                },
                cx.entry_by(&who, Event::OauthAuthorized),
            )
        } else {
            (State::Refused, cx.entry_by(&who, Event::ConsentRefused).outcome(Outcome::Denied))
        };
        edit.tx.update(&stored, &DeviceCode { state, ..stored.value() }).audit(client.concerns(entry));
        edit.commit().await
    })
    .await?;
    Ok(Page::new(if allowed { "Device connected" } else { "Device refused" })
        .text("You can close this page and go back to your device.")
        .into())
}

pub async fn redeem(issuer: &Issuer<'_>, device_code: &Secret) -> Result<TokenResponse> {
    let Issuer { cx, client, .. } = issuer;
    let code = cx.store.get(&Key::<DeviceCode>::of(typed_code_digest(&user_code(device_code)))).await?;
    let code = code.filter(|code| code.device_code == device_code.digest() && code.client_id == client.id);
    let code = code.ok_or_else(|| Error::unauthorized("unknown device code"))?;
    ensure!(cx.now() < code.expires_at, refusal("expired_token", "The device code has expired"));
    let (user_id, session_id, consent_id, hook_claims) = match &code.state {
        State::Approved { user_id, session_id, consent_id, hook_claims } => {
            (user_id, session_id, consent_id, hook_claims.clone())
        }
        State::Refused => return Err(refusal("access_denied", "The user refused")),
        State::Waiting { next_poll_at } => {
            ensure!(cx.now() >= *next_poll_at, refusal("slow_down", "Poll less often"));
            // A second short of the interval, for a request that was held up on its way.
            let state = State::Waiting { next_poll_at: cx.now().plus(POLL_SECONDS - 1) };
            cx.store.save(Some(&code), &DeviceCode { state, ..code.value() }).await?;
            return Err(refusal("authorization_pending", "The user has not answered yet"));
        }
    };
    let (user, approving) = cx.read_session(user_id, session_id).await?;
    let mut account = Account::load(cx, user_id, Some(user.session_epoch)).await?;
    let proof = Proof { method: SignInMethod::DeviceCode, hook_claims, ..approving.proof.clone() };
    let tenant_id = client.tenant_id.clone().or(approving.tenant_id.clone());
    let sign_in = SignIn { proof, carrier: Carrier::Grant, tenant_id, replaces: None };
    cx.check_may_sign_in(&account, &sign_in).await?;
    let mut session = cx.new_session(&user, &sign_in);
    (session.authenticated_at, session.client_id) = (approving.authenticated_at, Some(client.id.clone()));
    let mut grant = new_grant(cx, client, &session, consent_id.clone(), code.scopes.clone(), None);
    grant.tenant_id =
        Some(issuer.reach(&user, &session, &grant).await?.0.tenant.id.clone()).filter(|_| client.tenant_aware);
    grant.resource = client.resource(code.resource.as_deref())?;
    consent::watch(&mut account.edit.user, client, consent_id, &session.id);
    let refresh = issuer.open(&mut grant);
    let response = issuer.for_user(&user, &session, &grant, refresh, None).await?;
    account.edit.tx.delete(&code).create(&grant).audit(issuer.entry(GrantType::DeviceCode, Some(&user), &response));
    cx.open_session(account, session, &sign_in).await.map(|_| response)
}

/// Commits `tx`, which ends the grant. A tool's session exists for that grant alone, and ends with it.
pub async fn end_with_grant(cx: &Context, tx: Tx, grant: &Grant, reason: EndReason) -> Result<()> {
    let live = unless_dead(cx.read_session(&grant.user_id, &grant.session_id).await)?;
    let Some((user, _)) = live.filter(|(_, session)| session.proof.method == SignInMethod::DeviceCode) else {
        return cx.store.commit(tx).await;
    };
    let mut edit = UserEdit::of(cx, user);
    edit.tx = tx;
    edit.end_sessions(std::slice::from_ref(&grant.session_id), reason, None);
    edit.commit().await.map(drop)
}
