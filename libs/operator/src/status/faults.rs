//! The mesh's faults: those that replicas report, and those that show only when they are compared.

use std::{cmp::Reverse, collections::BTreeSet};

use actrix_host::Dependency;
use actrix_rpc::{ClockOffset, Party};
use serde::{Serialize, Serializer};

use super::{
    advice::{Advice, READINESS, advice_on},
    survey::ReplicaMetrics,
};

/// One thing that is wrong at one replica.
#[derive(Debug, Serialize)]
pub struct FaultStatus {
    #[serde(serialize_with = "serialize_party")]
    pub service: Party,
    /// The replica's gRPC address. It is empty if the service's replicas could not be found.
    pub address: String,
    /// What fails, by its [name](Dependency::name). It is `readiness` for the replica itself.
    pub dependency: String,
    pub cause: String,
    /// For how long the fault has lasted. It is `None` if only `status` has noticed it.
    pub seconds: Option<u64>,
    /// What no longer works.
    pub effect: &'static str,
    /// What to do.
    pub remedy: &'static str,
}

pub(super) fn serialize_party<S: Serializer>(
    party: &Party,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(party.name())
}

impl FaultStatus {
    /// A fault whose duration is not known.
    fn new(replica: &ReplicaMetrics, dependency: &str, cause: String) -> Self {
        let Advice { effect, remedy } = advice_on(replica.service, dependency);
        Self {
            service: replica.service,
            address: replica.address.clone(),
            dependency: dependency.to_owned(),
            cause,
            seconds: None,
            effect,
            remedy,
        }
    }
}

/// Every fault, sorted by dependency and then by effect. A replica that is leaving has none.
pub(super) fn of_mesh(replicas: &[ReplicaMetrics]) -> Vec<FaultStatus> {
    let mut faults = Vec::new();
    for replica in replicas.iter().filter(|replica| !replica.is_leaving()) {
        faults.extend(of_replica(replica));
    }
    faults.extend(of_split(replicas));
    faults.extend(of_clocks(replicas));

    faults.sort_by_cached_key(|fault| (fault.dependency.clone(), fault.effect));
    faults
}

/// What the replica says of itself, or why it says nothing.
fn of_replica(replica: &ReplicaMetrics) -> Vec<FaultStatus> {
    let metrics = match &replica.metrics {
        Ok(metrics) => metrics,
        Err(error) => return vec![FaultStatus::new(replica, READINESS, error.to_string())],
    };

    let mut faults = Vec::new();
    if !metrics.unready.is_empty() {
        let cause = format!("it is {}", metrics.unready);
        faults.push(FaultStatus::new(replica, READINESS, cause));
    }
    for state in &metrics.dependencies {
        if let Some(fault) = &state.fault {
            faults.push(FaultStatus {
                seconds: Some(fault.seconds),
                ..FaultStatus::new(replica, &state.name, fault.cause.clone())
            });
        }
    }
    faults
}

/// A fault for each ready signaling replica that knows of fewer replicas than are ready.
pub(super) fn of_split(replicas: &[ReplicaMetrics]) -> Vec<FaultStatus> {
    // A process that is listed under two addresses is one replica.
    let mut processes = BTreeSet::new();
    let mut ready = Vec::new();
    for replica in replicas {
        if let Ok(metrics) = &replica.metrics
            && replica.service == Party::Signaling
            && metrics.unready.is_empty()
            && processes.insert(metrics.process)
        {
            ready.push(replica);
        }
    }

    let ready_count = ready.len() as u64;
    let mut faults = Vec::new();
    for replica in ready {
        let samples = replica.samples().named("signaling_replicas_seen");
        let Some(seen) = samples.iter().next().map(|sample| sample.value as u64) else {
            continue;
        };

        if seen < ready_count && !replica.has_fault_with(&Dependency::Replicas) {
            let cause = format!("it sees only {seen} of the {ready_count} replicas that are ready");
            faults.push(FaultStatus::new(
                replica,
                &Dependency::Replicas.name(),
                cause,
            ));
        }
    }
    faults
}

/// A fault for each replica whose clock is far from the time that most replicas agree on, unless
/// it reports that itself.
fn of_clocks(replicas: &[ReplicaMetrics]) -> Vec<FaultStatus> {
    let Some(common) = common_clock(replicas) else {
        return Vec::new();
    };

    let mut faults = Vec::new();
    for replica in replicas {
        let Some(offset) = replica.clock_offset else {
            continue;
        };
        let offset = offset.relative_to(common);
        let is_reported = replica.has_fault_with(&Dependency::Clock);

        if offset.is_too_large() && !is_reported && !replica.is_leaving() {
            let cause = format!("its clock is {offset} the other replicas'");
            faults.push(FaultStatus::new(replica, &Dependency::Clock.name(), cause));
        }
    }
    faults
}

/// The offset from this host of the clock that most replicas agree with. This host breaks a tie.
pub(super) fn common_clock(replicas: &[ReplicaMetrics]) -> Option<ClockOffset> {
    let offsets = || replicas.iter().filter_map(|replica| replica.clock_offset);
    offsets().max_by_key(|&candidate| {
        let agreeing = offsets().filter(|offset| !offset.relative_to(candidate).is_too_large());
        (agreeing.count(), Reverse(candidate.size()))
    })
}
