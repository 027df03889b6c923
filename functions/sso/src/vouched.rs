//! A provider's word about a person, whichever protocol carried it.

use aegis_shared::model::app::profile::fitting_groups;
use aegis_shared::model::id::realm;
use aegis_shared::model::name::{Email, Label};
use aegis_shared::model::role::Role;
use aegis_shared::model::secret::Digest;
use aegis_shared::model::session::AssertedGroups;
use aegis_shared::model::tenant::Tenant;
use aegis_shared::{Error, Result, ensure};

use crate::connection::Connection;

/// What a provider has said, and signed.
pub struct Vouched {
    pub issuer: String,
    pub subject: String,
    pub email: Option<Email>,
    pub email_verified: bool,
    pub name: Option<Label>,
    pub groups: Vec<String>,
    /// The admin named the attribute that holds roles, so with no mapping its values are role names.
    pub groups_are_roles: bool,
}

impl Vouched {
    /// Any tenant can claim any issuer, so an identity counts only in the realm that it came through.
    pub fn identity_id(&self, connection: &Connection) -> Digest {
        Digest::of(serde_json::json!([realm(connection.tenant_id.as_ref()), self.issuer, self.subject]).to_string())
    }

    /// The highest role that the groups call for and that the connection may give.
    pub fn mapped_role<'a>(&self, connection: &Connection, tenant: &'a Tenant) -> Option<&'a Role> {
        let matching = &connection.groups;
        let by_name = self.groups_are_roles && connection.role_mapping.is_empty();
        let roles = self.groups.iter().flat_map(|value| matching.names(value)).filter_map(|group| {
            match connection.role_mapping.iter().find(|(name, _)| matching.same(name, group)) {
                Some((_, id)) => tenant.role(id),
                // An admin may type a role's name loosely, but a provider's value must be the name itself.
                None if by_name && matching.same(group, &group.trim().to_lowercase()) => tenant.role_named(group).ok(),
                None => None,
            }
        });
        roles.filter(|role| connection.check_gives(role).is_ok()).max_by_key(|role| role.level)
    }

    /// The groups to keep on the session, as far as they fit. Those that the connection maps come first.
    pub fn asserted_groups(&self, connection: &Connection) -> Option<AssertedGroups> {
        let matching = &connection.groups;
        let mut names: Vec<_> = self.groups.iter().flat_map(|value| matching.names(value)).collect();
        names.sort_by_key(|group| !connection.role_mapping.keys().any(|mapped| matching.same(mapped, group)));
        // Trimmed or cleaned, a name could become another group's.
        let exact = names.into_iter().filter_map(|name| Label::parse(name).ok().filter(|label| label.as_str() == name));
        let (names, _) = fitting_groups(exact);
        (!names.is_empty()).then(|| AssertedGroups { tenant_id: connection.tenant_id.clone(), names })
    }

    /// Whether the provider has verified the address, and is trusted to.
    pub fn is_trusted(&self, connection: &Connection) -> bool {
        self.email_verified && connection.trust_email
    }

    pub fn check_domain(&self, connection: &Connection) -> Result<()> {
        let spellings = self.email.as_ref().filter(|_| self.email_verified).map(Email::spellings).unwrap_or_default();
        let allowed = connection.allowed_domains.is_empty()
            || connection.allowed_domains.iter().any(|allowed| spellings.iter().any(|email| email.domain() == allowed));
        let advice = "This sign-in takes only verified addresses of certain domains. Use your work address, or sign in another way.";
        ensure!(
            allowed,
            Error::unauthorized("the address is unverified or outside the allowed domains").advising(advice)
        );
        Ok(())
    }
}
