//! The text that has been given for each setting, before it is parsed.

use std::collections::BTreeMap;

use super::{addresses::with_default_port, error::Error, value::Setting};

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
pub(super) struct GivenValues {
    by_key: BTreeMap<&'static str, Given>,
    /// Sentences about what was given and has been ignored, or may have been misread.
    pub warnings: Vec<String>,
}

impl GivenValues {
    /// Sets the text of `key`, over whatever it had.
    pub(super) fn insert(&mut self, key: &'static str, text: &str, origin: &str) {
        let given = Given {
            text: text.to_owned(),
            origin: origin.to_owned(),
        };
        self.by_key.insert(key, given);
    }

    /// Warns of each value that depends on the guess that its file is in Windows-1252.
    pub(super) fn warn_of_guessed_characters(&mut self) {
        for (key, Given { text, origin }) in &self.by_key {
            if !text.is_ascii() {
                self.warnings.push(format!(
                    "{origin}: the file is not UTF-8, so {key} is read as Windows-1252"
                ));
            }
        }
    }

    /// Takes every value of `overrides`, over whatever its key had.
    pub(super) fn override_with(&mut self, overrides: Self) {
        self.by_key.extend(overrides.by_key);
        self.warnings.extend(overrides.warnings);
    }

    /// The text that was given for `key`, which may be empty.
    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.by_key.get(key).map(|given| given.text.as_str())
    }

    /// Whether `key` has been given a value that is not empty.
    pub(super) fn has(&self, key: &str) -> bool {
        self.text(key).is_some_and(|text| !text.is_empty())
    }

    /// Parses the text of `key`, or `default` if none was given. If the setting has a
    /// `default_port`, its addresses may leave theirs out.
    pub(super) fn parse<T: Setting>(
        &self,
        key: &str,
        default: &str,
        default_port: Option<u16>,
    ) -> Result<T, Error> {
        let text = self.text(key).unwrap_or(default);
        let parsed = match default_port {
            Some(port) => T::parse(&with_default_port(text, port)),
            None => T::parse(text),
        };
        if let Some(value) = parsed {
            return Ok(value);
        }

        let origin = match self.by_key.get(key) {
            Some(given) => given.origin.as_str(),
            None => DEFAULT_ORIGIN,
        };
        let expected = T::EXPECTED;
        let problem = format!("{origin}: {key} must be {expected}");
        if T::IS_SECRET {
            return Err(Error::new(problem));
        }
        Err(Error::new(format!("{problem}, not {text:?}")))
    }
}
