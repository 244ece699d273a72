//! What it takes to be the type of a setting, and the general types. Each is parsed from text,
//! wherever that text came from, and ignores the letter case of its keywords.

use std::{path::PathBuf, time::Duration};

use toml::Value;

/// The hyphen, and the dash that word processors and web pages put in its place.
pub(super) const DASHES: [char; 2] = ['-', '–'];

/// The longest duration, 20 years. A longer one is surely a mistake, and with this bound sums of
/// times stay far from overflowing.
const MAX_DURATION: Duration = Duration::from_secs(20 * 365 * 24 * 3600);

/// A type that a setting can have.
pub(crate) trait Setting: Sized {
    /// What a user must write. It completes the error "this setting must be ...".
    const EXPECTED: &'static str;

    /// Whether the text may hold a secret, so that an error must not quote it.
    const IS_SECRET: bool = false;

    /// Reads a value, or gives `None` if `text` is not what is expected.
    fn parse(text: &str) -> Option<Self>;

    /// Writes the value as a configuration file would hold it.
    fn to_toml(&self) -> Value;
}

/// Whether `text` is one of `keywords`, in any letter case.
pub(super) fn is_one_of(text: &str, keywords: &[&str]) -> bool {
    keywords.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// The items of a list, between which stand commas, semicolons or white space. A range is one item
/// even if there are spaces around its dash.
pub(super) fn list_items(text: &str) -> Vec<String> {
    let between_dashes: Vec<_> = text.split(DASHES).map(str::trim).collect();
    let is_separator = |letter: char| letter == ',' || letter == ';' || letter.is_whitespace();
    between_dashes
        .join("-")
        .split(is_separator)
        .filter(|item| !item.is_empty())
        .map(str::to_owned)
        .collect()
}

impl Setting for String {
    const EXPECTED: &'static str = "text";

    fn parse(text: &str) -> Option<Self> {
        Some(text.to_owned())
    }

    fn to_toml(&self) -> Value {
        Value::String(self.clone())
    }
}

impl Setting for PathBuf {
    const EXPECTED: &'static str = "a path";

    fn parse(text: &str) -> Option<Self> {
        Some(Self::from(text))
    }

    fn to_toml(&self) -> Value {
        Value::String(self.display().to_string())
    }
}

impl Setting for bool {
    const EXPECTED: &'static str = "on or off";

    fn parse(text: &str) -> Option<Self> {
        if is_one_of(text, &["on", "true", "yes", "1"]) {
            Some(true)
        } else if is_one_of(text, &["off", "false", "no", "0"]) {
            Some(false)
        } else {
            None
        }
    }

    fn to_toml(&self) -> Value {
        Value::Boolean(*self)
    }
}

impl Setting for Duration {
    const EXPECTED: &'static str = "a duration such as 90s or 1h";

    /// A bare number is seconds, and `never` and `off` are zero.
    fn parse(text: &str) -> Option<Self> {
        let duration = if is_one_of(text, &["never", "off"]) {
            Self::ZERO
        } else if let Ok(seconds) = text.parse() {
            Self::from_secs(seconds)
        } else {
            // Lower-casing also keeps `10M` from meaning ten months.
            humantime::parse_duration(&text.to_lowercase()).ok()?
        };
        (duration <= MAX_DURATION).then_some(duration)
    }

    fn to_toml(&self) -> Value {
        Value::String(humantime::format_duration(*self).to_string())
    }
}

/// A duration of whole seconds, for the times that the protocols count in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Seconds(Duration);

impl Seconds {
    pub(crate) fn duration(self) -> Duration {
        self.0
    }

    /// The duration, or `None` if it was written as `never`, `off` or 0.
    pub(crate) fn unless_never(self) -> Option<Duration> {
        if self.0.is_zero() { None } else { Some(self.0) }
    }
}

impl Setting for Seconds {
    const EXPECTED: &'static str = "a duration of whole seconds, such as 90s or 1h";

    fn parse(text: &str) -> Option<Self> {
        let duration = Duration::parse(text)?;
        let is_whole = duration.subsec_nanos() == 0;
        is_whole.then_some(Self(duration))
    }

    fn to_toml(&self) -> Value {
        self.0.to_toml()
    }
}

/// How log lines are written.
#[derive(Clone, Copy)]
pub(crate) enum LogFormat {
    /// Text on a terminal, and JSON elsewhere.
    Auto,
    Text,
    Json,
}

impl LogFormat {
    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Text => "text",
            Self::Json => "json",
        }
    }
}

impl Setting for LogFormat {
    const EXPECTED: &'static str = "auto, text or json";

    fn parse(text: &str) -> Option<Self> {
        [Self::Auto, Self::Text, Self::Json]
            .into_iter()
            .find(|format| text.eq_ignore_ascii_case(format.name()))
    }

    fn to_toml(&self) -> Value {
        Value::String(self.name().to_owned())
    }
}

/// A setting that may be unset, which is written as empty text.
impl<T: Setting> Setting for Option<T> {
    const EXPECTED: &'static str = T::EXPECTED;
    const IS_SECRET: bool = T::IS_SECRET;

    fn parse(text: &str) -> Option<Self> {
        let value = match text {
            "" => None,
            text => Some(T::parse(text)?),
        };
        Some(value)
    }

    fn to_toml(&self) -> Value {
        match self {
            Some(value) => value.to_toml(),
            None => Value::String(String::new()),
        }
    }
}

/// A list, as [`list_items`] splits it. A TOML array is joined with commas when it is read.
impl<T: Setting> Setting for Vec<T> {
    const EXPECTED: &'static str = T::EXPECTED;

    fn parse(text: &str) -> Option<Self> {
        list_items(text).iter().map(|item| T::parse(item)).collect()
    }

    fn to_toml(&self) -> Value {
        Value::Array(self.iter().map(T::to_toml).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(text: &str) -> Option<u64> {
        Seconds::parse(text).map(|parsed| parsed.duration().as_secs())
    }

    #[test]
    fn durations_forgive_case() {
        assert_eq!(seconds("90"), Some(90));
        assert_eq!(seconds("10M"), Some(600));
        assert_eq!(seconds("1H 30m"), Some(5400));
        assert_eq!(seconds("Never"), Some(0));
    }

    #[test]
    fn durations_refuse_nonsense() {
        for text in ["", "-1s", "1500ms", "soon", "99999y"] {
            assert_eq!(seconds(text), None, "{text:?}");
        }
    }
}
