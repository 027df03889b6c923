//! The functions' environment on a laptop: the template's defaults, then the user's settings, then the local edges.

use std::path::Path;

use aegis_shared::model::settings::Env;

use super::sockets::SOCKET_PATH;
use super::tables::{ACCESS_KEY, REGION, TABLES};
use super::template::Template;

/// Settings that are no template parameter. All but the first two swap a local edge for a stand-in of the real service.
const EXTRA: [&str; 15] = [
    "TRUSTED_PROXY_SECRET",
    "SESSIONS_PER_USER",
    "ALLOW_LOOPBACK_TARGETS",
    "SMTP_URL",
    "AEGIS_ENV",
    "AEGIS_PUBLIC_URL",
    "AEGIS_ADMIN_PASSWORD",
    "AEGIS_SIGNING_SECRET",
    "AEGIS_SEALING_SECRET",
    "AEGIS_ADMIN_SECRET",
    "AEGIS_ARCHIVE_BUCKET",
    "AWS_ENDPOINT_URL_LAMBDA",
    "AWS_ENDPOINT_URL_S3",
    "AWS_ENDPOINT_URL_SESV2",
    "AWS_ENDPOINT_URL_SECRETS_MANAGER",
];

pub fn for_functions(template: &Template, given: &Env, port: u16, data: &Path) -> Env {
    let mut env = template.defaults();
    env.set("AEGIS_ENV", "development");
    env.set("AEGIS_PUBLIC_URL", format!("http://localhost:{port}"));
    env.set("AEGIS_ADMIN_EMAIL", "admin@example.com");
    env.set("AUDIT_SEAL_SECONDS", "60");
    for name in env.0.keys().cloned().chain(EXTRA.map(str::to_owned)).collect::<Vec<_>>() {
        if let Some(value) = given.get(&name) {
            env.set(&name, value);
        }
    }
    env.set("AEGIS_LOCAL_DIR", data.to_string_lossy());
    env.set("AEGIS_SOCKET_URL", format!("ws://localhost:{port}{SOCKET_PATH}"));
    env.set("AWS_ENDPOINT_URL_APIGATEWAYMANAGEMENTAPI", format!("http://127.0.0.1:{port}{SOCKET_PATH}"));
    // Never the user's own credentials, so that nothing here can reach a real account.
    for (name, value) in [
        ("AWS_ACCESS_KEY_ID", ACCESS_KEY),
        ("AWS_SECRET_ACCESS_KEY", ACCESS_KEY),
        ("AWS_REGION", REGION),
        ("AWS_EC2_METADATA_DISABLED", "true"),
    ] {
        env.set(name, value);
    }
    for table in TABLES {
        env.set(table.variable, table.name);
    }
    env
}

/// `NAME=value` for each setting that is not at its default.
pub fn lines(template: &Template, env: &Env) -> String {
    let defaults = template.defaults();
    let shown =
        env.0.iter().filter(|(name, value)| *name != "AEGIS_ADMIN_PASSWORD" && defaults.0.get(*name) != Some(value));
    shown.map(|(name, value)| format!("{name}={value}\n")).collect()
}
