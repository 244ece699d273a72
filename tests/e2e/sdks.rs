//! Unmodified nodes of the published SDKs. These live in real time, so the lives are shortened instead.

use std::time::Duration;

use actrix_tests::*;
use serde_json::Value;

const SHORT_LIVES: [&str; 4] = [
    "credential.ttl=12s",
    "signaling.heartbeat=3s",
    "keys.ttl=20s",
    "keys.tolerance=12s",
];

/// Discovers and calls once a second for 40 s; none may fail, and nobody may change identity.
async fn calls_across_renewals_and_rotations(kind: &str) -> (Value, f64) {
    let dev = Dev::start(&SHORT_LIVES);
    let mut pair = SdkPair::start(kind, &[&dev.announced]);
    let (mut second, mut last) = (tokio::time::interval(Duration::from_secs(1)), Value::Null);
    for _ in 0..40 {
        second.tick().await;
        last = pair.call().unwrap();
    }
    let metrics = dev.metrics().await;
    let issued = |flow| {
        metrics.sum(
            "credential_requests_total",
            &[("flow", flow), ("outcome", "issued")],
        )
    };
    assert!(
        issued("register") == 2.0 && issued("renew") >= 8.0,
        "{} registrations, {} renewals",
        issued("register"),
        issued("renew")
    );
    assert!(
        dev.cli
            .json("keys list")
            .as_array()
            .unwrap()
            .last()
            .unwrap()["key_id"]
            .as_u64()
            >= Some(3)
    );
    (last, metrics.sum("turn_packets_total", &[]))
}

#[tokio::test(flavor = "multi_thread")]
async fn sealed_nodes_call_through_turn_without_a_failure() {
    assert!(calls_across_renewals_and_rotations("sealed").await.1 >= 80.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn signed_nodes_call_through_turn_without_a_failure() {
    let (last, packets) = calls_across_renewals_and_rotations("relayed").await;
    assert!(last["relayed"] == true && packets >= 80.0, "{last}");
}

#[tokio::test(flavor = "multi_thread")]
async fn signed_nodes_call_directly_without_a_failure() {
    let (last, packets) = calls_across_renewals_and_rotations("direct").await;
    assert!(last["relayed"] == false && packets == 0.0, "{last}");
}

#[tokio::test(flavor = "multi_thread")]
async fn signed_nodes_recover_from_a_restart_after_their_first_credential_has_expired() {
    let mut dev = Dev::start(&SHORT_LIVES);
    let mut pair = SdkPair::start("direct", &[&dev.announced]);
    let before = pair.call().unwrap();
    tokio::time::sleep(Duration::from_secs(13)).await;
    dev.restart();
    eventually("they call again, as themselves", async || {
        pair.call()
            .is_ok_and(|after| after["echo"] == before["echo"])
    })
    .await;
    assert_eq!(
        dev.metrics()
            .await
            .sum("credential_requests_total", &[("flow", "register")]),
        0.0
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_client_library_keeps_both_generations_alive_by_itself() {
    let mut dev = Dev::start(&["credential.ttl=20s", "signaling.heartbeat=1s"]);
    let mut actors = Vec::new();
    for named in GENERATIONS {
        let actor = actrix_client::Actor::start(
            &dev.mesh,
            &dev.registration(&named("a")).allow(&named("a")).unwrap(),
        )
        .await
        .unwrap();
        let first_expiry = actor.connection().await.identity().expires_at;
        actors.push((actor, first_expiry));
    }
    dev.restart();
    for (actor, first_expiry) in actors {
        eventually("it has renewed and is listed", async || {
            let mut connection = actor.connection().await;
            connection.identity().expires_at > first_expiry
                && connection
                    .route(&actor.id().actor_type, 1)
                    .await
                    .is_ok_and(|found| found == [actor.id().clone()])
        })
        .await;
    }
}
