//! Adding and removing an authenticator app, and its recovery codes.

use aegis_shared::http::{Access, Api, Cx, Json, NoContent, Reply};
use aegis_shared::model::account::FactorsMut;
use aegis_shared::model::event::Event;
use aegis_shared::model::principal::{OWN_SIGN_IN_REQUIRED, Principal};
use aegis_shared::model::secret::{Secret, typed_code, typed_code_digest};
use aegis_shared::model::session::SecondFactor;
use aegis_shared::model::totp;
use aegis_shared::model::user::{Totp, User};
use aegis_shared::service::context::Context;
use aegis_shared::service::user_edit::UserEdit;
use aegis_shared::{Error, Result, ensure};
use qrcode::QrCode;
use qrcode::render::svg;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::second_factor::edit_with_factor;

pub fn routes(api: &mut Api) {
    api.guarded(
        "POST /api/v1/auth/mfa/enroll",
        "Start adding an authenticator app",
        Access::SessionOwingFactor,
        enroll,
    );
    api.guarded(
        "POST /api/v1/auth/mfa/confirm",
        "Activate the app with its first code",
        Access::SessionOwingFactor,
        confirm,
    );
    api.guarded("POST /api/v1/auth/mfa/disable", "Remove the app and the recovery codes", Access::Session, disable);
    api.guarded("POST /api/v1/auth/mfa/recovery-codes", "Replace the recovery codes", Access::Session, regenerate);
}

#[derive(Serialize, ToSchema)]
struct TotpEnrollment {
    secret: Secret,
    otpauth_uri: Secret,
    /// `otpauth_uri` as a QR code.
    qr_svg: Secret,
}

#[derive(Deserialize, ToSchema)]
struct FirstCode {
    code: Secret,
}

#[derive(Serialize, ToSchema)]
struct RecoveryCodes {
    recovery_codes: Vec<Secret>,
}

fn otpauth_uri(issuer: &str, account: &str, secret: &Secret) -> String {
    // Apps read `+` literally, so a space must be %20.
    let escape =
        |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20");
    let issuer = escape(&issuer.replace(':', " ").chars().take(40).collect::<String>());
    format!(
        "otpauth://totp/{issuer}:{}?secret={}&issuer={issuer}&algorithm=SHA1&digits=6&period=30",
        escape(account),
        secret.expose()
    )
}

async fn enroll(cx: Cx, who: Principal, (): ()) -> Result<Reply<TotpEnrollment>> {
    let (user, session) = (who.user()?, who.fresh_session(cx.now())?);
    let secret = totp::new_secret(cx.random.bytes());
    let sealed = cx.seal(&secret, &user.totp_owner()).await?;
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, session).await?;
        let active = edit.user.factors_asked(who.backer()).iter().any(|set| set.has_totp());
        ensure!(!active, Error::conflict("An authenticator app is already active; remove it first"));
        *edit.user.factors_mut(who.backer()).totp =
            Some(Totp { secret: sealed.clone(), active: false, used_steps: Vec::new() });
        edit.tx.audit(cx.entry_by(&who, Event::MfaEnrollmentStarted));
        edit.commit().await
    })
    .await?;
    let uri = otpauth_uri(&cx.settings.brand_name, user.email.as_str(), &secret);
    let image = QrCode::new(&uri).map_err(Error::unavailable)?.render::<svg::Color>().min_dimensions(200, 200).build();
    Ok(Reply(TotpEnrollment { secret, otpauth_uri: Secret::new(uri), qr_svg: Secret::new(image) }))
}

/// Each code has 120 bits, which is why a plain hash protects it.
fn issue_codes(cx: &Context, factors: FactorsMut<'_>) -> Reply<RecoveryCodes> {
    let codes: Vec<_> = (0..10).map(|_| Secret::new(typed_code(&cx.random.bytes::<24>()))).collect();
    *factors.recovery_codes = codes.iter().map(|code| typed_code_digest(code.expose())).collect();
    Reply(RecoveryCodes { recovery_codes: codes })
}

async fn confirm(cx: Cx, who: Principal, Json(given): Json<FirstCode>) -> Result<Reply<RecoveryCodes>> {
    let session = who.fresh_session(cx.now())?;
    cx.retry(|| async {
        let mut edit = edit_with_factor(&cx, session, SecondFactor::Totp, None).await?;
        let owner = edit.user.totp_owner();
        let factors = edit.user.factors_mut(who.backer());
        let pending = factors.totp.as_mut().filter(|totp| !totp.active);
        let totp = pending.ok_or_else(|| Error::conflict("No authenticator app is waiting to be confirmed"))?;
        let secret = cx.unseal(&totp.secret, &owner).await?;
        ensure!(
            totp.spend(&secret, given.code.expose(), cx.now()),
            Error::field("code", "is not the app's current code")
        );
        totp.active = true;
        let codes = issue_codes(&cx, factors);
        edit.tx.audit(cx.entry_by(&who, Event::MfaEnabled));
        edit.notify("An authenticator app was added");
        edit.commit().await.map(|_| codes)
    })
    .await
}

/// The factors with the authenticator app that the caller may manage.
fn with_app<'a>(user: &'a mut User, who: &Principal) -> Result<FactorsMut<'a>> {
    let backer = user.factors_managed_by(who.backer()).iter().find(|set| set.has_totp()).map(|set| set.tenant.cloned());
    ensure!(backer.is_some() || !user.has_totp(), Error::forbidden(OWN_SIGN_IN_REQUIRED));
    Ok(user.factors_mut(backer.ok_or_else(|| Error::conflict("No authenticator app is active"))?.as_ref()))
}

async fn disable(cx: Cx, who: Principal, (): ()) -> Result<NoContent> {
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, who.fresh_session(cx.now())?).await?;
        let factors = with_app(&mut edit.user, &who)?;
        (*factors.totp, *factors.recovery_codes) = (None, Vec::new());
        edit.tx.audit(cx.entry_by(&who, Event::MfaDisabled));
        edit.notify("The authenticator app was removed");
        edit.commit().await.map(|_| NoContent)
    })
    .await
}

async fn regenerate(cx: Cx, who: Principal, (): ()) -> Result<Reply<RecoveryCodes>> {
    cx.retry(|| async {
        let mut edit = UserEdit::own(&cx, who.fresh_session(cx.now())?).await?;
        let codes = issue_codes(&cx, with_app(&mut edit.user, &who)?);
        edit.tx.audit(cx.entry_by(&who, Event::MfaRecoveryCodesReplaced));
        edit.notify("New recovery codes were made");
        edit.commit().await.map(|_| codes)
    })
    .await
}
