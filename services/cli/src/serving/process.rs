//! What a serving process sets up once, whichever services it goes on to run.

use std::io::{self, IsTerminal};

use actrix_rpc::Party;
use actrix_telemetry::Telemetry;
use anyhow::Result;
use rustix::process::{Resource, getrlimit, setrlimit};

use super::signals::{FLUSH_TIMEOUT, Signals};
use crate::settings::{LogFormat, Settings};

/// The parts of a process that outlast its services: logs and spans, and the signal handlers.
pub(crate) struct Process {
    telemetry: Telemetry,
    pub signals: Signals,
}

impl Process {
    /// Starts logging and tracing for `parties`, and takes over SIGTERM and SIGINT.
    pub(crate) fn prepare(parties: &[Party], settings: &Settings) -> Result<Self> {
        let json_logs = match settings.log_format {
            LogFormat::Auto => !io::stderr().is_terminal(),
            LogFormat::Text => false,
            LogFormat::Json => true,
        };
        let config = actrix_telemetry::Config {
            log_filter: settings.log_level.clone(),
            json_logs,
            otlp_endpoint: settings.telemetry_otlp_endpoint.clone(),
            sample_ratio: settings.telemetry_sample_ratio,
        };
        let service_names: Vec<_> = parties.iter().map(|party| party.name()).collect();
        let telemetry = Telemetry::start(&config, &service_names)?;

        raise_descriptor_limit();

        let signals = Signals::listen(settings)?;
        Ok(Self { telemetry, signals })
    }

    /// Sends the spans that are still waiting. This is the last step of an orderly shutdown.
    pub(crate) fn finish(self) {
        self.telemetry.flush(FLUSH_TIMEOUT);
    }
}

/// Raises the soft limit on open files to the hard one. Every connection and every allocation
/// takes a descriptor, and the usual soft limit is only 1,024.
pub(crate) fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    // If this fails, the process still works within the limit that it has.
    _ = setrlimit(Resource::Nofile, limit);
}
