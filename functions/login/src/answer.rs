//! The JSON answer of every way to sign in.

use aegis_shared::http::sign_in_pages::Factors;
use aegis_shared::http::{Accepted, Cx, Either, Reply};
use aegis_shared::model::secret::Secret;
use aegis_shared::model::user::User;
use aegis_shared::service::sign_in::{PENDING_SECONDS, Started, Step, Tokens};
use aegis_shared::{Error, Result};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct SignedIn {
    access_token: Secret,
    token_type: &'static str,
    expires_in: i64,
    /// Left out for a request with `Origin`: a page gets it only as a cookie, out of reach of scripts.
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<Secret>,
    must_change_password: bool,
}

#[derive(Serialize, ToSchema)]
pub struct SecondFactorNeeded {
    mfa_pending_token: Secret,
    expires_in: i64,
    /// Any of `totp` and `passkey`.
    methods: Vec<&'static str>,
}

pub type SignInAnswer = Either<Reply<SignedIn>, Accepted<SecondFactorNeeded>>;

pub fn tokens(cx: &Cx, user: &User, tokens: Tokens) -> Reply<SignedIn> {
    Reply(SignedIn {
        access_token: tokens.access,
        token_type: "Bearer",
        expires_in: cx.settings.access_life,
        refresh_token: cx.header("origin").is_none().then_some(tokens.refresh),
        must_change_password: user.must_change_password,
    })
}

pub fn started(cx: &Cx, started: Started) -> Result<Reply<SignedIn>> {
    cx.set_session_cookies(&started);
    let issued = started.tokens.ok_or_else(|| Error::unavailable("the session was started without tokens"))?;
    Ok(tokens(cx, &started.user, issued))
}

pub fn step(cx: &Cx, step: Step) -> Result<SignInAnswer> {
    match step {
        Step::Started(session) => started(cx, *session).map(Either::Left),
        Step::SecondFactor { pending, user, proof } => {
            let factors = Factors::asked(&user, &proof);
            let offered = [(factors.code, "totp"), (factors.passkey, "passkey")];
            let methods = offered.into_iter().filter_map(|(has, name)| has.then_some(name)).collect();
            Ok(Either::Right(Reply(SecondFactorNeeded {
                mfa_pending_token: pending,
                expires_in: PENDING_SECONDS,
                methods,
            })))
        }
    }
}
