//! A realm's stored SAML connection, and keeping its certificates current.

use aegis_shared::edge::outbound;
use aegis_shared::model::audit::Outcome;
use aegis_shared::model::event::Event;
use aegis_shared::model::id::{TenantId, realm};
use aegis_shared::model::name::Label;
use aegis_shared::model::name::excerpt;
use aegis_shared::model::network::is_loopback;
use aegis_shared::model::text;
use aegis_shared::model::time::{MINUTE, Time};
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Place, Stored};
use aegis_shared::{Error, Result, ensure, record};
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use super::metadata::{self, Idp, Life};
use super::response::Rules;
use super::service_provider;
use crate::connection::Connection;
use crate::connection::no_connection;

const MAX_CERTIFICATES: usize = 10;
const MAX_REDIRECTS: usize = 3;

/// Attribute names. For one that is left out, the names that providers usually send are tried.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct AttributeMapping {
    pub email: Option<Label>,
    pub name: Option<Label>,
    /// Holds groups for `role_mapping`, or with no mapping the role's own name.
    #[serde(alias = "groups")]
    pub role: Option<Label>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SamlConnection {
    pub connection: Connection,
    pub idp: Idp,
    pub metadata_url: Option<Url>,
    pub refreshed_at: Time,
    pub sp_entity_id: Option<String>,
    pub attribute_mapping: AttributeMapping,
    pub allow_idp_initiated: bool,
    pub allow_sha1: bool,
    #[serde(default)]
    pub refuse_cbc: bool,
    #[serde(default)]
    pub strict_profile: bool,
    /// Of the copy last fetched from `metadata_url`. Pasted metadata becomes the admin's own settings, and lasts.
    #[serde(default)]
    pub metadata_life: Life,
}

record!(SamlConnection, "SAML", |saml| Place::of(realm(saml.connection.tenant_id.as_ref())));

pub fn check_idp(cx: &Context, idp: &Idp) -> Result<()> {
    let usable = |text: &str| (1..=1024).contains(&text.len()) && !text.chars().any(char::is_control);
    ensure!(usable(&idp.entity_id), Error::field("idp_entity_id", "is required, as one line of at most 1,024 bytes"));
    let secure = |url: Url| {
        url.fragment().is_none()
            && (url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url) && !cx.settings.production))
    };
    ensure!(
        usable(&idp.sso_url) && idp.sso_url.is_ascii() && idp.sso_url.parse().is_ok_and(secure),
        Error::field("idp_sso_url", "is required, as an https URL")
    );
    let count = idp.certificates.len();
    ensure!(
        (1..=MAX_CERTIFICATES).contains(&count),
        Error::field("idp_certificate", format!("is required: 1 to {MAX_CERTIFICATES} signing certificates"))
    );
    Ok(())
}

impl SamlConnection {
    pub fn blank(cx: &Context, tenant: Option<TenantId>) -> Result<Self> {
        let (connection, (idp, attribute_mapping)) =
            (Connection::new(cx.random.id(), tenant, "single sign-on")?, Default::default());
        Ok(Self {
            connection,
            idp,
            metadata_url: None,
            refreshed_at: cx.now(),
            sp_entity_id: None,
            attribute_mapping,
            allow_idp_initiated: false,
            allow_sha1: false,
            refuse_cbc: !Rules::default().allow_cbc,
            strict_profile: Rules::default().strict_profile,
            metadata_life: Life::default(),
        })
    }

    pub async fn of(cx: &Context, tenant: Option<&TenantId>) -> Result<Option<Stored<Self>>> {
        cx.store.get(&Key::of(realm(tenant))).await
    }

    pub async fn existing(cx: &Context, tenant: Option<&TenantId>) -> Result<Stored<Self>> {
        Self::of(cx, tenant).await?.ok_or_else(no_connection)
    }

    pub fn entity_id(&self, cx: &Context) -> String {
        self.sp_entity_id
            .clone()
            .unwrap_or_else(|| service_provider::url(cx, "metadata", self.connection.tenant_id.as_ref()))
    }

    pub fn rules(&self) -> Rules {
        Rules { allow_cbc: !self.refuse_cbc, strict_profile: self.strict_profile }
    }

    /// Follows redirects, as SAML metadata's section 4.3.2 demands. Each address passes the guard.
    pub async fn fetch(&self, cx: &Context, url: &Url, wanted: Option<&str>) -> Result<(Idp, Life)> {
        let mut url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = outbound::send(self.connection.outbound(cx).request(reqwest::Method::GET, &url)?).await?;
            let onward = response.headers().get("location").and_then(|location| url.join(location.to_str().ok()?).ok());
            if let Some(onward) = onward.filter(|_| response.status().is_redirection()) {
                url = onward;
                continue;
            }
            ensure!(response.status().is_success(), Error::invalid(format!("it answered {}", response.status())));
            return metadata::read_current(
                &text::decode(&outbound::read_body(response).await?, None)?,
                wanted,
                cx.now(),
            );
        }
        Err(Error::invalid(format!("it redirects more than {MAX_REDIRECTS} times")))
    }

    /// With the provider's present certificates, if its metadata has an address and was fetched over `age` seconds ago,
    /// or says that it lasts less.
    pub async fn refreshed(&self, cx: &Context, age: i64) -> Result<Self> {
        let life = self.metadata_life;
        let stated = if life.check(cx.now()).is_ok() { life.cache_seconds.unwrap_or(age) } else { 0 };
        let stale = self.refreshed_at.plus(age.min(stated).max(MINUTE)) <= cx.now();
        let Some(url) = self.metadata_url.as_ref().filter(|_| stale) else { return Ok(self.clone()) };
        let fetched = self.fetch(cx, url, Some(&self.idp.entity_id)).await.and_then(|(idp, life)| {
            ensure!(idp.entity_id == self.idp.entity_id, Error::invalid("it describes another provider"));
            check_idp(cx, &idp).map(|()| (idp, life))
        });
        let entry = |event: Event| {
            cx.entry(event).tenant(self.connection.tenant_id.as_ref()).on("sso_connection", &self.connection.id)
        };
        cx.retry(|| async {
            let stored = Self::existing(cx, self.connection.tenant_id.as_ref()).await?;
            let (mut saml, mut tx) = (Self { refreshed_at: cx.now(), ..stored.value() }, cx.store.tx());
            match &fetched {
                Ok((idp, life)) if saml.metadata_url == self.metadata_url => {
                    saml.metadata_life = *life;
                    if idp.certificates != saml.idp.certificates {
                        saml.idp.certificates = idp.certificates.clone();
                        tx.audit(entry(Event::SsoCertificatesRefreshed).with("fingerprints", saml.fingerprints()));
                    }
                }
                Ok(_) => {}
                Err(error) => {
                    tx.audit(
                        entry(Event::SsoRefreshFailed)
                            .outcome(Outcome::Failure)
                            .with("reason", excerpt(error.reason(), 1000)),
                    );
                }
            }
            tx.update(&stored, &saml);
            cx.store.commit(tx).await.map(|()| saml)
        })
        .await
    }

    pub fn fingerprints(&self) -> Vec<&str> {
        self.idp.certificates.iter().map(|certificate| certificate.fingerprint.as_str()).collect()
    }
}
