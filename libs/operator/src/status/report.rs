//! The answer of `status`, and how it is worked out from the replicas' metrics.
//!
//! Every total counts from the start of the processes that report it.

use std::collections::BTreeMap;

use actrix_rpc::{Hop, Party, hops};
use serde::{Serialize, Serializer};

use super::{samples::Samples, survey::ReplicaMetrics};

/// The health and the load of a whole mesh.
#[derive(Debug, Serialize)]
pub struct MeshStatus {
    /// True if every service has a ready replica, and every other replica is only leaving.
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

fn serialize_party<S: Serializer>(party: &Party, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(party.name())
}

impl MeshStatus {
    /// Adds up what the replicas of all services reported.
    pub(super) fn new(surveyed: &[ReplicaMetrics]) -> Self {
        let replicas: Vec<_> = surveyed.iter().map(ReplicaStatus::new).collect();
        let samples = samples_of_each_process(surveyed);

        let mut hops_between_services = Vec::new();
        for Hop { caller, callee } in hops() {
            if Party::SERVICES.contains(&caller) {
                hops_between_services.push(HopStatus::new(&samples, caller, callee));
            }
        }

        let requests = samples.named("credential_requests_total");
        Self {
            healthy: is_healthy(&replicas),
            connections: samples.named("signaling_connections").whole_sum(),
            messages: samples.named("signaling_messages_total").whole_sum(),
            refusals: samples.named("signaling_refusals_total").whole_sum(),
            credentials_issued: requests.labelled("outcome", "issued").whole_sum(),
            replicas,
            hops: hops_between_services,
            turn: TurnStatus::new(&samples),
        }
    }
}

/// Takes each process's samples once. Services that share a process, as they do in `dev`, all
/// report the same ones.
fn samples_of_each_process(surveyed: &[ReplicaMetrics]) -> Samples<'_> {
    let mut by_process = BTreeMap::new();
    for replica in surveyed {
        if let Ok(metrics) = &replica.metrics {
            by_process.insert(metrics.process, &metrics.samples);
        }
    }
    Samples::new(by_process.into_values().flatten())
}

fn is_healthy(replicas: &[ReplicaStatus]) -> bool {
    let has_ready_replica = |service| {
        replicas
            .iter()
            .any(|replica| replica.service == service && replica.state == ReplicaState::Ready)
    };
    let has_faulty_replica = replicas.iter().any(|replica| replica.state.is_fault());

    Party::SERVICES.into_iter().all(has_ready_replica) && !has_faulty_replica
}

impl ReplicaStatus {
    fn new(replica: &ReplicaMetrics) -> Self {
        let state = match &replica.metrics {
            Ok(metrics) if metrics.draining => ReplicaState::Leaving,
            Ok(metrics) if metrics.unready.is_empty() => ReplicaState::Ready,
            Ok(_) => ReplicaState::NotReady,
            Err(_) => ReplicaState::Unreachable,
        };
        let problem = match &replica.metrics {
            Ok(metrics) => metrics.unready.clone(),
            Err(error) => error.to_string(),
        };

        Self {
            service: replica.service,
            address: replica.address.clone(),
            state,
            problem,
        }
    }
}

impl ReplicaState {
    fn is_fault(self) -> bool {
        matches!(self, Self::NotReady | Self::Unreachable)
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

#[cfg(test)]
mod tests {
    use actrix_proto::mesh::{Metrics, Sample};

    use super::*;

    fn replica(service: Party, metrics: Metrics) -> ReplicaMetrics {
        ReplicaMetrics {
            service,
            address: "127.0.0.1:1".into(),
            metrics: Ok(metrics),
        }
    }

    /// The metrics of a ready process that holds three connections.
    fn ready_process(process: u64) -> Metrics {
        let connections = Sample {
            name: "signaling_connections".into(),
            value: 3.0,
            ..Default::default()
        };
        Metrics {
            process,
            samples: vec![connections],
            ..Default::default()
        }
    }

    /// The status of all four services in process 1, together with one more signaling replica.
    fn status_with(extra: Metrics) -> MeshStatus {
        let in_one_process = Party::SERVICES.map(|service| replica(service, ready_process(1)));
        let mut replicas = Vec::from(in_one_process);
        replicas.push(replica(Party::Signaling, extra));
        MeshStatus::new(&replicas)
    }

    #[test]
    fn services_that_share_a_process_are_counted_once() {
        assert_eq!(status_with(ready_process(2)).connections, 6);
    }

    #[test]
    fn a_replica_that_is_leaving_is_no_fault_but_one_that_is_waiting_is() {
        let leaving = status_with(Metrics {
            unready: "shutting down".into(),
            draining: true,
            ..Default::default()
        });
        assert_eq!(leaving.replicas[4].state, ReplicaState::Leaving);
        assert!(leaving.healthy);

        let waiting = status_with(Metrics {
            unready: "waiting for ks".into(),
            ..Default::default()
        });
        assert_eq!(waiting.replicas[4].state, ReplicaState::NotReady);
        assert!(!waiting.healthy);
    }
}
