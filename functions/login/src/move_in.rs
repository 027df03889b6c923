//! Moving in from another system at the first sign-in. The `verify_password` hook checks the password there, Aegis keeps
//! a hash of its own, and the hook is never asked about that account again.

use aegis_shared::model::account::PasswordBacker;
use aegis_shared::model::app::hook::{HOOK_REFUSED, HookName, MovedUsers, Said};
use aegis_shared::model::app::object::Object;
use aegis_shared::model::app::profile::NotesChange;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::job::Task;
use aegis_shared::model::link::Purpose;
use aegis_shared::model::name::{Email, Label, Username};
use aegis_shared::model::password_policy::MAX_PASSWORD_BYTES;
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::user::{Password, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::hooks::{self, Question};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Claim, Key};
use aegis_shared::{Error, Kind, Result, ensure};
use serde_json::json;

const HOOK: HookName = HookName::VerifyPassword;

/// Otherwise the old system's password would bring a deleted account back, or open one that was never its.
async fn is_asked_for(cx: &Context, name: &Claim, user: Option<&User>) -> Result<bool> {
    match user {
        Some(user) => Ok(user.awaits_password && user.is_active()),
        None => Ok(!cx.store.is_spent_name(name).await?),
    }
}

/// The account that the typed name means, if the hook was asked and said yes. The caller still checks the password
/// against that account, which another request may have made meanwhile.
pub async fn by_hook(
    cx: &Context,
    (typed, tenant): (&str, Option<&TenantId>),
    user: Option<&User>,
    password: &Secret,
) -> Result<Option<UserId>> {
    let usable =
        cx.product().await?.hook(HOOK).is_some() && (1..=MAX_PASSWORD_BYTES).contains(&password.expose().len());
    let Some(name) = Claim::typed(typed).filter(|_| usable) else { return Ok(None) };
    if !is_asked_for(cx, &name, user).await? {
        return Ok(None);
    }
    let described = match (user, &name) {
        (Some(user), _) => hooks::described(user),
        (None, Claim::Username(username)) => json!({"email": null, "username": username}),
        (None, _) => json!({"email": Email::parse(typed).ok(), "username": null}),
    };
    let fields = json!({"user": described, "password": password});
    let Some(verdict) = hooks::ask(cx, Question { hook: HOOK, name: typed, tenant, fields }).await? else {
        return Ok(None);
    };
    if !verdict.allow {
        // With no message it goes on as any wrong password does.
        return verdict.message.map_or(Ok(None), |message| Err(told(message)));
    }
    let hash = cx.hash_password(password).await?;
    let store = || async {
        match user {
            Some(user) => complete(cx, &user.id, &verdict.user, &hash).await,
            None => create(cx, &name, &verdict.user, &hash).await,
        }
    };
    let conflict = match cx.retry(store).await {
        Err(error) if error.kind == Kind::Conflict => Some(error),
        outcome => outcome.map(|()| None)?,
    };
    match (user.map(|user| user.id.clone()).or(cx.store.claimant(&name).await?), conflict) {
        // It was not another request of this same person's that got there first.
        (None, Some(conflict)) => {
            cx.report(&hooks::failure(cx, HOOK, &conflict).await);
            Err(told(
                "Your account could not be moved, because another has its address or id. Ask an administrator"
                    .to_owned(),
            ))
        }
        (id, _) => Ok(id),
    }
}

/// Commits the account with its password, and counts it. A password that was not enough in the old system is not kept:
/// its user gets a link to choose a new one.
async fn keep(cx: &Context, mut edit: UserEdit<'_>, said: &Said, hash: &Password) -> Result<()> {
    if said.has_second_factor == Some(true) {
        edit.user.drop_password();
        edit.tx.create(
            &cx.job(Task::Link { email: edit.user.email.clone(), purpose: Purpose::PasswordReset { next: None } }),
        );
    } else {
        edit.user.set_password(hash.clone(), PasswordBacker::Account);
        edit.user.must_change_password = said.must_change_password == Some(true);
    }
    let shard = cx.random.below(MovedUsers::SHARDS);
    let before = cx.store.get(&Key::<MovedUsers>::of(shard)).await?;
    edit.tx.save(before.as_ref(), &MovedUsers { shard, count: before.as_ref().map_or(0, |part| part.count) + 1 });
    let entry = cx.entry(Event::UserMovedIn).of(&edit.user).on("user", &edit.user.id).with("email", &edit.user.email);
    edit.tx.audit(entry.with("had_second_factor", said.has_second_factor));
    let user = edit.commit().await?;
    let next = "Your account has moved, and its two-step verification could not move with it. We have mailed you a link: \
                choose a password there, and then set up two-step verification again";
    ensure!(user.password.is_some(), told(next.to_owned()));
    Ok(())
}

/// A refusal of the password that says more than "Invalid credentials".
fn told(message: String) -> Error {
    Error::new(Kind::Unauthorized, message).with_code(HOOK_REFUSED).because(HOOK_REFUSED)
}

/// Gives an imported account its password.
async fn complete(cx: &Context, id: &UserId, said: &Object, hash: &Password) -> Result<()> {
    let Some(user) = cx.store.user(id).await?.filter(|user| user.awaits_password) else { return Ok(()) };
    let mut edit = UserEdit::of(cx, user);
    let said = hooks::apply(cx, HOOK, said, &mut edit.user).await?;
    // Anyone could have registered the address in the old system.
    let doubted = edit.user.email_verified && said.email_verified == Some(false);
    ensure!(!doubted, Error::unauthorized("the old system has not verified the address"));
    keep(cx, edit, &said, hash).await
}

/// The account that the hook's answer describes.
async fn newcomer(cx: &Context, name: &Claim, said: &Said) -> Result<User> {
    let given =
        said.email.as_deref().map(Email::parse).transpose().map_err(|problem| Error::field("user.email", problem))?;
    let (email, username) = match name {
        Claim::Email(email) => {
            (Some(email.clone()), said.username.as_deref().and_then(|name| Username::parse(name).ok()))
        }
        Claim::Username(username) => (given.clone(), Some(username.clone())),
        _ => (None, None),
    };
    let email = email.ok_or_else(|| Error::field("user.email", "is needed for someone who signs in by user name"))?;
    let email_verified = said.email_verified == Some(true) && given.is_none_or(|given| given.is_same_mailbox(&email));
    let kept = said.id.as_deref().and_then(UserId::kept);
    let mut user =
        User { email_verified, username, ..User::new(kept.clone().unwrap_or(cx.random.id()), email, cx.now()) };
    if let Some(id) = said.id.as_deref().filter(|_| kept.is_none()) {
        let external_id = Some(Some(Label::parse(id).map_err(|problem| Error::field("user.id", problem))?));
        NotesChange { external_id, ..NotesChange::default() }.apply(&mut user, None)?;
    }
    said.apply(&mut user)?;
    let tenant = cx.tenant_now(said.tenant_id.as_ref().unwrap_or(&TenantId::initial())).await?;
    let tenant = tenant.ok_or_else(|| Error::field("user.tenant_id", "names no tenant"))?;
    let role = said.role.as_deref().map_or(Ok(Role::member()), |name| tenant.role_named(name))?;
    ensure!(!role.is_platform(), Error::field("user.role", "cannot be a platform role"));
    user.assign(&tenant.id, role).map(|()| user)
}

async fn create(cx: &Context, name: &Claim, said: &Object, hash: &Password) -> Result<()> {
    let described = async {
        let said = Said::read(said)?;
        newcomer(cx, name, &said).await.map(|user| (user, said))
    };
    let (mut user, said) = match described.await {
        Err(cause) if !cause.is_fault() => return Err(hooks::failure(cx, HOOK, &cause).await),
        described => described?,
    };
    let spent = cx.store.is_spent_name(&Claim::Email(user.email.clone())).await?;
    ensure!(!spent, Error::unauthorized("the address once had an account"));
    // A user name that is not the typed one is no reason to keep someone out.
    if let Some(username) = user.username.clone().map(Claim::Username).filter(|other| other != name) {
        let taken = cx.store.claimant(&username).await?.is_some();
        user.username.take_if(|_| taken);
    }
    let entry = cx.entry(Event::UserCreated).of(&user).on("user", &user.id).with("email", &user.email);
    let mut edit = UserEdit::create(cx, user).by_way_of(HOOK.as_str());
    edit.tx.audit(entry.with("source", HOOK));
    keep(cx, edit, &said, hash).await
}
