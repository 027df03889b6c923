//! The assertion consumer service.

use aegis_shared::http::page::{Answer, Page};
use aegis_shared::http::{Api, Cx, Fields, InTenant, Query};
use aegis_shared::model::id::realm;
use aegis_shared::model::secret::{Digest, Secret};
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::time::{HOUR, MINUTE};
use aegis_shared::store::{Once, OneTime};
use aegis_shared::{Error, Result};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::attributes::vouched;
use super::connection::SamlConnection;
use super::response::{self, Assertion, Expected};
use super::service_provider::{self, SpKey};
use super::{login, xml};
use crate::flow::{self, Arrival, Trip};

pub fn routes(api: &mut Api) {
    api.open("POST /api/v1/sso/callback", "Where the identity provider posts its response", callback).crowded();
}

#[derive(Deserialize, ToSchema)]
struct SamlPost {
    #[serde(rename = "SAMLResponse")]
    response: Secret,
    #[serde(rename = "RelayState")]
    relay_state: Option<Secret>,
    /// Set by our own page, which posts the response again so that Strict cookies come with it.
    same_site: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
struct SpentAssertion {}

impl OneTime for SpentAssertion {
    const KIND: &'static str = "ASSERTION";
}

async fn verified(cx: &Cx, saml: &SamlConnection, posted: &SamlPost, trip: Option<&Trip>) -> Result<Assertion> {
    let (tenant, text) = (saml.connection.tenant_id.as_ref(), xml::unwrap(posted.response.expose())?);
    let key =
        if text.contains("EncryptedAssertion") { Some(SpKey::of(cx, tenant).await?.private(cx).await?) } else { None };
    let (audience, recipient) = (saml.entity_id(cx), service_provider::url(cx, "callback", tenant));
    let verify = |saml: &SamlConnection| {
        let (certificates, issuer) = (&saml.idp.certificates, Some(saml.idp.entity_id.as_str()));
        let (audience, recipient) = (Some(audience.as_str()), Some(recipient.as_str()));
        response::verify_under(
            saml.rules(),
            &text,
            &Expected {
                certificates,
                key: key.as_ref(),
                issuer,
                audience,
                recipient,
                allow_sha1: saml.allow_sha1,
                now: cx.now(),
            },
        )
    };
    let current = saml.refreshed(cx, HOUR).await?;
    if current.metadata_url.is_some() {
        current.metadata_life.check(cx.now())?;
    }
    let assertion = match verify(&current) {
        // The provider may just have changed its key.
        Err(error) => match current.refreshed(cx, MINUTE).await? {
            fresh if fresh.idp.certificates == current.idp.certificates => return Err(error),
            fresh => verify(&fresh)?,
        },
        Ok(assertion) => assertion,
    };
    match (&assertion.in_response_to, trip) {
        (Some(id), Some(trip)) if *id == login::request_id(trip) => Ok(assertion),
        (None, None) if saml.allow_idp_initiated => Ok(assertion),
        (None, Some(_)) if saml.allow_idp_initiated => {
            Err(Error::invalid("the response has no InResponseTo, but this browser has a request open"))
        }
        (None, _) => {
            Err(Error::invalid("the response answers no request of ours, and sign-in started by the provider is off"))
        }
        (Some(_), _) => Err(Error::invalid(
            "InResponseTo is not a request that this browser has open; it may have expired or been answered",
        )),
    }
}

async fn callback(
    cx: Cx,
    (Query(InTenant { tenant_id }), Fields(posted)): (Query<InTenant>, Fields<SamlPost>),
) -> Result<Answer> {
    let saml = SamlConnection::existing(&cx, tenant_id.as_ref()).await?;
    let relay_state = posted.relay_state.as_ref().map(Secret::expose);
    let back = match flow::arrive(&cx, &saml.connection, SignInMethod::Saml, posted.relay_state.as_ref()).await? {
        Arrival::WithoutCookie(_) if posted.same_site.is_none() => {
            let fields = [
                ("SAMLResponse", posted.response.expose()),
                ("RelayState", relay_state.unwrap_or_default()),
                ("same_site", "1"),
            ];
            let again = fields.map(|(name, value)| (name, value.to_owned())).to_vec();
            return Ok(Page::outgoing(&service_provider::path("callback", tenant_id.as_ref()), again).into());
        }
        Arrival::Back(back) | Arrival::WithoutCookie(back) => back,
    };
    let checked = async {
        let assertion = verified(&cx, &saml, &posted, back.trip.as_ref()).await?;
        let digest = Digest::of(format!("{} {}", realm(tenant_id.as_ref()), assertion.id));
        Ok((
            vouched(&assertion, &saml.attribute_mapping)?,
            Once { digest, expires_at: assertion.usable_until, data: SpentAssertion {} },
        ))
    };
    let (vouched, spent) = match checked.await {
        Ok(checked) => checked,
        Err(error) => return back.refuse(error).await,
    };
    back.admit(&vouched, relay_state, |edit| {
        edit.tx.claim(&spent, Error::unauthorized("the assertion was already used"));
        Ok(())
    })
    .await
}
