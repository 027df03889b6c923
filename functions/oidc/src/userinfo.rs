//! OpenID Connect Core, sections 5.3 and 5.4.

use aegis_shared::http::{Access, Api, Cx, Reply};
use aegis_shared::model::app::claim_map::Subject;
use aegis_shared::model::app::object::Fields;
use aegis_shared::model::app::profile::{Locale, PhoneNumber, Picture, Profile};
use aegis_shared::model::claims::AccessClaims;
use aegis_shared::model::id::{TenantId, UserId};
use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::user::User;
use aegis_shared::service::standing::Standing;
use aegis_shared::{Error, Result};
use serde::Serialize;
use utoipa::ToSchema;

use crate::clients::Client;

pub fn routes(api: &mut Api) {
    for line in ["GET /oauth/userinfo", "POST /oauth/userinfo"] {
        api.guarded(line, "The user's claims that the token's scopes allow", Access::Delegated, userinfo);
    }
}

#[derive(Serialize, ToSchema)]
pub struct UserInfo {
    sub: UserId,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant_id: Option<TenantId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    email: Option<Email>,
    #[serde(skip_serializing_if = "Option::is_none")]
    email_verified: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<Label>,
    #[serde(skip_serializing_if = "Option::is_none")]
    preferred_username: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    given_name: Option<Label>,
    #[serde(skip_serializing_if = "Option::is_none")]
    family_name: Option<Label>,
    #[serde(skip_serializing_if = "Option::is_none")]
    locale: Option<Locale>,
    #[serde(skip_serializing_if = "Option::is_none")]
    picture: Option<Picture>,
    #[serde(skip_serializing_if = "Option::is_none")]
    phone_number: Option<PhoneNumber>,
    /// Always false.
    #[serde(skip_serializing_if = "Option::is_none")]
    phone_number_verified: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    roles: Option<Vec<String>>,
    /// With the role's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    groups: Option<Vec<String>>,
    /// The client's declared claims.
    #[serde(flatten)]
    #[schema(ignore)]
    pub declared: Fields,
}

impl UserInfo {
    pub fn of(client: &Client, user: &User, subject: &Subject<'_>, claims: &AccessClaims) -> Self {
        let (email, named) = (claims.has_scope("email"), claims.has_scope("profile"));
        let (profile, reader) = (if named { user.profile.clone() } else { Profile::default() }, client.reader());
        let phone_number = user.profile.phone_number.clone().filter(|_| claims.has_scope("phone"));
        let declared = client.claims.resolve(subject, reader);
        Self {
            sub: user.id.clone(),
            tenant_id: claims.tenant_id.clone(),
            email: email.then(|| user.email.clone()),
            email_verified: email.then_some(user.email_verified),
            name: user.name.clone().filter(|_| named),
            preferred_username: user.username.as_ref().filter(|_| named).map(ToString::to_string),
            given_name: profile.given_name,
            family_name: profile.family_name,
            locale: profile.locale,
            picture: profile.picture,
            phone_number_verified: phone_number.is_some().then_some(false),
            phone_number,
            roles: claims.has_scope("roles").then(|| vec![subject.role_name(reader)]),
            groups: (claims.has_scope("groups") && !declared.contains_key("groups")).then(|| subject.groups(reader)),
            declared,
        }
    }
}

async fn userinfo(cx: Cx, who: Principal, (): ()) -> Result<Reply<UserInfo>> {
    let claims = who
        .claims()
        .filter(|claims| claims.has_scope("openid"))
        .ok_or_else(|| Error::forbidden("The token lacks the scope 'openid'"))?;
    let (user, gone) = (who.user()?, || Error::unauthorized("the token no longer stands"));
    let (delegation, tenant) = who.delegation.as_ref().zip(who.tenant.clone()).ok_or_else(gone)?;
    let client = Client::of_request(&cx, claims.client_id.as_deref()).await?.ok_or_else(gone)?;
    // The role is the one in this tenant, which a header may have chosen.
    let claims = AccessClaims { tenant_id: Some(tenant.id.clone()), ..claims.clone() };
    let standing = Standing { tenant, role: delegation.role.clone(), require_mfa: false };
    let info = |subject: &Subject<'_>| UserInfo::of(&client, user, subject, &claims);
    Ok(Reply(standing.as_subject(Some(user), Some(&delegation.session.proof), info)))
}
