//! The `aegis` program, run as a user runs it.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::harness::process::{Running, aegis, repository, run};
use crate::harness::saml::between;
use crate::harness::*;

fn shell(script: &str) -> String {
    let ran = run(Command::new("bash").args(["-euo", "pipefail", "-c", script]).env("no_proxy", "localhost,127.0.0.1"));
    assert!(ran.ok, "{}{}", ran.out, ran.err);
    ran.out
}

#[test]
fn the_readmes_own_lines_do_the_main_job() {
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    let blocks: Vec<_> = readme.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let settings: Vec<_> = blocks[0].split_whitespace().filter_map(|word| word.split_once('=')).collect();
    let data = tempfile::tempdir().unwrap();
    let server = Running::start(data.path(), &settings);
    let output = shell(&blocks[1].replace("http://localhost:3000", &server.url));
    let expected =
        "jwt api_key 401 401 auth.login api_key.refused session.expired auth.logout api_key.revoked api_key.used";
    // The worker raises this in its own time.
    let words = output.split_whitespace().filter(|word| *word != "notification.raised");
    assert_eq!(words.take(10).collect::<Vec<_>>().join(" "), expected);
}

#[test]
fn the_printed_line_signs_in_and_data_survives_kill_9() {
    let data = tempfile::tempdir().unwrap();
    let first = Running::start(data.path(), &[]);
    let line = first.welcome.lines().last().unwrap().to_owned();
    assert!(shell(&line).contains("\"must_change_password\":true"));
    let (url, password) = (first.url.clone(), between(&first.welcome, "Password  ", " ").to_owned());
    drop(first);

    let second = Running::start(data.path(), &[]);
    assert!(!second.welcome.contains(&password) && shell(&line.replace(&url, &second.url)).contains("access_token"));
    for file in ["secrets/signing.json", "secrets/sealing.json", "dynamodb.sqlite"] {
        assert_eq!(data.path().join(file).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn what_stops_start_up_is_named() {
    let (data, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let server = Running::start(data.path(), &[]);
    let fails = |port: &str, data: &std::path::Path, setting: (&str, &str), words: &str| {
        let ran = run(aegis().args(["dev", "--port", port, "--data"]).arg(data).env(setting.0, setting.1));
        assert!(!ran.ok && ran.err.contains(words), "{}", ran.err);
    };
    fails(server.url.rsplit(':').next().unwrap(), other.path(), ("A", "a"), "already in use");
    fails("0", data.path(), ("A", "a"), "another `aegis dev`");
    fails("0", other.path(), ("AEGIS_ENV", "production"), "refused with AEGIS_ENV=production");
    for setting in [
        ("LOCKOUT_THRESHOLD", "many"),
        ("CORS_ORIGINS", "*"),
        ("PASSWORD_HASH", "md5"),
        ("AEGIS_ADMIN_PASSWORD", "weak"),
        ("BRAND_COLOR", "red;}"),
    ] {
        fails("0", other.path(), setting, setting.0);
    }
}

#[test]
fn env_describes_a_running_server_whose_database_and_mail_no_web_page_can_reach() {
    let data = tempfile::tempdir().unwrap();
    let env = || run(aegis().args(["env", "--data"]).arg(data.path()));
    let server =
        Running::start(data.path(), &[("AWS_SECRET_ACCESS_KEY", "a-real-key"), ("AEGIS_ADMIN_PASSWORD", PASSWORD)]);
    let lines = env().out;
    assert!(
        lines.contains(&format!("AEGIS_PUBLIC_URL={}\n", server.url))
            && !lines.contains("a-real-key")
            && !lines.contains(PASSWORD)
    );
    let status = |arguments: String| shell(&format!("curl -s -o /dev/null -w '%{{http_code}}' {arguments}"));
    let database =
        format!("{} -H 'x-amz-target: DynamoDB_20120810.ListTables' -d '{{}}'", between(&lines, "DYNAMODB=", "\n"));
    assert_eq!([status(database.clone()), status(database + " -H 'origin: https://evil.example'")], ["200", "403"]);
    assert_eq!(status(format!("{}/_dev/mail -H 'host: evil.example'", server.url)), "403");
    drop(server);
    assert!(env().err.contains("no `aegis dev` is running"));
}

#[tokio::test]
async fn doctor_passes_a_sound_deployment_and_names_what_is_wrong_with_another() {
    let w = World::start().await;
    assert!(w.operate(&["doctor"]).await.out.contains("skip  the worker: nothing is sealed yet"));
    w.wait(600);
    w.tick().await;
    let sound = w.operate(&["doctor"]).await;
    assert!(
        sound.ok && sound.out.lines().filter(|line| line.starts_with("ok ")).count() == 7,
        "{}{}",
        sound.out,
        sound.err
    );

    let open = receiver::Receiver::start().await;
    assert!(sound.out.contains("warn  no audience is set"), "{}", sound.out);
    let named = World::with(&[("AUTHORIZER_AUDIENCE", "aegis")]).await;
    assert!(named.operate(&["doctor"]).await.out.contains("ok    the authorizer refuses tokens for other audiences"));
    assert!(named.get("/oauth/clients").by(&named.root).await.items().is_empty());
    let unprotected = w.operate(&["doctor", "--protected-url", &open.url]).await;
    assert!(
        !unprotected.ok
            && unprotected.out.contains("not behind the authorizer")
            && unprotected.out.contains("cache time"),
        "{}",
        unprotected.out
    );
    open.answer(500);
    assert!(w.operate(&["doctor", "--protected-url", &open.url]).await.out.contains("AuthorizerUnauthorized=403"));
    let misplaced = World::with(&[("AEGIS_PUBLIC_URL", "https://id.example.com")]).await;
    assert!(
        misplaced
            .operate(&["doctor"])
            .await
            .out
            .contains("FAIL  the issuer is this address: it is https://id.example.com")
    );
}

#[tokio::test]
async fn an_export_follows_its_files_extension_and_minds_no_reader_that_leaves() {
    let w = World::start().await;
    let file = w.data.path().join("users.json");
    assert!(w.operate(&["users", "export", "-o", file.to_str().unwrap()]).await.ok);
    assert_eq!(serde_json::from_slice::<Value>(&std::fs::read(file).unwrap()).unwrap()["email"], ROOT_EMAIL);

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut export = aegis();
    export.args(["audit", "export", "--url", &w.dev.url]).env("AEGIS_API_KEY", &w.root).stdout(writer);
    let ran = tokio::task::spawn_blocking(move || run(&mut export)).await.unwrap();
    assert!(ran.ok, "{}", ran.err);
}

#[test]
fn oversized_input_is_refused_within_a_small_functions_memory() {
    let data = tempfile::tempdir().unwrap();
    let server = Running::start(data.path(), &[("AEGIS_ADMIN_PASSWORD", PASSWORD)]);
    let api = format!("{}/api/v1", server.url);
    let signed_in: Value = serde_json::from_str(&shell(&format!(
        "curl -s {api}/auth/login -d email=admin@example.com -d password={PASSWORD}"
    )))
    .unwrap();
    let (file, token) = (data.path().join("body"), signed_in["access_token"].as_str().unwrap());
    let entities = "<!DOCTYPE a [<!ENTITY a 'aaaaaaaaaa'><!ENTITY b '&a;&a;&a;&a;&a;&a;'>]><a>&b;</a>";
    let cases = [
        ("POST", "auth/login", " ".repeat(40 << 20), "payload_too_large"),
        ("POST", "auth/login", "[".repeat(1 << 20), "32 levels"),
        ("POST", "tenants", json!({"name": "x".repeat(1_000_000)}).to_string(), "200 characters"),
        ("POST", "users/import", format!("email\n{}", ",".repeat(4_000_000) + "x"), "cells"),
        ("POST", "users/import", format!("[{}{{}}]", "{},".repeat(20_000)), "\"failed\":20001"),
        ("POST", "users/import", json!({"email": "a@example.com", "password_hash": "$argon2id$v=19$m=4194304,t=1,p=1$c2FsdHNhbHQ$aGFzaGhhc2hoYXNoaGFzaA"}).to_string(), "too high"),
        ("PUT", "sso/config", json!({"idp_metadata": "<a>".repeat(300_000)}).to_string(), "48 levels"),
        ("PUT", "sso/config", json!({"idp_metadata": entities}).to_string(), "DOCTYPE"),
    ];
    for (method, path, body, cause) in cases {
        std::fs::write(&file, body).unwrap();
        let answer = shell(&format!(
            "curl -s -X {method} {api}/{path} --oauth2-bearer {token} -H 'content-type: application/json' --data-binary @{}",
            file.display()
        ));
        assert!(answer.contains(cause), "{path}: {answer}");
    }
    assert!(server.peak_kib() < 256 * 1024, "{} KiB", server.peak_kib());
}
