//! A collector's URL, the protocol that it implies, and the URI to which spans are posted.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderValue, Uri};
use percent_encoding::percent_decode_str;
use url::{Position, Url};

/// The ports that OTLP assigns to its two transports.
const GRPC_PORT: u16 = 4317;
const HTTP_PORT: u16 = 4318;

/// What follows a base URL to make the URL for spans over HTTP.
const HTTP_PATH: &str = "/v1/traces";
/// The path of the gRPC method that takes spans.
const GRPC_PATH: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";

/// The transport over which spans are sent. Both carry protobuf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Grpc,
    Http,
}

/// The `http` or `https` URL of a collector. It is displayed without its user and its query, which
/// may be secret.
#[derive(Clone)]
pub struct Endpoint {
    url: Url,
    /// The URL as it was written.
    text: String,
}

impl Endpoint {
    /// Gives `None` unless `text` is an `http` or `https` URL.
    pub fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        if !matches!(url.scheme(), "http" | "https") {
            return None;
        }
        let text = text.to_owned();
        Some(Self { url, text })
    }

    /// The protocol that the URL suggests.
    ///
    /// A gRPC endpoint has no path, so one on a hosted collector's URL means HTTP.
    pub fn implied_protocol(&self) -> Protocol {
        match self.url.port() {
            Some(HTTP_PORT) => Protocol::Http,
            Some(GRPC_PORT) => Protocol::Grpc,
            _ if self.url.scheme() == "https" && self.url.path() != "/" => Protocol::Http,
            _ => Protocol::Grpc,
        }
    }

    /// The protocol that the URL suggests if it is the whole URL for spans, where any path counts.
    pub fn implied_protocol_if_exact(&self) -> Protocol {
        if self.url.port() != Some(GRPC_PORT) && self.url.path() != "/" {
            return Protocol::Http;
        }
        self.implied_protocol()
    }

    /// The target below this base URL. Over HTTP that is `/v1/traces`, unless it ends so already.
    pub fn target_below(&self, protocol: Protocol) -> Option<Target> {
        let base = self.url.path().trim_end_matches('/');
        let base = base.strip_suffix(HTTP_PATH).unwrap_or(base);
        self.target(protocol, &format!("{base}{HTTP_PATH}"))
    }

    /// The target at exactly this URL.
    pub fn exact_target(&self, protocol: Protocol) -> Option<Target> {
        self.target(protocol, self.url.path())
    }

    /// Gives `None` if the URL has characters that a request cannot carry.
    fn target(&self, protocol: Protocol, http_path: &str) -> Option<Target> {
        let query = &self.url[Position::AfterPath..Position::AfterQuery];
        let path_and_query = match protocol {
            Protocol::Grpc => GRPC_PATH.to_owned(),
            Protocol::Http => format!("{http_path}{query}"),
        };
        let uri = Uri::builder()
            .scheme(self.url.scheme())
            .authority(&self.url[Position::BeforeHost..Position::AfterPort])
            .path_and_query(path_and_query)
            .build();

        Some(Target {
            protocol,
            uri: uri.ok()?,
            authorization: self.basic_authorization(),
        })
    }

    fn has_user(&self) -> bool {
        !self.url.username().is_empty() || self.url.password().is_some()
    }

    /// The `Authorization` header for the user and the password in the URL, if it has them.
    fn basic_authorization(&self) -> Option<HeaderValue> {
        if !self.has_user() {
            return None;
        }
        let password = self.url.password().unwrap_or_default();
        let escaped = format!("{}:{password}", self.url.username());
        let credentials: Vec<u8> = percent_decode_str(&escaped).collect();

        let text = format!("Basic {}", BASE64_STANDARD.encode(credentials));
        let mut value = HeaderValue::try_from(text).ok()?;
        value.set_sensitive(true);
        Some(value)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_query = self.url.query().is_some();
        if !self.has_user() && !has_query {
            return formatter.write_str(&self.text);
        }

        let scheme = self.url.scheme();
        let user = if self.has_user() { "***@" } else { "" };
        let host_and_path = &self.url[Position::BeforeHost..Position::AfterPath];
        let query = if has_query { "?***" } else { "" };
        write!(formatter, "{scheme}://{user}{host_and_path}{query}")
    }
}

/// Where and how spans are posted.
#[derive(Clone)]
pub struct Target {
    pub(super) protocol: Protocol,
    pub(super) uri: Uri,
    /// This is sent unless the configured headers have an `Authorization` of their own.
    pub(super) authorization: Option<HeaderValue>,
}

impl Target {
    pub fn uses_tls(&self) -> bool {
        self.uri.scheme_str() == Some("https")
    }

    /// The host and port. Unlike the rest of the URI, they are safe to show.
    pub(super) fn authority(&self) -> String {
        let authority = self.uri.authority();
        authority.map(ToString::to_string).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn endpoint(text: &str) -> Endpoint {
        Endpoint::parse(text).unwrap()
    }

    #[test]
    fn the_port_or_a_hosted_path_implies_the_protocol() {
        for (url, protocol) in [
            ("http://collector:4317", Protocol::Grpc),
            ("http://collector:4318", Protocol::Http),
            ("http://collector:14317/v1/traces", Protocol::Grpc),
            ("https://collector:4317/v1/traces", Protocol::Grpc),
            ("https://collector", Protocol::Grpc),
            ("https://collector/otlp", Protocol::Http),
        ] {
            assert_eq!(endpoint(url).implied_protocol(), protocol, "{url}");
        }
    }

    #[test]
    fn any_path_of_an_exact_url_implies_http_except_on_the_grpc_port() {
        for (url, protocol) in [
            ("http://collector/v1/traces", Protocol::Http),
            ("http://collector:4317/v1/traces", Protocol::Grpc),
            ("http://collector:14317", Protocol::Grpc),
        ] {
            assert_eq!(endpoint(url).implied_protocol_if_exact(), protocol, "{url}");
        }
    }

    #[test]
    fn a_base_url_gets_the_path_for_spans_once() {
        for (url, expected) in [
            ("http://c:4318", "http://c:4318/v1/traces"),
            ("https://c/otlp/?key=1", "https://c/otlp/v1/traces?key=1"),
            ("http://[::1]:1/v1/traces", "http://[::1]:1/v1/traces"),
        ] {
            let target = endpoint(url).target_below(Protocol::Http).unwrap();
            assert_eq!(target.uri, expected);
        }
    }

    #[test]
    fn a_user_in_the_url_becomes_a_header_and_is_not_displayed() {
        let endpoint = endpoint("https://me:p%40ss@c/otlp?key=1");
        assert_eq!(endpoint.to_string(), "https://***@c/otlp?***");

        let target = endpoint.exact_target(Protocol::Http).unwrap();
        assert_eq!(target.uri, "https://c/otlp?key=1");
        assert_eq!(target.authorization.unwrap(), "Basic bWU6cEBzcw==");
    }
}
