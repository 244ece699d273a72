//! The types that settings have. Each is parsed from text, wherever that text came from, and
//! ignores the letter case of its keywords.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    path::PathBuf,
    time::Duration,
};

use actrix_host::Rate;
use ipnet::IpNet;
use toml::Value;

/// The longest duration, 20 years. A longer one is surely a mistake, and with this bound sums of
/// times stay far from overflowing.
const MAX_DURATION: Duration = Duration::from_secs(20 * 365 * 24 * 3600);

/// A type that a setting can have.
pub(crate) trait Setting: Sized {
    /// What a user must write. It completes the error "this setting must be ...".
    const EXPECTED: &'static str;

    /// Reads a value, or gives `None` if `text` is not what is expected.
    fn parse(text: &str) -> Option<Self>;

    /// Writes the value as a configuration file would hold it.
    fn to_toml(&self) -> Value;
}

/// Whether `text` is one of `keywords`, in any letter case.
fn is_one_of(text: &str, keywords: &[&str]) -> bool {
    keywords.iter().any(|word| text.eq_ignore_ascii_case(word))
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

impl Setting for u32 {
    const EXPECTED: &'static str = "a whole number, or off";

    /// `off` is 0, which every limit takes to mean no limit. Underscores may group the digits.
    fn parse(text: &str) -> Option<Self> {
        if text.eq_ignore_ascii_case("off") {
            return Some(0);
        }
        text.replace('_', "").parse().ok()
    }

    fn to_toml(&self) -> Value {
        Value::Integer(i64::from(*self))
    }
}

impl Setting for f64 {
    const EXPECTED: &'static str = "a number";

    fn parse(text: &str) -> Option<Self> {
        let number: f64 = text.parse().ok()?;
        number.is_finite().then_some(number)
    }

    fn to_toml(&self) -> Value {
        Value::Float(*self)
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

impl Setting for IpAddr {
    const EXPECTED: &'static str = "an IP address";

    fn parse(text: &str) -> Option<Self> {
        text.parse().ok()
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for IpNet {
    const EXPECTED: &'static str = "a range such as 10.0.0.0/8";

    /// A single address is the range that holds only that address.
    fn parse(text: &str) -> Option<Self> {
        match text.parse() {
            Ok(range) => Some(range),
            Err(_) => IpAddr::parse(text).map(Self::from),
        }
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for SocketAddr {
    const EXPECTED: &'static str = "an address such as 0.0.0.0:8080 or [::]:8080";

    /// The only host name that is understood is `localhost`.
    fn parse(text: &str) -> Option<Self> {
        let numeric = text.to_lowercase().replace("localhost:", "127.0.0.1:");
        numeric.parse().ok()
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for RangeInclusive<u16> {
    const EXPECTED: &'static str = "ports such as 49152-65535";

    /// A single port is the range that holds only that port.
    fn parse(text: &str) -> Option<Self> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let first: u16 = first.trim().parse().ok()?;
        let last: u16 = last.trim().parse().ok()?;

        let is_usable = first > 0 && first <= last;
        is_usable.then_some(first..=last)
    }

    fn to_toml(&self) -> Value {
        Value::String(format!("{}-{}", self.start(), self.end()))
    }
}

impl Setting for Rate {
    const EXPECTED: &'static str = "a rate such as 200/s or 200/s burst 1000, or off";

    /// Without a burst, one second's worth may come at once.
    fn parse(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let mut parts = text.splitn(2, "burst").map(str::trim);

        let per_second = u32::parse(parts.next()?.trim_end_matches("/s"))?;
        let burst = match parts.next() {
            Some(burst) => u32::parse(burst)?,
            None => per_second,
        };
        Some(Self { per_second, burst })
    }

    fn to_toml(&self) -> Value {
        Value::String(format!("{}/s burst {}", self.per_second, self.burst))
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

/// A list, whose items are separated by commas. A TOML array is joined with commas when it is read.
impl<T: Setting> Setting for Vec<T> {
    const EXPECTED: &'static str = T::EXPECTED;

    fn parse(text: &str) -> Option<Self> {
        text.split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .map(T::parse)
            .collect()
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
