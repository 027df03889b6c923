//! Signing in with a password.

use aegis_shared::http::{Api, Cx, JsonOrForm};
use aegis_shared::model::account::FormerName;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::lockout::{Attempts, Guessed, Lock};
use aegis_shared::model::name::{excerpt, fold};
use aegis_shared::model::secret::{Secret, derived_id};
use aegis_shared::model::session::{Proof, SignInMethod};
use aegis_shared::model::user::User;
use aegis_shared::service::address_slot::Aim;
use aegis_shared::service::context::{Context, alongside};
use aegis_shared::service::sign_in::{Account, Carrier, SignIn, Step};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Claim, Stored};
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::answer::{self, SignInAnswer};
use crate::guess::{Guess, lock_for};
use crate::move_in;

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/login", "Sign in with a password", login).crowded();
}

/// Give `email` or `username`. Either field takes either kind of name.
#[derive(Deserialize, ToSchema)]
struct Credentials {
    email: Option<String>,
    username: Option<String>,
    password: Secret,
    /// The tenant that the session acts in when a request names none.
    tenant_id: Option<TenantId>,
}

async fn login(cx: Cx, JsonOrForm(given): JsonOrForm<Credentials>) -> Result<SignInAnswer> {
    cx.check_origin()?;
    let name = [given.email, given.username].into_iter().flatten().find(|name| !name.trim().is_empty());
    let name = name.ok_or_else(|| Error::field("email", "is required, or else username"))?;
    let sign_in = SignIn { tenant_id: given.tenant_id, ..SignIn::new(SignInMethod::Password, Carrier::Tokens) };
    answer::step(&cx, with_password(&cx, (&name, sign_in.tenant_id.as_ref()), &given.password, &sign_in).await?)
}

/// Whose account a typed name means, and its state.
struct Subject {
    attempted: String,
    id: UserId,
    user: Option<Stored<User>>,
    attempts: Option<Stored<Attempts>>,
    lock: Lock,
}

/// Every spelling of a name shares one count, whether or not the name is anybody's.
fn common_name(typed: &str) -> String {
    Claim::typed(typed).as_ref().map(Claim::common_name).unwrap_or_default()
}

/// Within a tenant, an address also names the account that had to give it up there, unless its new holder has joined.
async fn account_named(cx: &Context, claim: &Claim, within: Option<&TenantId>) -> Result<Option<UserId>> {
    let (Claim::Email(email), Some(tenant)) = (claim, within) else { return cx.store.claimant(claim).await };
    let former = Claim::Former(FormerName { tenant_id: tenant.clone(), email: email.clone() });
    let (holder, former) = alongside(cx.store.claimant(claim), cx.store.claimant(&former)).await;
    match (holder?, former?) {
        (Some(id), Some(_)) if cx.store.user(&id).await?.is_some_and(|user| user.membership(tenant).is_some()) => {
            Ok(Some(id))
        }
        (holder, former) => Ok(former.or(holder)),
    }
}

async fn look_up(cx: &Context, (name, within): (&str, Option<&TenantId>)) -> Result<Subject> {
    let claim = Claim::typed(name);
    let known = match &claim {
        Some(claim) => account_named(cx, claim, within).await?,
        None => None,
    };
    // What is not a name may well be a password typed into the wrong box, and must not reach the audit log.
    let attempted = claim.as_ref().map_or("(not a name)".to_owned(), |_| fold(&excerpt(name, 254)));
    let id = known.unwrap_or_else(|| derived_id(&common_name(name)));
    let (user, attempts) = Account::read(cx, &id).await?;
    let lock = lock_for(cx, Guessed::Password, user.as_deref(), attempts.as_deref());
    Ok(Subject { attempted, id, user, attempts, lock })
}

/// `name` is what was typed, and the tenant whose page or app it was typed into.
pub async fn with_password(
    cx: &Context,
    name: (&str, Option<&TenantId>),
    password: &Secret,
    sign_in: &SignIn,
) -> Result<Step> {
    let common = common_name(name.0);
    let aim = Aim::at("password", &common);
    let (subject, slot) = if cx.browser.is_some() {
        let subject = look_up(cx, name).await?;
        let slot = cx.address_slot(Aim { browser: subject.lock.browser.as_ref(), ..aim }).await;
        (Ok(subject), slot)
    } else {
        // Only checking the password tells a guesser anything, so the name is looked up while the slot is being taken.
        alongside(look_up(cx, name), cx.address_slot(aim)).await
    };
    let slot = &slot?;
    let checked = async {
        let Subject { attempted, id, user, attempts, lock } = subject?;
        let guess = Guess {
            cx,
            user_id: &id,
            user: user.as_deref(),
            attempted: &attempted,
            method: "password",
            password: Some(password),
            lock,
            tenant: name.1,
        };
        let check = |reserved| async {
            let (user, reserved) = match Box::pin(move_in::by_hook(cx, name, user.as_deref(), password)).await? {
                Some(moved) => Account::read(cx, &moved).await?,
                None => (user.clone(), Some(reserved)),
            };
            let stored = user.as_ref().and_then(|user| user.password.as_ref());
            let correct = cx.verify_password(stored, password).await?;
            let user = user.ok_or_else(|| Error::unauthorized("unknown_user"))?;
            ensure!(correct, Error::unauthorized("invalid_password"));
            let begun_in = user.own_among(name.1);
            let sign_in = &SignIn { proof: Proof { begun_in, ..user.password_proof() }, ..sign_in.clone() };
            let account = Account::new(UserEdit::of(cx, user), reserved);
            // A refused account keeps the slot as a wrong guess does, or the limit would tell its password.
            cx.check_may_sign_in(&account, sign_in).await?;
            alongside(slot.give_back(), finish(cx, account, (password, &guess.lock), sign_in)).await.1
        };
        guess.run(attempts, check).await
    };
    slot.settle(checked.await).await
}

/// Starts the session, unless the password has changed since it was checked, and upgrades an outdated hash with it.
async fn finish(
    cx: &Context,
    account: Account<'_>,
    (password, lock): (&Secret, &Lock),
    sign_in: &SignIn,
) -> Result<Step> {
    let user = &account.edit.user;
    let (id, epoch) = (&user.id.clone(), user.session_epoch);
    let outdated = user.password.as_ref().is_some_and(|stored| stored.is_outdated(password, cx.settings.hash_scheme));
    let upgraded = &if outdated { Some(cx.hash_password(password).await?) } else { None };
    let mut first = Some(account);
    cx.retry(|| {
        let first = first.take();
        async move {
            let mut account = match first {
                Some(account) => account,
                None => Account::load(cx, id, Some(epoch)).await?,
            };
            account.passed = Some(lock.clone());
            if upgraded.is_some() {
                account.edit.user.password = upgraded.clone();
            }
            cx.start_session(account, sign_in.clone()).await
        }
    })
    .await
}
