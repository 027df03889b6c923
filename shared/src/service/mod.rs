//! The use cases that more than one function needs.

pub mod address_slot;
pub mod admission;
pub mod app;
pub mod authenticate;
pub mod context;
pub mod dpop;
pub mod facts;
pub mod handover;
#[cfg(feature = "passwords")]
pub mod hasher;
pub mod jwt;
#[cfg(feature = "secrets")]
pub mod keyring;
pub mod providers;
pub mod rate_limit;
mod rs256;
pub mod sessions;
#[cfg(feature = "secrets")]
pub mod sign_in;
pub mod standing;
pub mod user_edit;
