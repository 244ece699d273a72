//! The state of the whole mesh, added up from every replica's metrics.

use std::collections::BTreeMap;

use actrix_proto::mesh::{GetMetricsRequest, Metrics, monitor_client::MonitorClient};
use actrix_rpc::{Party, hops};
use actrix_telemetry::metrics::Snapshot;
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::{Operator, Result};

impl Operator {
    /// Each replica's address, and its metrics or why they could not be had.
    pub async fn survey(&self, service: Party) -> Vec<(String, Result<Metrics>)> {
        let replicas =
            match async { Ok(self.service(service)?.all.clone()?.replicas().await?) }.await {
                Ok(replicas) => replicas,
                Err(error) => return vec![(String::new(), Err(error))],
            };
        let ask = |(address, channel)| async move {
            let metrics = MonitorClient::new(channel)
                .get_metrics(GetMetricsRequest {})
                .await;
            (
                address,
                metrics.map(tonic::Response::into_inner).map_err(Into::into),
            )
        };
        join_all(replicas.into_iter().map(ask)).await
    }

    pub(crate) async fn status(&self) -> Value {
        let (mut replicas, mut processes) = (Vec::new(), BTreeMap::new());
        for (service, surveyed) in Party::SERVICES
            .into_iter()
            .zip(join_all(Party::SERVICES.map(|service| self.survey(service))).await)
        {
            for (address, metrics) in surveyed {
                let problem = metrics
                    .as_ref()
                    .map_or_else(ToString::to_string, |metrics| metrics.unready.clone());
                let state = if problem.is_empty() {
                    "ready"
                } else if problem == actrix_host::Lifecycle::DRAINING {
                    "leaving"
                } else if metrics.is_ok() {
                    "not ready"
                } else {
                    "unreachable"
                };
                replicas
                    .push(json!({ "service": service.name(), "address": address, "state": state, "problem": problem }));
                processes.extend(metrics.map(|metrics| (metrics.process, metrics.text)));
            }
        }
        let all = Snapshot::parse(&processes.into_values().collect::<String>());
        let count = |name, labels: &[_]| all.sum(name, labels) as u64;
        let between_services = hops()
            .into_iter()
            .filter(|(caller, _)| Party::SERVICES.contains(caller));
        let is_served = |service: Party| {
            replicas
                .iter()
                .any(|replica| replica["service"] == service.name() && replica["state"] == "ready")
        };
        let is_faulty =
            |replica: &Value| replica["state"] != "ready" && replica["state"] != "leaving";
        json!({
            "healthy": Party::SERVICES.into_iter().all(is_served) && !replicas.iter().any(is_faulty),
            "connections": count("signaling_connections", &[]),
            "messages": count("signaling_messages_total", &[]),
            "refusals": count("signaling_refusals_total", &[]),
            "credentials_issued": count("credential_requests_total", &[("outcome", "issued")]),
            "replicas": replicas,
            "hops": between_services.map(|(caller, callee)| hop(&all, caller, callee)).collect::<Value>(),
            "turn": {
                "allocations": count("turn_allocations", &[]),
                "ports": count("turn_ports", &[]),
                "bytes_to_peers": count("turn_bytes_total", &[("direction", "to_peer")]),
                "bytes_to_clients": count("turn_bytes_total", &[("direction", "to_client")]),
                "dropped_packets": count("turn_dropped_packets_total", &[]),
            },
        })
    }
}

/// As the caller sees it, which includes the calls that never arrived. The figures count from each process's start.
fn hop(all: &Snapshot, caller: Party, callee: Party) -> Value {
    let sum = |name, more: &[_]| {
        all.sum(
            name,
            &[
                &[
                    ("side", "client"),
                    ("caller", caller.name()),
                    ("callee", callee.name()),
                ],
                more,
            ]
            .concat(),
        )
    };
    let (calls, seconds) = (
        sum("grpc_calls_total", &[]),
        sum("grpc_call_seconds_sum", &[]),
    );
    let answered = sum("grpc_calls_total", &[("outcome", "ok")])
        + sum("grpc_calls_total", &[("outcome", "refused")]);
    json!({
        "caller": caller.name(),
        "callee": callee.name(),
        "calls": calls as u64,
        "errors": (calls - answered) as u64,
        "mean_ms": (calls > 0.0).then(|| (seconds / calls * 1e5).round() / 100.0),
    })
}
