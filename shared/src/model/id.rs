//! Identifiers. Each is short and has no separator in it, so it is safe inside a storage key or a token.

use super::checked_string;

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
}

/// How a tenant, or the platform when there is none, is spelt inside a storage key.
pub fn realm(tenant: Option<&TenantId>) -> &str {
    tenant.map_or("*", TenantId::as_str)
}
