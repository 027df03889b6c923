//! An identity provider's metadata, alone or inside a federation's.

use aegis_shared::model::time::{DAY, HOUR, MINUTE, Time};
use aegis_shared::{Error, Result, ensure};
use roxmltree::Node;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::certificate::{self, Certificate};
use super::conditions::time;
use super::xml::{self, METADATA, SIGNATURE};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Binding {
    #[default]
    Redirect,
    Post,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Idp {
    pub entity_id: String,
    pub sso_url: String,
    pub binding: Binding,
    /// Any of them may sign, so that the provider can change its key.
    pub certificates: Vec<Certificate>,
    pub wants_signed_requests: bool,
}

fn entity_id<'a>(role: Node<'a, '_>) -> &'a str {
    role.parent_element().and_then(|entity| entity.attribute("entityID")).unwrap_or_default().trim_ascii()
}

/// How long a copy of the metadata may be used: the shortest that the role or anything around it states (SAML
/// metadata, section 4.3).
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Life {
    valid_until: Option<Time>,
    pub cache_seconds: Option<i64>,
}

impl Life {
    fn of(role: Node<'_, '_>) -> Result<Self> {
        let ends = role.ancestors().map(|node| time(node, "validUntil")).collect::<Result<Vec<_>>>()?;
        let durations = role.ancestors().filter_map(|node| seconds(node.attribute("cacheDuration")?));
        Ok(Self { valid_until: ends.into_iter().flatten().min(), cache_seconds: durations.min() })
    }

    pub fn check(&self, now: Time) -> Result<()> {
        match self.valid_until.filter(|end| now >= *end) {
            Some(end) => {
                Err(Error::invalid(format!("the metadata expired at {end}; get a new copy from the provider")))
            }
            None => Ok(()),
        }
    }
}

/// An XML Schema duration, such as `PT30M`. Months and years count at their shortest.
fn seconds(duration: &str) -> Option<i64> {
    let (date, clock) = duration.strip_prefix('P').map(|rest| rest.split_once('T').unwrap_or((rest, "")))?;
    let sum = |text: &str, units: [(char, i64); 3]| {
        let parts = text.split_inclusive(|c: char| c.is_ascii_alphabetic()).map(|part| {
            let (number, unit) = units.iter().find_map(|(mark, unit)| Some((part.strip_suffix(*mark)?, unit)))?;
            Some(i64::from(number.split('.').next()?.parse::<u32>().ok()?) * unit)
        });
        parts.take(units.len()).sum::<Option<i64>>()
    };
    Some(
        sum(date, [('Y', 365 * DAY), ('M', 28 * DAY), ('D', DAY)])?
            + sum(clock, [('H', HOUR), ('M', MINUTE), ('S', 1)])?,
    )
}

/// Whether the node describes an entity as a SAML 2.0 identity provider. One inside an extension describes nobody.
fn is_provider_role(role: &Node<'_, '_>) -> bool {
    let mut around = role.ancestors().skip(1).filter(Node::is_element);
    let protocols = role.attribute("protocolSupportEnumeration");
    role.has_tag_name((METADATA, "IDPSSODescriptor"))
        && protocols.is_none_or(|list| list.split_ascii_whitespace().any(|protocol| protocol == xml::PROTOCOL))
        && around.next().is_some_and(|entity| entity.has_tag_name((METADATA, "EntityDescriptor")))
        && around.all(|group| group.has_tag_name((METADATA, "EntitiesDescriptor")))
}

/// `wanted` chooses among several identity providers.
pub fn read(text: &str, wanted: Option<&str>) -> Result<Idp> {
    describe(text, wanted).map(|(idp, _)| idp)
}

/// As `read`, refusing metadata that has expired.
pub(super) fn read_current(text: &str, wanted: Option<&str>, now: Time) -> Result<(Idp, Life)> {
    describe(text, wanted).and_then(|(idp, life)| life.check(now).map(|()| (idp, life)))
}

fn describe(text: &str, wanted: Option<&str>) -> Result<(Idp, Life)> {
    let document = xml::parse(text)?;
    let mut roles: Vec<_> = document.descendants().filter(is_provider_role).collect();
    let count = roles.len();
    ensure!(count > 0, Error::invalid("the metadata describes no SAML 2.0 identity provider"));
    roles.retain(|role| count == 1 || Some(entity_id(*role)) == wanted);
    let role = *roles.first().ok_or_else(|| {
        Error::invalid(format!("the metadata describes {count} identity providers; name one by its entity id"))
    })?;

    let signing = xml::children(role, METADATA, "KeyDescriptor")
        .filter(|key| key.attribute("use").is_none_or(|purpose| purpose == "signing"));
    let listed =
        signing.flat_map(|key| key.descendants()).filter(|node| node.has_tag_name((SIGNATURE, "X509Certificate")));
    let certificates = certificate::distinct(
        listed.map(|node| certificate::read_all(&xml::text(node))).collect::<Result<Vec<_>>>()?.concat(),
    );
    ensure!(!certificates.is_empty(), Error::invalid("the metadata has no signing certificate"));

    let endpoint = |(binding, name): (Binding, &str)| {
        let mut services = xml::children(role, METADATA, "SingleSignOnService");
        let service = services.find(|service| {
            service.attribute("Binding") == Some(&format!("urn:oasis:names:tc:SAML:2.0:bindings:{name}"))
        })?;
        Some((binding, service.attribute("Location")?.trim().to_owned()))
    };
    let found = [(Binding::Redirect, "HTTP-Redirect"), (Binding::Post, "HTTP-POST")].into_iter().find_map(endpoint);
    let (binding, sso_url) =
        found.ok_or_else(|| Error::invalid("the metadata has no sign-on address for the redirect or POST binding"))?;
    let wants_signed_requests = matches!(role.attribute("WantAuthnRequestsSigned"), Some("true" | "1"));
    let idp = Idp { entity_id: entity_id(role).to_owned(), sso_url, binding, certificates, wants_signed_requests };
    Ok((idp, Life::of(role)?))
}
