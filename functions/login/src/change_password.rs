//! Changing one's own password.

use aegis_shared::http::{Access, Api, Cx, Json, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::lockout::Guessed;
use aegis_shared::model::principal::{OWN_SIGN_IN_REQUIRED, Principal};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::session::EndReason;
use aegis_shared::service::context::Context;
use aegis_shared::service::sign_in::{Account, Carrier, SignIn, Started};
use aegis_shared::store::Key;
use aegis_shared::{Error, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::answer::{self, SignedIn};
use crate::guess::{Guess, lock_for};

pub fn routes(api: &mut Api) {
    api.guarded(
        "POST /api/v1/auth/change-password",
        "Change the password and end all sessions",
        Access::SessionOwingPassword,
        handle,
    );
}

#[derive(Deserialize, ToSchema)]
pub struct PasswordChange {
    pub current_password: Secret,
    pub new_password: Secret,
}

async fn handle(cx: Cx, who: Principal, Json(given): Json<PasswordChange>) -> Result<Reply<SignedIn>> {
    let carrier = if who.session()?.cookie.is_some() { Carrier::Both } else { Carrier::Tokens };
    answer::started(&cx, change(&cx, &who, &given, carrier).await?)
}

/// Ends every session that the caller speaks for, and continues the caller's as a new one.
pub async fn change(cx: &Context, who: &Principal, given: &PasswordChange, carrier: Carrier) -> Result<Started> {
    let (user, old, backer) = (who.user()?, who.session()?, who.backer());
    ensure!(user.may_change_password(backer), Error::forbidden(OWN_SIGN_IN_REQUIRED));
    cx.settings.password_policy.check("new_password", &given.new_password)?;
    cx.refuse_guessable("new_password", &given.new_password, user)?;
    let unchanged = given.new_password.expose() == given.current_password.expose();
    ensure!(!unchanged, Error::field("new_password", "must differ from the current one"));
    let sign_in = SignIn { proof: old.proof.clone(), carrier, tenant_id: old.tenant_id.clone(), replaces: None };
    let password = Some(&given.current_password);
    let seen = cx.store.get(&Key::of(&user.id)).await?;
    let guess = Guess {
        cx,
        user_id: &user.id,
        user: Some(user),
        attempted: user.email.as_str(),
        method: "password_change",
        password,
        lock: lock_for(cx, Guessed::Password, Some(user), seen.as_deref()),
        tenant: old.tenant(),
    };
    guess
        .run(seen, |_| async {
            ensure!(
                cx.verify_password(user.password.as_ref(), &given.current_password).await?,
                Error::unauthorized("invalid_password")
            );
            let hash = cx.hash_password(&given.new_password).await?;
            cx.retry(|| async {
                let mut account = Account::load(cx, &user.id, Some(user.session_epoch)).await?;
                account.passed = Some(guess.lock.clone());
                let edit = &mut account.edit;
                cx.check_session(&edit.user, old)?;
                ensure!(edit.user.password == user.password, Error::unauthorized("credentials_changed"));
                edit.user.change_password(hash.clone(), backer);
                edit.cause = old.proof.confined_to.clone();
                edit.tx.audit(cx.entry(Event::AuthPasswordChanged).of_member(user, old.tenant()).on("user", &user.id));
                edit.end_sessions_in_reach(backer, EndReason::PasswordChanged);
                edit.notify("The password was changed");
                let mut session = cx.new_session(user, &sign_in);
                session.companions.clone_from(&old.companions);
                if user.has_factor_for(backer) {
                    // The password alone is not a fresh sign-in for this account.
                    session.authenticated_at = old.authenticated_at;
                }
                cx.open_session(account, session, &sign_in).await
            })
            .await
        })
        .await
}
