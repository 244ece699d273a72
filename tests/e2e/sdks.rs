//! Unmodified nodes of the published SDKs, and the client library, across renewals and restarts.
//!
//! A test cannot move the clock of these nodes, so credentials and keys are given short lives and
//! the tests run in real time.

use std::time::Duration;

use actrix_client::{Actor, Connection};
use actrix_tests::{Dev, GENERATIONS, SdkKind, SdkPair, eventually};
use actrix_time::UnixTime;
use serde_json::Value;

/// Settings under which 40 s see several renewals of each credential, and several keys.
const SHORT_LIVES: [&str; 4] = [
    "credential.ttl=12s",
    "signaling.heartbeat=3s",
    "keys.ttl=20s",
    "keys.tolerance=12s",
];

/// A little longer than a credential lives under [`SHORT_LIVES`].
const PAST_CREDENTIAL_TTL: Duration = Duration::from_secs(13);

/// How many calls [`call_across_renewals_and_rotations`] makes.
const CALLS: usize = 40;
const CALL_INTERVAL: Duration = Duration::from_secs(1);

/// If the calls go through TURN, each takes at least one packet there and one back.
const MIN_RELAYED_PACKETS: f64 = 80.0;

/// Which path a series of calls has taken.
struct Calls {
    /// What the calling node printed about its last call.
    last: Value,
    /// How many packets the TURN service has relayed in all.
    relayed_packets: f64,
}

/// Has one node discover and call another, once a second for 40 s.
///
/// It asserts that no call fails, that neither node changes its identity, and that credentials and
/// keys were in fact replaced meanwhile.
async fn call_across_renewals_and_rotations(kind: SdkKind) -> Calls {
    let dev = Dev::start(&SHORT_LIVES);
    let mut pair = SdkPair::start(kind, &[&dev.announced]);

    let mut ticks = tokio::time::interval(CALL_INTERVAL);
    let mut last = Value::Null;
    for _ in 0..CALLS {
        ticks.tick().await;
        last = pair.call().unwrap();
    }

    let metrics = dev.metrics().await;
    let issued_by = |flow| {
        let labels = [("flow", flow), ("outcome", "issued")];
        metrics.sum("credential_requests_total", &labels)
    };
    let registrations = issued_by("register");
    let renewals = issued_by("renew");
    assert_eq!(registrations, 2.0);
    assert!(renewals >= 8.0, "{renewals} renewals");
    assert!(newest_key_id(&dev) >= 3);

    Calls {
        last,
        relayed_packets: metrics.sum("turn_packets_total", &[]),
    }
}

fn newest_key_id(dev: &Dev) -> u64 {
    let keys = dev.cli.json("keys list");
    let newest = keys.as_array().unwrap().last().unwrap();
    newest["key_id"].as_u64().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn sealed_nodes_call_through_turn_without_a_failure() {
    let calls = call_across_renewals_and_rotations(SdkKind::Sealed).await;

    assert!(calls.relayed_packets >= MIN_RELAYED_PACKETS);
}

#[tokio::test(flavor = "multi_thread")]
async fn signed_nodes_call_through_turn_without_a_failure() {
    let calls = call_across_renewals_and_rotations(SdkKind::SignedRelayed).await;

    assert_eq!(calls.last["relayed"], true, "{}", calls.last);
    assert!(calls.relayed_packets >= MIN_RELAYED_PACKETS);
}

#[tokio::test(flavor = "multi_thread")]
async fn signed_nodes_call_directly_without_a_failure() {
    let calls = call_across_renewals_and_rotations(SdkKind::SignedDirect).await;

    assert_eq!(calls.last["relayed"], false, "{}", calls.last);
    assert_eq!(calls.relayed_packets, 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn signed_nodes_recover_from_a_restart_after_their_first_credential_has_expired() {
    let mut dev = Dev::start(&SHORT_LIVES);
    let mut pair = SdkPair::start(SdkKind::SignedDirect, &[&dev.announced]);
    let first_call = pair.call().unwrap();

    tokio::time::sleep(PAST_CREDENTIAL_TTL).await;
    dev.restart();

    // The member `echo` is the serial number of the node that answered.
    eventually("they call again, as themselves", async || {
        let outcome = pair.call();
        outcome.is_ok_and(|call| call["echo"] == first_call["echo"])
    })
    .await;

    // The new process counts from zero, so neither node has registered again.
    let metrics = dev.metrics().await;
    let registrations = metrics.sum("credential_requests_total", &[("flow", "register")]);
    assert_eq!(registrations, 0.0);
}

/// An actor that the client library looks after, and when its first credential ends.
struct StartedActor {
    actor: Actor,
    first_expiry: UnixTime,
}

#[tokio::test(flavor = "multi_thread")]
async fn the_client_library_keeps_both_generations_alive_by_itself() {
    let mut dev = Dev::start(&["credential.ttl=20s", "signaling.heartbeat=1s"]);

    let mut started = Vec::new();
    for type_named in GENERATIONS {
        // The actor admits its own type, so that it can find itself.
        let own_type = type_named("a");
        let registration = dev.registration(&own_type).allow(&own_type).unwrap();
        let actor = Actor::start(&dev.mesh, &registration).await.unwrap();
        let first_expiry = expiry_of(&*actor.connection().await);
        started.push(StartedActor {
            actor,
            first_expiry,
        });
    }

    dev.restart();

    for StartedActor {
        actor,
        first_expiry,
    } in started
    {
        eventually("it has renewed and is listed", async || {
            let mut connection = actor.connection().await;
            let has_renewed = expiry_of(&connection) > first_expiry;
            has_renewed && finds_only_itself(&mut connection).await
        })
        .await;
    }
}

/// When the actor's present credential ends.
fn expiry_of(connection: &Connection) -> UnixTime {
    UnixTime::from_secs(connection.identity().expires_at)
}

/// Whether a route to the actor's own type succeeds, and names the actor.
async fn finds_only_itself(connection: &mut Connection) -> bool {
    let own_id = connection.id().clone();
    let outcome = connection.route(&own_id.actor_type, 1).await;
    outcome.is_ok_and(|found| found == [own_id])
}
