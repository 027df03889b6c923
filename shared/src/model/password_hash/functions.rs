//! The functions behind password hashes, each with a bound on its cost.

use std::num::NonZeroU32;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};
use aws_lc_rs::{digest, hmac, pbkdf2};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use md5::{Digest, Md5};

use crate::model::secret::{same, sha256};

const MAX_MEMORY_KIB: u64 = 256 * 1024;
pub(super) const UNKNOWN: &str = "is not a hash in a known format";
pub(super) const TOO_COSTLY: &str = "has a cost too high to check during a sign-in";

/// Argon2's working memory. Keeping it between hashes saves faulting in 19 MiB each time.
#[derive(Default)]
pub struct Workspace(Vec<Block>);

pub(super) enum Function {
    Argon2(Algorithm, Version, Params),
    Pbkdf2(pbkdf2::Algorithm, NonZeroU32),
    Scrypt(scrypt::Params),
    /// Firebase's: scrypt gives the key under which this, the project's signer key, is encrypted.
    FirebaseScrypt(scrypt::Params, Vec<u8>),
    /// WordPress's before 6.8: MD5, again and again, this many times.
    Phpass(u32),
    /// LDAP's `{SSHA}` and its kin: one digest of the password and then the salt.
    Salted(&'static digest::Algorithm),
    /// Spring's `{sha256}`: 1,024 digests, the first of the salt and then the password.
    SpringSha256,
}

/// What a system does to a password before bcrypt, which reads only 72 bytes.
#[derive(Clone, Copy)]
pub(super) enum Before {
    Nothing,
    DjangoSha256,
    WordPressHmac,
}

pub(super) enum Parsed {
    Bcrypt { hash: String, before: Before },
    Derived { function: Function, salt: Vec<u8>, output: Vec<u8> },
}

pub(super) type Parsing<T> = std::result::Result<T, &'static str>;

impl Parsed {
    pub(super) fn is_quick(&self) -> bool {
        let Self::Derived { function, .. } = self else { return false };
        match function {
            Function::Pbkdf2(_, rounds) => rounds.get() < 20_000,
            Function::Phpass(_) | Function::Salted(_) | Function::SpringSha256 => true,
            Function::Argon2(..) | Function::Scrypt(_) | Function::FirebaseScrypt(..) => false,
        }
    }

    pub(super) fn matches(&self, password: &[u8], workspace: &mut Workspace) -> bool {
        match self {
            Self::Bcrypt { hash, before } => {
                let input = match before {
                    Before::Nothing => password.to_vec(),
                    Before::DjangoSha256 => hex::encode(sha256(password)).into(),
                    Before::WordPressHmac => {
                        let key = hmac::Key::new(hmac::HMAC_SHA384, b"wp-sha384");
                        STANDARD.encode(hmac::sign(&key, password.trim_ascii())).into()
                    }
                };
                bcrypt::verify(input, hash).unwrap_or(false)
            }
            Self::Derived { function, salt, output } => {
                function.derive(password, salt, output.len(), workspace).is_some_and(|derived| same(derived, output))
            }
        }
    }
}

impl Function {
    pub(super) fn derive(
        &self,
        password: &[u8],
        salt: &[u8],
        length: usize,
        workspace: &mut Workspace,
    ) -> Option<Vec<u8>> {
        let mut output = vec![0; length];
        match self {
            Self::Argon2(algorithm, version, params) => {
                workspace.0.resize(params.block_count(), Block::default());
                workspace.0.shrink_to_fit();
                let argon2 = Argon2::new(*algorithm, *version, params.clone());
                let hashed = argon2.hash_password_into_with_memory(password, salt, &mut output, &mut workspace.0);
                // A single pass leaves its first blocks behind, which would allow cheap guessing if ever disclosed.
                if params.t_cost() == 1 {
                    workspace.0.fill(Block::default());
                }
                hashed.ok()?;
            }
            Self::Pbkdf2(algorithm, rounds) => pbkdf2::derive(*algorithm, *rounds, salt, password, &mut output),
            Self::Scrypt(params) => scrypt::scrypt(password, salt, params, &mut output).ok()?,
            Self::FirebaseScrypt(params, signer_key) => {
                let mut key = [0; 32];
                scrypt::scrypt(password, salt, params, &mut key).ok()?;
                let cipher = EncryptingKey::ctr(UnboundCipherKey::new(&AES_256, &key).ok()?).ok()?;
                output.clone_from(signer_key);
                cipher.less_safe_encrypt(&mut output, EncryptionContext::Iv128([0; 16].into())).ok()?;
            }
            Self::Phpass(rounds) => {
                // WordPress trims a password before it hashes it.
                let with_password =
                    |start: &[u8]| Md5::new().chain_update(start).chain_update(password.trim_ascii()).finalize();
                output = (0..*rounds).fold(with_password(salt), |last, _| with_password(&last)).to_vec();
            }
            Self::Salted(algorithm) => output = digest::digest(algorithm, &[password, salt].concat()).as_ref().to_vec(),
            Self::SpringSha256 => {
                output = (1..1024).fold(sha256([salt, password].concat()), |last, _| sha256(last)).to_vec()
            }
        }
        Some(output)
    }
}

pub(super) fn argon2(name: &str, version: u32, memory: u32, passes: u32, lanes: u32) -> Parsing<Function> {
    let kib = u64::from(memory);
    if kib > MAX_MEMORY_KIB || kib * u64::from(passes) > 4 * MAX_MEMORY_KIB || lanes > 16 {
        return Err(TOO_COSTLY);
    }
    let params = Params::new(memory, passes, lanes, None).map_err(|_| UNKNOWN)?;
    Ok(Function::Argon2(name.parse().map_err(|_| UNKNOWN)?, version.try_into().map_err(|_| UNKNOWN)?, params))
}

pub(super) fn pbkdf2(name: &str, rounds: u32) -> Parsing<Function> {
    let algorithm = match name {
        "pbkdf2" | "pbkdf2-sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
        "pbkdf2-sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
        "pbkdf2-sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
        _ => return Err(UNKNOWN),
    };
    if rounds > 3_000_000 {
        Err(TOO_COSTLY)
    } else {
        Ok(Function::Pbkdf2(algorithm, NonZeroU32::new(rounds).ok_or(UNKNOWN)?))
    }
}

pub(super) fn scrypt(log_n: u32, block: u32, lanes: u32) -> Parsing<scrypt::Params> {
    if log_n > 20 || block > 32 || lanes > 16 {
        return Err(TOO_COSTLY);
    }
    let kib = (u64::from(block) << log_n) / 8;
    if kib > MAX_MEMORY_KIB || kib * u64::from(lanes) > 2 * MAX_MEMORY_KIB {
        return Err(TOO_COSTLY);
    }
    scrypt::Params::new(log_n.try_into().map_err(|_| UNKNOWN)?, block, lanes).map_err(|_| UNKNOWN)
}
