//! Connects the actors that make up a benchmark's load.

use actrix_client::{Connection, Registration};
use actrix_tests::{Endpoint, TypeNamer, candidate};
use futures_util::{StreamExt, stream};

use crate::load::WORKERS;

/// An ICE candidate of the usual size.
const TYPICAL_CANDIDATE: &str =
    "candidate:842163049 1 udp 1677729535 203.0.113.7 46154 typ srflx raddr 0.0.0.0 rport 0";

/// Two connected actors, of which the callee admits the caller.
pub(crate) struct Pair {
    pub caller: Connection,
    pub callee: Connection,
}

impl Pair {
    /// Sends one ICE candidate from the caller, and waits until it has reached the callee.
    pub(crate) async fn send_signal(&mut self) {
        let signal = candidate(TYPICAL_CANDIDATE);
        self.caller.relay(self.callee.id(), &signal).await.unwrap();
        self.callee.socket().receive().await.unwrap();
    }
}

/// Registers and connects `count` actors that are all alike, [`WORKERS`] at a time.
pub(crate) async fn connect_many(
    endpoint: &Endpoint,
    registration: &Registration,
    count: usize,
) -> Vec<Connection> {
    stream::iter(0..count)
        .map(|_| endpoint.join(registration))
        .buffer_unordered(WORKERS)
        .collect()
        .await
}

/// Connects one [`Pair`] for each worker. Their types are named `caller` and `callee`.
pub(crate) async fn connect_pairs(
    caller_endpoint: &Endpoint,
    callee_endpoint: &Endpoint,
    type_named: TypeNamer,
) -> Vec<Pair> {
    let caller_type = type_named("caller");
    let callee_type = type_named("callee");
    let caller = caller_endpoint.registration(&caller_type);
    let callee = callee_endpoint.registration(&callee_type);
    let callee = callee.allow(&caller_type).unwrap();

    let callees = connect_many(callee_endpoint, &callee, WORKERS).await;
    let callers = connect_many(caller_endpoint, &caller, WORKERS).await;

    std::iter::zip(callers, callees)
        .map(|(caller, callee)| Pair { caller, callee })
        .collect()
}
