//! What SAML and upstream connections have in common: how far the provider's word counts.

use std::collections::BTreeMap;

use aegis_shared::edge::outbound::Outbound;
use aegis_shared::model::account::Ceiling;
use aegis_shared::model::audit::Entry;
use aegis_shared::model::id::{ProviderId, RoleId, TenantId, realm};
use aegis_shared::model::name::{Email, Label, fold};
use aegis_shared::model::principal::Principal;
use aegis_shared::model::role::Role;
use aegis_shared::model::session::SignInMethod;
use aegis_shared::model::sso::{SignInOption, SignInOptions};
use aegis_shared::model::tenant::Tenant;
use aegis_shared::service::context::Context;
use aegis_shared::store::{Key, Tx};
use aegis_shared::{Error, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

const MAX_OPTIONS: usize = 20;
const MAX_RULES: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
pub struct Connection {
    pub id: ProviderId,
    pub tenant_id: Option<TenantId>,
    pub name: Label,
    pub enabled: bool,
    /// What all the admins who have changed it hold. Any of them may control the provider, so it vouches for nobody with more.
    pub ceiling: Role,
    pub role_mapping: BTreeMap<String, RoleId>,
    pub default_role: RoleId,
    pub trust_email: bool,
    pub allowed_domains: Vec<String>,
    pub create_users: bool,
    #[serde(default = "GroupMatching::lenient")]
    pub groups: GroupMatching,
}

/// How a provider's group values are held against `role_mapping`. The default is exactly.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct GroupMatching {
    /// Empty if each value is one group.
    separator: String,
    ignore_case: bool,
}

impl GroupMatching {
    /// What a connection that was stored without these fields does.
    fn lenient() -> Self {
        Self { separator: ",".to_owned(), ignore_case: true }
    }

    /// The groups that one value names. The whole value is among them, since a group's name may hold the separator.
    pub fn names<'a>(&'a self, value: &'a str) -> impl Iterator<Item = &'a str> {
        let parts = (!self.separator.is_empty()).then(|| value.split(&self.separator).map(str::trim_ascii));
        parts.into_iter().flatten().chain([value])
    }

    pub fn same(&self, one: &str, other: &str) -> bool {
        one == other || (self.ignore_case && one.eq_ignore_ascii_case(other))
    }
}

pub enum State {
    /// With where its sign-in starts.
    On(SignInMethod, String),
    Off,
    Deleted,
}

/// In a request, a field that is left out keeps its value.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ConnectionSettings {
    /// On the sign-in page's button.
    pub name: Option<Label>,
    pub enabled: Option<bool>,
    /// From the provider's groups to roles. The highest that matches applies, at every sign-in.
    pub role_mapping: Option<BTreeMap<String, String>>,
    /// For a provider that sends all groups in one value: the one character between them. At first empty, for none.
    pub group_separator: Option<String>,
    /// Whether groups match in any letter case. At first false.
    pub ignore_group_case: Option<bool>,
    /// For a user whom no group matches. At first `user`.
    pub default_role: Option<String>,
    /// Whether an address that the provider has verified links to the account with that address. At first true.
    pub trust_email: Option<bool>,
    /// If any are listed, only verified addresses in these domains sign in.
    pub allowed_domains: Option<Vec<String>>,
    /// Whether an unknown person gets an account. At first true.
    pub create_users: Option<bool>,
    /// Lifts the connection's ceiling to your own role. Do so only if you trust whoever controls the provider with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raise_ceiling: Option<bool>,
    /// In answers: the highest role that the provider can sign in.
    #[serde(skip_deserializing)]
    pub ceiling: Option<String>,
}

impl Connection {
    pub fn new(id: ProviderId, tenant_id: Option<TenantId>, name: &str) -> Result<Self> {
        Ok(Self {
            id,
            tenant_id,
            name: Label::parse(name).map_err(|problem| Error::field("name", problem))?,
            enabled: true,
            ceiling: Role::super_admin().clone(),
            role_mapping: BTreeMap::new(),
            default_role: Role::member().id.clone(),
            trust_email: true,
            allowed_domains: Vec::new(),
            create_users: true,
            groups: GroupMatching::default(),
        })
    }

    /// The tenant in which it gives roles.
    pub fn home(&self) -> TenantId {
        self.tenant_id.clone().unwrap_or_else(TenantId::initial)
    }

    pub fn check_gives(&self, role: &Role) -> Result<()> {
        ensure!(
            self.tenant_id.is_none() || !role.is_platform(),
            Error::forbidden("A tenant's connection cannot give a platform role")
        );
        self.ceiling.check_hands_out(role)
    }

    /// Follow it with `answer_for`, once the rest of the record has been changed too.
    pub async fn apply(&mut self, cx: &Context, given: &ConnectionSettings) -> Result<()> {
        let tenant = cx.existing_tenant(&self.home()).await?;
        let id_of = |name: &str| tenant.role_named(name).map(|role| role.id.clone());
        if let Some(mapping) = &given.role_mapping {
            let small =
                mapping.len() <= MAX_RULES && mapping.keys().all(|group| (1..=512).contains(&group.trim().len()));
            ensure!(small, Error::field("role_mapping", format!("may have {MAX_RULES} groups of 1 to 512 bytes")));
            self.role_mapping = mapping
                .iter()
                .map(|(group, role)| Ok((group.trim().to_owned(), id_of(role)?)))
                .collect::<Result<_>>()?;
        }
        if let Some(domains) = &given.allowed_domains {
            let domain = |text: &String| {
                Email::parse(&format!("x@{}", fold(text).trim_start_matches('@')))
                    .map(|email| email.domain().to_owned())
            };
            let domains = domains
                .iter()
                .map(domain)
                .collect::<Result<Vec<_>, _>>()
                .ok()
                .filter(|domains| domains.len() <= MAX_RULES);
            self.allowed_domains = domains.ok_or_else(|| {
                Error::field("allowed_domains", format!("must list at most {MAX_RULES} domains such as example.com"))
            })?;
        }
        if let Some(separator) = &given.group_separator {
            let usable = separator.len() <= 1 && separator.chars().all(|c| c == ' ' || c.is_ascii_punctuation());
            ensure!(usable, Error::field("group_separator", "must be empty, a space or one punctuation mark"));
            self.groups.separator = separator.clone();
        }
        self.groups.ignore_case = given.ignore_group_case.unwrap_or(self.groups.ignore_case);
        self.default_role = given.default_role.as_deref().map_or(Ok(self.default_role.clone()), id_of)?;
        self.name = given.name.clone().unwrap_or(self.name.clone());
        self.enabled = given.enabled.unwrap_or(self.enabled);
        self.trust_email = given.trust_email.unwrap_or(self.trust_email);
        self.create_users = given.create_users.unwrap_or(self.create_users);
        Ok(())
    }

    /// Whether a save changes more than the button's name, or turning the connection off. Whoever makes any other
    /// change may from then on control what the provider says.
    pub fn changes_control<R: Serialize>(before: Option<&R>, after: &R) -> bool {
        let essence = |record: &R| {
            let mut record = serde_json::json!(record);
            let on = record.pointer_mut("/connection/enabled").map(Value::take) == Some(Value::Bool(true));
            for passing in ["/connection/name", "/refreshed_at", "/metadata_life"] {
                record.pointer_mut(passing).map(Value::take);
            }
            (record, on)
        };
        let (after, is_on) = essence(after);
        before.map(essence).is_none_or(|(before, was_on)| before != after || (is_on && !was_on))
    }

    /// Brings the ceiling down to the role of an admin who has taken `control`, or up to that of one who asks for it.
    pub async fn answer_for(
        &mut self,
        cx: &Context,
        who: &Principal,
        given: &ConnectionSettings,
        control: bool,
    ) -> Result<()> {
        self.ceiling = match given.raise_ceiling {
            Some(true) if control || !self.ceiling.includes(&who.role) => who.role.clone(),
            _ if control => who.role.capped_by(&self.ceiling),
            _ => return Ok(()),
        };
        if self.tenant_id.is_none() {
            // The platform's provider can take over any account by its address, which is no narrow role's to arrange.
            who.role.check_hands_out(Role::tenant_owner())?;
        }
        let tenant = cx.existing_tenant(&self.home()).await?;
        self.role_mapping
            .values()
            .chain([&self.default_role])
            .filter_map(|id| tenant.role(id))
            .try_for_each(|role| self.check_gives(role))
    }

    pub fn settings(&self, tenant: Option<&Tenant>) -> ConnectionSettings {
        let name_of = |id: &RoleId| tenant?.role(id).map(|role| role.name.clone());
        ConnectionSettings {
            name: Some(self.name.clone()),
            enabled: Some(self.enabled),
            role_mapping: Some(
                self.role_mapping.iter().filter_map(|(group, id)| Some((group.clone(), name_of(id)?))).collect(),
            ),
            group_separator: Some(self.groups.separator.clone()),
            ignore_group_case: Some(self.groups.ignore_case),
            default_role: name_of(&self.default_role),
            trust_email: Some(self.trust_email),
            allowed_domains: Some(self.allowed_domains.clone()),
            create_users: Some(self.create_users),
            raise_ceiling: None,
            ceiling: Some(self.ceiling.name.clone()),
        }
    }

    /// On a laptop, the platform's own admins may point a connection at a local provider.
    pub fn outbound<'a>(&self, cx: &'a Context) -> &'a Outbound {
        if self.tenant_id.is_none() { &cx.platform_outbound } else { &cx.outbound }
    }

    /// Adds the ceiling to a sign-in option that was stored without one, so that mail opens to whoever has outgrown it.
    pub async fn publish_ceiling(&self, cx: &Context, tx: &mut Tx) -> Result<()> {
        let Some(stored) = cx.store.get(&Key::<SignInOptions>::of(realm(self.tenant_id.as_ref()))).await? else {
            return Ok(());
        };
        let mut all = stored.value();
        if let Some(own) = all.options.iter_mut().find(|option| option.id == self.id && option.ceiling.is_none()) {
            own.ceiling = Some(Ceiling::of(&self.ceiling));
            tx.update(&stored, &all);
        }
        Ok(())
    }

    /// A transaction that audits a change to the connection, and puts it on the sign-in page or takes it off.
    pub async fn change(&self, cx: &Context, entry: Entry, state: State) -> Result<Tx> {
        let stored = cx.store.get(&Key::<SignInOptions>::of(realm(self.tenant_id.as_ref()))).await?;
        let mut options = stored.as_ref().map_or(Vec::new(), |stored| stored.options.clone());
        let place = options.iter().position(|option| option.id == self.id).unwrap_or(options.len());
        options.retain(|option| option.id != self.id);
        let mut off = stored.as_ref().map_or(Vec::new(), |stored| stored.off.clone());
        off.retain(|id| *id != self.id);
        if matches!(state, State::Off) {
            off.drain(..off.len().saturating_sub(MAX_RULES - 1));
            off.push(self.id.clone());
        }
        if let State::On(method, path) = state {
            ensure!(
                options.len() < MAX_OPTIONS,
                Error::conflict(format!("At most {MAX_OPTIONS} connections can be on at once"))
            );
            options.insert(
                place,
                SignInOption {
                    id: self.id.clone(),
                    name: self.name.to_string(),
                    method,
                    path,
                    ceiling: Some(Ceiling::of(&self.ceiling)),
                },
            );
        }
        let entry = entry
            .tenant(self.tenant_id.as_ref())
            .on("sso_connection", &self.id)
            .with("name", &self.name)
            .with("enabled", self.enabled);
        let mut tx = cx.store.tx();
        tx.save(stored.as_ref(), &SignInOptions { tenant_id: self.tenant_id.clone(), options, off }).audit(entry);
        Ok(tx)
    }
}

pub fn no_connection() -> Error {
    Error::not_found("single sign-on connection")
        .advising("This single sign-on is off or gone. Sign in with an e-mailed link, or ask your administrator.")
}
