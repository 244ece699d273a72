//! What each kind of fault means for actors, and what an operator can do about it.
//!
//! The chart's alert rules and `docs/health.md` say the same in their own words.

use actrix_rpc::Party;

/// The name that `status` gives to the fault of a replica that is not ready or does not answer.
pub(super) const READINESS: &str = "readiness";

/// Two sentences for an operator.
pub(super) struct Advice {
    /// What no longer works.
    pub effect: &'static str,
    /// What to do.
    pub remedy: &'static str,
}

/// The advice for a fault of `service` with the dependency of this name, such as `hop:ks`.
pub(super) fn advice_on(service: Party, dependency: &str) -> Advice {
    let (kind, particular) = dependency.split_once(':').unwrap_or((dependency, ""));
    Advice {
        effect: effect(service, kind, particular),
        remedy: remedy(kind),
    }
}

fn effect(service: Party, kind: &str, particular: &str) -> &'static str {
    match kind {
        "database" if service == Party::Ks => {
            "Keys cannot be rotated or revoked, and issuing stops when the current key expires."
        }
        "database" => {
            "Actors cannot register, reconnect or renew, and operators cannot change anything. \
             Connected actors keep working until their credentials expire."
        }
        "redis" if service == Party::Signaling => {
            "An actor that connects now can be found only through its own replica. Actors that \
             were already connected keep working."
        }
        "redis" => {
            "Keys come from ks alone, and a recorded call between services could be replayed at \
             another replica."
        }
        "hop" => effect_of_hop(service, particular),
        "replicas" => "Actors on different signaling replicas cannot find or signal each other.",
        "collector" => "Traces are lost. Actors are not affected.",
        "certificate" => {
            "Once the certificate in use has expired, no new TLS connection can be made with it."
        }
        "secrets" => "A changed secret is not in use, and the replica would not start again.",
        "clock" => {
            "Credentials and keys expire too early or too late. Beyond 60 s, services refuse each \
             other's calls."
        }
        "host_name" => "If the host's address has changed, relayed calls go to the old one.",
        READINESS => "The replica cannot be counted on. Its work falls to the others, if any.",
        _ => "This version of `status` does not know the dependency.",
    }
}

fn effect_of_hop(caller: Party, callee: &str) -> &'static str {
    match (caller, Party::named(callee)) {
        (Party::Ais, _) => {
            "Keys cannot be rotated or revoked, and issuing stops when the current key expires."
        }
        (Party::Signaling, Some(Party::Ais)) => {
            "Actors cannot register, reconnect or renew through the replica, and it does not hear \
             of revocations or of changes to realms."
        }
        (_, Some(Party::Ais)) => {
            "The replica does not hear of revocations or of changes to realms."
        }
        _ => "The replica may refuse credentials under a new key, and accept a revoked key.",
    }
}

fn remedy(kind: &str) -> &'static str {
    match kind {
        "database" => {
            "Repair the database that store.url names, or the network to it. The services \
             reconnect by themselves."
        }
        "redis" => {
            "Repair the Redis that cache.url names, or the network to it. The replicas fill it \
             again by themselves."
        }
        "hop" => {
            "If the callee does not answer, check that it runs, its address setting and the \
             network. If it refuses, give both sides the same hop key, and check their clocks."
        }
        "replicas" => {
            "Give every signaling replica the same cache.url and secrets, and let each reach the \
             others' gRPC port at the address that they advertise."
        }
        "collector" => "Start the collector, or correct telemetry.otlp_endpoint and its settings.",
        "certificate" => {
            "Put a valid certificate and its key where the setting says. No restart is needed."
        }
        "secrets" => "Restore the file that the cause names. No restart is needed.",
        "clock" => "Synchronise the clocks of the hosts, for example with NTP.",
        "host_name" => "Repair the name's DNS record, or give the setting an address.",
        READINESS => "Read its log. If it has gone for good, take it out of the address settings.",
        _ => "Read the replica's log.",
    }
}
