//! Fetching the metrics of each replica of a service.

use actrix_proto::mesh::{GetMetricsRequest, Metrics, monitor_client::MonitorClient};
use actrix_rpc::{Channel, Party};
use futures_util::future::join_all;

use crate::{clients::Clients, error::Result};

/// What one replica said when it was asked for its metrics.
#[derive(Debug)]
pub struct ReplicaMetrics {
    pub service: Party,
    /// The replica's gRPC address. It is empty if the service's replicas could not be found.
    pub address: String,
    /// Its readiness and samples, or why they could not be fetched.
    pub metrics: Result<Metrics>,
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
        }],
    }
}

async fn ask_each_replica(clients: &Clients, service: Party) -> Result<Vec<ReplicaMetrics>> {
    let replicas = clients.all_replicas(service)?.replicas().await?;
    let calls = replicas.into_iter().map(|replica| async move {
        ReplicaMetrics {
            service,
            address: replica.address,
            metrics: fetch_metrics(replica.channel).await,
        }
    });
    Ok(join_all(calls).await)
}

async fn fetch_metrics(channel: Channel) -> Result<Metrics> {
    let mut monitor = MonitorClient::new(channel);
    let reply = monitor.get_metrics(GetMetricsRequest {}).await?;
    Ok(reply.into_inner())
}
