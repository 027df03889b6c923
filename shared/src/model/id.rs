//! Identifiers. Each is short and has no separator in it, so it is safe inside a storage key or a token.

use super::checked_string;

const PLATFORM_ROLE_PREFIX: &str = "platform_role_";

pub trait Id: Sized {
    const PREFIX: &'static str;

    /// Builds the id from 128 bits that are random or derived from a hash.
    fn from_bytes(bytes: [u8; 16]) -> Self;
}

macro_rules! ids {
    ($($name:ident $prefix:literal,)*) => {$(
        checked_string!($name);

        impl $name {
            pub fn parse(text: &str) -> Result<Self, &'static str> {
                let text = text.trim();
                let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'-');
                if plain && (1..=64).contains(&text.len()) { Ok(Self(text.to_owned())) } else { Err("is not an id") }
            }

            pub fn without_prefix(&self) -> &str {
                self.0.strip_prefix(concat!($prefix, "_")).unwrap_or(&self.0)
            }
        }

        impl Id for $name {
            const PREFIX: &'static str = $prefix;

            fn from_bytes(bytes: [u8; 16]) -> Self {
                Self(format!("{}_{}", Self::PREFIX, hex::encode(bytes)))
            }
        }
    )*};
}

ids! {
    BlockId "blk",
    ClientId "cli",
    DeviceId "dev",
    EntryId "evt",
    GrantId "grt",
    InvitationId "inv",
    JobId "job",
    KeyId "key",
    NotificationId "ntf",
    ProviderId "idp",
    RequestId "req",
    RoleId "role",
    SessionId "ses",
    TenantId "ten",
    TokenId "tok",
    UserId "usr",
    WebhookId "whk",
}

impl TenantId {
    /// The tenant that exists from the start.
    pub fn initial() -> Self {
        Self("default".to_owned())
    }
}

impl RoleId {
    pub(super) fn built_in(name: &str) -> Self {
        Self(name.to_owned())
    }

    /// For a role that the platform defines for itself.
    pub fn for_platform(random: [u8; 16]) -> Self {
        Self(format!("{PLATFORM_ROLE_PREFIX}{}", hex::encode(random)))
    }

    /// Whether it names a platform role, which no membership can give. That holds after the role is deleted too.
    pub fn is_platform(&self) -> bool {
        self.0.starts_with(PLATFORM_ROLE_PREFIX)
            || super::role::Role::built_in(&self.0).is_some_and(|role| role.is_platform())
    }
}

impl UserId {
    pub fn is_generated(&self) -> bool {
        self.0.starts_with("usr_") && looks_generated(&self.0)
    }

    /// Another system's id, if it can be a user's here exactly as it is.
    pub fn kept(text: &str) -> Option<Self> {
        let is_route = ["import", "export"].contains(&text);
        Self::parse(text).ok().filter(|id| id.0 == text && !is_route && check_chosen("id", text).is_ok())
    }

    /// The id in the form that Aegis makes, whose 128 bits are a passkey's user handle.
    pub fn handle(&self) -> Self {
        if self.is_generated() { self.clone() } else { super::secret::derived_id(&format!("handle:{self}")) }
    }
}

impl ClientId {
    /// The id of what a request calls `client_id`. A metadata document's address stands for an id that follows from it.
    pub fn of_public(text: &str) -> Option<Self> {
        if is_document_address(text) { Some(super::secret::derived_id(text)) } else { Self::parse(text).ok() }
    }
}

pub fn is_document_address(client_id: &str) -> bool {
    client_id.contains("://")
}

/// Whether the text has the form of the ids that Aegis makes. Nobody may choose such an id for something of another kind.
pub fn looks_generated(id: &str) -> bool {
    id.split_once('_').is_some_and(|(prefix, rest)| prefix.len() <= 4 && rest.len() == 32 && hex::decode(rest).is_ok())
}

/// Refuses an id that could pass for one of ours, or for one of our audiences.
pub fn check_chosen(field: &str, id: &str) -> crate::Result<()> {
    let reserved =
        [super::claims::AUDIENCE, super::claims::RESTRICTED].iter().any(|ours| id.eq_ignore_ascii_case(ours));
    crate::ensure!(!reserved, crate::Error::field(field, "is reserved"));
    crate::ensure!(!looks_generated(id), crate::Error::field(field, "has the form of the ids that Aegis makes"));
    Ok(())
}

/// How a tenant, or the platform when there is none, is spelt inside a storage key.
pub fn realm(tenant: Option<&TenantId>) -> &str {
    tenant.map_or("*", TenantId::as_str)
}
