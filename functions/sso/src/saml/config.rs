//! A realm's SAML connection, as its admin sets it up.

use aegis_shared::http::{Access, Api, Cx, InTenant, Json, NoContent, Query, Reply};
use aegis_shared::model::event::Event;
use aegis_shared::model::id::TenantId;
use aegis_shared::model::permission::Right;
use aegis_shared::model::principal::Principal;
use aegis_shared::model::session::SignInMethod;
use aegis_shared::service::context::Context;
use aegis_shared::store::Stored;
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::certificate::{self, Certificate};
use super::connection::{AttributeMapping, SamlConnection, check_idp};
use super::metadata::{self, Binding};
use super::service_provider;
use crate::connection::{Connection, ConnectionSettings, State};

const RIGHT: Right = Right::SSO_MANAGE;

pub fn routes(api: &mut Api) {
    api.guarded("GET /api/v1/sso/config", "Read the SAML connection", Access::Admin(RIGHT), read);
    api.guarded(
        "PUT /api/v1/sso/config",
        "Set the SAML connection; fields left out keep their values",
        Access::Admin(RIGHT),
        put,
    );
    api.guarded("DELETE /api/v1/sso/config", "Remove the SAML connection", Access::Admin(RIGHT), delete);
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "must be text, or a list of texts")]
enum Certificates {
    One(String),
    Several(Vec<String>),
}

#[derive(Deserialize, ToSchema)]
struct SamlChange {
    /// The provider's metadata as XML, in place of the other `idp_` fields.
    idp_metadata: Option<String>,
    /// Where to fetch that metadata, now and whenever it is an hour old or a signature fails.
    idp_metadata_url: Option<String>,
    idp_entity_id: Option<String>,
    idp_sso_url: Option<String>,
    idp_certificate: Option<Certificates>,
    binding: Option<Binding>,
    sign_requests: Option<bool>,
    /// At first, the address of our metadata.
    sp_entity_id: Option<String>,
    attribute_mapping: Option<AttributeMapping>,
    allow_idp_initiated: Option<bool>,
    allow_sha1: Option<bool>,
    /// Whether an assertion may be encrypted with AES-CBC. At first true.
    allow_cbc: Option<bool>,
    /// Whether an `AuthnStatement` and a proper `Issuer` are demanded, as the standard says. At first true.
    strict_profile: Option<bool>,
}

/// Without a connection, only `enabled` and our own addresses are set.
#[derive(Serialize, ToSchema)]
struct SamlView {
    #[serde(flatten)]
    settings: ConnectionSettings,
    configured: bool,
    tenant_id: Option<TenantId>,
    idp_entity_id: Option<String>,
    idp_sso_url: Option<String>,
    /// All the certificates, as PEM.
    idp_certificate: Option<String>,
    certificates: Vec<Certificate>,
    idp_metadata_url: Option<String>,
    binding: Binding,
    sign_requests: bool,
    attribute_mapping: AttributeMapping,
    allow_idp_initiated: bool,
    allow_sha1: bool,
    allow_cbc: bool,
    strict_profile: bool,
    sp_entity_id: String,
    acs_url: String,
    metadata_url: String,
    login_url: String,
}

fn in_field(name: &'static str) -> impl Fn(Error) -> Error {
    move |error| if error.is_fault() { error } else { Error::field(name, &error.detail) }
}

fn filled(text: Option<&String>) -> Option<&str> {
    text.map(|text| text.trim()).filter(|text| !text.is_empty())
}

impl SamlConnection {
    async fn apply(&mut self, cx: &Context, given: &SamlChange) -> Result<()> {
        let entity_id = filled(given.idp_entity_id.as_ref());
        if let Some(address) = filled(given.idp_metadata_url.as_ref()) {
            let url = self
                .connection
                .outbound(cx)
                .guard
                .check_new("it", address)
                .await
                .map_err(in_field("idp_metadata_url"))?;
            (self.idp, self.metadata_life) =
                self.fetch(cx, &url, entity_id).await.map_err(in_field("idp_metadata_url"))?;
            (self.metadata_url, self.refreshed_at) = (Some(url), cx.now());
        } else if let Some(text) = filled(given.idp_metadata.as_ref()) {
            let (idp, _) = metadata::read_current(text, entity_id, cx.now()).map_err(in_field("idp_metadata"))?;
            (self.idp, self.metadata_url) = (idp, None);
        } else {
            self.idp.entity_id = entity_id.unwrap_or(&self.idp.entity_id).to_owned();
            self.idp.sso_url = filled(given.idp_sso_url.as_ref()).unwrap_or(&self.idp.sso_url).to_owned();
            if let Some(pasted) = &given.idp_certificate {
                let texts = match pasted {
                    Certificates::One(text) => std::slice::from_ref(text),
                    Certificates::Several(texts) => texts,
                };
                let read = texts
                    .iter()
                    .map(|text| certificate::read_all(text))
                    .collect::<Result<Vec<_>>>()
                    .map_err(in_field("idp_certificate"))?;
                (self.idp.certificates, self.metadata_url) = (certificate::distinct(read.concat()), None);
            }
        }
        if given.sp_entity_id.is_some() {
            self.sp_entity_id = filled(given.sp_entity_id.as_ref()).map(str::to_owned);
            let plain =
                self.sp_entity_id.as_ref().is_none_or(|id| id.len() <= 1024 && !id.chars().any(char::is_control));
            ensure!(plain, Error::field("sp_entity_id", "must be one line of at most 1,024 bytes"));
        }
        self.idp.binding = given.binding.unwrap_or(self.idp.binding);
        self.idp.wants_signed_requests = given.sign_requests.unwrap_or(self.idp.wants_signed_requests);
        self.attribute_mapping = given.attribute_mapping.clone().unwrap_or(self.attribute_mapping.clone());
        self.allow_idp_initiated = given.allow_idp_initiated.unwrap_or(self.allow_idp_initiated);
        self.allow_sha1 = given.allow_sha1.unwrap_or(self.allow_sha1);
        self.refuse_cbc = given.allow_cbc.map_or(self.refuse_cbc, |allow| !allow);
        self.strict_profile = given.strict_profile.unwrap_or(self.strict_profile);
        check_idp(cx, &self.idp)
    }

    async fn view(self, cx: &Context) -> Result<Reply<SamlView>> {
        let (configured, tenant) = (!self.idp.certificates.is_empty(), self.connection.tenant_id.as_ref());
        let settings = self.connection.settings(cx.tenant(&self.connection.home()).await?.as_deref());
        Ok(Reply(SamlView {
            settings: ConnectionSettings { enabled: Some(configured && self.connection.enabled), ..settings },
            configured,
            tenant_id: tenant.cloned(),
            sp_entity_id: self.entity_id(cx),
            acs_url: service_provider::url(cx, "callback", tenant),
            metadata_url: service_provider::url(cx, "metadata", tenant),
            login_url: service_provider::url(cx, "login", tenant),
            idp_entity_id: configured.then_some(self.idp.entity_id),
            idp_sso_url: configured.then_some(self.idp.sso_url),
            idp_certificate: configured.then(|| self.idp.certificates.iter().map(Certificate::pem).collect()),
            certificates: self.idp.certificates,
            idp_metadata_url: self.metadata_url.map(String::from),
            binding: self.idp.binding,
            sign_requests: self.idp.wants_signed_requests,
            attribute_mapping: self.attribute_mapping,
            allow_idp_initiated: self.allow_idp_initiated,
            allow_sha1: self.allow_sha1,
            allow_cbc: !self.refuse_cbc,
            strict_profile: self.strict_profile,
        }))
    }
}

async fn load(cx: &Cx, who: &Principal, query: &InTenant) -> Result<(Option<Stored<SamlConnection>>, SamlConnection)> {
    let tenant = cx.existing_realm(who, RIGHT, query.tenant_id.clone()).await?;
    let stored = SamlConnection::of(cx, tenant.as_ref()).await?;
    stored
        .as_ref()
        .map_or_else(|| SamlConnection::blank(cx, tenant), |stored| Ok(stored.value()))
        .map(|saml| (stored, saml))
}

async fn read(cx: Cx, who: Principal, Query(query): Query<InTenant>) -> Result<Reply<SamlView>> {
    load(&cx, &who, &query).await?.1.view(&cx).await
}

type Change = (Query<InTenant>, (Json<ConnectionSettings>, Json<SamlChange>));

async fn put(cx: Cx, who: Principal, (Query(query), (Json(settings), Json(given))): Change) -> Result<Reply<SamlView>> {
    let saved = cx.retry(|| async {
        let (stored, mut saml) = load(&cx, &who, &query).await?;
        saml.connection.apply(&cx, &settings).await?;
        saml.apply(&cx, &given).await?;
        let control = Connection::changes_control(stored.as_deref(), &saml);
        saml.connection.answer_for(&cx, &who, &settings, control).await?;
        let entry = cx
            .entry_by(&who, Event::SsoConfigured)
            .with("idp_entity_id", &saml.idp.entity_id)
            .with("fingerprints", saml.fingerprints());
        let on = State::On(SignInMethod::Saml, service_provider::path("login", saml.connection.tenant_id.as_ref()));
        let mut tx = saml.connection.change(&cx, entry, if saml.connection.enabled { on } else { State::Off }).await?;
        tx.save(stored.as_ref(), &saml);
        cx.store.commit(tx).await.map(|()| saml)
    });
    saved.await?.view(&cx).await
}

async fn delete(cx: Cx, who: Principal, Query(query): Query<InTenant>) -> Result<NoContent> {
    cx.retry(|| async {
        let stored = SamlConnection::existing(&cx, who.realm(RIGHT, query.tenant_id.clone())?.as_ref()).await?;
        let mut tx = stored.connection.change(&cx, cx.entry_by(&who, Event::SsoRemoved), State::Deleted).await?;
        tx.delete(&stored);
        cx.store.commit(tx).await.map(|()| NoContent)
    })
    .await
}
