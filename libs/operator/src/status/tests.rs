//! Tests of how the replicas' answers become one status.

use std::time::Duration;

use actrix_proto::mesh::{DependencyState, Metrics, Sample, dependency_state::Fault};
use actrix_rpc::{ClockOffset, Party};

use super::{MeshStatus, ReplicaMetrics, ReplicaState};

/// Where the fifth replica of [`mesh_with`] is among the others.
const EXTRA: usize = 4;

fn replica(service: Party, metrics: Metrics) -> ReplicaMetrics {
    ReplicaMetrics {
        service,
        address: format!("127.0.0.1:{}", metrics.process),
        metrics: Ok(metrics),
        clock_offset: Some(ahead_by(0)),
    }
}

fn ahead_by(seconds: u64) -> ClockOffset {
    ClockOffset::of_reading(Duration::from_secs(seconds), Duration::ZERO, Duration::ZERO)
}

fn sample(name: &str, value: f64) -> Sample {
    Sample {
        name: name.into(),
        value,
        ..Default::default()
    }
}

/// The metrics of a ready process that holds three connections, and sees two replicas.
fn ready_process(process: u64) -> Metrics {
    Metrics {
        process,
        samples: vec![
            sample("signaling_connections", 3.0),
            sample("signaling_replicas_seen", 2.0),
        ],
        ..Default::default()
    }
}

/// All four services in process 1, together with one more signaling replica.
fn mesh_with(extra: Metrics) -> Vec<ReplicaMetrics> {
    let in_one_process = Party::SERVICES.map(|service| replica(service, ready_process(1)));
    let mut replicas = Vec::from(in_one_process);
    replicas.push(replica(Party::Signaling, extra));
    replicas
}

fn status_with(extra: Metrics) -> MeshStatus {
    MeshStatus::new(&mesh_with(extra))
}

/// Each fault as its replica's address, its dependency and its cause.
fn faults_in(status: &MeshStatus) -> Vec<String> {
    let faults = status.faults.iter();
    let lines =
        faults.map(|fault| format!("{} {}: {}", fault.address, fault.dependency, fault.cause));
    lines.collect()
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
        ..ready_process(2)
    });
    assert_eq!(leaving.replicas[EXTRA].state, ReplicaState::Leaving);
    assert!(leaving.healthy);

    let waiting = status_with(Metrics {
        unready: "waiting for ks".into(),
        ..ready_process(2)
    });
    assert_eq!(waiting.replicas[EXTRA].state, ReplicaState::NotReady);
    assert!(!waiting.healthy);
}

#[test]
fn a_fault_of_a_ready_replica_makes_the_mesh_unhealthy_even_if_its_kind_is_unknown() {
    let failing = DependencyState {
        name: "of_a_later_version".into(),
        fault: Some(Fault {
            cause: "refused".into(),
            seconds: 15,
        }),
    };

    let status = status_with(Metrics {
        dependencies: vec![failing],
        ..ready_process(2)
    });

    assert!(!status.healthy);
    assert_eq!(status.replicas[EXTRA].state, ReplicaState::Ready);
    assert_eq!(
        faults_in(&status),
        ["127.0.0.1:2 of_a_later_version: refused"]
    );
    assert_eq!(status.faults[0].seconds, Some(15));
}

#[test]
fn a_replica_that_sees_fewer_than_are_ready_is_split_from_them() {
    let alone = || vec![sample("signaling_replicas_seen", 1.0)];

    let split = status_with(Metrics {
        samples: alone(),
        ..ready_process(2)
    });
    assert_eq!(
        faults_in(&split),
        ["127.0.0.1:2 replicas: it sees only 1 of the 2 replicas that are ready"]
    );

    let listed_twice = status_with(Metrics {
        samples: alone(),
        ..ready_process(1)
    });
    assert!(listed_twice.healthy);
}

#[test]
fn clocks_are_compared_with_each_other_and_not_with_the_operators() {
    let mut replicas = mesh_with(ready_process(2));
    for replica in &mut replicas {
        replica.clock_offset = Some(ahead_by(30));
    }
    let status = MeshStatus::new(&replicas);
    assert!(status.healthy);
    assert_eq!(
        status.notes,
        ["The mesh's clocks are 30 s ahead of this host's."]
    );

    replicas[EXTRA].clock_offset = Some(ahead_by(0));
    assert_eq!(
        faults_in(&MeshStatus::new(&replicas)),
        ["127.0.0.1:2 clock: its clock is 30 s behind the other replicas'"]
    );
}

#[test]
fn a_replica_of_an_older_version_is_unknown_and_may_leave() {
    let older = |unready: &str| Metrics {
        process: 2,
        unready: unready.into(),
        ..Default::default()
    };

    let status = status_with(older(""));
    assert!(status.healthy);
    assert_eq!(status.replicas[EXTRA].dependencies, None);
    assert!(status.notes[0].starts_with("signaling at 127.0.0.1:2 runs an older version"));

    assert!(status_with(older("shutting down")).healthy);
}

#[test]
fn a_certificates_life_is_counted_by_its_replicas_clock() {
    let day = 86_400;
    let mut expiry = sample("certificate_expiry_timestamp_seconds", (45 * day) as f64);
    expiry
        .labels
        .insert("setting".into(), "turn.tls_dir".into());

    let status = status_with(Metrics {
        samples: vec![expiry],
        unix_millis: 15 * day * 1000,
        ..ready_process(2)
    });

    assert_eq!(status.certificates[0].setting, "turn.tls_dir");
    assert_eq!(status.certificates[0].days_left, 30);
}
