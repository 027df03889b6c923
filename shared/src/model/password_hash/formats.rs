//! How other systems write a hash down.

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde_json::Value;

use super::functions::{Before, Function, Parsed, Parsing, TOO_COSTLY, UNKNOWN, argon2, pbkdf2, scrypt};

pub(super) fn parse(hash: &str) -> Parsing<Parsed> {
    if let Some(rest) = hash.strip_prefix('{') {
        let labelled = rest.split_once('}').filter(|_| !rest.trim_start().starts_with('"'));
        return labelled.map_or_else(|| keycloak(hash), |(label, rest)| labelled_hash(label, rest));
    }
    // Django puts its hasher's name in front of the usual form, and WordPress `$wp`.
    let wrappers =
        [("bcrypt_sha256$", Before::DjangoSha256), ("bcrypt$", Before::Nothing), ("$wp", Before::WordPressHmac)];
    let unwrapped = wrappers.into_iter().find_map(|(start, before)| Some((hash.strip_prefix(start)?, before)));
    let (hash, before) = unwrapped.filter(|(rest, _)| rest.starts_with("$2")).unwrap_or((hash, Before::Nothing));
    let hash = hash.strip_prefix("argon2").filter(|rest| rest.starts_with("$argon2")).unwrap_or(hash);
    match *hash.split('$').collect::<Vec<_>>() {
        ["", "2a" | "2b" | "2x" | "2y", cost, _] => {
            hash.parse::<bcrypt::HashParts>().map_err(|_| UNKNOWN)?;
            match number(cost)? {
                4..=15 => Ok(Parsed::Bcrypt { hash: hash.to_owned(), before }),
                0..=3 => Err(UNKNOWN),
                _ => Err(TOO_COSTLY),
            }
        }
        ["", name, version, costs, salt, output] if name.starts_with("argon2") => {
            let function = argon2(name, cost(version, "v")?, cost(costs, "m")?, cost(costs, "t")?, cost(costs, "p")?);
            derived(function?, base64(salt)?, output)
        }
        ["", name, costs, salt, output] if name.starts_with("argon2") => {
            derived(argon2(name, 16, cost(costs, "m")?, cost(costs, "t")?, cost(costs, "p")?)?, base64(salt)?, output)
        }
        ["", "scrypt", costs, salt, output] => derived(
            Function::Scrypt(scrypt(cost(costs, "ln")?, cost(costs, "r")?, cost(costs, "p")?)?),
            base64(salt)?,
            output,
        ),
        ["", "fbscrypt", costs, salt, output] => {
            let (key, salt) = (base64(entry(costs, "sk")?)?, [base64(salt)?, base64(entry(costs, "ss")?)?].concat());
            let params = scrypt(cost(costs, "n")?, cost(costs, "r")?, cost(costs, "p")?)?;
            let fits = key.len() == base64(output)?.len();
            derived(Function::FirebaseScrypt(params, key), salt, Some(output).filter(|_| fits).ok_or(UNKNOWN)?)
        }
        ["", "P" | "H", rest] => phpass(rest),
        [method, salt, output] if method.contains(':') => werkzeug(method, salt, output),
        [whole] => asp_net(&base64(whole)?),
        ["scrypt", n, salt, r, p, output] => derived(scrypt_of_size(n, r, p)?, salt.into(), output),
        ["", name, rounds, salt, output] => {
            derived(pbkdf2(name, cost(rounds, "i").or_else(|_| number(rounds))?)?, base64(salt)?, output)
        }
        [name, rounds, salt, output] => derived(pbkdf2(&name.replace('_', "-"), number(rounds)?)?, salt.into(), output),
        _ => Err(UNKNOWN),
    }
}

fn scrypt_of_size(n: &str, r: &str, p: &str) -> Parsing<Function> {
    let n = Some(number(n)?).filter(|n| n.is_power_of_two()).ok_or(UNKNOWN)?;
    scrypt(n.ilog2(), number(r)?, number(p)?).map(Function::Scrypt)
}

fn from_hex(text: &str) -> Parsing<Vec<u8>> {
    hex::decode(text).map_err(|_| UNKNOWN)
}

fn werkzeug(method: &str, salt: &str, output: &str) -> Parsing<Parsed> {
    let function = match *method.split(':').collect::<Vec<_>>() {
        ["pbkdf2", digest, rounds] => pbkdf2(&format!("pbkdf2-{digest}"), number(rounds)?)?,
        ["scrypt", n, r, p] => scrypt_of_size(n, r, p)?,
        _ => return Err(UNKNOWN),
    };
    checked(function, salt.into(), from_hex(output)?)
}

/// One character for the cost, 8 of salt and 22 of hash, in a base64 that starts at the low bits.
fn phpass(text: &str) -> Parsing<Parsed> {
    const ALPHABET: &[u8] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    let value = |letter: &u8| {
        ALPHABET.iter().zip(0u32..).find(|(known, _)| *known == letter).map(|(_, value)| value).ok_or(UNKNOWN)
    };
    let Some(([cost, salt @ ..], hash)) = text.as_bytes().split_first_chunk::<9>().filter(|_| text.len() == 31) else {
        return Err(UNKNOWN);
    };
    let mut output = Vec::new();
    for group in hash.chunks(4) {
        let bits = group.iter().rev().try_fold(0, |bits, letter| value(letter).map(|low| bits << 6 | low))?;
        output.extend(bits.to_le_bytes().into_iter().take(group.len() - 1));
    }
    match value(cost)? {
        cost @ 7..=20 => checked(Function::Phpass(1 << cost), salt.to_vec(), output),
        0..7 => Err(UNKNOWN),
        _ => Err(TOO_COSTLY),
    }
}

/// ASP.NET Identity: a version, in version 3 three big-endian numbers, then the salt and the key.
fn asp_net(bytes: &[u8]) -> Parsing<Parsed> {
    let word = |place: usize| bytes.get(1 + 4 * place..)?.first_chunk().copied().map(u32::from_be_bytes);
    let (function, start, salt_length) = match (bytes.first(), word(0), word(1), word(2)) {
        (Some(0), ..) if bytes.len() == 49 => (pbkdf2("pbkdf2-sha1", 1000)?, 1, 16),
        (Some(1), Some(digest), Some(rounds), Some(length)) => {
            let name = ["pbkdf2-sha1", "pbkdf2-sha256", "pbkdf2-sha512"].get(digest as usize).ok_or(UNKNOWN)?;
            (pbkdf2(name, rounds)?, 13, length as usize)
        }
        _ => return Err(UNKNOWN),
    };
    salt_first(function, bytes.get(start..).ok_or(UNKNOWN)?, salt_length)
}

fn salt_first(function: Function, bytes: &[u8], salt_length: usize) -> Parsing<Parsed> {
    let (salt, output) = bytes.split_at_checked(salt_length).ok_or(UNKNOWN)?;
    checked(function, salt.to_vec(), output.to_vec())
}

/// `{label}rest`, from Spring Security or LDAP. Spring stores no costs for PBKDF2, so its defaults are taken.
fn labelled_hash(label: &str, rest: &str) -> Parsing<Parsed> {
    let salted = |algorithm: &'static digest::Algorithm| {
        let bytes = base64(rest)?;
        let (output, salt) = bytes.split_at_checked(algorithm.output_len).ok_or(UNKNOWN)?;
        checked(Function::Salted(algorithm), salt.to_vec(), output.to_vec())
    };
    let (name, version) = label.split_once('@').unwrap_or((label, ""));
    match (name.to_ascii_lowercase().as_str(), version, rest.split('$').collect::<Vec<_>>().as_slice()) {
        ("bcrypt" | "argon2" | "crypt", _, ["", ..]) => parse(rest),
        ("ldap", "", _) if rest.to_ascii_uppercase().starts_with("{SSHA") => parse(rest),
        ("ssha", ..) => salted(&digest::SHA1_FOR_LEGACY_USE_ONLY),
        ("ssha256", ..) => salted(&digest::SHA256),
        ("ssha512", ..) => salted(&digest::SHA512),
        ("sha256", "", _) => salt_first(Function::SpringSha256, &from_hex(rest)?, 8),
        ("pbkdf2", "", _) if rest.len() == 80 => salt_first(pbkdf2("pbkdf2-sha1", 185_000)?, &from_hex(rest)?, 8),
        ("pbkdf2", _, _) if rest.len() == 96 => salt_first(pbkdf2("pbkdf2-sha256", 310_000)?, &from_hex(rest)?, 16),
        ("scrypt", _, ["", costs, salt, output]) => {
            let costs = u32::from_str_radix(costs, 16).map_err(|_| UNKNOWN)?;
            derived(Function::Scrypt(scrypt(costs >> 16, costs >> 8 & 0xff, costs & 0xff)?), base64(salt)?, output)
        }
        _ => Err(UNKNOWN),
    }
}

/// One entry of `credentials` in a Keycloak export. Its two halves are JSON inside JSON strings. Before version 8 it
/// had none, and its fields stood in the entry itself.
fn keycloak(credential: &str) -> Parsing<Parsed> {
    let credential: Value = serde_json::from_str(credential).map_err(|_| UNKNOWN)?;
    let half = |name: &str| match credential.get(name) {
        Some(Value::String(text)) => serde_json::from_str::<Value>(text).map_err(|_| UNKNOWN),
        other => Ok(other.unwrap_or(&credential).clone()),
    };
    let (secret, data) = (half("secretData")?, half("credentialData")?);
    let text =
        |value: &Value, path: &str| value.pointer(path).and_then(Value::as_str).map(str::to_owned).ok_or(UNKNOWN);
    let extra = |name: &str| text(&data, &format!("/additionalParameters/{name}/0"));
    let output = text(&secret, "/hashedSaltedValue").or_else(|_| text(&secret, "/value"))?;
    // From a widely used extension.
    if text(&data, "/algorithm")? == "bcrypt" && output.starts_with("$2") {
        return parse(&output);
    }
    let rounds = number(&data.get("hashIterations").ok_or(UNKNOWN)?.to_string())?;
    let function = match text(&data, "/algorithm")?.as_str() {
        "argon2" => {
            let version = if extra("version")? == "1.0" { 16 } else { 19 };
            let (memory, lanes) = (number(&extra("memory")?)?, number(&extra("parallelism")?)?);
            argon2(&format!("argon2{}", extra("type")?), version, memory, rounds, lanes)?
        }
        other => pbkdf2(other, rounds)?,
    };
    derived(function, base64(&text(&secret, "/salt")?)?, &output)
}

fn derived(function: Function, salt: Vec<u8>, output: &str) -> Parsing<Parsed> {
    checked(function, salt, base64(output)?)
}

fn checked(function: Function, salt: Vec<u8>, output: Vec<u8>) -> Parsing<Parsed> {
    let salted = salt.len() >= if matches!(function, Function::Argon2(..)) { 8 } else { 1 };
    if salted && (16..=64).contains(&output.len()) {
        Ok(Parsed::Derived { function, salt, output })
    } else {
        Err(UNKNOWN)
    }
}

fn number(text: &str) -> Parsing<u32> {
    let digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if digits { text.parse().map_err(|_| TOO_COSTLY) } else { Err(UNKNOWN) }
}

/// One value from a list such as `m=19456,t=2,p=1`.
fn entry<'a>(list: &'a str, name: &str) -> Parsing<&'a str> {
    list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).ok_or(UNKNOWN)
}

fn cost(list: &str, name: &str) -> Parsing<u32> {
    number(entry(list, name)?)
}

/// Standard base64, padded or not; passlib writes `.` for `+`.
fn base64(text: &str) -> Parsing<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('.', "+")).map_err(|_| UNKNOWN)
}
