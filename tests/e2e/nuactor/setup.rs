//! Makes the keys, nodes and actors of the NuActor tests.

use std::time::Duration;

use actrix_capability::{KeyKind, Path, PrivateKey, SECOND};
use actrix_nuactor::{Actor, Node, Security};
use actrix_tests::Endpoint;
use actrix_time::Clock;

/// The time at which a [`manual_clock`] starts, in seconds since the Unix epoch.
const START_TIME: u64 = 1_800_000_000;

/// A clock for nodes, which stands still until the test advances it.
pub(super) fn manual_clock() -> Clock {
    Clock::manual(START_TIME)
}

/// The time that is `elapsed` after the start of a [`manual_clock`], in Unix nanoseconds.
pub(super) fn after_start(elapsed: Duration) -> u64 {
    (START_TIME + elapsed.as_secs()) * SECOND
}

/// Parses the name of a behaviour, a capability or a topic.
pub(super) fn path(text: &str) -> Path {
    text.parse().unwrap()
}

pub(super) fn new_key() -> PrivateKey {
    PrivateKey::generate(KeyKind::Ed25519)
}

/// A security context with a new key, which no other actor trusts.
pub(super) fn new_security() -> Security {
    Security::new(new_key())
}

/// Connects a new node, which hosts actors, to the mesh.
pub(super) async fn start_node(endpoint: &Endpoint, clock: &Clock) -> Node {
    let registration = endpoint.registration("acme:node:1");
    let client = actrix_client::Actor::start(&endpoint.mesh, &registration).await;
    let node = Node::with_clock(client.unwrap(), clock.clone()).await;
    node.unwrap()
}

/// Makes an actor on a node, and starts the delivery of messages to its inbox.
pub(super) fn start_actor(node: &Node, security: Security, inbox: &str) -> Actor {
    let actor = node.actor(security, inbox);
    actor.start().unwrap();
    actor
}

/// Starts an actor with the inbox `server`, on a new node that only this actor keeps alive.
pub(super) async fn start_server(endpoint: &Endpoint, security: Security) -> Actor {
    let node = start_node(endpoint, &manual_clock()).await;
    start_actor(&node, security, "server")
}
