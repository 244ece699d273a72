//! The remaining life of the certificates that replicas present.

use std::time::Duration;

use actrix_time::UnixTime;
use serde::Serialize;

use super::survey::ReplicaMetrics;

const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

/// One certificate of one process.
#[derive(Debug, Serialize)]
pub struct CertificateStatus {
    /// The setting that names the certificate's files.
    pub setting: String,
    /// The gRPC address of a replica in the process.
    pub address: String,
    pub expires_at: UnixTime,
    /// The whole days until it expires, by the replica's clock. It is 0 afterwards.
    pub days_left: u64,
}

/// The certificates of the process that `replica` runs in.
pub(super) fn of_process(replica: &ReplicaMetrics) -> Vec<CertificateStatus> {
    let Ok(metrics) = &replica.metrics else {
        return Vec::new();
    };
    let now = UnixTime::EPOCH + Duration::from_millis(metrics.unix_millis);
    let samples = replica.samples();

    let mut certificates = Vec::new();
    for sample in samples.named("certificate_expiry_timestamp_seconds").iter() {
        let expires_at = UnixTime::from_secs(sample.value as u64);
        certificates.push(CertificateStatus {
            setting: sample.labels.get("setting").cloned().unwrap_or_default(),
            address: replica.address.clone(),
            expires_at,
            days_left: expires_at.since(now).as_secs() / SECONDS_PER_DAY,
        });
    }
    certificates
}
