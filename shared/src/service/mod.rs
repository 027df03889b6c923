//! The use cases that more than one function needs.

pub mod address_slot;
pub mod admission;
pub mod app;
pub mod authenticate;
mod client_tokens;
pub mod context;
pub mod dpop;
pub mod facts;
pub mod handover;
#[cfg(feature = "passwords")]
pub mod hasher;
#[cfg(feature = "http")]
pub mod hooks;
pub mod jwt;
#[cfg(feature = "secrets")]
pub mod keyring;
pub mod powers;
pub mod providers;
pub mod rate_limit;
mod rs256;
pub mod sessions;
#[cfg(feature = "http")]
pub mod sign_in;
pub mod standing;
pub mod user_edit;
