//! The device's side of enrolment.

use aegis_shared::http::page::with_query;
use aegis_shared::http::{Accepted, Api, Created, Cx, Either, Json, Reply};
use aegis_shared::model::device::Device;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::name::Label;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::time::MINUTE;
use aegis_shared::service::dpop;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{CREDENTIAL_SECONDS, DeviceCredential, Enrollment, SsoRequest, user_code};

const APPROVAL_SECONDS: i64 = 10 * MINUTE;
const POLL_SECONDS: i64 = 5;

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/enroll", "Trade an enrollment token for a device credential", enroll);
    api.open("POST /api/v1/enroll/oidc", "Ask to enrol by the user's OIDC sign-in", |cx, Json(given)| {
        ask(cx, given, SignInMethod::Oidc)
    })
    .body_is_optional();
    api.open("POST /api/v1/enroll/saml", "Ask to enrol by the user's SAML sign-in", |cx, Json(given)| {
        ask(cx, given, SignInMethod::Saml)
    })
    .body_is_optional();
}

#[derive(Deserialize, ToSchema)]
struct EnrollDevice {
    #[serde(alias = "token")]
    enrollment_token: Secret,
    /// A public JWK. A `DPoP` header can stand in for it.
    #[schema(value_type = Option<Object>)]
    public_key: Option<Value>,
    name: Option<Label>,
}

#[derive(Deserialize, ToSchema)]
struct EnrollBySso {
    /// A public JWK. A `DPoP` header can stand in for it.
    #[schema(value_type = Option<Object>)]
    public_key: Option<Value>,
    name: Option<Label>,
    /// Use this tenant's connection and not the platform's.
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
struct EnrollmentAsked {
    /// Post it to `/enroll` every `interval` seconds, until that answers 201.
    enrollment_token: Secret,
    /// Show this and `verification_uri` to the user.
    user_code: String,
    verification_uri: String,
    expires_in: i64,
    interval: i64,
}

#[derive(Serialize, ToSchema)]
struct EnrollmentPending {
    status: &'static str,
    interval: i64,
}

async fn thumbprint(cx: &Cx, public_key: Option<&Value>) -> Result<String> {
    let unusable = || Error::field("public_key", "must be a public RSA, P-256, P-384 or Ed25519 key as a JWK");
    let stated = public_key.map(|jwk| dpop::public_key(jwk).map(|(_, jkt)| jkt).ok_or_else(unusable)).transpose()?;
    if cx.header("dpop").is_none() {
        return stated.ok_or_else(|| Error::field("public_key", "is required, or else a DPoP header"));
    }
    let proven = cx.check_dpop(&cx.request(), None).await?;
    ensure!(
        stated.is_none_or(|stated| stated == proven),
        Error::field("public_key", "is not the key that signed the DPoP proof")
    );
    Ok(proven)
}

async fn ask(cx: Cx, given: EnrollBySso, method: SignInMethod) -> Result<Created<EnrollmentAsked>> {
    let jkt = thumbprint(&cx, given.public_key.as_ref()).await?;
    let option = cx.store.default_sign_in(given.tenant_id.as_ref(), method).await?;
    let sign_in_path = option.ok_or_else(|| Error::not_found("single sign-on connection"))?.path;
    let (token, enrollment) = Enrollment::new(&cx, given.name, cx.now().plus(APPROVAL_SECONDS));
    let enrollment = Enrollment { request: Some(SsoRequest { jkt, method, sign_in_path }), ..enrollment };
    let entry = cx
        .entry(Event::DeviceEnrollmentRequested)
        .tenant(given.tenant_id.as_ref())
        .on("enrollment_token", &enrollment.id);
    cx.retry(|| cx.store.write(|tx| tx.create(&enrollment).audit(entry.clone()))).await?;
    let user_code = user_code(&token);
    let verification_uri = with_query(&format!("{}/enroll", cx.settings.issuer), &[("code", &user_code)]);
    Ok(Reply(EnrollmentAsked {
        enrollment_token: token,
        user_code,
        verification_uri,
        expires_in: APPROVAL_SECONDS,
        interval: POLL_SECONDS,
    }))
}

async fn enroll(
    cx: Cx,
    Json(given): Json<EnrollDevice>,
) -> Result<Either<Created<DeviceCredential>, Accepted<EnrollmentPending>>> {
    let jkt = thumbprint(&cx, given.public_key.as_ref()).await?;
    let dead = || Error::unauthorized("invalid enrollment token");
    cx.retry(|| async {
        let (now, digest) = (cx.now(), Digest::of(given.enrollment_token.expose().trim()));
        let stored = cx.store.get(&Enrollment::key(&user_code(&given.enrollment_token))).await?;
        let stored =
            stored.filter(|enrollment| enrollment.token == digest && now < enrollment.expires_at).ok_or_else(dead)?;
        ensure!(stored.request.as_ref().is_none_or(|request| request.jkt == jkt), dead());
        let Some(holder) = stored.holder.clone() else {
            return Ok(Either::Right(Reply(EnrollmentPending { status: "pending", interval: POLL_SECONDS })));
        };
        let user = cx.store.user(&holder.user_id).await?;
        let user = user.filter(|user| user.is_active() && user.key_epoch == holder.key_epoch).ok_or_else(dead)?;
        let secret = cx.random.secret();
        let device = Device {
            id: cx.random.id(),
            user_id: holder.user_id,
            key_epoch: holder.key_epoch,
            tenant_id: holder.tenant_id,
            role: holder.role,
            name: stored
                .name
                .clone()
                .or(given.name.clone())
                .map_or_else(|| Label::parse("Device"), Ok)
                .map_err(Error::unavailable)?,
            jkt: jkt.clone(),
            credential: secret.digest(),
            previous: None,
            created_at: now,
            expires_at: now.plus(CREDENTIAL_SECONDS),
            last_used_at: None,
        };
        let entry = cx.entry(Event::DeviceEnrolled).of(&user).tenant(Some(&device.tenant_id)).on("device", &device.id);
        let more = format!(" It is named “{}”.", device.name);
        let notice = cx.notice(&user, "A device was enrolled", &more, Some(&device.tenant_id));
        cx.store
            .write(|tx| tx.delete(&stored).create(&device).create(&notice).audit(entry.with("name", &device.name)))
            .await?;
        Ok(Either::Left(Reply(DeviceCredential::of(&device, secret))))
    })
    .await
}
