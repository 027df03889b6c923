//! Settings that would make a deployment unsafe stop a function from starting. `command` has those of `aegis dev`.

use aegis_shared::Result;
use aegis_shared::model::settings::Env;
use aegis_shared::service::app::{App, Wiring};
use aegis_worker::Worker;

const SECRET: &str = "a-secret-of-thirty-two-characters";

/// Builds the worker, which calls nothing.
fn start(more: &[(&str, &str)]) -> Result<Worker> {
    let production = [
        ("AEGIS_ENV", "production"),
        ("AEGIS_PUBLIC_URL", "https://id.example.com"),
        ("AEGIS_TABLE", "main"),
        ("AEGIS_AUDIT_TABLE", "audit"),
        ("AWS_ACCESS_KEY_ID", "local"),
        ("AWS_SECRET_ACCESS_KEY", "local"),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ENDPOINT_URL", "http://127.0.0.1:1"),
    ];
    let env = Env(production.iter().chain(more).map(|(name, value)| (name.to_string(), value.to_string())).collect());
    Worker::new(&App::new(env, Wiring::default())?)
}

#[test]
fn an_unsafe_setting_is_refused_by_name_in_production() {
    assert!(start(&[("COOKIE_DOMAIN", ".example.com"), ("TRUSTED_PROXY_SECRET", SECRET)]).is_ok());
    for setting in [
        ("ALLOW_LOOPBACK_TARGETS", "true"),
        ("AEGIS_PUBLIC_URL", "http://id.example.com"),
        ("COOKIE_DOMAIN", "ample.com"),
        ("TRUSTED_PROXY_SECRET", "short"),
        ("TRUSTED_PROXY_HEADER", "two words"),
        ("SMTP_URL", "smtp://localhost"),
    ] {
        let refusal = start(&[("TRUSTED_PROXY_SECRET", SECRET), setting]).err();
        assert!(refusal.as_ref().is_some_and(|error| error.reason().contains(setting.0)), "{setting:?}: {refusal:?}");
    }
}
