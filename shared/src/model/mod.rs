//! Pure types and rules. Nothing here does I/O, reads a clock or draws a random number.

pub mod account;
pub mod app;
pub mod audit;
pub mod claims;
pub mod cookies;
pub mod device;
pub mod error;
pub mod event;
pub mod gateway_path;
#[cfg(feature = "http")]
pub mod guessable;
pub mod id;
#[cfg(feature = "http")]
pub mod import_file;
pub mod job;
pub mod key;
pub mod link;
pub mod lockout;
pub mod name;
pub mod network;
pub mod notification;
pub mod oauth;
pub mod origin;
pub mod passkey;
#[cfg(feature = "passwords")]
pub mod password_hash;
pub mod password_policy;
pub mod permission;
pub mod principal;
pub mod quota;
pub mod refresh;
pub mod resource;
pub mod ring;
pub mod role;
pub mod secret;
pub mod session;
pub mod settings;
pub mod sso;
pub mod tenant;
#[cfg(feature = "files")]
pub mod text;
pub mod time;
pub mod token;
#[cfg(feature = "passwords")]
pub mod totp;
pub mod user;
pub mod webhook;

/// For a `PATCH` field, with `#[serde(default)]`: tells null, which clears, from absence, which keeps.
pub fn nullable<'de, D: serde::Deserializer<'de>, T: serde::Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<Option<T>>, D::Error> {
    <Option<T> as serde::Deserialize>::deserialize(deserializer).map(Some)
}

/// Declares a string type that can only be built through its `parse`, also when deserialised.
macro_rules! checked_string {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = &'static str;

            fn try_from(text: String) -> std::result::Result<Self, Self::Error> {
                Self::parse(&text)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}
pub(crate) use checked_string;
