//! `status`: the state of the whole mesh, added up from every replica's metrics.

mod advice;
mod certificates;
mod faults;
mod report;
mod samples;
mod survey;
#[cfg(test)]
mod tests;

use std::time::Duration;

use actrix_rpc::Party;
use futures_util::future::join_all;

pub(crate) use self::survey::survey;
pub use self::{
    report::{HopStatus, MeshStatus, ReplicaState, ReplicaStatus, TurnStatus},
    samples::Samples,
    survey::ReplicaMetrics,
};
use crate::clients::Clients;

/// How often signaling is asked again before a split is believed. A replica that has just become
/// ready is known to the others within about a second.
const MAX_SPLIT_RECHECKS: u32 = 6;
const SPLIT_RECHECK_INTERVAL: Duration = Duration::from_millis(500);

/// Asks every replica of every service. One that does not answer is reported as unreachable.
pub(crate) async fn of_mesh(clients: &Clients) -> MeshStatus {
    let surveys = Party::SERVICES.map(|service| settled_survey(clients, service));
    let replicas: Vec<_> = join_all(surveys).await.into_iter().flatten().collect();
    MeshStatus::new(&replicas)
}

/// Surveys `service`, and does so again for a short while if its replicas seem to be split.
async fn settled_survey(clients: &Clients, service: Party) -> Vec<ReplicaMetrics> {
    let mut replicas = survey(clients, service).await;
    for _ in 0..MAX_SPLIT_RECHECKS {
        if faults::of_split(&replicas).is_empty() {
            break;
        }
        tokio::time::sleep(SPLIT_RECHECK_INTERVAL).await;
        replicas = survey(clients, service).await;
    }
    replicas
}
