//! What a team's own app is built on: the data that it keeps here, the claims that it gets, and its hooks.

pub mod claim_map;
pub mod hook;
pub mod object;
pub mod product;
pub mod profile;
