//! The second step of a sign-in.

use aegis_shared::http::{Api, Cx, Json};
use aegis_shared::model::event::Event;
use aegis_shared::model::lockout::Guessed;
use aegis_shared::model::secret::{Digest, Secret, typed_code_digest};
use aegis_shared::model::session::{PendingSignIn, Proof, SecondFactor, Session, SignInMethod};
use aegis_shared::service::address_slot::Aim;
use aegis_shared::service::context::Context;
use aegis_shared::service::sessions::Earlier;
use aegis_shared::service::sign_in::{Account, Carrier, SignIn, Step};
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::store::{Once, Stored};
use aegis_shared::{Error, Kind, Result, ensure};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::answer::{self, SignInAnswer};
use crate::guess::{Guess, lock_for};
use crate::links::whose::start_afresh;

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/auth/mfa/verify", "Finish a sign-in with a code or a recovery code", verify).crowded();
}

#[derive(Deserialize, ToSchema)]
struct SecondStep {
    mfa_pending_token: Secret,
    /// From the authenticator app, or a recovery code.
    #[serde(alias = "recovery_code")]
    code: Secret,
}

async fn verify(cx: Cx, Json(given): Json<SecondStep>) -> Result<SignInAnswer> {
    cx.check_origin()?;
    answer::step(&cx, with_code(&cx, &given.mfa_pending_token.digest(), &given.code, Carrier::Tokens, None).await?)
}

pub async fn pending(cx: &Context, digest: &Digest) -> Result<Stored<Once<PendingSignIn>>> {
    cx.store.once(digest, cx.now()).await?.ok_or_else(|| Error::unauthorized("invalid_pending_token"))
}

/// The half-signed-in account, set to spend the pending token, and the sign-in that `factor` would complete.
pub async fn resume<'a>(
    cx: &'a Context,
    digest: &Digest,
    factor: SecondFactor,
    carrier: Carrier,
) -> Result<(Account<'a>, SignIn)> {
    let once = pending(cx, digest).await?;
    let mut account = Account::load(cx, &once.data.user_id, Some(once.data.session_epoch)).await?;
    account.edit.tx.spend(&once, cx.now());
    let proof = Proof { second_factor: Some(factor), ..once.data.proof.clone() };
    Ok((account, SignIn { proof, carrier, tenant_id: once.data.tenant_id.clone(), replaces: None }))
}

pub async fn with_code(
    cx: &Context,
    digest: &Digest,
    code: &Secret,
    carrier: Carrier,
    replaces: Option<Earlier>,
) -> Result<Step> {
    let waiting = match pending(cx, digest).await {
        Err(error) if error.kind == Kind::Unauthorized => {
            let refuse = async { cx.audit(cx.failed_sign_in("mfa", None, error.reason())).await.and(Err(error)) };
            return cx.limit_guesses(Aim::at("pending", digest.as_str()), refuse).await;
        }
        found => found?.into_value().data,
    };
    let (user, seen) = Account::read(cx, &waiting.user_id).await?;
    let guess = Guess {
        cx,
        user_id: &waiting.user_id,
        user: user.as_deref(),
        attempted: user.as_ref().map_or("", |user| user.email.as_str()),
        method: "mfa",
        password: None,
        lock: lock_for(cx, Guessed::Code(waiting.proof.confined_to.clone()), user.as_deref(), seen.as_deref()),
        tenant: waiting.tenant(),
    };
    let attempt = || async {
        let (mut account, mut sign_in) = resume(cx, digest, SecondFactor::Totp, carrier).await?;
        sign_in.proof.second_factor = Some(spend_code(cx, &mut account.edit, &waiting, code).await?);
        account.passed = Some(guess.lock.clone());
        cx.start_session(account, SignIn { replaces: replaces.clone(), ..sign_in }).await
    };
    let aim = Aim { browser: guess.lock.browser.as_ref(), ..Aim::at("code", waiting.user_id.as_str()) };
    cx.limit_guesses(aim, guess.run(seen, |_| cx.retry(attempt))).await
}

async fn spend_code(
    cx: &Context,
    edit: &mut UserEdit<'_>,
    waiting: &PendingSignIn,
    code: &Secret,
) -> Result<SecondFactor> {
    let (owner, digest) = (edit.user.totp_owner(), typed_code_digest(code.expose()));
    let asked = edit.user.factors_asked(edit.user.backer_of(&waiting.proof));
    for backer in asked.iter().filter(|set| set.has_totp()).map(|set| set.tenant.cloned()).collect::<Vec<_>>() {
        let factors = edit.user.factors_mut(backer.as_ref());
        if factors.recovery_codes.extract_if(.., |kept| *kept == digest).count() > 0 {
            let left = factors.recovery_codes.len();
            edit.tx
                .audit(cx.entry(Event::MfaRecoveryCodeUsed).of_member(&edit.user, waiting.tenant()).with("left", left));
            edit.notify("A recovery code was used");
            return Ok(SecondFactor::RecoveryCode);
        }
        let Some(totp) = factors.totp else { continue };
        if totp.spend(&cx.unseal(&totp.secret, &owner).await?, code.expose(), cx.now()) {
            return Ok(SecondFactor::Totp);
        }
    }
    Err(Error::unauthorized("invalid_code"))
}

/// An edit that adds a factor. The session that proves the new factor counts as having passed it.
pub async fn edit_with_factor<'a>(
    cx: &'a Context,
    session: &Session,
    factor: SecondFactor,
    passkey: Option<&Digest>,
) -> Result<UserEdit<'a>> {
    let (user, stored) = cx.read_session(&session.user_id, &session.id).await?;
    let mut session = stored.value();
    if session.proof.second_factor.is_none() {
        (session.proof.second_factor, session.proof.passkey) = (Some(factor), passkey.cloned());
    }
    let mut edit = UserEdit::of(cx, user);
    edit.cause = session.proof.confined_to.clone();
    edit.tx.update(&stored, &session);
    Ok(edit)
}

/// "I do not know this account", from someone who has proved the mailbox and is asked for a factor that they lack.
/// If they came through a provider, it makes their new account at the next sign-in.
pub async fn disown(cx: &Context, digest: &Digest) -> Result<()> {
    cx.retry(|| async {
        let once = pending(cx, digest).await?;
        let (mut edit, proof) =
            (Account::load(cx, &once.data.user_id, Some(once.data.session_epoch)).await?.edit, &once.data.proof);
        ensure!(edit.user.handover_due(proof).is_some(), Error::unauthorized("no_handover_due"));
        edit.tx.spend(&once, cx.now());
        if proof.method.is_federated() {
            edit.release_address().await?;
            return edit.commit().await.map(drop);
        }
        let password = edit.user.password.clone().filter(|_| proof.method == SignInMethod::Password);
        start_afresh(cx, edit, password).await?.commit().await.map(drop)
    })
    .await
}
