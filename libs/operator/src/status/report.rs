//! The answer of `status`, and how it is worked out from the replicas' metrics.
//!
//! Every total counts from the start of the processes that report it.

use std::collections::BTreeSet;

use actrix_rpc::{Hop, Party, hops};
use serde::Serialize;

use super::{
    certificates::{self, CertificateStatus},
    faults::{self, FaultStatus, serialize_party},
    samples::Samples,
    survey::ReplicaMetrics,
};

/// The health and the load of a whole mesh.
#[derive(Debug, Serialize)]
pub struct MeshStatus {
    /// True if every service has a ready replica, and there is no fault.
    pub healthy: bool,
    /// How many actors' connections are open.
    pub connections: u64,
    /// How many signaling messages actors have sent.
    pub messages: u64,
    /// How many requests signaling has refused.
    pub refusals: u64,
    pub credentials_issued: u64,
    pub replicas: Vec<ReplicaStatus>,
    pub hops: Vec<HopStatus>,
    pub turn: TurnStatus,
    pub faults: Vec<FaultStatus>,
    pub certificates: Vec<CertificateStatus>,
    /// What a reader should know about this answer, although it is no fault of the mesh.
    pub notes: Vec<String>,
}

/// The readiness of one replica.
#[derive(Debug, Serialize)]
pub struct ReplicaStatus {
    #[serde(serialize_with = "serialize_party")]
    pub service: Party,
    /// The replica's gRPC address. It is empty if the service's replicas could not be found.
    pub address: String,
    pub state: ReplicaState,
    /// Why the replica is not ready. It is empty if the replica is ready.
    pub problem: String,
    /// The names of the dependencies that it reports on. It is `None` if they are unknown, because
    /// the replica did not answer or is of an older version. The totals then lack its figures.
    pub dependencies: Option<BTreeSet<String>>,
}

/// Whether a replica can serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ReplicaState {
    Ready,
    /// It is shutting down in good order, which is no fault.
    Leaving,
    /// It answers, but is waiting for something that it depends on.
    #[serde(rename = "not ready")]
    NotReady,
    /// Its metrics could not be fetched.
    Unreachable,
}

/// The gRPC calls from one service to another.
///
/// The figures are the caller's, so they include the calls that never arrived.
#[derive(Debug, Serialize)]
pub struct HopStatus {
    #[serde(serialize_with = "serialize_party")]
    pub caller: Party,
    #[serde(serialize_with = "serialize_party")]
    pub callee: Party,
    pub calls: u64,
    /// How many calls failed. A refusal is an answer, and is not counted here.
    pub errors: u64,
    /// The mean duration of a call in milliseconds, or `None` if there has been no call.
    pub mean_ms: Option<f64>,
}

/// How much the TURN service is used.
#[derive(Debug, Serialize)]
pub struct TurnStatus {
    /// How many allocations exist.
    pub allocations: u64,
    /// How many ports there are for allocations, each of which takes one.
    pub ports: u64,
    pub bytes_to_peers: u64,
    pub bytes_to_clients: u64,
    pub dropped_packets: u64,
}

impl MeshStatus {
    /// Adds up what the replicas of all services reported.
    pub(super) fn new(surveyed: &[ReplicaMetrics]) -> Self {
        let replicas: Vec<_> = surveyed.iter().map(ReplicaStatus::new).collect();
        let faults = faults::of_mesh(surveyed);

        let processes = one_replica_of_each_process(surveyed);
        let answers = processes.iter().flat_map(|replica| &replica.metrics);
        let samples = Samples::new(answers.flat_map(|metrics| &metrics.samples));
        let certificates = processes.iter().copied().flat_map(certificates::of_process);

        let mut hops_between_services = Vec::new();
        for Hop { caller, callee } in hops() {
            if Party::SERVICES.contains(&caller) {
                hops_between_services.push(HopStatus::new(&samples, caller, callee));
            }
        }

        let requests = samples.named("credential_requests_total");
        Self {
            healthy: every_service_is_ready(&replicas) && faults.is_empty(),
            connections: samples.named("signaling_connections").whole_sum(),
            messages: samples.named("signaling_messages_total").whole_sum(),
            refusals: samples.named("signaling_refusals_total").whole_sum(),
            credentials_issued: requests.labelled("outcome", "issued").whole_sum(),
            replicas,
            hops: hops_between_services,
            turn: TurnStatus::new(&samples),
            faults,
            certificates: certificates.collect(),
            notes: notes(surveyed),
        }
    }
}

/// The first replica that answered from each process. Services that share a process, as they do in
/// `dev`, all report the same samples.
fn one_replica_of_each_process(surveyed: &[ReplicaMetrics]) -> Vec<&ReplicaMetrics> {
    let mut processes = BTreeSet::new();
    let mut replicas = Vec::new();
    for replica in surveyed {
        if let Ok(metrics) = &replica.metrics
            && processes.insert(metrics.process)
        {
            replicas.push(replica);
        }
    }
    replicas
}

fn every_service_is_ready(replicas: &[ReplicaStatus]) -> bool {
    let has_ready_replica = |service| {
        replicas
            .iter()
            .any(|replica| replica.service == service && replica.state == ReplicaState::Ready)
    };
    Party::SERVICES.into_iter().all(has_ready_replica)
}

fn notes(surveyed: &[ReplicaMetrics]) -> Vec<String> {
    let mut notes = Vec::new();
    for replica in surveyed {
        if replica.is_of_older_version() {
            notes.push(format!(
                "{} at {} runs an older version, so its faults and its figures are unknown.",
                replica.service, replica.address
            ));
        }
    }

    if let Some(offset) = faults::common_clock(surveyed)
        && offset.is_too_large()
    {
        notes.push(format!("The mesh's clocks are {offset} this host's."));
    }
    notes
}

impl ReplicaStatus {
    fn new(replica: &ReplicaMetrics) -> Self {
        let state = match &replica.metrics {
            Ok(_) if replica.is_leaving() => ReplicaState::Leaving,
            Ok(metrics) if metrics.unready.is_empty() => ReplicaState::Ready,
            Ok(_) => ReplicaState::NotReady,
            Err(_) => ReplicaState::Unreachable,
        };
        let problem = match &replica.metrics {
            Ok(metrics) => metrics.unready.clone(),
            Err(error) => error.to_string(),
        };

        let dependencies = match &replica.metrics {
            Ok(metrics) if !replica.is_of_older_version() => {
                let states = metrics.dependencies.iter();
                Some(states.map(|state| state.name.clone()).collect())
            }
            _ => None,
        };

        Self {
            service: replica.service,
            address: replica.address.clone(),
            state,
            problem,
            dependencies,
        }
    }
}

impl HopStatus {
    fn new(samples: &Samples<'_>, caller: Party, callee: Party) -> Self {
        let of_hop = samples
            .labelled("side", "client")
            .labelled("caller", caller.name())
            .labelled("callee", callee.name());

        let calls = of_hop.named("grpc_calls_total");
        let made = calls.sum();
        let succeeded = calls.labelled("outcome", "ok").sum();
        let refused = calls.labelled("outcome", "refused").sum();

        let mean_ms = if made > 0.0 {
            let mean_seconds = of_hop.named("grpc_call_seconds_sum").sum() / made;
            // This rounds to a hundredth of a millisecond.
            Some((mean_seconds * 1e5).round() / 100.0)
        } else {
            None
        };

        Self {
            caller,
            callee,
            calls: made as u64,
            errors: (made - succeeded - refused) as u64,
            mean_ms,
        }
    }
}

impl TurnStatus {
    fn new(samples: &Samples<'_>) -> Self {
        let bytes = samples.named("turn_bytes_total");
        Self {
            allocations: samples.named("turn_allocations").whole_sum(),
            ports: samples.named("turn_ports").whole_sum(),
            bytes_to_peers: bytes.labelled("direction", "to_peer").whole_sum(),
            bytes_to_clients: bytes.labelled("direction", "to_client").whole_sum(),
            dropped_packets: samples.named("turn_dropped_packets_total").whole_sum(),
        }
    }
}
