//! Permission strings: ours (`tenant.users.manage`) and other services' (`report:read`, with `*` for either half).

use super::checked_string;

/// An administrative ability. It is held as `tenant.<name>` for one tenant, or as `platform.<name>` for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Right(pub &'static str);

impl Right {
    pub const USERS_READ: Self = Self("users.read");
    pub const USERS_MANAGE: Self = Self("users.manage");
    pub const ROLES_READ: Self = Self("roles.read");
    pub const ROLES_MANAGE: Self = Self("roles.manage");
    pub const RESOURCES_MANAGE: Self = Self("resources.manage");
    pub const AUDIT_READ: Self = Self("audit.read");
    pub const KEYS_MANAGE: Self = Self("keys.manage");
    pub const DEVICES_MANAGE: Self = Self("devices.manage");
    pub const WEBHOOKS_MANAGE: Self = Self("webhooks.manage");
    pub const SSO_MANAGE: Self = Self("sso.manage");
    pub const CLIENTS_MANAGE: Self = Self("clients.manage");
    pub const SETTINGS_MANAGE: Self = Self("settings.manage");
    pub const TENANTS_MANAGE: Self = Self("tenants.manage");
    pub const NETWORK_MANAGE: Self = Self("network.manage");
    pub const SECRETS_EXPORT: Self = Self("secrets.export");

    /// Every right, with the lowest built-in level that holds it.
    pub const ALL: [(Self, u8); 15] = [
        (Self::USERS_READ, 30),
        (Self::USERS_MANAGE, 30),
        (Self::ROLES_READ, 30),
        (Self::ROLES_MANAGE, 50),
        (Self::RESOURCES_MANAGE, 50),
        (Self::AUDIT_READ, 50),
        (Self::KEYS_MANAGE, 50),
        (Self::DEVICES_MANAGE, 50),
        (Self::WEBHOOKS_MANAGE, 50),
        (Self::SSO_MANAGE, 50),
        (Self::CLIENTS_MANAGE, 50),
        (Self::SETTINGS_MANAGE, 60),
        (Self::TENANTS_MANAGE, 80),
        (Self::NETWORK_MANAGE, 80),
        (Self::SECRETS_EXPORT, 100),
    ];

    /// Whether the permission is one of these rights, at either reach.
    pub fn names(permission: &Permission) -> bool {
        Self::ALL.iter().any(|(right, _)| [right.in_tenant(), right.on_platform()].contains(permission))
    }

    pub fn in_tenant(self) -> Permission {
        Permission(format!("tenant.{}", self.0))
    }

    pub fn on_platform(self) -> Permission {
        Permission(format!("platform.{}", self.0))
    }
}

checked_string!(
    /// Such as `tenant.users.manage` or `report:read`.
    Permission
);

impl Permission {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.trim().to_lowercase();
        let word =
            |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        let valid = match text.split_once(':') {
            Some((subject, action)) => {
                (subject == "*" || word(subject)) && (action == "*" || action.split(':').all(word))
            }
            None => word(&text),
        };
        if valid && text.len() <= 64 {
            Ok(Self(text))
        } else {
            Err("must be a permission of at most 64 characters, such as report:read or tenant.users.read")
        }
    }

    /// Reading what one owns or was granted.
    pub fn own_read() -> Self {
        Self("own.read".to_owned())
    }

    /// Doing anything to what one owns, and what one was granted to the rest.
    pub fn own_write() -> Self {
        Self("own.write".to_owned())
    }

    pub(super) fn on_every_service(action: &str) -> Self {
        Self(format!("*:{action}"))
    }

    pub fn is_for_service(&self) -> bool {
        self.0.contains(':')
    }

    pub fn is_platform(&self) -> bool {
        !self.is_for_service() && self.0.starts_with("platform.")
    }

    /// What `platform.users.read` is within one tenant.
    pub fn in_one_tenant(&self) -> Option<Self> {
        self.0.strip_prefix("platform.").filter(|_| self.is_platform()).map(|right| Self(format!("tenant.{right}")))
    }

    pub fn is_administrative(&self) -> bool {
        self.is_platform() || (!self.is_for_service() && self.0.starts_with("tenant."))
    }

    pub fn is_read(&self) -> bool {
        self.0.ends_with(":read") || self.0.ends_with(".read")
    }

    /// What both permissions allow, if anything.
    pub fn meet(&self, other: &Self) -> Option<Self> {
        fn narrower<'a>(a: &'a str, b: &'a str) -> Option<&'a str> {
            if a == "*" { Some(b) } else { (b == "*" || a == b).then_some(a) }
        }
        match (self.0.split_once(':'), other.0.split_once(':')) {
            (Some(a), Some(b)) => Some(Self(format!("{}:{}", narrower(a.0, b.0)?, narrower(a.1, b.1)?))),
            _ => (self == other).then(|| self.clone()),
        }
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.meet(other).as_ref() == Some(other)
    }
}
