//! The limits on what is queued, in the server and in the client, for an actor that does not read.

use std::ops::Range;

use actrix_client::{Connection, Event};
use actrix_tests::{Endpoint, candidate, eventually, finds, next_event, ping};

use super::capped::CappedDev;

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_never_reads_is_closed_and_its_sender_carries_on() {
    let dev = CappedDev::start(&["limits.rate=off"]);
    let mut sender = dev.actor("acme:a:1").await;
    let never_reads = dev.callee("acme:b:1", "acme:a:1").await;

    // Together these are more than the kernel's buffers and the server's queue can hold.
    for _ in 0..100 {
        let signal = candidate("x".repeat(200_000));
        sender.relay(never_reads.id(), &signal).await.unwrap();
    }
    let event = next_event(&mut sender).await.unwrap();
    assert!(matches!(event, Event::Refused(refusal) if refusal.code == 429));
    assert!(
        finds(&mut sender, never_reads.id()).await,
        "a sender alone cannot have it closed"
    );

    eventually("the reader is closed", async || {
        !finds(&mut sender, never_reads.id()).await
    })
    .await;
    let metrics = dev.metrics().await;
    let for_slowness = [("reason", "reading too slowly")];
    assert_eq!(metrics.sum("signaling_closed_total", &for_slowness), 1.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_keeps_the_newest_of_the_events_that_it_has_not_read() {
    let dev = CappedDev::start(&["limits.rate=off"]);

    let actor = actor_with_unread_signals(&dev, 4096).await;
    assert_next_signals_are(actor, 0..4096).await;

    let actor = actor_with_unread_signals(&dev, 8192).await;
    assert_next_signals_are(actor, 4096..8192).await;
}

/// Connects an actor that has sent itself `count` signals, numbered from 0, and has read none.
async fn actor_with_unread_signals(endpoint: &Endpoint, count: u32) -> Connection {
    let mut actor = endpoint.callee("acme:a:1", "acme:a:1").await;
    let own_id = actor.id().clone();

    for number in 0..count {
        actor.relay(&own_id, &candidate(number)).await.unwrap();

        // While it waits for a pong, the client moves the signals from its socket to its queue.
        if number % 256 == 255 {
            ping(&mut actor).await.unwrap();
        }
    }
    actor
}

/// Asserts that the actor's next events are its own signals with these numbers, in order.
async fn assert_next_signals_are(mut actor: Connection, numbers: Range<u32>) {
    for number in numbers {
        let expected = Event::Signal {
            from: actor.id().clone(),
            signal: candidate(number),
        };
        assert_eq!(next_event(&mut actor).await.unwrap(), expected);
    }
}
