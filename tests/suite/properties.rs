//! Seeded property tests of the rules, and fuzzing of the parsers that we wrote. PROPTEST_CASES lengthens a run.

use aegis_shared::model::app::claim_map::{ClaimMap, context_key};
use aegis_shared::model::id::UserId;
use aegis_shared::model::lockout::{Attempts, Guessed, Lock, LockoutPolicy, Reservation};
use aegis_shared::model::name::{Email, Username};
use aegis_shared::model::origin::Origins;
use aegis_shared::model::permission::Permission;
use aegis_shared::model::quota::{Quota, Take};
use aegis_shared::model::role::Role;
use aegis_shared::model::text::{csv_line, decode};
use aegis_shared::model::time::Time;
use aegis_shared::model::token::Token;
use aegis_shared::model::{import_file, network, password_hash, totp};
use aegis_sso::saml::{certificate, metadata, response, xml};
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

const JSON_PIECES: &str = "{¦}¦[¦]¦,¦:¦\"¦\\¦\n¦users¦é";

/// Text made of the pieces that a parser cares about, which reaches further than random characters.
fn soup(pieces: &'static str) -> impl Strategy<Value = String> {
    let pieces: Vec<_> = pieces.split('¦').map(str::to_owned).collect();
    vec(prop_oneof![8 => select(pieces), 1 => "\\PC{0,2}", 1 => "[\\x00-\\x20]"], 0..14)
        .prop_map(|parts| parts.concat())
}

fn permission() -> impl Strategy<Value = Permission> {
    "((a|b|\\*):(read|write|\\*)|tenant\\.[xy]|own\\.read)".prop_map(|text| Permission::parse(&text).unwrap())
}

fn json_value() -> impl Strategy<Value = Value> {
    let leaf =
        prop_oneof![Just(Value::Null), any::<i32>().prop_map(Value::from), soup(JSON_PIECES).prop_map(Value::from)];
    leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::from),
            vec((soup(JSON_PIECES), inner), 0..3).prop_map(|members| Value::Object(members.into_iter().collect())),
        ]
    })
}

fn role() -> impl Strategy<Value = Role> {
    (1..60u8, btree_set(permission(), 0..5)).prop_map(|(level, permissions)| Role {
        level,
        permissions,
        ..Role::none()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_capped_role_holds_exactly_what_both_hold(own in role(), ceiling in role(), wanted in permission()) {
        let capped = own.capped_by(&ceiling);
        prop_assert_eq!(capped.holds(&wanted), own.holds(&wanted) && ceiling.holds(&wanted));
        prop_assert_eq!(capped.level, own.level.min(ceiling.level));
    }

    #[test]
    fn a_role_that_can_be_handed_out_adds_nothing(giver in role(), given in role(), wanted in permission()) {
        prop_assert!(giver.check_hands_out(&given).is_err() || (given.level < giver.level && (!given.holds(&wanted) || giver.holds(&wanted))));
    }

    #[test]
    fn a_granted_scope_is_both_asked_for_and_held(asked in vec(permission(), 0..5), role in role()) {
        let asked: Vec<_> = asked.into_iter().filter(Permission::is_for_service).collect();
        let granted = aegis_shared::model::oauth::held_scopes(asked.iter().map(Permission::as_str), &role);
        for scope in granted.iter().map(|scope| Permission::parse(scope).unwrap()) {
            prop_assert!(role.holds(&scope) && asked.iter().any(|wanted| wanted.covers(&scope)));
        }
        prop_assert!(asked.iter().all(|wanted| !role.holds(wanted) || granted.contains(&wanted.to_string())));
    }

    #[test]
    fn guesses_in_any_order_get_no_more_checks_than_the_threshold(threshold in 1..6u32, steps in vec(any::<bool>(), 0..40)) {
        let (policy, now) = (LockoutPolicy { threshold, seconds: 900 }, Time::from_seconds(1000));
        let (mut attempts, mut checking, mut checks) = (Attempts::none(UserId::parse("u").unwrap()), Vec::new(), 0);
        let (lock, other) = (Lock { secret: Guessed::Code(None), browser: None }, Lock { secret: Guessed::Password, browser: None });
        for (slot, starts) in steps.into_iter().enumerate() {
            // Showing another secret buys no guesses.
            prop_assert_eq!(attempts.reserve(&other, "other", policy, now), Reservation::Granted);
            attempts.pass(&other, "other");
            if starts && attempts.reserve(&lock, &slot.to_string(), policy, now) == Reservation::Granted {
                checking.push(slot.to_string());
                checks += 1;
            } else if let Some(slot) = checking.pop() {
                attempts.fail(&lock, &slot, policy, now);
            }
        }
        prop_assert!(checks <= threshold);
        prop_assert_eq!(attempts.locked_until(policy, now.plus(900)), None);
    }

    #[test]
    fn an_instance_grants_only_what_it_leased_and_leases_a_small_share(limit in 1..3000u32, requests in 0..400usize) {
        let (mut quota, mut leased, mut granted) = (Quota::default(), 0, 0);
        while granted < requests {
            match quota.take(1, limit) {
                Take::Granted => granted += 1,
                Take::Lease(units) => {
                    prop_assert!(units >= 1 && units <= (limit / 10).max(1));
                    leased += units as usize;
                    quota.add(units);
                }
                Take::Refused => prop_assert!(false, "refused though never exhausted"),
            }
            prop_assert!(granted <= leased);
        }
    }

    #[test]
    fn a_destination_never_leaves_our_origin(next in soup("/¦//¦\\¦.¦..¦evil.example¦id.example.com¦https:¦http:¦@¦%2f¦%5c¦?¦#¦:¦javascript:")) {
        let origins = Origins { own: "https://id.example.com".parse().unwrap(), allowed: Vec::new(), loopback: false };
        if let Some(destination) = origins.destination(&next) {
            prop_assert_eq!(origins.own.join(&destination).unwrap().origin(), origins.own.origin());
            prop_assert!(destination.is_ascii() && !destination.contains(['\r', '\n']));
        }
    }

    #[test]
    fn names_normalise_once_and_for_all(text in soup("Pat¦İ¦ß¦e\u{301}¦@¦.¦example¦com¦<¦>¦mailto:¦+¦\u{200b}"), around in "[a-z]{1,3}") {
        for text in [text.clone(), format!("{around}{text}@example.com")] {
            prop_assert!(Email::parse(&text).ok().is_none_or(|email| Email::parse(email.as_str()) == Ok(email.clone()) && !email.as_str().contains(char::is_whitespace)));
            prop_assert!(Username::parse(&text).ok().is_none_or(|name| Username::parse(name.as_str()) == Ok(name.clone())));
        }
    }

    #[test]
    fn times_survive_printing_and_sort_as_text(a in 0..253_402_300_800_000_000i64, b in 0..253_402_300_800_000_000i64) {
        let (a, b) = (Time::from_micros(a), Time::from_micros(b));
        prop_assert_eq!((Time::parse(&a.to_string()), a.cmp(&b)), (Ok(a), a.to_string().cmp(&b.to_string())));
    }

    #[test]
    fn any_cell_survives_export_and_import_and_none_is_a_formula(name in soup("=¦+¦-¦@¦'¦\"¦,¦;¦a¦é¦1")) {
        let name = name.replace('\r', "").trim().to_owned();
        let line = csv_line(["a@example.com", &name]).unwrap();
        prop_assert!(!b"=+-@\t".contains(&line["\"a@example.com\",\"".len()]));
        let file = [csv_line(["email", "name"]).unwrap(), line].concat();
        let rows: Vec<_> = import_file::rows(file.as_slice()).unwrap().map(|row| row.unwrap().fields.unwrap()["name"].as_str().unwrap().to_owned()).collect();
        prop_assert_eq!(rows, [name]);
    }

    #[test]
    fn an_import_file_gives_rows_in_order_or_a_refusal(text in soup("email¦name¦,¦;¦\t¦\"¦\n¦\r\n¦\r¦{¦}¦[¦]¦:¦a@b.c"), header in select(vec!["", "email,name\n"])) {
        let file = format!("{header}{text}");
        let numbers: Vec<_> = import_file::rows(file.as_bytes()).into_iter().flatten().map_while(Result::ok).map(|row| row.number).collect();
        prop_assert!(numbers.is_sorted_by(|a, b| a < b) && numbers.iter().all(|number| (1..=file.len() as u64 + 1).contains(number)), "{:?}", numbers);
    }

    #[test]
    fn a_json_document_gives_the_users_that_serde_finds_and_a_cut_one_is_refused(
        values in vec(json_value(), 1..4), beside in json_value(), wrapped: bool, pretty: bool, cut: prop::sample::Index,
    ) {
        let users: Vec<_> = values.iter().map(|value| json!({"email": "a@example.com", "x": value})).collect();
        let document = if wrapped { json!({"before": beside, "users": users, "zafter": beside}) } else { json!(users) };
        let text = if pretty { format!("{document:#}") } else { document.to_string() };
        let read = |bytes: &[u8]| -> Option<Vec<_>> {
            import_file::rows(bytes).ok()?.map(|row| Some(Value::from(row.ok()?.fields.ok()?))).collect()
        };
        prop_assert_eq!(read(text.as_bytes()), Some(users));
        prop_assert_eq!(read(&text.as_bytes()[..=cut.index(text.len() - 1)]), None);
    }

    #[test]
    fn no_spelling_of_a_declared_claim_takes_one_of_ours(name in "(?i)(user.id|tenant.id|email.verified|sub|role|amr)x?") {
        let ours = ["user_id", "tenant_id", "email_verified", "sub", "role", "amr"];
        let accepted = ClaimMap::checked(&[(name.clone(), Some("external_id".to_owned()))].into(), None).is_ok();
        prop_assert!(!accepted || !ours.contains(&context_key(&name).to_lowercase().as_str()));
    }

    #[test]
    fn what_a_small_parser_accepts_it_accepts_again(
        text in soup("2026¦-¦12¦/¦T¦ ¦:¦59¦Z¦+¦.¦::¦ffff¦10¦255¦[¦]¦ae_sc¦ae_rt¦usr_1¦aegis_¦GEZDGNBVGY3TQOJQ¦=¦otpauth://totp/x?secret="),
        bytes in vec(any::<u8>(), 0..20),
    ) {
        prop_assert!(Time::parse_end(&text).ok().is_none_or(|time| Time::parse(&time.to_string()) == Ok(time)));
        prop_assert!(network::parse_range(&text).ok().is_none_or(|range| network::parse_range(&range.to_string()) == Ok(range)));
        prop_assert!(Token::parse(&text).is_none_or(|token| Token::parse(token.encode().expose()).is_some()));
        prop_assert!(totp::parse_secret(&text).ok().is_none_or(|secret| totp::code_at(&secret, Time::default()).is_some()));
        prop_assert!(decode(&bytes, None).err().is_none_or(|error| !error.is_fault()));
    }

    #[test]
    fn a_damaged_hash_is_refused_or_matches_nothing(
        hash in select(vec![
            "$argon2id$v=19$m=8,t=1,p=1$c2FsdHNhbHQ$aGFzaGhhc2hoYXNoaGFzaA", "$scrypt$ln=1,r=1,p=1$c2FsdA$aGFzaGhhc2hoYXNoaGFzaA",
            "scrypt$2$salt$1$1$aGFzaGhhc2hoYXNoaGFzaA", "pbkdf2_sha256$1$salt$aGFzaGhhc2hoYXNoaGFzaA", "$2b$04$abcdefghijklmnopqrstuujydOTSfIH/d5oUHpsygqV5X9xJLQc6e",
            "$P$5saltsalthashhashhashhashhashha", "{SSHA}aGFzaGhhc2hoYXNoaGFzaGhhc2hzYWx0", "{pbkdf2}0123", "AQAAAAEAAAABAAAAEHNhbHRzYWx0c2FsdHNhbHRoYXNoaGFzaGhhc2hoYXNo",
            "pbkdf2:sha256:1$salt$00112233445566778899aabbccddeeff", "scrypt:2:1:1$salt$00112233445566778899aabbccddeeff",
        ]),
        at in any::<prop::sample::Index>(),
        damage in "[$,=0-4é]?",
    ) {
        let at = at.index(hash.len());
        let damaged = format!("{}{damage}{}", &hash[..at], &hash[at + 1..]);
        let cheap = !damaged.starts_with("$2b$14");
        prop_assert!(password_hash::import(&damaged).ok().filter(|_| cheap).is_none_or(|stored| !stored.verify(&Default::default(), &mut Default::default())));
    }

    #[test]
    fn xml_soup_is_never_a_response_metadata_or_a_certificate(
        text in soup("<a:Assertion ID='x'>¦</a:Assertion>¦<a:Assertion/>¦<a:EncryptedAssertion/>¦<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'/>¦<!--¦-->¦<![CDATA[¦]]>¦&#0;¦&x;¦<?xml ¦?>¦-----BEGIN CERTIFICATE-----¦MIIB"),
    ) {
        let expected = response::Expected { certificates: &[], key: None, issuer: None, audience: None, recipient: None, allow_sha1: true, now: Time::default() };
        for text in [crate::harness::saml::response(&text), text] {
            prop_assert!(xml::unwrap(&text).and_then(|text| response::verify(&text, &expected)).is_err_and(|error| !error.is_fault()));
            prop_assert!(metadata::read(&text, None).is_err() && certificate::read_all(&text).is_err());
        }
    }
}
