//! Each test's name is the promise that it holds.
#![recursion_limit = "256"]

mod harness;

mod access_matrix;
mod api_keys;
mod audit_log;
mod audit_scale;
mod authorizer;
mod bad_input;
mod bounds;
mod command;
mod descriptions;
mod escalation;
mod expiry;
mod fair_share;
mod faults;
mod fields;
mod format;
mod hashes;
mod import;
mod jobs;
mod limits;
mod links;
mod login;
mod mfa;
mod model;
mod oauth;
mod properties;
mod races;
mod resources;
mod round_trips;
mod saml;
mod saml_files;
mod saml_names;
mod saml_profile;
mod saml_xml;
mod sealing;
mod sessions;
mod settings;
mod takeover;
mod tenants;
mod tokens;
mod upstream;
mod users;
mod webhooks;
mod worker;
