//! Other products' exports, as they come.

use std::io::Write;

use crate::harness::*;

fn sample(name: &str) -> String {
    std::fs::read_to_string(process::repository().join("tests/fixtures/exports").join(name)).unwrap()
}

fn upload(w: &World, query: &str, file: impl Into<Vec<u8>>) -> Call {
    let call = w.call("POST", &format!("/users/import?{query}")).body("application/octet-stream", file).by(&w.root);
    call.header("x-hash-config", sample("firebase-hash-config.txt").replace('\n', " "))
}

async fn user(w: &World, name: &str) -> Value {
    w.get(&format!("/users?q={name}@")).by(&w.root).await.items().pop().unwrap_or_default()
}

/// The file, Zoë's old id and password, her plan, and what the report must mention.
const SAMPLES: [(&str, &str, &str, &str, &[&str]); 10] = [
    (
        "auth0.jsonl",
        "auth0|5f7c8ec7c33c6c004bbafe82",
        PASSWORD,
        "gold",
        &["second factor", "google-oauth2", "\"tenant\""],
    ),
    ("auth0.csv", "auth0|5f7c8ec7c33c6c004bbafe82", "", "", &["\"Connection\""]),
    ("clerk.csv", "user_2a", PASSWORD, "", &["zoe@other.example.com", "md5 hash", "verified_phone_numbers"]),
    ("cognito.json", "7d8ca528-4931-4254-9273-ea5ee853f271", "", "gold", &["second factor", "birthdate"]),
    ("cognito.csv", "", "", "gold", &["second factor"]),
    ("django.json", "1", PASSWORD, "", &["is_superuser", "username: must be", "rows of auth.group"]),
    (
        "firebase.json",
        "kYi4EvWQlQTKSfnJ3dRSP6IH3ed2",
        "user1password",
        "gold",
        &["anonymous", "google.com", "createdAt"],
    ),
    ("firebase.csv", "kYi4EvWQlQTKSfnJ3dRSP6IH3ed2", "user1password", "gold", &["anonymous", "google.com"]),
    (
        "keycloak.json",
        "0b6f3a52-1c4e-4c55-9d0a-6a1f1f0c0001",
        PASSWORD,
        "gold",
        &["service account", "(billing)", "webauthn"],
    ),
    (
        "supabase.csv",
        "3f1c2b1a-0000-4000-8000-000000000001",
        PASSWORD,
        "gold",
        &["anonymous", "banned_until", "\"aud\""],
    ),
];

#[tokio::test]
async fn each_products_export_keeps_what_it_has_and_grants_nothing_that_it_withheld() {
    for (file, id, password, plan, mentions) in SAMPLES {
        let w = World::start().await;
        let mut dry = upload(&w, "keep_ids=true&dry_run=true", sample(file)).await.is(200).json;
        assert_eq!((&dry["preview"][0]["name"], user(&w, "zoe").await), (&json!("Zoë Köln"), Value::Null), "{file}");
        let report = upload(&w, "keep_ids=true", sample(file)).await.is(200);
        dry["preview"] = json!([]);
        assert_eq!(dry, report.json, "{file}");
        assert!(file.starts_with(&report.text("source")) && report["failed"] == 0, "{file}: {}", report.body);
        assert!(mentions.iter().all(|words| report.body.contains(words)), "{file}: {}", report.body);
        assert_eq!(report["summary"]["users"], json!(w.get("/users").by(&w.root).await.items().len() - 1), "{file}");

        let (zoe, blocked, new) = (user(&w, "zoe").await, user(&w, "blocked").await, user(&w, "new").await);
        let old_id = &zoe[if id.contains('|') { "external_id" } else { "id" }];
        assert!(id.is_empty() || old_id == id, "{file}: {zoe}");
        assert_eq!(
            json!([zoe["status"], zoe["role"], zoe["tenant_id"]]),
            json!(["active", "user", "default"]),
            "{file}"
        );
        assert_eq!(zoe["attributes"]["plan"].as_str().unwrap_or_default(), plan, "{file}");
        assert_eq!([&zoe["email_verified"], &new["email_verified"]], [file != "django.json", false], "{file}");
        assert!(
            file == "cognito.csv" || (blocked["status"] == "disabled" && report["summary"]["disabled"] == 1),
            "{file}"
        );
        if !password.is_empty() {
            let signed_in = w.login("zoe@example.com", password).await.is(200);
            assert_eq!(signed_in["must_change_password"], file == "keycloak.json");
            w.login("blocked@example.com", password).await.is(401);
        }
        match file {
            "auth0.jsonl" => {
                assert_eq!(json!([zoe["preferences"], blocked["external_id"]]), json!([{"theme": "dark"}, "auth0|42"]))
            }
            "django.json" => assert_eq!(zoe["groups"], json!(["editors"])),
            "firebase.csv" => {
                assert_eq!(json!([zoe["attributes"]["seats"], blocked["name"]]), json!([2, "Sample, \"Sam\""]))
            }
            "keycloak.json" => {
                assert_eq!(json!([zoe["groups"], zoe["locale"]]), json!([["staff/editors"], "de"]));
                w.patch(&format!("/users/{}", blocked["id"].as_str().unwrap()), json!({"status": "active"}))
                    .by(&w.root)
                    .await
                    .is(200);
                w.second_step(&w.pending("blocked@example.com").await, &w.code("GEZDGNBVGY3TQOJQ", 0)).await.is(200);
            }
            "cognito.json" => {
                let hook = w.hook("verify_password", json!({"allow": true})).await;
                w.login("zoe@example.com", "her old one").await.is(200);
                assert_eq!(hook.calls()[0]["user"]["id"], id);
            }
            _ => {}
        }
        // An id is a part of its user's refresh token, and no secret.
        [zoe, blocked].iter().filter_map(|user| user["id"].as_str()).for_each(leaks::forget);
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[tokio::test]
async fn an_export_reads_the_same_however_it_was_saved_and_by_the_command() {
    let w = World::start().await;
    let (path, config) =
        (w.data.path().join("export"), process::repository().join("tests/fixtures/exports/firebase-hash-config.txt"));
    for (file, ..) in SAMPLES {
        let text = sample(file);
        let expected = upload(&w, "dry_run=true", text.clone()).await.is(200).json;
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let code_page: Vec<u8> = text.chars().map(|c| c as u8).collect();
        let saved =
            [windows.encode_utf16().flat_map(u16::to_le_bytes).collect(), gzip(windows.as_bytes()), code_page.clone()];
        for (index, bytes) in saved.into_iter().enumerate() {
            assert_eq!(
                upload(&w, "dry_run=true&encoding=windows-1252", bytes).await.json,
                expected,
                "{file}, form {index}"
            );
        }
        let offer = upload(&w, "dry_run=true", code_page.clone()).await.says(400, "Zoë");
        assert!(offer["fields"]["encoding"].to_string().contains("125"), "{}", offer.body);

        std::fs::write(&path, gzip(windows.as_bytes())).unwrap();
        let ran = w
            .operate(&[
                "users",
                "import",
                path.to_str().unwrap(),
                "--dry-run",
                "--hash-config",
                config.to_str().unwrap(),
            ])
            .await;
        let printed: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{file}: {}", ran.err));
        for field in ["source", "created", "skipped", "failed", "summary", "ignored_columns"] {
            assert_eq!(printed[field], expected[field], "{file}: {field}");
        }
        for warning in expected["warnings"].as_array().unwrap() {
            assert!(
                ran.err.contains(&format!("row {}: warning: {}", warning["row"], warning["detail"].as_str().unwrap())),
                "{file}"
            );
        }
    }
    std::fs::write(&path, b"email,name\na@example.com,J\xfcrgen M\xfcller\n").unwrap();
    let ran = w.operate(&["users", "import", path.to_str().unwrap()]).await;
    assert!(ran.err.contains("windows-1252") && ran.err.contains("Jürgen Müller"), "{}", ran.err);
}

#[tokio::test]
async fn a_plain_row_withholds_however_it_is_spelt() {
    let w = World::start().await;
    let made = async |column: &str, value: &str| {
        let report =
            upload(&w, "dry_run=true", format!("email,password_hash,{column}\na@example.com,{CHEAP_HASH},{value}\n"))
                .await
                .is(200);
        let user = &report["preview"][0];
        json!([user["status"], user["email_verified"], report["summary"]["must_change_password"], report["failed"]])
    };
    for cell in "blocked=true Is_Banned=1 disabled=WAHR account_locked=yes is_active=0 Enabled=f deleted_at=2020-01-01 status=Suspended LockoutEnd=2999-01-01 banned_until=tomorrow".split(' ') {
        let (column, value) = cell.split_once('=').unwrap();
        assert_eq!(made(column, value).await, json!(["disabled", true, 0, 0]), "{cell}");
    }
    for (column, value) in [
        ("EmailConfirmed", "False"),
        ("verified", ""),
        ("confirmed_at", "NULL"),
        ("email_verified_at", ""),
        ("status", "unconfirmed"),
    ] {
        assert_eq!(made(column, value).await, json!(["active", false, 0, 0]), "{column}");
    }
    for (column, value) in [
        ("blocked", "no"),
        ("deleted_at", "\\N"),
        ("banned_until", "2001-01-01"),
        ("email_verified", ""),
        ("confirmed_at", "2020-01-01"),
    ] {
        assert_eq!(made(column, value).await, json!(["active", true, 0, 0]), "{column}");
    }
    assert_eq!(made("temporary", "true").await, json!(["active", true, 1, 0]));
    assert_eq!(made("blocked", "perhaps").await, json!([null, null, 0, 1]));
}

#[tokio::test]
async fn what_cannot_be_kept_is_named_and_a_broken_file_imports_nothing() {
    let w = World::start().await;
    let attributes = json!({"plan": "gold", "notes": "x".repeat(3000)});
    let row = json!({"email": "a@example.com", "username": "pat o'neil", "locale": "Klingon!", "encrypted_password": "md5:abc", "attributes": attributes, "shoe_size": 44, "two_factor_enabled": true});
    let report = upload(&w, "", row.to_string()).await.is(200);
    let mentions = ["username", "locale", "password_hash", "no room for notes", "second factor"];
    assert!(
        report["created"] == 1 && mentions.iter().all(|words| report["warnings"].to_string().contains(words)),
        "{}",
        report.body
    );
    assert_eq!(
        (&report["ignored_columns"], &user(&w, "a").await["attributes"]),
        (&json!(["shoe_size"]), &json!({"plan": "gold"}))
    );

    let without =
        w.call("POST", "/users/import?dry_run=true").body("application/json", sample("firebase.json")).by(&w.root);
    assert_eq!(without.await.says(200, "hash parameters")["summary"]["with_password"], 0);
    let (whole, packed) = (sample("keycloak.json"), gzip(sample("keycloak.json").as_bytes()));
    upload(&w, "", whole.split_once("service-account").unwrap().0).await.says(400, "not JSON after 3 users");
    upload(&w, "", &packed[..packed.len() - 20]).await.says(400, "gzip");
    upload(&w, "", gzip(&vec![b' '; 33 << 20])).await.is(413);
    upload(&w, "source=okta", whole).await.says(400, "source");
    assert_eq!(w.get("/users").by(&w.root).await.items().len(), 2);
}

#[tokio::test]
async fn no_spelling_of_nothing_and_no_short_row_grants_anything_in_silence() {
    let w = World::start().await;
    let counts = async |file: String| {
        let report = upload(&w, "dry_run=true", file).await.is(200);
        json!(["users", "unverified", "disabled", "warnings"].map(|name| &report["summary"][name]))
    };
    for nothing in ["[NULL]", "<null>", "None", "NaT", "#N/A", "-", "NULL"] {
        let row = |heading: &str| format!("email,{heading}\na@example.com,{nothing}\n");
        assert_eq!(counts(row("email_confirmed_at")).await, json!([1, 1, 0, 0]), "{nothing}");
        assert_eq!(counts(row("email_verified")).await, json!([1, 1, 0, 0]), "{nothing}");
        assert_eq!(counts(row("is_active")).await, json!([1, 0, 1, 1]), "{nothing}");
        assert_eq!(counts(row("deleted_at")).await, json!([1, 0, 0, 0]), "{nothing}");
    }
    for (file, expected) in [
        ("email,confirmed_at\na@example.com,0000-00-00 00:00:00\n", [1, 1, 0, 0]),
        ("email,name,blocked\na@example.com,Pat\n", [1, 0, 0, 1]),
        ("email,UserStatus\na@example.com,UNCONFIRMED\n", [1, 1, 0, 0]),
        ("email,state\na@example.com,blocked\nb@example.com,Ohio\n", [2, 0, 1, 0]),
        ("email,credentials\na@example.com,PhD\n", [1, 0, 0, 0]),
        (r#"[{"model": "mail.smtp", "pk": 1, "fields": {"email": "a@example.com", "password": "x"}}]"#, [0; 4]),
    ] {
        assert_eq!(counts(file.to_owned()).await, json!(expected), "{file}");
    }
    upload(&w, "", r#"[{"realm": "master", "users": []}]"#).await.says(200, "Keycloak realm");
}
