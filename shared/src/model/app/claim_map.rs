//! Declared claims: a map from a claim's name to where its value comes from, and whose word each reader gets.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::object::{Fields, Object, lookup};
use crate::model::id::TenantId;
use crate::model::name::excerpt;
use crate::model::permission::Permission;
use crate::model::role::Role;
use crate::model::session::Proof;
use crate::model::tenant::Tenant;
use crate::model::user::User;
use crate::{Error, Result, ensure};

const MAX_CLAIMS: usize = 20;
/// With these, an access token still fits a cookie, and the context a WebSocket authorizer's answer.
const MAX_BYTES: usize = 1800;
/// Lists the declared claims that did not fit.
const OMITTED: &str = "claims_omitted";
/// What Aegis says itself, in a token or the authorizer's context, and what a standard or a gateway gives a meaning to.
const RESERVED: &str = "acr act active amr at_hash aud auth_method auth_time azp c_hash claims claims_omitted client_id \
    cnf detail device_id email email_verified error events exp family_name gid given_name groups iat \
    integrationlatency iss jti key_id key_scope locale may_act name nbf nonce permissions phone_number \
    phone_number_verified picture preferred_username principalid renewal request_id retry_after role roles s_hash \
    scope scp session_id sid sub tenant_id token_type type user_id";

#[derive(Clone, Copy)]
enum Source<'a> {
    ExternalId,
    Attribute(&'a str),
    TenantAttribute(&'a str),
    Hook(&'a str),
    Role,
    Permissions,
    Groups,
    TenantName,
}

impl<'a> Source<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let below = |start: &str| text.strip_prefix(start).filter(|path| (1..=100).contains(&path.len()));
        Some(match text {
            "external_id" => Self::ExternalId,
            "role" => Self::Role,
            "permissions" => Self::Permissions,
            "groups" => Self::Groups,
            "tenant.name" => Self::TenantName,
            _ => below("attributes.")
                .map(Self::Attribute)
                .or(below("tenant.attributes.").map(Self::TenantAttribute))
                .or(below("hook.").map(Self::Hook))?,
        })
    }

    /// Whether a tenant can make the value long. Those come last, so that they cannot crowd the others out.
    fn is_up_to_a_tenant(self) -> bool {
        matches!(self, Self::Role | Self::Permissions | Self::Groups | Self::TenantName)
    }
}

/// Whom claims are for.
#[derive(Clone, Copy, PartialEq)]
pub enum Reader<'a> {
    /// It reads the platform's word, and takes a name for the same thing in every tenant.
    Platform,
    /// It reads the platform's word, and keeps tenants apart itself.
    TenantAware,
    /// It reads this tenant's word.
    Tenant(&'a TenantId),
}

impl Reader<'_> {
    fn realm(&self) -> Option<&TenantId> {
        if let Self::Tenant(tenant) = self { Some(tenant) } else { None }
    }

    /// A name that a tenant chose carries that tenant's id wherever it could pass for somebody else's.
    fn tenants_name(self, tenant: &TenantId, name: &str) -> String {
        let plain = self != Self::Platform || *tenant == TenantId::initial();
        if plain { name.to_owned() } else { format!("{tenant}:{name}") }
    }
}

/// What claims can be made of.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub user: Option<&'a User>,
    pub proof: Option<&'a Proof>,
    pub tenant: Option<&'a Tenant>,
    pub role: &'a Role,
    pub permissions: &'a [&'a Permission],
}

impl Subject<'_> {
    pub fn role_name(&self, reader: Reader<'_>) -> String {
        // A ceiling can keep the name of a role that its tenant has deleted.
        let is_own = |tenant: &&Tenant| {
            let id = &self.role.id;
            self.role.level > 0 && !id.is_platform() && (tenant.own_role(id).is_some() || tenant.role(id).is_none())
        };
        let own = self.tenant.filter(is_own).map(|tenant| (tenant, self.role));
        match own {
            Some((tenant, role)) if reader == Reader::Platform && tenant.id != TenantId::initial() => {
                reader.tenants_name(&tenant.id, &role.name)
            }
            Some((tenant, role)) => tenant.outward_name(role),
            None => self.role.name.clone(),
        }
    }

    /// Groups and the role's name share one list, and writing a group falls under no level rule. So a group cannot have
    /// the name of a role that the user lacks.
    fn apart_from_roles(&self, group: &str) -> String {
        let role = self.tenant.and_then(|tenant| tenant.all_roles().find(|role| role.name.eq_ignore_ascii_case(group)));
        if role.is_some_and(|role| role.id != self.role.id) { format!("group:{group}") } else { group.to_owned() }
    }

    /// The role's name, what admins have written, and what the provider of this sign-in said.
    pub fn groups(&self, reader: Reader<'_>) -> Vec<String> {
        let mut names = vec![self.role_name(reader)];
        let noted = self.user.iter().flat_map(|user| &user.notes).map(|notes| (&notes.tenant_id, &notes.groups));
        let asserted = self.proof.and_then(|proof| proof.groups.as_ref()).map(|said| (&said.tenant_id, &said.names));
        for (realm, groups) in noted.chain(asserted) {
            let groups = groups.iter().map(|name| self.apart_from_roles(name.as_str()));
            match realm {
                None if reader.realm().is_none() => names.extend(groups),
                Some(id) if self.tenant.is_some_and(|tenant| tenant.id == *id) => {
                    names.extend(groups.map(|name| reader.tenants_name(id, &name)));
                }
                _ => {}
            }
        }
        let mut seen = std::collections::BTreeSet::new();
        names.retain(|name| seen.insert(name.clone()));
        names
    }

    fn value(&self, source: Source<'_>, reader: Reader<'_>) -> Option<Value> {
        let (notes, pick) = (self.user.and_then(|user| user.notes_of(reader.realm())), |object: &Object, path| {
            lookup(&object.fields(), path).cloned()
        });
        match source {
            Source::ExternalId => notes?.external_id.as_ref().map(|id| json!(id)),
            Source::Attribute(path) => pick(&notes?.attributes, path),
            Source::TenantAttribute(path) => pick(self.tenant?.attributes_of(reader.realm()), path),
            Source::Hook(path) => pick(&self.proof.filter(|_| reader.realm().is_none())?.hook_claims, path),
            Source::Role => Some(self.role_name(reader).into()),
            Source::Permissions => Some(json!(self.permissions)),
            Source::Groups => Some(self.groups(reader).into()),
            Source::TenantName => Some(json!(self.tenant?.name)),
        }
    }
}

/// Claim name to source, such as `{"plan": "attributes.plan"}`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
pub struct ClaimMap(BTreeMap<String, String>);

/// A gateway's variables can name only keys of letters, digits and underscores.
pub fn context_key(name: &str) -> String {
    name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

impl ClaimMap {
    /// `realm` is the tenant whose client declares them. A claim whose source is null is left out.
    pub fn checked(given: &BTreeMap<String, Option<String>>, realm: Option<&TenantId>) -> Result<Self> {
        ensure!(given.len() <= MAX_CLAIMS, Error::field("claims", format!("may declare {MAX_CLAIMS} at most")));
        let mut map = BTreeMap::<String, String>::new();
        for (name, source) in given.iter().filter_map(|(name, source)| Some((name, source.as_ref()?))) {
            let refuse = |problem: &str| Error::field("claims", format!("'{}' {problem}", excerpt(name, 100)));
            let plain = (1..=100).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic());
            ensure!(plain, refuse("must be 1 to 100 ASCII characters, with no space"));
            let key = context_key(name).to_ascii_lowercase();
            let as_ours = name == source && ["groups", "permissions"].contains(&name.as_str());
            let reserved = RESERVED.split_whitespace().any(|ours| ours == key) || key.starts_with("_claim_");
            ensure!(as_ours || !reserved, refuse("is a name that Aegis or a standard uses; choose another"));
            let twin = map.keys().any(|other| context_key(other) == context_key(name));
            ensure!(!twin, refuse("differs from another only in its punctuation"));
            let sources = "must come from role, permissions, groups, external_id, tenant.name, attributes.KEY, \
                           tenant.attributes.KEY or hook.KEY";
            let parsed = Source::parse(source).ok_or_else(|| refuse(sources))?;
            let foreign = realm.is_some() && matches!(parsed, Source::Hook(_));
            ensure!(!foreign, refuse("cannot come from a hook, whose answers only the platform's clients get"));
            map.insert(name.clone(), source.clone());
        }
        Ok(Self(map))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The claims that have a value.
    pub fn resolve(&self, subject: &Subject<'_>, reader: Reader<'_>) -> Fields {
        let mut declared: Vec<_> =
            self.0.iter().filter_map(|(name, source)| Some((name, Source::parse(source)?))).collect();
        declared.sort_by_key(|(_, source)| source.is_up_to_a_tenant());
        let (mut claims, mut omitted, mut room) = (Fields::new(), Vec::new(), MAX_BYTES);
        for (name, source) in declared {
            let Some(value) = subject.value(source, reader) else { continue };
            match room.checked_sub(name.len() + value.to_string().len() + 4) {
                Some(left) => (room, _) = (left, claims.insert(name.clone(), value)),
                None => omitted.push(name),
            }
        }
        claims.extend((!omitted.is_empty()).then(|| (OMITTED.to_owned(), json!(omitted))));
        claims
    }
}

/// A token's own claims, with declared ones beside them.
#[derive(Serialize)]
pub struct WithDeclared<T> {
    #[serde(flatten)]
    pub own: T,
    #[serde(flatten)]
    pub declared: Fields,
}
