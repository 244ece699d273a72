//! Lists such as `a=1,b=two%20words`, in which OpenTelemetry's variables give headers and resource
//! attributes.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;

/// The most items in a list.
const MAX_ITEMS: usize = 128;

/// One item of a list.
struct Pair {
    name: String,
    value: String,
}

/// Reads a list in which one of `separators` ends each name. Gives `None` if it is malformed.
fn parse_pairs(text: &str, separators: &[char]) -> Option<Vec<Pair>> {
    let mut pairs = Vec::new();
    for item in text.split([',', '\n']) {
        if item.trim().is_empty() {
            continue;
        }
        let (name, value) = item.split_once(separators)?;
        if name.trim().is_empty() || pairs.len() == MAX_ITEMS {
            return None;
        }
        pairs.push(Pair {
            name: decode(name)?,
            value: decode(value)?,
        });
    }
    Some(pairs)
}

fn decode(text: &str) -> Option<String> {
    let decoded = percent_decode_str(text.trim()).decode_utf8().ok()?;
    Some(decoded.into_owned())
}

/// The headers that a collector asks for. They hold its API key, so they cannot be printed.
#[derive(Clone, Default)]
pub struct Headers(pub(crate) HeaderMap);

impl Headers {
    /// Reads a list whose items are `name=value`, or `Name: value` as in HTTP.
    pub fn parse(text: &str) -> Option<Self> {
        let mut headers = HeaderMap::new();
        for pair in parse_pairs(text, &['=', ':'])? {
            let name = HeaderName::try_from(pair.name).ok()?;
            let mut value = HeaderValue::try_from(pair.value).ok()?;
            value.set_sensitive(true);
            headers.append(name, value);
        }
        Some(Self(headers))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Attributes of the resource that spans come from, such as `deployment.environment.name`.
#[derive(Clone, Debug, Default)]
pub struct Attributes {
    /// The list as it was written.
    text: String,
    pub(crate) values: Vec<opentelemetry::KeyValue>,
}

impl Attributes {
    /// Reads a list whose items are `name=value`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut values = Vec::new();
        for pair in parse_pairs(text, &['='])? {
            values.push(opentelemetry::KeyValue::new(pair.name, pair.value));
        }
        let text = text.to_owned();
        Some(Self { text, values })
    }
}

impl fmt::Display for Attributes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_is_read_in_each_form_that_vendors_print() {
        for text in [
            "authorization=Basic%20a+b==",
            " Authorization = Basic a+b== ,",
            "Authorization: Basic a+b==",
            "x-tenant=a:b,authorization=Basic a+b==",
        ] {
            let headers = Headers::parse(text).unwrap();
            assert_eq!(headers.0["authorization"], "Basic a+b==", "{text}");
        }
    }

    #[test]
    fn a_list_that_makes_no_headers_is_refused() {
        let too_many = "a=1,".repeat(MAX_ITEMS + 1);
        for text in ["key", "=key", "two words=1", "a=1%0d%0ab", &too_many] {
            assert!(Headers::parse(text).is_none(), "{text}");
        }
    }
}
