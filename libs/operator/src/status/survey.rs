//! Fetching the metrics of each replica of a service.

use std::time::Duration;

use actrix_host::{Dependency, Readiness};
use actrix_proto::mesh::{GetMetricsRequest, Metrics, monitor_client::MonitorClient};
use actrix_rpc::{Channel, ClockOffset, Party, ReplicaChannel};
use futures_util::future::join_all;

use super::samples::Samples;
use crate::{
    clients::Clients,
    error::{Error, Result},
};

/// What one replica said when it was asked for its metrics.
#[derive(Debug)]
pub struct ReplicaMetrics {
    pub service: Party,
    /// The replica's gRPC address. It is empty if the service's replicas could not be found.
    pub address: String,
    /// Its readiness and samples, or why they could not be fetched.
    pub metrics: Result<Metrics>,
    /// How far its clock is from this host's, if it told its time.
    pub clock_offset: Option<ClockOffset>,
}

impl ReplicaMetrics {
    /// Whether the replica reports that `dependency` fails.
    pub fn has_fault_with(&self, dependency: &Dependency) -> bool {
        let Ok(metrics) = &self.metrics else {
            return false;
        };
        let name = dependency.name();
        let mut states = metrics.dependencies.iter();
        states.any(|state| state.name == name && state.fault.is_some())
    }

    /// Whether the replica answered, but is too old to report its health and its samples.
    pub(super) fn is_of_older_version(&self) -> bool {
        let metrics = self.metrics.as_ref();
        metrics.is_ok_and(|metrics| metrics.samples.is_empty())
    }

    /// Whether the replica is shutting down. An older version says so only in words.
    pub(super) fn is_leaving(&self) -> bool {
        let Ok(metrics) = &self.metrics else {
            return false;
        };
        if self.is_of_older_version() {
            return metrics.unready == Readiness::Draining.to_string();
        }
        metrics.draining
    }

    /// The samples of the replica's process. There are none if it did not answer.
    pub(super) fn samples(&self) -> Samples<'_> {
        Samples::new(self.metrics.iter().flat_map(|metrics| &metrics.samples))
    }
}

/// Asks every replica of `service`, ready or not, for its metrics.
///
/// If the replicas cannot be found, the result is one entry that holds the error.
pub(crate) async fn survey(clients: &Clients, service: Party) -> Vec<ReplicaMetrics> {
    match ask_each_replica(clients, service).await {
        Ok(replicas) => replicas,
        Err(error) => vec![ReplicaMetrics {
            service,
            address: String::new(),
            metrics: Err(error),
            clock_offset: None,
        }],
    }
}

async fn ask_each_replica(clients: &Clients, service: Party) -> Result<Vec<ReplicaMetrics>> {
    let replicas = clients.all_replicas(service)?.replicas().await?;
    let calls = replicas.into_iter().map(|replica| ask(service, replica));
    Ok(join_all(calls).await)
}

async fn ask(service: Party, replica: ReplicaChannel) -> ReplicaMetrics {
    let ReplicaChannel { address, channel } = replica;

    let sent_at = channel.clock().since_epoch();
    let metrics = fetch_metrics(channel.clone()).await;
    let received_at = channel.clock().since_epoch();

    let clock_offset = match &metrics {
        Ok(metrics) if metrics.unix_millis != 0 => {
            let theirs = Duration::from_millis(metrics.unix_millis);
            Some(ClockOffset::of_reading(theirs, sent_at, received_at))
        }
        // A wrong clock is one reason for which a credential is refused.
        Err(Error::HopKeyRejected { .. }) => channel.clock_offset().await,
        _ => None,
    };
    ReplicaMetrics {
        service,
        address,
        metrics,
        clock_offset,
    }
}

async fn fetch_metrics(channel: Channel) -> Result<Metrics> {
    let mut monitor = MonitorClient::new(channel);
    let reply = monitor.get_metrics(GetMetricsRequest {}).await?;
    Ok(reply.into_inner())
}
