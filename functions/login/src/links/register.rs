//! Creating one's own account.

use aegis_shared::http::{Accepted, Api, Cx, Json, Reply};
use aegis_shared::model::app::hook::HookName;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::time::DAY;
use aegis_shared::model::user::{Password, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::hooks;
use aegis_shared::service::sign_in::Account;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Kind, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::whose::{Whose, take_with_password};
use super::{Followed, MailQueued, dead, find, kept, request};

const BROWSER_COOKIE: &str = "aegis_registration";
const SOURCE: &str = "registration";

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/register", "Ask for an account; a mailed link creates it", handle_register);
    api.open("POST /api/v1/auth/verify-email", "Confirm the address and create the account", handle_verify);
}

#[derive(Deserialize, ToSchema)]
pub struct Registration {
    pub email: Email,
    pub password: Secret,
    pub name: Option<Label>,
    /// Where the hosted page goes once the person has confirmed the address and signed in.
    pub next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Joined {
    id: UserId,
    email: Email,
}

impl Joined {
    pub fn of(user: User) -> Reply<Self> {
        Reply(Self { id: user.id, email: user.email })
    }
}

async fn handle_register(cx: Cx, Json(given): Json<Registration>) -> Result<Accepted<MailQueued>> {
    register(&cx, given).await
}

#[derive(Deserialize, ToSchema)]
pub struct AddressProof {
    /// From the link's fragment, or the code in the mail.
    pub token: Secret,
    /// The one that was registered. Unless it is given, or this is the browser that registered, nothing shows that the
    /// mailbox's owner chose it, and it opens only the tenant `default`.
    pub password: Option<Secret>,
    /// "I do not know this account": if the address has one that was never proved, get a new one in its place.
    #[serde(default)]
    pub new_account: bool,
}

async fn handle_verify(cx: Cx, Json(given): Json<AddressProof>) -> Result<Reply<Joined>> {
    verify(&cx, &given, Whose::of_json(given.new_account)).await.map(|link| Joined::of(link.outcome))
}

pub fn check_enabled(cx: &Context) -> Result<()> {
    ensure!(
        cx.settings.registration,
        Error::forbidden("Registration is turned off; ask an administrator for an invitation")
    );
    Ok(())
}

pub async fn register(cx: &Cx, given: Registration) -> Result<Accepted<MailQueued>> {
    check_enabled(cx)?;
    let password = cx.new_password("password", &given.password).await?;
    let mut user = User { name: given.name.clone(), ..User::new(cx.random.id(), given.email.clone(), cx.now()) };
    cx.refuse_guessable("password", &given.password, &user)?;
    user.assign(&TenantId::initial(), Role::member())?;
    // Asked now, so that a refusal is shown on the form. It is asked for every address, and tells of no account.
    let allowed = hooks::before_sign_up(cx, &mut user, SOURCE).await?.map(|said| (user.id, said));
    let browser = Some(cx.browser_secret(BROWSER_COOKIE, DAY).digest());
    let purpose =
        Purpose::Registration { password, name: given.name, browser, allowed, next: kept(cx, given.next.as_deref()) };
    request(cx, Event::AuthRegistrationRequested, given.email, purpose).await
}

pub fn may_have_registered(cx: &Cx) -> bool {
    cx.cookie(BROWSER_COOKIE).is_some()
}

/// Whether the follower of the link is the one who chose the password. Anyone can register any address.
async fn is_registrant(cx: &Cx, given: &AddressProof, password: &Password, browser: Option<&Digest>) -> Result<bool> {
    let Some(typed) = given.password.as_ref().filter(|typed| !typed.expose().is_empty()) else {
        return Ok(browser.is_some() && cx.cookie(BROWSER_COOKIE).map(Digest::of).as_ref() == browser);
    };
    let wrong = Error::field("password", "is not the one that was registered. If that was not you, register afresh");
    if cx.verify_password(Some(password), typed).await? { Ok(true) } else { Err(wrong) }
}

pub async fn verify(cx: &Cx, given: &AddressProof, whose: Whose) -> Result<Followed<User>> {
    cx.retry(|| async {
        let link = find(cx, &given.token).await?;
        let Purpose::Registration { password, name, browser, allowed, .. } = link.data.purpose.clone() else {
            return Err(dead());
        };
        check_enabled(cx)?;
        let confirmed = is_registrant(cx, given, &password, browser.as_ref()).await?;
        let enough = confirmed || (whose == Whose::Assumed && link.data.account.is_none());
        ensure!(enough, Error::field("password", "is needed again, since this is not the browser that registered"));
        if let Some((id, _)) = &link.data.account {
            let mut account =
                Account::load(cx, id, None).await.map_err(|error| if error.is_fault() { error } else { dead() })?;
            let user = &account.edit.user;
            ensure!(user.is_in_question() && user.email.is_same_mailbox(&link.data.email), dead());
            account.edit.tx.spend(&link, cx.now());
            return take_with_password(cx, account, whose, password).await.map(|user| Followed::of(&link, user));
        }
        let id = allowed.as_ref().map_or_else(|| cx.random.id(), |(id, _)| id.clone());
        let mut user = User {
            email_verified: true,
            password: Some(password),
            name,
            ..User::new(id, link.data.email.clone(), cx.now())
        };
        if let Some((_, said)) = &allowed {
            hooks::apply(cx, HookName::BeforeSignUp, said, &mut user).await?;
        }
        user.assign(&TenantId::initial(), Role::member())?;
        if !confirmed {
            user.hold_for_registrant();
        }
        let entry = cx
            .entry(Event::UserCreated)
            .of(&user)
            .on("user", &user.id)
            .with("email", &user.email)
            .with("source", SOURCE);
        let mut edit = UserEdit::create(cx, user).by_way_of(allowed.is_none().then_some(SOURCE));
        edit.tx.spend(&link, cx.now()).audit(entry);
        let user = edit.commit().await.map_err(|error| if error.kind == Kind::Conflict { dead() } else { error })?;
        Ok(Followed::of(&link, user))
    })
    .await
}
