//! One trip to a provider and back, tied to the browser that set out.

use aegis_shared::http::Cx;
use aegis_shared::http::page::{Answer, Page};
use aegis_shared::model::app::hook::HOOK_REFUSED;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{ProviderId, SessionId, TenantId, UserId};
use aegis_shared::model::permission::Right;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::time::MINUTE;
use aegis_shared::service::sign_in::{Carrier, SignIn, TENANT_SUSPENDED, USER_DISABLED};
use aegis_shared::service::standing::TenantChoice;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Key, Once, OneTime, Stored};
use aegis_shared::{Error, Kind, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::account::{Resolved, Word};
use crate::connection::Connection;
use crate::connection::no_connection;
use crate::vouched::Vouched;

const BROWSER_COOKIE: &str = "aegis_sso";
const FLOW_SECONDS: i64 = 10 * MINUTE;

#[derive(Deserialize, ToSchema)]
pub struct SsoStart {
    /// Where to land afterwards: one of our own paths, or a URL of an allowed origin.
    pub next: Option<String>,
    pub tenant_id: Option<TenantId>,
    /// Link the identity to the account that is signed in.
    link: Option<bool>,
    /// For an admin: show what the provider says, and sign nobody in. It works while the connection is off.
    test: Option<bool>,
}

impl SsoStart {
    /// In seconds, if the sign-in is for an app that wants a fresh one. The provider's own session must not stand in.
    pub fn max_age(&self) -> Option<u32> {
        let request = self.next.as_deref()?.strip_prefix("/oauth/authorize?")?;
        request.split('&').find_map(|pair| pair.strip_prefix("provider_max_age=")?.parse().ok())
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Intent {
    SignIn,
    Link { user_id: UserId, session_id: SessionId },
    Test,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Flow {
    connection_id: ProviderId,
    browser: Digest,
    intent: Intent,
    next: Option<String>,
}

impl OneTime for Flow {
    const KIND: &'static str = "FLOW";
}

/// The two secrets of a flow. Neither is stored, and what a protocol needs is derived from them.
pub struct Trip {
    /// Goes to the provider as `RelayState` or `state`.
    pub handle: Secret,
    browser: Secret,
}

impl Trip {
    /// A value that only this browser, on this trip, leads to.
    pub fn derive(&self, purpose: &str) -> String {
        Digest::of(format!("{purpose}.{}.{}", self.handle.expose(), self.browser.expose())).to_string()
    }
}

pub async fn begin(cx: &Cx, connection: &Connection, start: &SsoStart) -> Result<Trip> {
    let visitor = || async {
        let who = cx
            .cookie_principal(cx.headers(), &TenantChoice::default().or_prefer(connection.tenant_id.as_ref()))
            .await?;
        let who = who.ok_or_else(|| Error::forbidden("Sign in first"))?;
        cx.check_origin().and(who.check_unrestricted()).map(|()| who)
    };
    let intent = if start.test == Some(true) {
        visitor().await?.require(Right::SSO_MANAGE, connection.tenant_id.as_ref()).map(|()| Intent::Test)?
    } else if start.link == Some(true) {
        let session = visitor().await?.recent_session(cx.now())?.clone();
        Intent::Link { user_id: session.user_id, session_id: session.id }
    } else {
        Intent::SignIn
    };
    ensure!(connection.enabled || intent == Intent::Test, no_connection());
    let browser = cx.browser_secret(BROWSER_COOKIE, FLOW_SECONDS);
    let next = start.next.as_deref().and_then(|next| cx.settings.origins.destination(next));
    let (handle, once) = cx
        .one_time(Flow { connection_id: connection.id.clone(), browser: browser.digest(), intent, next }, FLOW_SECONDS);
    cx.retry(|| cx.store.write(|tx| tx.create(&once))).await?;
    Ok(Trip { handle, browser })
}

/// Refuses a trip that cannot set out, in the same way as one that comes back wrong.
pub async fn abandon(
    cx: &Cx,
    connection: &Connection,
    method: SignInMethod,
    trip: &Trip,
    error: Error,
) -> Result<Answer> {
    let flow = cx.store.once::<Flow>(&trip.handle.digest(), cx.now()).await?;
    Return { cx, connection, method, flow, trip: None }.refuse(error).await
}

/// A browser that is back from the provider.
pub struct Return<'a> {
    cx: &'a Cx,
    connection: &'a Connection,
    method: SignInMethod,
    flow: Option<Stored<Once<Flow>>>,
    pub trip: Option<Trip>,
}

pub enum Arrival<'a> {
    Back(Box<Return<'a>>),
    /// The flow exists, but its cookie did not come: the browser withholds it from another site's request.
    WithoutCookie(Box<Return<'a>>),
}

pub async fn arrive<'a>(
    cx: &'a Cx,
    connection: &'a Connection,
    method: SignInMethod,
    handle: Option<&Secret>,
) -> Result<Arrival<'a>> {
    let stranger = Box::new(Return { cx, connection, method, flow: None, trip: None });
    let Some(handle) = handle else { return Ok(Arrival::Back(stranger)) };
    let flow = cx
        .store
        .once::<Flow>(&handle.digest(), cx.now())
        .await?
        .filter(|flow| flow.data.connection_id == connection.id);
    let Some(flow) = flow else { return Ok(Arrival::Back(stranger)) };
    Ok(match cx.cookie(BROWSER_COOKIE).map(Secret::new).filter(|browser| browser.digest() == flow.data.browser) {
        Some(browser) => Arrival::Back(Box::new(Return {
            flow: Some(flow),
            trip: Some(Trip { handle: handle.clone(), browser }),
            ..*stranger
        })),
        None => Arrival::WithoutCookie(stranger),
    })
}

fn onward(url: String) -> Answer {
    Page::onward(&url).into()
}

impl Return<'_> {
    fn intent(&self) -> &Intent {
        self.flow.as_ref().map_or(&Intent::SignIn, |flow| &flow.data.intent)
    }

    async fn end_flow(&self, entry: aegis_shared::model::audit::Entry) -> Result<()> {
        let (cx, key) = (self.cx, self.flow.as_ref().map(|flow| Key::holding(&**flow)));
        let entry = entry
            .tenant(self.connection.tenant_id.as_ref())
            .on("sso_connection", &self.connection.id)
            .with("connection", &self.connection.name);
        cx.retry(|| async {
            let mut tx = cx.store.tx();
            self.connection.publish_ceiling(cx, &mut tx).await?;
            key.iter().fold(&mut tx, |tx, key| tx.discard(key)).audit(entry.clone());
            cx.store.commit(tx).await
        })
        .await
    }

    /// The person sees a plain refusal, and the audit log has the cause. So does an admin who is testing.
    pub async fn refuse(&self, error: Error) -> Result<Answer> {
        ensure!(!error.is_fault(), error);
        self.end_flow(self.cx.failed_sign_in(self.method, None, error.reason())).await?;
        Err(match self.intent() {
            Intent::Test => Error::invalid(format!("The test failed: {}", error.reason())),
            Intent::Link { .. } if matches!(error.kind, Kind::Conflict | Kind::Forbidden) => error,
            _ if error.code == HOOK_REFUSED => error,
            _ if [USER_DISABLED, TENANT_SUSPENDED].contains(&error.reason()) => Error::unauthorized(error.reason())
                .advising("Your access here has been turned off. Give your administrator this reference."),
            _ => Error::unauthorized(error.reason()).advising(error.advice),
        })
    }

    /// `also` adds what must commit with the sign-in. `next` is for a sign-in that the provider started.
    pub async fn admit(
        &self,
        vouched: &Vouched,
        next: Option<&str>,
        also: impl Fn(&mut UserEdit<'_>) -> Result<()>,
    ) -> Result<Answer> {
        let next = self.flow.as_ref().map_or(next, |flow| flow.data.next.as_deref());
        match self.cx.retry(|| self.attempt(vouched, next, &also)).await {
            Err(error) => self.refuse(error).await,
            answer => answer,
        }
    }

    async fn attempt(
        &self,
        vouched: &Vouched,
        next: Option<&str>,
        also: &impl Fn(&mut UserEdit<'_>) -> Result<()>,
    ) -> Result<Answer> {
        let (cx, connection) = (self.cx, self.connection);
        let tenant =
            cx.tenant_now(&connection.home()).await?.ok_or_else(|| Error::unauthorized("the tenant is gone"))?;
        ensure!(connection.enabled || *self.intent() == Intent::Test, Error::unauthorized("the connection is off"));
        vouched.check_domain(connection)?;
        let flow = match &self.flow {
            Some(seen) => Some(
                cx.store
                    .once::<Flow>(&seen.digest, cx.now())
                    .await?
                    .ok_or_else(|| Error::unauthorized("the request was already answered"))?,
            ),
            None => None,
        };
        let finish = |edit: &mut UserEdit<'_>| {
            flow.iter().fold(&mut edit.tx, |tx, flow| tx.spend(flow, cx.now()));
            also(edit)
        };
        let word = Word { cx, connection, tenant: &tenant, vouched, method: self.method };
        match self.intent() {
            Intent::Test => {
                let role = vouched.mapped_role(connection, &tenant).or(tenant.role(&connection.default_role));
                self.end_flow(cx.entry(Event::SsoTested).with("email", &vouched.email)).await?;
                Ok(report(vouched, role.map_or("none", |role| &role.name)).into())
            }
            Intent::Link { user_id, session_id } => {
                let (user, session) = cx.read_session(user_id, session_id).await?;
                let mut edit = UserEdit::of(cx, user);
                word.link_from(&mut edit, &session)?;
                finish(&mut edit)?;
                edit.commit().await.map(|_| onward(cx.destination(next)))
            }
            Intent::SignIn => {
                let (mut account, proof) = match word.resolve().await? {
                    Resolved::SignIn(account, proof) => (*account, *proof),
                    Resolved::Asked(edit, refusal) => return edit.commit().await.and(Err(refusal)),
                };
                finish(&mut account.edit)?;
                let sign_in = SignIn {
                    proof,
                    carrier: Carrier::Both,
                    tenant_id: None,
                    replaces: cx.session_to_renew(next).await?,
                };
                Ok(cx.conclude(cx.start_session(account, sign_in).await?, next, onward))
            }
        }
    }
}

fn report(vouched: &Vouched, role: &str) -> Page {
    let verified = if vouched.email_verified { "verified" } else { "not verified" };
    let points = vec![
        format!("Subject: {}", vouched.subject),
        vouched.email.as_ref().map_or("Address: none, so no account could be made".to_owned(), |email| {
            format!("Address: {email} ({verified})")
        }),
        format!("Name: {}", vouched.name.as_ref().map_or("none", |name| name.as_str())),
        format!("Groups: {}", if vouched.groups.is_empty() { "none".to_owned() } else { vouched.groups.join(", ") }),
        format!("Role for a new user: {role}"),
    ];
    Page::new("The connection works")
        .text("Nobody was signed in. The provider said:")
        .points(points)
        .link("/admin/sso", "Back to the console")
}
