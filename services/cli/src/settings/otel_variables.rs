//! Fills the `telemetry` settings that have no value from OpenTelemetry's standard variables.
//!
//! A platform may set those for every program that it runs. So, as their specification demands, one
//! that is unusable is ignored with a warning, and an empty one counts as unset.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use actrix_telemetry::{Attributes, Compression, Endpoint, Headers, Protocol};

use super::{given::GivenValues, telemetry::ProtocolChoice, value::Setting};

/// What the name of every such variable starts with.
pub(super) const PREFIX: &str = "OTEL_";

const ENDPOINT: &str = "telemetry.otlp_endpoint";
const TRACES_ENDPOINT: &str = "telemetry.otlp_traces_endpoint";
const PROTOCOL: &str = "telemetry.otlp_protocol";
const SAMPLE_RATIO: &str = "telemetry.sample_ratio";

/// Adds to `given` what the `variables`, which are by name, say about settings that it lacks.
pub(super) fn apply(variables: &BTreeMap<String, String>, given: &mut GivenValues) {
    let mut translator = Translator { variables, given };
    // One collector's key and certificates must not be used for another.
    let describe_another_collector = translator.has_collector() && translator.names_endpoint();

    translator.read_collector();
    if describe_another_collector {
        translator.ignore_credentials();
    } else {
        translator.read_headers();
        translator.read_certificates();
    }
    translator.read_request_options();
    translator.read_resource();
    translator.read_sampler();
}

/// A variable that is set, and not empty.
struct Variable {
    name: String,
    value: String,
}

impl Variable {
    fn is_true(&self) -> bool {
        self.value.eq_ignore_ascii_case("true")
    }

    /// The same variable with its value written as the setting takes it.
    fn rewritten(&self, value: impl Into<String>) -> Self {
        Self {
            name: self.name.clone(),
            value: value.into(),
        }
    }
}

/// Turns variables into settings.
struct Translator<'a> {
    variables: &'a BTreeMap<String, String>,
    given: &'a mut GivenValues,
}

impl Translator<'_> {
    /// Reads where spans go, and by which protocol.
    fn read_collector(&mut self) {
        let disabling = self.disabling_variable();
        let exact = self.variable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT");
        let base = self.variable("OTEL_EXPORTER_OTLP_ENDPOINT");

        if self.has_collector() {
            if let Some(variable) = disabling {
                self.ignore(&variable, "the settings name a collector");
            }
            // Beside an endpoint variable, the protocol is that of another collector.
            if !self.names_endpoint() {
                self.read_protocol();
            }
            return;
        }
        if disabling.is_some() {
            return;
        }

        self.read_protocol();
        if let Some(variable) = exact {
            self.offer::<Endpoint>(TRACES_ENDPOINT, &self.with_scheme(variable));
        }
        if let Some(variable) = base {
            self.offer::<Endpoint>(ENDPOINT, &self.with_scheme(variable));
        }
        self.read_exporter();
    }

    fn has_collector(&self) -> bool {
        self.given.has(ENDPOINT) || self.given.has(TRACES_ENDPOINT)
    }

    /// Whether a variable names a collector.
    fn names_endpoint(&self) -> bool {
        self.exporter_option("ENDPOINT").is_some()
    }

    /// The variable that turns the export off, if one does.
    fn disabling_variable(&mut self) -> Option<Variable> {
        if let Some(variable) = self.variable("OTEL_SDK_DISABLED") {
            if variable.is_true() {
                return Some(variable);
            }
            if !variable.value.eq_ignore_ascii_case("false") {
                self.ignore(&variable, "it must be true or false");
            }
        }
        let exporter = self.variable("OTEL_TRACES_EXPORTER")?;
        let is_none = exporter.value.eq_ignore_ascii_case("none");
        is_none.then_some(exporter)
    }

    /// Completes an endpoint that is only `host:port`. It uses TLS unless it is called insecure.
    fn with_scheme(&self, endpoint: Variable) -> Variable {
        if endpoint.value.contains("://") {
            return endpoint;
        }
        let insecure = self.exporter_option("INSECURE");
        let is_insecure = insecure.is_some_and(|variable| variable.is_true());
        let scheme = if is_insecure { "http" } else { "https" };
        endpoint.rewritten(format!("{scheme}://{}", endpoint.value))
    }

    fn read_protocol(&mut self) {
        let Some(mut variable) = self.exporter_option("PROTOCOL") else {
            return;
        };
        if variable.value.eq_ignore_ascii_case("http/json") && !self.given.has(PROTOCOL) {
            let warning = format!("{} asks for JSON, but protobuf is sent", variable.name);
            self.given.warnings.push(warning);
            variable = variable.rewritten("http/protobuf");
        }
        self.offer::<ProtocolChoice>(PROTOCOL, &variable);
    }

    /// Asking for OTLP without an endpoint means the collector on this host.
    fn read_exporter(&mut self) {
        let Some(variable) = self.variable("OTEL_TRACES_EXPORTER") else {
            return;
        };
        let mut exporters = variable.value.split(',');
        if !exporters.any(|name| name.trim().eq_ignore_ascii_case("otlp")) {
            self.ignore(&variable, "it must be otlp or none");
            return;
        }
        if self.has_collector() {
            return;
        }

        let protocol = self.given.text(PROTOCOL).and_then(ProtocolChoice::parse);
        let url = match protocol {
            Some(ProtocolChoice::Chosen(Protocol::Grpc)) => "http://localhost:4317",
            _ => "http://localhost:4318",
        };
        self.offer::<Endpoint>(ENDPOINT, &variable.rewritten(url));
    }

    fn ignore_credentials(&mut self) {
        for option in ["HEADERS", "CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"] {
            if let Some(variable) = self.exporter_option(option) {
                self.ignore(&variable, "the settings name another collector");
            }
        }
    }

    fn read_headers(&mut self) {
        if let Some(variable) = self.exporter_option("HEADERS") {
            self.offer::<Headers>("telemetry.otlp_headers", &variable);
        }
    }

    fn read_request_options(&mut self) {
        if let Some(variable) = self.exporter_option("COMPRESSION") {
            self.offer::<Compression>("telemetry.otlp_compression", &variable);
        }
        if let Some(variable) = self.exporter_option("TIMEOUT") {
            if variable.value.parse::<u32>().is_ok() {
                let with_unit = variable.rewritten(format!("{}ms", variable.value));
                self.offer::<Duration>("telemetry.otlp_timeout", &with_unit);
            } else {
                self.ignore(&variable, "it must be a number of milliseconds");
            }
        }
    }

    fn read_certificates(&mut self) {
        if let Some(variable) = self.exporter_option("CERTIFICATE") {
            self.offer::<PathBuf>("telemetry.ca_file", &variable);
        }

        let certificate = self.exporter_option("CLIENT_CERTIFICATE");
        let key = self.exporter_option("CLIENT_KEY");
        match (certificate, key) {
            (Some(certificate), Some(key)) => {
                self.offer::<PathBuf>("telemetry.cert_file", &certificate);
                self.offer::<PathBuf>("telemetry.key_file", &key);
            }
            (Some(alone), None) | (None, Some(alone)) => {
                self.ignore(&alone, "a client certificate and its key go together");
            }
            (None, None) => {}
        }
    }

    fn read_resource(&mut self) {
        if let Some(variable) = self.variable("OTEL_SERVICE_NAME") {
            self.offer::<String>("telemetry.service_name", &variable);
        }
        if let Some(variable) = self.variable("OTEL_RESOURCE_ATTRIBUTES") {
            self.offer::<Attributes>("telemetry.resource_attributes", &variable);
        }
    }

    /// A ratio in the settings replaces the whole sampler.
    fn read_sampler(&mut self) {
        let Some(sampler) = self.variable("OTEL_TRACES_SAMPLER") else {
            return;
        };
        if self.given.has(SAMPLE_RATIO) {
            return;
        }

        let name = sampler.value.to_lowercase();
        let for_new_traces = name.strip_prefix("parentbased_");
        let ratio = match for_new_traces.unwrap_or(&name) {
            "always_on" => 1.0,
            "always_off" => 0.0,
            "traceidratio" => self.sampler_argument(),
            _ => {
                let reason = "it must be always_on, always_off or traceidratio, or one of those \
                              after parentbased_";
                self.ignore(&sampler, reason);
                return;
            }
        };

        self.offer::<f64>(SAMPLE_RATIO, &sampler.rewritten(ratio.to_string()));
        let follow_parent = sampler.rewritten(for_new_traces.is_some().to_string());
        self.offer::<bool>("telemetry.follow_parent", &follow_parent);
    }

    /// The ratio of a `traceidratio` sampler, which is 1 unless a usable one is given.
    fn sampler_argument(&mut self) -> f64 {
        let Some(argument) = self.variable("OTEL_TRACES_SAMPLER_ARG") else {
            return 1.0;
        };
        match argument.value.parse() {
            Ok(ratio) if (0.0..=1.0).contains(&ratio) => ratio,
            _ => {
                self.ignore(&argument, "it must be from 0 to 1");
                1.0
            }
        }
    }

    fn variable(&self, name: &str) -> Option<Variable> {
        let value = self.variables.get(name)?.trim();
        let variable = Variable {
            name: name.to_owned(),
            value: value.to_owned(),
        };
        (!value.is_empty()).then_some(variable)
    }

    /// The variable of an OTLP option: the one for traces, or else the one for every signal.
    fn exporter_option(&self, option: &str) -> Option<Variable> {
        let for_traces = self.variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{option}"));
        for_traces.or_else(|| self.variable(&format!("OTEL_EXPORTER_OTLP_{option}")))
    }

    /// Gives the setting `key`, whose type is `T`, the variable's value, unless it has one.
    fn offer<T: Setting>(&mut self, key: &'static str, variable: &Variable) {
        if self.given.has(key) {
            return;
        }
        if T::parse(&variable.value).is_some() {
            self.given.insert(key, &variable.value, &variable.name);
        } else {
            self.ignore(variable, &format!("it must be {}", T::EXPECTED));
        }
    }

    /// Records a warning. It does not quote the value, which may be secret.
    fn ignore(&mut self, variable: &Variable, reason: &str) {
        let warning = format!("{} is ignored: {reason}", variable.name);
        self.given.warnings.push(warning);
    }
}
