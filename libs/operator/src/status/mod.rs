//! `status`: the state of the whole mesh, added up from every replica's metrics.

mod report;
mod samples;
mod survey;

use actrix_rpc::Party;
use futures_util::future::join_all;

pub(crate) use self::survey::survey;
pub use self::{
    report::{HopStatus, MeshStatus, ReplicaState, ReplicaStatus, TurnStatus},
    samples::Samples,
    survey::ReplicaMetrics,
};
use crate::clients::Clients;

/// Asks every replica of every service. One that does not answer is reported as unreachable.
pub(crate) async fn of_mesh(clients: &Clients) -> MeshStatus {
    let surveys = Party::SERVICES.map(|service| survey(clients, service));
    let replicas: Vec<_> = join_all(surveys).await.into_iter().flatten().collect();
    MeshStatus::new(&replicas)
}
