//! Devices, whose credentials work only with a DPoP proof from the device's own key.

mod approve;
mod enroll;
mod manage;
mod tokens;

use aegis_shared::http::Api;
use aegis_shared::model::device::Device;
use aegis_shared::model::id::{DeviceId, RoleId, TenantId, TokenId, UserId};
use aegis_shared::model::name::Label;
use aegis_shared::model::secret::{Digest, Secret, derived_id, sha256, typed_code, typed_code_digest};
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::time::{DAY, Time};
use aegis_shared::model::token::Token;
use aegis_shared::record;
use aegis_shared::service::context::Context;
use aegis_shared::store::lists::ENROLLMENTS;
use aegis_shared::store::{Key, Place, realm_list};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const CREDENTIAL_SECONDS: i64 = 90 * DAY;

pub fn routes(api: &mut Api) {
    tokens::routes(api);
    enroll::routes(api);
    approve::routes(api);
    manage::routes(api);
}

/// Leave for one device to enrol, once.
#[derive(Clone, Serialize, Deserialize)]
struct Enrollment {
    id: TokenId,
    token: Digest,
    name: Option<Label>,
    /// Absent until the user has approved a device's own request.
    holder: Option<Holder>,
    request: Option<SsoRequest>,
    created_at: Time,
    expires_at: Time,
}

/// Whom the device will act for.
#[derive(Clone, Serialize, Deserialize)]
struct Holder {
    user_id: UserId,
    key_epoch: u64,
    tenant_id: TenantId,
    role: RoleId,
}

#[derive(Clone, Serialize, Deserialize)]
struct SsoRequest {
    jkt: String,
    method: SignInMethod,
    sign_in_path: String,
}

record!(Enrollment, "ENROLLMENT", |enrollment| {
    let place = Place::of(&enrollment.id).until(enrollment.expires_at);
    match enrollment.holder.as_ref().filter(|_| enrollment.request.is_none()) {
        Some(holder) => place.listed(ENROLLMENTS, format!("{}{}", realm_list(Some(&holder.tenant_id)), enrollment.id)),
        None => place,
    }
});

/// The 60-bit code that a person compares with the device's. It finds the enrolment, but cannot redeem it.
fn user_code(token: &Secret) -> String {
    typed_code(sha256(token.expose().trim()).first_chunk::<12>().map_or(&[], |bytes| bytes))
}

fn id_of(code: &str) -> TokenId {
    derived_id(typed_code_digest(code).as_str())
}

impl Enrollment {
    fn new(cx: &Context, name: Option<Label>, expires_at: Time) -> (Secret, Self) {
        let token = cx.random.hex_secret("ae_et_");
        let (id, digest) = (id_of(&user_code(&token)), token.digest());
        (token, Self { id, token: digest, name, holder: None, request: None, created_at: cx.now(), expires_at })
    }

    fn key(code: &str) -> Key<Self> {
        Key::of(id_of(code))
    }
}

#[derive(Serialize, ToSchema)]
struct DeviceCredential {
    device_id: DeviceId,
    /// Send it as `Authorization: DPoP <credential>`, with a proof in the `DPoP` header.
    credential: Secret,
    token_type: &'static str,
    expires_at: Time,
}

impl DeviceCredential {
    fn of(device: &Device, secret: Secret) -> Self {
        let credential =
            Token::Device { user_id: device.user_id.clone(), device_id: device.id.clone(), secret }.encode();
        Self { device_id: device.id.clone(), credential, token_type: "DPoP", expires_at: device.expires_at }
    }
}
