//! The addresses and ports that the relay listens on, advertises and reserves.

use std::net::{SocketAddr, UdpSocket};

use actrix_tests::{
    Dev, eventually, free_port,
    turn::{Attribute, Client},
};
use stun::attributes::{ATTR_EVEN_PORT, ATTR_RESERVATION_TOKEN};

use super::codes::{FORBIDDEN, INSUFFICIENT_CAPACITY};

/// Asks for an even port, and for the next one to be reserved (RFC 8656, 18.7).
const EVEN_PORT_AND_THE_NEXT: Attribute<'static> = Attribute {
    kind: ATTR_EVEN_PORT,
    value: &[0x80],
};

/// Two clients that relay to each other.
struct Call {
    over_udp: Client,
    over_tcp: Client,
}

#[tokio::test(flavor = "multi_thread")]
async fn clients_reach_each_other_behind_an_address_that_is_not_this_hosts() {
    // Nothing is sent to this address, because packets between allocations never reach the kernel.
    let dev = Dev::start(&["turn.advertise=127.9.9.9/127.0.0.1", "turn.workers=4"]);
    let signed = dev.actor("acme:a:1").await;
    let sealed = dev.actor("acme+a").await;

    // With this many calls, some have their two ends on different workers.
    let mut calls = Vec::new();
    for _ in 0..8 {
        calls.push(Call {
            over_udp: Client::udp(dev.turn(), signed.identity()),
            over_tcp: Client::tcp(dev.turn(), sealed.identity()),
        });
    }
    for Call { over_udp, over_tcp } in &mut calls {
        over_udp.open_channel_to(over_tcp);
        over_udp.assert_reaches(over_tcp);
        over_tcp.assert_reaches(over_udp);
    }

    let mut one_more = Client::udp(dev.turn(), signed.identity());
    let relayed_address = one_more.allocate().unwrap();
    assert_eq!(relayed_address.ip().to_string(), "127.9.9.9");

    // Sixteen of the seventeen clients have each received 13 bytes. The test must wait for the
    // figures, because a worker counts a packet only after it has sent it.
    eventually("allocations and bytes are counted", async || {
        let metrics = dev.metrics().await;
        let allocations = metrics.sum("turn_allocations", &[]);
        let bytes = metrics.sum("turn_bytes_total", &[("direction", "to_client")]);
        allocations == 17.0 && bytes == 16.0 * 13.0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reserved_port_is_one_that_no_other_program_has_or_can_take() {
    let dev = Dev::start(&["turn.ports=11010-11013"]);
    let actor = dev.actor("acme:a:1").await;

    // This spoils the pair 11010 and 11011, so only 11012 and 11013 are left.
    let _other_program = UdpSocket::bind("127.0.0.1:11011").unwrap();
    let mut rtp = Client::udp(dev.turn(), actor.identity());
    let mut rtcp = Client::udp(dev.turn(), actor.identity());
    let mut latecomer = Client::udp(dev.turn(), actor.identity());

    let rtp_allocation = rtp.allocate_with(&[EVEN_PORT_AND_THE_NEXT]).unwrap();
    assert_eq!(rtp_allocation.relayed.port(), 11012);

    let refusal = latecomer.allocate_with(&[EVEN_PORT_AND_THE_NEXT]).err();
    assert_eq!(refusal, Some(INSUFFICIENT_CAPACITY));
    assert!(UdpSocket::bind("127.0.0.1:11013").is_err());

    let token = rtp_allocation.response.get(ATTR_RESERVATION_TOKEN).unwrap();
    let reservation = Attribute {
        kind: ATTR_RESERVATION_TOKEN,
        value: &token,
    };
    let rtcp_allocation = rtcp.allocate_with(&[reservation]).unwrap();
    assert_eq!(rtcp_allocation.relayed.port(), 11013);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wildcard_listener_answers_from_the_address_that_was_asked() {
    let port = free_port();
    let dev = Dev::start(&[
        &format!("turn.listen=0.0.0.0:{port}"),
        "turn.advertise=127.0.0.1",
    ]);
    let actor = dev.actor("acme:a:1").await;

    // Each client's socket is connected, so it would not receive a packet from another address.
    let first_address = SocketAddr::from(([127, 0, 0, 1], port));
    let second_address = SocketAddr::from(([127, 0, 0, 2], port));
    let mut sender = Client::udp(first_address, actor.identity());
    let mut receiver = Client::udp(second_address, actor.identity());
    sender.open_channel_to(&mut receiver);
    sender.assert_reaches(&mut receiver);

    let loopback_peer = "127.0.0.1:9".parse().unwrap();
    assert_eq!(
        sender.bind(loopback_peer),
        Err(FORBIDDEN),
        "dev allows loopback peers only while it listens on loopback"
    );
}
