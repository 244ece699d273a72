//! The types of settings. Each is read from text, wherever that came from, and forgives its letter case.

use std::{
    net::{IpAddr, SocketAddr},
    ops::{Deref, RangeInclusive},
    path::PathBuf,
    time::Duration,
};

use actrix_host::Rate;
use ipnet::IpNet;
use toml::Value;

/// Longer is surely a mistake, and sums of times stay far from overflowing.
const MAX_DURATION: Duration = Duration::from_secs(20 * 365 * 24 * 3600);

pub(crate) trait Setting: Sized {
    /// Completes "it must be ...".
    const EXPECTED: &'static str;

    fn parse(text: &str) -> Option<Self>;
    fn show(&self) -> Value;
}

/// A duration of whole seconds.
#[derive(Clone, Copy)]
pub(crate) struct Seconds(Duration);

impl Deref for Seconds {
    type Target = Duration;

    fn deref(&self) -> &Duration {
        &self.0
    }
}

/// A URL that may hold a password.
#[derive(Clone)]
pub(crate) struct SecretUrl(pub String);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum LogFormat {
    Auto,
    Text,
    Json,
}

const LOG_FORMATS: [(&str, LogFormat); 3] = [
    ("auto", LogFormat::Auto),
    ("text", LogFormat::Text),
    ("json", LogFormat::Json),
];

fn is_any(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| text.eq_ignore_ascii_case(word))
}

macro_rules! setting {
    ($($kind:ty, $expected:literal, |$text:ident| $parse:expr, |$value:ident| $show:expr;)*) => {$(
        impl Setting for $kind {
            const EXPECTED: &'static str = $expected;

            fn parse($text: &str) -> Option<Self> {
                $parse
            }

            fn show(&self) -> Value {
                let $value = self;
                $show.into()
            }
        }
    )*};
}

setting! {
    String, "text", |text| Some(text.into()), |text| text.clone();
    PathBuf, "a path", |text| Some(text.into()), |path| path.display().to_string();
    SecretUrl, "a URL", |text| Some(Self(text.into())), |url| hide_passwords(&url.0);
    bool, "on or off", |text| Some(is_any(text, &["on", "true", "yes", "1"])).filter(|on| *on || is_any(text, &["off", "false", "no", "0"])), |on| *on;
    u32, "a whole number, or off", |text| if is_any(text, &["off"]) { Some(0) } else { text.replace('_', "").parse().ok() }, |number| *number;
    f64, "a number", |text| text.parse().ok().filter(|number: &f64| number.is_finite()), |number| *number;
    Duration, "a duration such as 90s or 1h", |text| parse_duration(text), |duration| humantime::format_duration(*duration).to_string();
    Seconds, "a duration of whole seconds, such as 90s or 1h", |text| parse_duration(text).filter(|whole| whole.subsec_nanos() == 0).map(Self), |whole| whole.0.show();
    IpAddr, "an IP address", |text| text.parse().ok(), |ip| ip.to_string();
    IpNet, "a range such as 10.0.0.0/8", |text| text.parse().ok().or_else(|| IpAddr::parse(text).map(Self::from)), |range| range.to_string();
    SocketAddr, "an address such as 0.0.0.0:8080 or [::]:8080", |text| text.to_lowercase().replace("localhost:", "127.0.0.1:").parse().ok(), |address| address.to_string();
    RangeInclusive<u16>, "ports such as 49152-65535", |text| parse_ports(text), |ports| format!("{}-{}", ports.start(), ports.end());
    Rate, "a rate such as 200/s or 200/s burst 1000, or off", |text| parse_rate(&text.to_lowercase()), |rate| format!("{}/s burst {}", rate.per_second, rate.burst);
    LogFormat, "auto, text or json", |text| LOG_FORMATS.iter().find(|(name, _)| is_any(text, &[name])).map(|(_, format)| *format), |format| LOG_FORMATS[*format as usize].0;
}

impl<T: Setting> Setting for Option<T> {
    const EXPECTED: &'static str = T::EXPECTED;

    fn parse(text: &str) -> Option<Self> {
        if text.is_empty() {
            Some(None)
        } else {
            T::parse(text).map(Some)
        }
    }

    fn show(&self) -> Value {
        self.as_ref().map_or("".into(), T::show)
    }
}

impl<T: Setting> Setting for Vec<T> {
    const EXPECTED: &'static str = T::EXPECTED;

    /// Separated by commas; a TOML array has become that already.
    fn parse(text: &str) -> Option<Self> {
        text.split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .map(T::parse)
            .collect()
    }

    fn show(&self) -> Value {
        Value::Array(self.iter().map(T::show).collect())
    }
}

/// A bare number is seconds. Lower-casing also keeps `10M` from meaning ten months.
fn parse_duration(text: &str) -> Option<Duration> {
    let seconds = if is_any(text, &["never", "off"]) {
        Some(0)
    } else {
        text.parse().ok()
    };
    seconds
        .map(Duration::from_secs)
        .or_else(|| humantime::parse_duration(&text.to_lowercase()).ok())
        .filter(|duration| *duration <= MAX_DURATION)
}

fn parse_ports(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?)
        .filter(|ports| *ports.start() > 0 && !ports.is_empty())
}

fn parse_rate(text: &str) -> Option<Rate> {
    let (rate, burst) = text
        .split_once("burst")
        .map_or((text, None), |(rate, burst)| (rate, Some(burst.trim())));
    let per_second = u32::parse(rate.trim().trim_end_matches("/s"))?;
    Some(Rate {
        per_second,
        burst: burst.map_or(Some(per_second), u32::parse)?,
    })
}

/// Errs on the side of hiding: the URL may not even parse.
fn hide_passwords(url: &str) -> String {
    let hide = |part: &str| match part.split_once('=') {
        Some((name, _)) if name.to_lowercase().contains("pass") => format!("{name}=***"),
        _ => part.to_owned(),
    };
    // The query first, because its passwords may hold an `@`.
    let url = match url.split_once('?') {
        Some((base, query)) => format!(
            "{base}?{}",
            query.split('&').map(hide).collect::<Vec<_>>().join("&")
        ),
        None => url.to_owned(),
    };
    let start = url.find("://").map_or(0, |at| at + 3);
    match url.rfind('@').filter(|at| *at >= start) {
        Some(at) => format!(
            "{}{}:***{}",
            &url[..start],
            url[start..at].split(':').next().unwrap_or(""),
            &url[at..]
        ),
        None => url,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_are_hidden_wherever_a_url_has_them() {
        assert_eq!(
            hide_passwords("postgres://me:p@ss:w/d@db/x?password=pw&sslmode=require"),
            "postgres://me:***@db/x?password=***&sslmode=require"
        );
        assert_eq!(
            hide_passwords("redis+sentinel://:pw@a,b/m?sentinel_password=pw"),
            "redis+sentinel://:***@a,b/m?sentinel_password=***"
        );
        assert_eq!(
            hide_passwords("postgres://db:1/x?password=a@b"),
            "postgres://db:1/x?password=***"
        );
        assert_eq!(
            hide_passwords("postgres://me:a?b@db/x"),
            "postgres://me:***@db/x"
        );
        assert_eq!(hide_passwords("sqlite:data"), "sqlite:data");
    }

    #[test]
    fn durations_forgive_case_and_refuse_nonsense() {
        let seconds = |text| Seconds::parse(text).map(|parsed| parsed.as_secs());
        assert_eq!(
            ["90", "10M", "1H 30m", "Never"].map(seconds),
            [Some(90), Some(600), Some(5400), Some(0)]
        );
        assert_eq!(
            ["", "-1s", "1500ms", "soon", "99999y"].map(seconds),
            [None; 5]
        );
    }
}
