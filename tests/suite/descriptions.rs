//! The OpenAPI description, the template, the docs and the code say the same.

use std::collections::HashSet;

use aegis::dev::iam::Policy;
use aegis::dev::template::{Template, choose};
use aegis::functions::{http_functions, openapi};
use aegis_shared::model::event::Event;
use aegis_shared::model::settings::Settings;

use crate::harness::*;

fn read(path: &str) -> String {
    std::fs::read_to_string(process::repository().join(path)).unwrap()
}

#[test]
fn the_published_description_is_current() {
    assert!(read("docs/openapi.json") == openapi().unwrap(), "run `make openapi`");
}

#[test]
fn the_template_sends_every_route_to_its_function() {
    let (routes, watched) = (Template::load().unwrap().routes(), read("Cargo.toml"));
    let mut unused: Vec<_> = routes.iter().map(|route| route.key.as_str()).collect();
    for (function, api) in http_functions() {
        for path in api.routes.iter().map(|route| route.path) {
            let chosen = choose(&routes, path).unwrap();
            assert_eq!(chosen.function, function, "{path}");
            unused.retain(|key| *key != chosen.key);
        }
    }
    assert_eq!(unused, Vec::<&str>::new());
    for route in routes.iter().filter(|route| !["LoginFunction", "ConsoleFunction"].contains(&route.function.as_str()))
    {
        let line = format!(
            "\"{}\" = \"{}\"",
            route.key.replace("{proxy+}", "{*rest}"),
            route.function.replace("Function", "").to_lowercase()
        );
        assert!(watched.contains(&line), "`make watch` lacks {line}");
    }
}

#[test]
fn the_templates_defaults_are_the_codes_and_every_setting_is_documented() {
    let (defaults, table) = (Template::load().unwrap().defaults(), read("docs/settings.md"));
    let settings = |mut env: aegis_shared::model::settings::Env| {
        env.set("AEGIS_PUBLIC_URL", "https://id.example.com");
        format!("{:?}", Settings::read(&env).unwrap())
    };
    assert_eq!(settings(defaults.clone()), settings(Default::default()));
    let code = read("shared/src/model/settings.rs");
    let in_code = code
        .split('"')
        .filter(|word| word.contains('_') && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_'));
    for name in in_code.chain(defaults.0.keys().map(String::as_str)) {
        assert!(table.contains(&format!("`{name}`")), "docs/settings.md lacks {name}");
    }
}

#[test]
fn the_security_page_cites_only_tests_that_exist() {
    let page = read("docs/security.md");
    let cited: Vec<_> = page.split('`').skip(1).step_by(2).filter_map(|code| code.split_once("::")).collect();
    assert!(cited.len() > 20);
    for (file, name) in cited {
        assert!(read(&format!("tests/suite/{file}.rs")).contains(&format!("fn {name}(")), "{file}::{name}");
    }
}

#[test]
fn no_function_may_change_the_audit_log_and_the_authorizer_may_mint_nothing() {
    let template = Template::load().unwrap();
    let may = |function: &str, operation: &str, table: &str, key: &str, update: &str| {
        Policy::of(&template, function)
            .check(operation, &json!({"TableName": table, "Key": {"pk": {"S": key}}, "UpdateExpression": update}))
            .is_ok()
    };
    for (function, _) in template.resources("AWS::Serverless::Function") {
        assert!(
            ["UpdateItem", "DeleteItem", "Scan"].iter().all(|operation| !may(
                function,
                operation,
                "aegis-audit",
                "AUDIT#2026-01#0",
                ""
            )),
            "{function}"
        );
    }
    let authorizer = |operation, key, update| may("AuthorizerFunction", operation, "aegis", key, update);
    assert!(
        authorizer("GetItem", "USER#a", "") && authorizer("UpdateItem", "KEY#a", "SET last_used_at = :now, rev = :rev")
    );
    assert!(["USER#a", "SESSION#a", "KEY#a", "PUBLICKEYS#all"].iter().all(|key| !authorizer("PutItem", key, "")));
    assert!(
        !authorizer("UpdateItem", "KEY#a", "SET expires_at = :never")
            && !may("ConsoleFunction", "GetItem", "aegis", "USER#a", "")
    );
}

#[tokio::test]
async fn a_call_outside_a_functions_policy_fails() {
    let w = World::start().await;
    let cx = aegis_shared::service::context::Context::background(&w.dev.functions.instance("ConsoleFunction").unwrap());
    assert!(cx.public_keys_now().await.unwrap_err().reason().contains("AccessDenied"));
}

#[test]
fn the_authorizer_links_no_hashing_xml_templates_or_web_framework() {
    let mut cargo = std::process::Command::new(env!("CARGO"));
    let tree = process::run(
        cargo
            .args(["tree", "--offline", "--package", "aegis-authorizer", "--edges", "normal", "--prefix", "none"])
            .current_dir(process::repository()),
    )
    .out;
    let linked: Vec<_> = tree.lines().filter_map(|line| line.split(' ').next()).collect();
    assert!(linked.contains(&"aws-sdk-dynamodb"));
    assert!(
        ["argon2", "bcrypt", "samael", "askama", "axum", "aws-sdk-secretsmanager"]
            .iter()
            .all(|name| !linked.contains(name))
    );
}

/// Compares what stands between two marks in a file with `wanted`. `make events` writes it there.
fn check_generated(path: &str, (start, end): (&str, &str), wanted: &str) {
    let text = read(path);
    let (before, rest) = text.split_once(start).unwrap();
    let (present, after) = rest.split_once(end).unwrap();
    if std::env::var_os("AEGIS_WRITE_EVENTS").is_some() {
        return std::fs::write(process::repository().join(path), [before, start, wanted, end, after].concat()).unwrap();
    }
    assert!(present == wanted, "{path} is behind the catalogue of events: run `make events`");
}

#[test]
fn the_docs_and_the_console_list_the_catalogue_of_events() {
    let row = |event: &Event| {
        let (meaning, details) = event.description();
        let details: Vec<_> = details.iter().map(|name| format!("`{name}`")).collect();
        format!("\n| `{}` | {meaning} | {} |", event.name(), details.join(", "))
    };
    let rows: String = Event::ALL.iter().map(row).collect();
    check_generated("docs/audit.md", ("| Event | Meaning | Main details |\n|---|---|---|", "\n\n"), &rows);
    let names: String = Event::ALL.iter().map(|event| format!("\n  \"{}\",", event.name())).collect();
    check_generated("functions/console/web/admin/audit.js", ("const EVENTS = [", "\n];"), &names);
    // A new first word would be taken from the services that append under it.
    let first_words: HashSet<_> = Event::ALL.iter().map(|event| event.name().split('.').next()).collect();
    assert_eq!(first_words.len(), 26);
}
