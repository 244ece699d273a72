//! The text that has been given for each setting, before it is parsed.

use std::collections::BTreeMap;

use super::{error::Error, value::Setting};

/// The origin of a value that the user did not give.
pub(super) const DEFAULT_ORIGIN: &str = "default";

/// The text of one setting.
#[derive(Clone)]
struct Given {
    text: String,
    /// Where the text came from, for an error to name: a file and line, a variable or a flag.
    origin: String,
}

/// The settings that have been given, by key.
#[derive(Clone, Default)]
pub(super) struct GivenValues(BTreeMap<&'static str, Given>);

impl GivenValues {
    /// Sets the text of `key`, over whatever it had.
    pub(super) fn insert(&mut self, key: &'static str, text: &str, origin: &str) {
        let given = Given {
            text: text.to_owned(),
            origin: origin.to_owned(),
        };
        self.0.insert(key, given);
    }

    /// Takes every value of `overrides`, over whatever its key had.
    pub(super) fn override_with(&mut self, overrides: Self) {
        self.0.extend(overrides.0);
    }

    /// The text that was given for `key`, which may be empty.
    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|given| given.text.as_str())
    }

    /// Parses the text of `key`, or `default` if none was given.
    pub(super) fn parse<T: Setting>(&self, key: &str, default: &str) -> Result<T, Error> {
        let text = self.text(key).unwrap_or(default);
        if let Some(value) = T::parse(text) {
            return Ok(value);
        }

        let origin = match self.0.get(key) {
            Some(given) => given.origin.as_str(),
            None => DEFAULT_ORIGIN,
        };
        let expected = T::EXPECTED;
        let problem = format!("{origin}: {key} must be {expected}, not {text:?}");
        Err(Error::new(problem))
    }
}
