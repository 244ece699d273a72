//! The types of the `telemetry` settings, and the collector that those settings describe.

use actrix_host::tls::{Files, IdentityFiles};
use actrix_telemetry::{Attributes, Compression, Endpoint, Headers, Protocol, Target};
use toml::Value;

use super::{
    error::Error,
    schema::Settings,
    value::{Setting, is_one_of},
};

impl Settings {
    /// Where spans are posted, or `None` if no collector is set.
    pub(crate) fn collector(&self) -> Result<Option<Target>, Error> {
        let chosen = self.telemetry_otlp_protocol;
        let exact = &self.telemetry_otlp_traces_endpoint;
        let target = match (exact, &self.telemetry_otlp_endpoint) {
            (Some(url), _) => url.exact_target(chosen.or(url.implied_protocol_if_exact())),
            (None, Some(base)) => base.target_below(chosen.or(base.implied_protocol())),
            (None, None) => return Ok(None),
        };

        match target {
            Some(target) => Ok(Some(target)),
            None => Err(Error::new(
                "the collector's URL has a character that must be percent-encoded",
            )),
        }
    }

    /// Adds a warning if there are files for TLS, but the collector is reached without it.
    pub(super) fn warn_of_unused_collector_files(&mut self) {
        let is_plain = matches!(self.collector(), Ok(Some(target)) if !target.uses_tls());
        let has_files = self.telemetry_ca_file.is_some() || self.telemetry_cert_file.is_some();
        if is_plain && has_files {
            let warning = "the collector's URL starts with http://, so spans are sent without \
                           TLS, and telemetry.ca_file and telemetry.cert_file are not used";
            self.warnings.push(warning.to_owned());
        }
    }

    /// The files for TLS to the collector. There are none unless it is reached over TLS.
    pub(crate) fn collector_tls_files(&self) -> Files {
        if !matches!(self.collector(), Ok(Some(target)) if target.uses_tls()) {
            return Files::default();
        }

        let identity = match (&self.telemetry_cert_file, &self.telemetry_key_file) {
            (Some(chain), Some(key)) => Some(IdentityFiles {
                chain: chain.clone(),
                key: key.clone(),
            }),
            _ => None,
        };
        Files {
            identity,
            authorities: self.telemetry_ca_file.clone(),
        }
    }
}

impl Setting for Endpoint {
    const EXPECTED: &'static str = "a URL that starts with http:// or https://";
    const IS_SECRET: bool = true;

    fn parse(text: &str) -> Option<Self> {
        Self::parse(text)
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

/// The protocol over which spans are sent.
#[derive(Clone, Copy)]
pub(crate) enum ProtocolChoice {
    /// The one that the collector's URL implies.
    Auto,
    Chosen(Protocol),
}

impl ProtocolChoice {
    /// The chosen protocol, or else the one that the URL implies.
    fn or(self, implied: Protocol) -> Protocol {
        match self {
            Self::Auto => implied,
            Self::Chosen(protocol) => protocol,
        }
    }
}

impl Setting for ProtocolChoice {
    const EXPECTED: &'static str = "auto, grpc or http/protobuf";

    fn parse(text: &str) -> Option<Self> {
        match text.to_lowercase().as_str() {
            "auto" => Some(Self::Auto),
            "grpc" => Some(Self::Chosen(Protocol::Grpc)),
            "http/protobuf" | "http" => Some(Self::Chosen(Protocol::Http)),
            _ => None,
        }
    }

    fn to_toml(&self) -> Value {
        Value::from(match self {
            Self::Auto => "auto",
            Self::Chosen(Protocol::Grpc) => "grpc",
            Self::Chosen(Protocol::Http) => "http/protobuf",
        })
    }
}

impl Setting for Headers {
    const EXPECTED: &'static str = "at most 128 headers, written name=value,name=value";
    const IS_SECRET: bool = true;

    fn parse(text: &str) -> Option<Self> {
        Self::parse(text)
    }

    /// The names are hidden too, because a key that was pasted without one may have become one.
    fn to_toml(&self) -> Value {
        Value::from(if self.is_empty() { "" } else { "***" })
    }
}

impl Setting for Attributes {
    const EXPECTED: &'static str = "at most 128 attributes, written name=value,name=value";

    fn parse(text: &str) -> Option<Self> {
        Self::parse(text)
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for Compression {
    const EXPECTED: &'static str = "none or gzip";

    fn parse(text: &str) -> Option<Self> {
        if is_one_of(text, &["none", "off"]) {
            Some(Self::None)
        } else {
            text.eq_ignore_ascii_case("gzip").then_some(Self::Gzip)
        }
    }

    fn to_toml(&self) -> Value {
        Value::from(match self {
            Self::None => "none",
            Self::Gzip => "gzip",
        })
    }
}
