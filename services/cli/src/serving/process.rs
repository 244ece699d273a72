//! What a serving process sets up once, whichever services it goes on to run.

use std::{
    io::{self, IsTerminal},
    sync::LazyLock,
    time::Duration,
};

use actrix_host::{Dependency, Health, HealthReporter};
use actrix_rpc::Party;
use actrix_telemetry::{CollectorConfig, ExportConfig, Target, Telemetry};
use anyhow::{Context, Result};
use rustix::process::{Resource, getrlimit, setrlimit};

use super::signals::{FLUSH_TIMEOUT, Signals};
use crate::settings::{LogFormat, Settings};

/// The time-out of an export when the settings ask for none.
const LONGEST_EXPORT_TIMEOUT: Duration = Duration::from_secs(3600);

/// How the process stands with its collector. All its services show this one reporter.
pub(super) static COLLECTOR_HEALTH: LazyLock<HealthReporter> =
    LazyLock::new(|| Health::default().reporter(Dependency::Collector));

/// The parts of a process that outlast its services: logs and spans, and the signal handlers.
pub(crate) struct Process {
    telemetry: Telemetry,
    pub signals: Signals,
}

impl Process {
    /// Starts logging and tracing for `parties`, and takes over the signals.
    pub(crate) fn prepare(parties: &[Party], settings: &Settings) -> Result<Self> {
        let signals = Signals::listen(settings)?;

        let export = match settings.collector()? {
            Some(target) => Some(export_config(settings, target)?),
            None => None,
        };
        let json_logs = match settings.log_format {
            LogFormat::Auto => !io::stderr().is_terminal(),
            LogFormat::Text => false,
            LogFormat::Json => true,
        };
        let config = actrix_telemetry::Config {
            log_filter: settings.log_level.clone(),
            json_logs,
            export,
        };
        let service_names: Vec<_> = parties.iter().map(|party| party.name()).collect();
        let telemetry = Telemetry::start(config, &service_names)?;
        for warning in &settings.warnings {
            tracing::warn!("{warning}");
        }

        raise_descriptor_limit();

        Ok(Self { telemetry, signals })
    }

    /// Sends the spans that are still waiting. This is the last step of an orderly shutdown.
    pub(crate) fn finish(self) {
        self.telemetry.flush(FLUSH_TIMEOUT);
    }
}

/// The export of spans to `target`, each outcome of which goes to [`COLLECTOR_HEALTH`].
fn export_config(settings: &Settings, target: Target) -> Result<ExportConfig> {
    let tls = settings.collector_tls_files().watch_client();
    let tls = tls.context("TLS to the collector cannot be set up")?;
    let timeout = match settings.telemetry_otlp_timeout {
        Duration::ZERO => LONGEST_EXPORT_TIMEOUT,
        chosen => chosen,
    };
    let collector = CollectorConfig {
        target,
        headers: settings.telemetry_otlp_headers.clone(),
        compression: settings.telemetry_otlp_compression,
        timeout,
        tls: Box::new(move || tls.get()),
    };

    Ok(ExportConfig {
        collector,
        sample_ratio: settings.telemetry_sample_ratio,
        follow_parent: settings.telemetry_follow_parent,
        service_name: settings.telemetry_service_name.clone(),
        attributes: settings.telemetry_resource_attributes.clone(),
        observer: Box::new(move |outcome| match outcome {
            Ok(()) => COLLECTOR_HEALTH.report_ok(),
            Err(error) => COLLECTOR_HEALTH.report_fault(error),
        }),
    })
}

/// Raises the soft limit on open files to the hard one. Every connection and every allocation
/// takes a descriptor, and the usual soft limit is only 1,024.
pub(crate) fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    // If this fails, the process still works within the limit that it has.
    _ = setrlimit(Resource::Nofile, limit);
}
