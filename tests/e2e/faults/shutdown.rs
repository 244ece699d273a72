//! The steps of the test of SIGTERM: making work that never ends, and watching the drain.

use std::time::{Duration, Instant};

use actrix_client::Connection;
use actrix_tests::{HttpReply, Replica, candidate, closed, eventually, get};
use futures_util::future::join_all;

/// The WebSocket close code "service restart", which tells a client to reconnect.
const SERVICE_RESTART: u16 = 1012;

/// Sends 3 MB to an actor that does not read, so that signaling's writes to it back up.
pub(super) async fn flood(sender: &mut Connection, not_reading: &Connection) {
    let large_signal = candidate("x".repeat(200_000));
    for _ in 0..15 {
        sender.relay(not_reading.id(), &large_signal).await.unwrap();
    }
}

/// Waits until a replica's readiness probe says that it is shutting down.
pub(super) async fn assert_readiness_fails(replica: &Replica) {
    let probe_url = format!("{}/readyz", replica.ops_url);
    let shutting_down = HttpReply {
        status: 503,
        body: "shutting down\n".into(),
    };

    eventually("readiness fails", async || {
        let reply = get(&probe_url).await;
        reply.is_ok_and(|reply| reply == shutting_down)
    })
    .await;
}

/// Asserts that all actors are told to reconnect, but not at once, which would swamp a replica.
pub(super) async fn assert_closed_gradually(actors: &mut [Connection]) {
    let close_times = join_all(actors.iter_mut().map(wait_for_restart_notice)).await;

    let first = *close_times.iter().min().unwrap();
    let last = *close_times.iter().max().unwrap();
    assert!(
        last - first > Duration::from_millis(100),
        "all were closed at once"
    );
}

/// Waits until signaling closes the connection for a restart, and gives the time at which it did.
async fn wait_for_restart_notice(actor: &mut Connection) -> Instant {
    let close = closed(actor).await;
    assert_eq!(close.code, SERVICE_RESTART);
    Instant::now()
}
