//! Reports on the files that a process follows: secrets that have become unreadable, and
//! certificates that cannot be renewed or are near their end.

use std::{collections::BTreeMap, sync::LazyLock, time::Duration};

use actrix_host::{
    Dependency, FileError, Health, HealthReporter, SecretDir, Watched,
    tls::{self, Files, Validity},
};
use actrix_rpc::{Member, Party};
use actrix_telemetry::metrics::{Gauges, register};
use actrix_time::{Clock, UnixTime};
use tokio::time::sleep;

use crate::settings::Settings;

const REPORT_INTERVAL: Duration = Duration::from_millis(500);

static EXPIRY: LazyLock<Gauges<1>> = LazyLock::new(|| {
    register(
        "certificate_expiry_timestamp_seconds",
        "When the certificate that a setting names expires, in Unix time",
    )
});

/// The validity of some certificates, by the settings that name their files.
type Validities = BTreeMap<&'static str, Watched<Option<Validity>>>;

/// The secrets and the certificates of all the services in this process.
pub(super) struct FileHealth {
    secret_dirs: Vec<SecretDir>,
    /// The services share their secrets, and so they share one fault, which is logged once.
    secrets_reporter: HealthReporter,
    certificates: Vec<Certificate>,
}

/// A certificate that a service presents.
struct Certificate {
    /// The setting that names its files.
    setting: &'static str,
    validity: Watched<Option<Validity>>,
    reporter: HealthReporter,
}

impl FileHealth {
    /// Begins to follow the files of `members`, and adds a reporter for each to their health.
    pub(super) fn new(members: &[Member], settings: &Settings) -> Result<Self, FileError> {
        let process_health = Health::default();
        let secrets_reporter = process_health.reporter(Dependency::Secrets);
        let mut certificates = Vec::new();
        for member in members {
            let health = member.lifecycle.health();
            health.include(&secrets_reporter);
            for (setting, validity) in own_certificates(member, settings)? {
                certificates.push(Certificate::new(setting, validity, health));
            }
        }

        for (setting, validity) in shared_certificates(members, settings)? {
            let certificate = Certificate::new(setting, validity, &process_health);
            for member in members {
                member.lifecycle.health().include(&certificate.reporter);
            }
            certificates.push(certificate);
        }

        let secret_dirs = members.iter().map(|member| member.secrets.clone());
        Ok(Self {
            secret_dirs: secret_dirs.collect(),
            secrets_reporter,
            certificates,
        })
    }

    /// Reports at once, and gives a task that goes on doing so.
    pub(super) fn start(self, clock: Clock) -> impl Future<Output = ()> {
        self.report(clock.now());
        async move {
            loop {
                sleep(REPORT_INTERVAL).await;
                self.report(clock.now());
            }
        }
    }

    fn report(&self, now: UnixTime) {
        match self.secret_dirs.iter().find_map(SecretDir::problem) {
            Some(problem) => {
                let cause = format!("{problem}; what the file held before stays in use");
                self.secrets_reporter.report_fault(cause);
            }
            None => self.secrets_reporter.report_ok(),
        }

        // In `dev`, `hops.tls_dir` holds several certificates. The gauge shows the first to expire.
        let mut expiries: BTreeMap<&'static str, UnixTime> = BTreeMap::new();
        for certificate in &self.certificates {
            certificate.report(now);
            if let Some(validity) = *certificate.validity.get() {
                let earliest = expiries.entry(certificate.setting).or_insert(UnixTime::MAX);
                *earliest = validity.not_after.min(*earliest);
            }
        }
        for (setting, expiry) in expiries {
            let gauge = EXPIRY.get_or_create(&[("setting", setting)]);
            gauge.set(expiry.as_i64());
        }
    }
}

impl Certificate {
    fn new(setting: &'static str, validity: Watched<Option<Validity>>, health: &Health) -> Self {
        Self {
            setting,
            validity,
            reporter: health.reporter(Dependency::Certificate(setting)),
        }
    }

    fn report(&self, now: UnixTime) {
        let mut causes = Vec::new();
        let validity = *self.validity.get();
        if let Some(problem) = validity.and_then(|validity| validity.problem_at(now)) {
            causes.push(problem.to_string());
        }
        if let Some(problem) = self.validity.problem() {
            causes.push(format!("{problem}; the former certificate stays in use"));
        }

        if causes.is_empty() {
            self.reporter.report_ok();
        } else {
            self.reporter.report_fault(causes.join("; "));
        }
    }
}

/// The certificates that only `member` presents.
fn own_certificates(member: &Member, settings: &Settings) -> Result<Validities, FileError> {
    let mut certificates = Validities::new();
    if let Some(directory) = &member.tls_dir {
        let validity = Files::of_mutual(directory).watch_validity()?;
        certificates.insert("hops.tls_dir", validity);
    }

    let (setting, directory) = match member.party {
        Party::Signaling => ("signaling.tls_dir", &settings.signaling_tls_dir),
        Party::Console => ("console.tls_dir", &settings.console_tls_dir),
        Party::Turn if !settings.turn_tls_listen.is_empty() => {
            ("turn.tls_dir", &settings.turn_tls_dir)
        }
        Party::Turn | Party::Ks | Party::Ais | Party::Operator => return Ok(certificates),
    };
    if let Some(directory) = directory {
        certificates.insert(setting, Files::of_server(directory).watch_validity()?);
    }
    Ok(certificates)
}

/// The certificates with which the process is a client, for all of its `members`.
fn shared_certificates(members: &[Member], settings: &Settings) -> Result<Validities, FileError> {
    let mut certificates = Validities::new();
    let files = settings.collector_tls_files();
    if files.identity.is_some() {
        certificates.insert("telemetry.cert_file", files.watch_validity()?);
    } else if files.authorities.is_some() {
        // There is no life to watch, but the file may still become unusable.
        certificates.insert("telemetry.ca_file", files.watch_validity()?);
    }

    let has_service = members.iter().any(|member| member.party != Party::Console);
    let uses_redis = has_service && settings.cache_url.is_some();
    if uses_redis && let Some(path) = &settings.cache_cert_file {
        certificates.insert("cache.cert_file", tls::watch_validity_in(path)?);
    }
    Ok(certificates)
}
