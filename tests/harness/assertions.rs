//! Assertions whose failure shows what was found instead.

use std::fmt::Debug;

use actrix_client::Error;

/// Asserts that `outcome` is a refusal with this code, whose message contains `words`.
#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, Error>, code: u16, words: &str) {
    let Err(error) = outcome else {
        panic!("expected {code} with {words:?}, got success");
    };

    let is_expected = match &error {
        Error::Refused(refusal) => refusal.code == code && refusal.message.contains(words),
        _ => false,
    };
    assert!(is_expected, "expected {code} with {words:?}, got {error:?}");
}

/// Asserts that `text` contains `words`.
#[track_caller]
pub fn assert_contains(text: impl AsRef<str> + Debug, words: &str) {
    assert!(
        text.as_ref().contains(words),
        "{words:?} is not in {text:?}"
    );
}
