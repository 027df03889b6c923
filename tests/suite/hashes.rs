//! Other systems' password hashes. `tests/deploy` adds those that Django and passlib really make.

use aegis_shared::model::password_hash::import;
use aegis_shared::model::secret::Secret;
use aws_lc_rs::pbkdf2;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::harness::*;

async fn stored_hash(w: &World, email: &str) -> String {
    let export = w.get("/users/export?format=jsonl").by(&w.root).await.body;
    let row: Value = serde_json::from_str(export.lines().find(|line| line.contains(email)).unwrap()).unwrap();
    row["password_hash"].as_str().unwrap().to_owned()
}

fn keycloak(password: &str) -> String {
    let (salt, mut derived) = ([7; 16], [0; 64]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA512, 1000.try_into().unwrap(), &salt, password.as_bytes(), &mut derived);
    let secret = json!({"value": STANDARD.encode(derived), "salt": STANDARD.encode(salt), "additionalParameters": {}});
    json!({"type": "password", "secretData": secret.to_string(), "credentialData": json!({"hashIterations": 1000, "algorithm": "pbkdf2-sha512"}).to_string()}).to_string()
}

#[tokio::test]
async fn an_imported_hash_verifies_and_is_upgraded_at_the_first_sign_in() {
    let w = World::start().await;
    let bcrypt = |prefix: &str, tail: &str| format!("${prefix}$04$abcdefghijklmnopqrstuu{tail}");
    let cases = [
        ("a".repeat(100), bcrypt("2b", "BzzIgyKkz7xMWYSzkIjUSnxEQFQ0WNe")),
        ("a".repeat(71) + "\u{e9}", bcrypt("2b", "oVx8RufeJl2sf6nnK3ltb8OHjZZZsny")),
        ("gru\u{308}n-Tee-42".into(), bcrypt("2b", "NAgPPBgfnoapAS6OVcx2bjoe4uVRSna")),
        ("gr\u{fc}n-Tee-42".into(), bcrypt("2b", "t41JWtJ6ekb2JZkVebc1lDfD3gSeyhm")),
        ("correct horse".into(), bcrypt("2a", "jydOTSfIH/d5oUHpsygqV5X9xJLQc6e")),
        ("correct horse".into(), bcrypt("2b", "jydOTSfIH/d5oUHpsygqV5X9xJLQc6e")),
        ("correct horse".into(), bcrypt("2y", "jydOTSfIH/d5oUHpsygqV5X9xJLQc6e")),
        ("correct horse".into(), bcrypt("2x", "jydOTSfIH/d5oUHpsygqV5X9xJLQc6e")),
        ("correct horse".into(), keycloak("correct horse")),
    ];
    for (index, (password, hash)) in cases.iter().enumerate() {
        let email = format!("case{index}@example.com");
        assert_eq!(
            w.post("/users/import", json!({"email": email, "password_hash": hash})).by(&w.root).await["created"],
            1
        );
        assert_eq!(
            [w.login(&email, "wrong").await.status, w.login(&email, password).await.status],
            [401, 200],
            "{hash}"
        );
        assert!(stored_hash(&w, &email).await.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        // The whole of a long password counts from now on.
        assert_eq!(
            [w.login(&email, &format!("{password}a")).await.status, w.login(&email, password).await.status],
            [401, 200]
        );
    }
}

#[tokio::test]
async fn bcrypt_can_be_chosen_and_leaves_long_passwords_to_argon2() {
    let w = World::with(&[("PASSWORD_HASH", "bcrypt")]).await;
    assert!(stored_hash(&w, ROOT_EMAIL).await.starts_with("$2b$12$"));
    w.post("/users", json!({"email": "long@example.com", "password": PASSWORD.repeat(4)})).by(&w.root).await.is(201);
    assert!(stored_hash(&w, "long@example.com").await.starts_with("$argon2id$"));
}

#[test]
fn absurd_costs_and_unknown_formats_are_refused() {
    let tail = "c2FsdHNhbHRzYWx0$aGFzaGhhc2hoYXNoaGFzaGhhc2g";
    assert!(import(&format!("$argon2id$v=19$m=65536,t=3,p=4${tail}")).is_ok());
    for costs in [
        "$argon2id$v=19$m=4194304,t=1,p=1",
        "$argon2id$v=19$m=65536,t=9999,p=1",
        "$scrypt$ln=30,r=8,p=1",
        "$pbkdf2-sha256$99999999999",
        "pbkdf2_sha256$900000000",
    ] {
        assert!(import(&format!("{costs}${tail}")).is_err_and(|problem| problem.contains("too high")), "{costs}");
    }
    assert!(
        import("$2b$31$abcdefghijklmnopqrstuujydOTSfIH/d5oUHpsygqV5X9xJLQc6e")
            .is_err_and(|problem| problem.contains("too high"))
    );
    for hash in ["hunter2", "5f4dcc3b5aa765d61d8327deb882cf99", "$1$salt$hash", "$2b$04$short", "{}"] {
        assert!(import(hash).is_err_and(|problem| problem.contains("known format")), "{hash}");
    }
}

/// Each hash is one that its makers publish: Firebase's scrypt, Supabase Auth, ASP.NET Core's tests, Spring Security's
/// reference and phpass. The one of WordPress 6.8 is from a demo site.
#[test]
fn the_published_hashes_of_other_systems_match_their_password_and_no_other() {
    let cases = [
        (
            "mytestpassword",
            "$fbscrypt$v=1,n=14,r=8,p=1,ss=Bw==,sk=ou9tdYTGyYm8kuR6Dt0Bp0kDuAYoXrK16mbZO4yGwAn3oLspjnN0/c41v8xZnO1n14J3MjKj1b2g6AUCAlFwMw==$C0sHCg9ek77hsg==$zKVTMvnWVw5BBOZNUdnsalx4c4c7y/w7IS5p6Ut2+CfEFFlz37J9huyQfov4iizN8dbjvEJlM5tQaJP84+hfTw==",
        ),
        ("my password", "ANXrDknc7fGPpigibZXXZFMX4aoqz44JveK6jQuwY3eH/UyPhvr5xTPeGYEckLxz9A=="),
        ("my password", "AQAAAAAAAAD6AAAAEAhftMyfTJylOlZT+eEotFXd1elee8ih5WsjXaR3PA9M"),
        ("my password", "AQAAAAEAACcQAAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw=="),
        ("my password", "AQAAAAIAAAAyAAAAEOMwvh3+FZxqkdMBz2ekgGhwQ4B6pZWND6zgESBuWiHw"),
        ("test12345", "$P$9IQRaTwmfeRo7ud9Fh4E2PdI0S3r.L0"),
        ("admin", "$wp$2y$10$Q1xinFjrZeLWJBvxviIL6u834Fu.evIEFHAUVisQ5O.w9Dm0sMdES"),
        ("password", "{bcrypt}$2a$10$dXJ3SW6G7P50lGmMkkmwe.20cQQubK3.HZWzG3YB1tlRy.fqvM/BG"),
        ("password", "{pbkdf2}5d923b44a6d129f3ddf3e3c8d29412723dcbde72445e8ef6bf3b508fbf17fa4ed4d6b99ca763d8dc"),
        (
            "password",
            "{scrypt}$e0801$8bWJaSu2IKSn9Z9kM+TPXfOc/9bdYSrN1oD9qfVThWEwdRTnO7re7Ei+fUZRJ68k9lTyuTeUp4of4g24hHnazw==$OAOec05+bXxvuu/1qZ6NUR+xQYvYv7BeL1QxwRpY5Pc=",
        ),
        ("password", "{sha256}97cde38028ad898ebc02e690819fa220e88c62e0699403e94fff291cfffaf8410849f27605abcbc0"),
    ];
    for (password, hash) in cases {
        let stored = import(hash).unwrap_or_else(|problem| panic!("{hash} {problem}"));
        let matches = |typed: &str| stored.verify(&Secret::new(typed), &mut Default::default());
        assert!(matches(password) && !matches(&format!("{password}x")), "{hash}");
        assert!(stored.is_outdated(&Secret::new(password), aegis_shared::model::settings::HashScheme::Argon2id));
    }
    for refused in [
        "{noop}password",
        "{MD5}X03MO1qnZdYdgyfeuILPmQ==",
        "$P$zIQRaTwmfeRo7ud9Fh4E2PdI0S3r.L0",
        "AQAAAAF/////AAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw==",
    ] {
        assert!(import(refused).is_err(), "{refused}");
    }
}
