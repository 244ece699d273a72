//! Clients that reach the relay over TCP: their framing, and those that stall, idle or flood.

use std::{
    net::UdpSocket,
    sync::{Arc, Barrier, mpsc},
    time::Duration,
};

use actrix_tests::{
    Dev, Embedded, eventually,
    turn::{Client, channel_data},
};

use super::codes::{ALLOCATION_MISMATCH, INSUFFICIENT_CAPACITY, SERVER_ERROR};

/// The life of a key, which is longer than any of these tests moves the clock.
const KEY_TTL: Duration = Duration::from_secs(86_400);

/// The lifetime that a client asks for when it refreshes its allocation.
const ALLOCATION_LIFETIME: Duration = Duration::from_secs(600);

/// How many sealed tokens may wait to be opened.
const MAX_WAITING_TOKENS: usize = 1024;

#[tokio::test(flavor = "multi_thread")]
async fn bursts_keep_their_order_and_frames_may_be_split_or_joined() {
    let dev = Dev::start(&[]);
    let actor = dev.actor("acme:a:1").await;
    let mut sender = Client::tcp(dev.turn(), actor.identity());
    let mut receiver = Client::udp(dev.turn(), actor.identity());
    sender.open_channel_to(&mut receiver);

    let payloads = numbered_payloads();
    let mut frames = Vec::new();
    for payload in &payloads {
        frames.extend(channel_data(payload));
    }

    // The frames are written all at once, and then again in pieces shorter than a header.
    for piece_length in [frames.len(), 3] {
        for piece in frames.chunks(piece_length) {
            sender.write(piece);
        }

        let received: Vec<Vec<u8>> = payloads.iter().map(|_| receiver.receive()).collect();
        assert_eq!(received, payloads);
    }
}

/// Sixty payloads, each of which is filled with its own number.
///
/// Their lengths exercise both ways in which the relay sends: a run of packets of one length
/// leaves as the segments of one system call, and the rest leave one by one.
fn numbered_payloads() -> Vec<Vec<u8>> {
    let lengths = [100, 100, 100, 7, 0, 1400, 1400];

    let mut payloads = Vec::new();
    for number in 0..60u8 {
        let length = lengths[usize::from(number) % lengths.len()];
        payloads.push(vec![number; length]);
    }
    payloads
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_is_not_read_costs_only_itself_and_its_end_frees_its_port() {
    // With one worker, all three clients are served by the same thread.
    let dev = Dev::start(&["turn.workers=1"]);
    let actor = dev.actor("acme:a:1").await;
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut never_reads = Client::tcp(dev.turn(), actor.identity());
    let mut sender = Client::tcp(dev.turn(), actor.identity());
    let mut receiver = Client::tcp(dev.turn(), actor.identity());
    sender.open_channel_to(&mut receiver);

    let relayed_address = never_reads.allocate().unwrap();
    peer.connect(relayed_address).unwrap();
    never_reads.bind(peer.local_addr().unwrap()).unwrap();

    eventually("frames for the frozen client are dropped", async || {
        for _ in 0..20 {
            send_burst(&peer);
            sender.assert_reaches(&mut receiver);
        }
        dev.metrics().await.sum("turn_dropped_packets_total", &[]) > 0.0
    })
    .await;

    drop(never_reads);
    eventually("its allocation ends", async || {
        dev.metrics().await.sum("turn_allocations", &[]) == 2.0
    })
    .await;
}

/// Sends fifty large packets, any of which may be lost.
fn send_burst(peer: &UdpSocket) {
    for _ in 0..50 {
        _ = peer.send(&[0; 1400]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_without_an_allocation_is_closed_after_thirty_seconds() {
    let mesh = Embedded::start(KEY_TTL).await;
    let server = mesh.start_turn().await;
    let actor = mesh.actor("acme:a:1").await;
    let mut idle = Client::tcp(server, actor.identity());
    let mut allocated = Client::tcp(server, actor.identity());
    idle.take_challenge();
    allocated.allocate().unwrap();

    // Any answer shows that the stream is still open. The first may come before the worker has
    // looked for idle streams at the new time, but the second cannot.
    mesh.advance(Duration::from_secs(30));
    for _ in 0..2 {
        assert_eq!(idle.refresh(ALLOCATION_LIFETIME), Err(ALLOCATION_MISMATCH));
    }

    mesh.advance(Duration::from_secs(1));
    assert!(idle.is_closed());
    allocated.refresh(ALLOCATION_LIFETIME).unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn only_so_many_tokens_wait_to_be_opened_and_others_are_served_meanwhile() {
    let mesh = Embedded::start(KEY_TTL).await;
    let server = mesh.start_turn().await;
    let sealed = mesh.actor("acme+a").await;
    let signed = mesh.actor("acme:a:1").await;
    let mut client = Client::tcp(server, sealed.identity());
    client.take_challenge();

    // Sealed tokens are opened on this runtime, so none is opened while its thread is blocked.
    let blocked = BlockedRuntime::block();
    for _ in 0..MAX_WAITING_TOKENS {
        client.refresh_without_waiting();
    }
    for _ in 0..100 {
        assert_eq!(client.allocate(), Err(INSUFFICIENT_CAPACITY));
    }

    // A signed actor has no token to open.
    Client::udp(server, signed.identity()).allocate().unwrap();

    // Each waiting request is answered. Either there is no allocation to refresh, or a slow machine
    // has not reached the token in time.
    drop(blocked);
    for _ in 0..MAX_WAITING_TOKENS {
        let code = client.next_refusal();
        assert!(matches!(code, ALLOCATION_MISMATCH | SERVER_ERROR), "{code}");
    }
    client.allocate().unwrap();
}

/// Keeps the only worker thread of the current runtime from running any task, until it is dropped.
struct BlockedRuntime {
    /// The thread waits for this channel to close.
    _unblock_on_drop: mpsc::Sender<()>,
}

impl BlockedRuntime {
    /// Returns once the thread is blocked.
    fn block() -> Self {
        let (unblock, unblocked) = mpsc::channel();
        let task_has_started = Arc::new(Barrier::new(2));

        let barrier = task_has_started.clone();
        tokio::spawn(async move {
            barrier.wait();
            _ = unblocked.recv();
        });
        task_has_started.wait();

        Self {
            _unblock_on_drop: unblock,
        }
    }
}
