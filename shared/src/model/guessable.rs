//! Passwords that a guesser tries early, by zxcvbn's lists and patterns. Nothing is asked of any outside service.

use unicode_normalization::UnicodeNormalization;

use super::secret::Secret;
use super::user::User;

/// A password that is expected within this many guesses is common.
const GUESSES: u64 = 100_000_000;
const SHORTEST_WORD: usize = 3;
/// The estimate's cost grows steeply with length.
const ESTIMATED_CHARACTERS: usize = 64;

fn is_common(text: &str, own_words: &[&str]) -> bool {
    let start: String = text.chars().take(ESTIMATED_CHARACTERS).collect();
    zxcvbn::zxcvbn(&start, own_words).guesses() < GUESSES
}

/// Why the password is too easy to guess for this user, if it is.
pub fn flaw(password: &Secret, user: &User) -> Option<&'static str> {
    let password: String = password.expose().nfkc().collect();
    // A mark or two at the end is how people meet a rule about special characters.
    let mark = |c: char| c.is_ascii_punctuation();
    let stem = (0..2).fold(password.as_str(), |text, _| text.strip_suffix(mark).unwrap_or(text));
    if is_common(stem, &[]) {
        return Some("is too common, or too close to a common one");
    }
    let names = [
        Some(user.email.as_str()),
        user.name.as_ref().map(|name| name.as_str()),
        user.username.as_ref().map(|name| name.as_str()),
    ];
    let names = names.into_iter().flatten().collect::<Vec<_>>().join(" ").nfkc().collect::<String>().to_lowercase();
    let mut words: Vec<_> = names.split(|c: char| !c.is_alphabetic()).collect();
    words.retain(|word| word.chars().count() >= SHORTEST_WORD);
    words.sort_by_key(|word| std::cmp::Reverse(word.len()));
    // The name may be in the password, as long as the rest is no mere trimming.
    let lower = password.to_lowercase();
    let rest = words.iter().fold(lower.clone(), |rest, word| rest.replace(word, ""));
    let trimming = rest != lower && is_common(&rest.replace(|c: char| !c.is_alphanumeric(), ""), &[]);
    (trimming || is_common(&password, &words)).then_some("is made of your name or address")
}
