//! The settings that hold numbers: counts, fractions, rates and bandwidths.

use actrix_host::Rate;
use toml::Value;

use super::value::{Setting, is_one_of};

/// The multiples that a count or a unit of data may have, by their lower-case prefixes.
const MULTIPLES: [(&str, f64); 7] = [
    ("", 1.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("ki", 1024.0),
    ("mi", 1024.0 * 1024.0),
    ("gi", 1024.0 * 1024.0 * 1024.0),
];

fn multiple(prefix: &str) -> Option<f64> {
    let mut multiples = MULTIPLES.into_iter();
    let (_, factor) = multiples.find(|(name, _)| prefix.eq_ignore_ascii_case(name))?;
    Some(factor)
}

impl Setting for u32 {
    const EXPECTED: &'static str = "a whole number, or off";

    /// `off` is 0, which every limit takes to mean no limit. The digits may be grouped.
    fn parse(text: &str) -> Option<Self> {
        if is_one_of(text, &["off", "none", "unlimited"]) {
            return Some(0);
        }
        if let Some(thousands) = text.strip_suffix(['k', 'K']) {
            return thousands.parse::<Self>().ok()?.checked_mul(1000);
        }

        // A comma before anything but three digits is a decimal comma.
        let groups: Vec<_> = text.split([',', ' ', '\'']).collect();
        if groups.iter().skip(1).any(|group| group.len() != 3) {
            return None;
        }
        groups.concat().replace('_', "").parse().ok()
    }

    fn to_toml(&self) -> Value {
        Value::Integer(i64::from(*self))
    }
}

impl Setting for f64 {
    const EXPECTED: &'static str = "a number";

    /// No such setting reaches a thousand, so a comma can only be a decimal one.
    fn parse(text: &str) -> Option<Self> {
        let text = text.replace(',', ".").replace('−', "-");
        let number = match text.strip_suffix('%') {
            Some(percent) => percent.trim_end().parse::<Self>().ok()? / 100.0,
            None => text.parse().ok()?,
        };
        number.is_finite().then_some(number)
    }

    fn to_toml(&self) -> Value {
        Value::Float(*self)
    }
}

impl Setting for Rate {
    const EXPECTED: &'static str = "a rate such as 200/s or 200/s burst 1000, or off";

    /// Without a burst, one second's worth may come at once. nginx's `200r/s burst=1000` works.
    fn parse(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let mut parts = text.splitn(2, "burst");

        let steady = parts.next()?.trim_end_matches([',', ' ']);
        let count = steady.trim_end_matches("/s").trim_end_matches(['r', ' ']);
        let per_second = u32::parse(count)?;
        let burst = match parts.next() {
            Some(burst) => u32::parse(burst.trim_start_matches(['=', ' ']))?,
            None => per_second,
        };
        Some(Self { per_second, burst })
    }

    fn to_toml(&self) -> Value {
        Value::String(format!("{}/s burst {}", self.per_second, self.burst))
    }
}

/// A rate of data. Zero means no limit.
#[derive(Clone, Copy)]
pub(crate) struct Bandwidth {
    pub bytes_per_second: u32,
}

impl Setting for Bandwidth {
    const EXPECTED: &'static str =
        "bytes a second, such as 500000, 1MB, 1MiB or 8Mbit, from 1 byte to 4GB; or off";

    fn parse(text: &str) -> Option<Self> {
        if let Some(bytes_per_second) = u32::parse(text) {
            return Some(Self { bytes_per_second });
        }

        let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
        let number: f64 = number.trim_end().parse().ok()?;
        let bytes = (number * bytes_in_unit(unit)?).round();

        // A rate that rounds to zero must not turn into no limit.
        let is_usable = number == 0.0 || (1.0..=f64::from(u32::MAX)).contains(&bytes);
        is_usable.then_some(Self {
            bytes_per_second: bytes as u32,
        })
    }

    fn to_toml(&self) -> Value {
        self.bytes_per_second.to_toml()
    }
}

/// How many bytes a unit such as `MB`, `KiB/s`, `Mbit` or `kbps` stands for.
///
/// A small `b` means bits in `bps`, and in `Mb/s`. Elsewhere people write it for bytes too.
fn bytes_in_unit(unit: &str) -> Option<f64> {
    let lower_case = unit.to_lowercase();
    let amount = lower_case.trim_end_matches("/s").trim_end_matches("ps");
    let (prefix, base) = amount.split_at(amount.find('b').unwrap_or(amount.len()));

    let is_written_as_bits = unit.ends_with("bps") || unit.ends_with("b/s");
    let bytes_in_base = match base {
        "bit" | "bits" => 0.125,
        "b" if is_written_as_bits => 0.125,
        "" | "b" | "byte" | "bytes" => 1.0,
        _ => return None,
    };
    Some(multiple(prefix)? * bytes_in_base)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bandwidth_is_read_in_bytes_or_bits() {
        for (text, expected) in [
            ("1MB", 1_000_000),
            ("1 mb", 1_000_000),
            ("1M", 1_000_000),
            ("1MBps", 1_000_000),
            ("1.5 MiB/s", 1_572_864),
            ("500kB", 500_000),
            ("8Mbit/s", 1_000_000),
            ("8 Mbps", 1_000_000),
            ("8Mb/s", 1_000_000),
            ("64000", 64_000),
            ("off", 0),
        ] {
            let parsed = Bandwidth::parse(text).unwrap();
            assert_eq!(parsed.bytes_per_second, expected, "{text}");
        }
        for text in ["5GB", "1bit", "-1MB", "1,5MB", "1XB", "MB", "1.5"] {
            assert!(Bandwidth::parse(text).is_none(), "{text}");
        }
    }

    #[test]
    fn a_count_may_be_grouped_but_not_fractional() {
        for text in ["200000", "200_000", "200,000", "200 000", "200k"] {
            assert_eq!(u32::parse(text), Some(200_000), "{text}");
        }
        for text in ["1,5", "200.000", "5000000k", "-1", ""] {
            assert_eq!(u32::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_rate_is_read_as_nginx_writes_it() {
        let rate = Rate::parse("200r/s burst=1000").unwrap();
        assert_eq!((rate.per_second, rate.burst), (200, 1000));
    }
}
