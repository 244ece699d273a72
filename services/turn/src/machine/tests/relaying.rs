//! Permissions, channel bindings, and the data that they let through (RFC 8656, sections 9 to 12).

use std::{net::SocketAddr, time::Duration};

use stun::{
    attributes::{ATTR_DATA, ATTR_LIFETIME, ATTR_XOR_PEER_ADDRESS, ATTR_XOR_RELAYED_ADDRESS},
    message::{CLASS_INDICATION, METHOD_ALLOCATE, METHOD_DATA, MessageType},
};

use super::{
    client::Client,
    fixture::{Fixture, PEER, seconds},
    messages::{
        Attribute, IPV6, SUCCESS, UDP, address, attribute, channel_data, decode, xor_address,
    },
    recorder::Sent,
};
use crate::machine::{Machine, StreamId, Transport, WorkerId};

/// What shows of an allocation that has one channel binding.
#[derive(Debug, PartialEq)]
struct Observed {
    /// How many packets the client gets for one from the peer, which needs the permission.
    to_client: usize,
    /// How many packets the peer gets for one on the channel, which needs the channel binding.
    to_peer: usize,
    open_ports: usize,
}

#[test]
fn permissions_channel_bindings_and_allocations_end_at_their_own_times() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let peer = address(PEER);
    let relayed_address = fixture.allocate(&client);
    let lifetime = 900u32.to_be_bytes();
    let refreshed = fixture.refresh(&client, &[attribute(ATTR_LIFETIME, &lifetime)]);
    assert_eq!(refreshed, SUCCESS);
    assert_eq!(fixture.bind_channel(&client, 0x4000, peer), SUCCESS);

    let outbound = channel_data(0x4000, b"out");
    let mut observe_after = |delay: Duration| {
        fixture.advance(delay);
        Observed {
            to_client: fixture.peer_sends(peer, relayed_address, b"in").len(),
            to_peer: fixture.send(client.five_tuple, &outbound).len(),
            open_ports: fixture.network.open_ports.len(),
        }
    };
    let mut expected = Observed {
        to_client: 1,
        to_peer: 1,
        open_ports: 1,
    };

    // The permission ends after five minutes.
    assert_eq!(observe_after(seconds(300)), expected);
    expected.to_client = 0;
    assert_eq!(observe_after(seconds(1)), expected);

    // The channel binding ends after ten.
    assert_eq!(observe_after(seconds(299)), expected);
    expected.to_peer = 0;
    assert_eq!(observe_after(seconds(1)), expected);

    // The allocation ends after the fifteen that it was granted.
    assert_eq!(observe_after(seconds(299)), expected);
    expected.open_ports = 0;
    assert_eq!(observe_after(seconds(1)), expected);
}

/// Allocates with `attributes`, and checks that data flows between the client and `peer`: not at
/// all at first, then by indications, and then by channel 0x4001. `framed_hello` is what the
/// payload "hello" looks like on that channel.
fn assert_data_flows(
    fixture: &mut Fixture,
    client: &Client,
    attributes: &[Attribute<'_>],
    peer: SocketAddr,
    framed_hello: &[u8],
) {
    let response = fixture.request(client, METHOD_ALLOCATE, attributes);
    let relayed_address = xor_address(&response, ATTR_XOR_RELAYED_ADDRESS);
    let hello_to_peer = [Sent::ToPeer {
        relayed_port: relayed_address.port(),
        peer,
        payload: b"hello".into(),
    }];

    // Without a permission, nothing passes in either direction.
    assert_eq!(fixture.send_indication(client, peer, b"early"), []);
    assert_eq!(fixture.peer_sends(peer, relayed_address, b"early"), []);

    // With a permission, data travels in Send and Data indications.
    assert_eq!(fixture.create_permission(client, &[peer]), SUCCESS);
    assert_eq!(
        fixture.send_indication(client, peer, b"hello"),
        hello_to_peer
    );
    let sent = fixture.peer_sends(peer, relayed_address, b"hello");
    let [Sent::ToClient { bytes, .. }] = sent.as_slice() else {
        panic!("not exactly one Data indication: {sent:?}");
    };
    let indication = decode(bytes);
    assert_eq!(
        indication.typ,
        MessageType::new(METHOD_DATA, CLASS_INDICATION)
    );
    assert_eq!(xor_address(&indication, ATTR_XOR_PEER_ADDRESS), peer);
    assert_eq!(indication.get(ATTR_DATA).unwrap(), b"hello");

    // With a channel binding, it travels as ChannelData.
    assert_eq!(fixture.bind_channel(client, 0x4001, peer), SUCCESS);
    assert_eq!(fixture.send(client.five_tuple, framed_hello), hello_to_peer);
    let hello_to_client = [Sent::ToClient {
        five_tuple: client.five_tuple,
        bytes: framed_hello.into(),
    }];
    assert_eq!(
        fixture.peer_sends(peer, relayed_address, b"hello"),
        hello_to_client
    );
}

#[test]
fn over_udp_data_flows_by_indication_and_then_by_channel_without_padding() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);

    let unpadded = b"\x40\x01\x00\x05hello";
    assert_data_flows(&mut fixture, &client, &[UDP], address(PEER), unpadded);
}

#[test]
fn over_a_stream_data_flows_by_indication_and_then_by_channel_with_padding() {
    let mut fixture = Fixture::new();
    let mut client = fixture.signed_client(1);
    client.five_tuple.transport = Transport::Stream(StreamId(1));

    let ipv6_peer = address("[2001:4860::1]:5000");
    let padded = b"\x40\x01\x00\x05hello\0\0\0";
    assert_data_flows(&mut fixture, &client, &[UDP, IPV6], ipv6_peer, padded);
}

/// `count` allowed peers, each at an IP address of its own.
fn distinct_peers(count: u8) -> Vec<SocketAddr> {
    (0..count)
        .map(|host| SocketAddr::from(([8, 0, 0, host], 1)))
        .collect()
}

#[test]
fn a_request_installs_all_of_its_permissions_or_none() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let first = address(PEER);
    let second = address("9.9.9.9:1");
    let private = address("10.0.0.1:1");
    fixture.allocate(&client);

    assert_eq!(fixture.create_permission(&client, &[first, private]), 403);
    assert_eq!(fixture.send_indication(&client, first, b"x"), []);

    assert_eq!(
        fixture.create_permission(&client, &[first, second]),
        SUCCESS
    );
    assert_eq!(fixture.send_indication(&client, first, b"x").len(), 1);
    assert_eq!(fixture.send_indication(&client, second, b"x").len(), 1);

    assert_eq!(fixture.create_permission(&client, &[]), 400);

    // Two of the allocation's 128 permissions are taken.
    let one_too_many = distinct_peers(127);
    assert_eq!(fixture.create_permission(&client, &one_too_many), 508);
    let just_enough = distinct_peers(126);
    assert_eq!(fixture.create_permission(&client, &just_enough), SUCCESS);
}

#[test]
fn a_channel_keeps_its_peer_and_needs_a_number_in_range() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let first = address(PEER);
    let second = address("9.9.9.9:1");
    fixture.allocate(&client);

    // A binding can be refreshed, but neither its channel nor its peer can be bound again.
    assert_eq!(fixture.bind_channel(&client, 0x4000, first), SUCCESS);
    assert_eq!(fixture.bind_channel(&client, 0x4000, first), SUCCESS);
    assert_eq!(fixture.bind_channel(&client, 0x4000, second), 400);
    assert_eq!(fixture.bind_channel(&client, 0x4001, first), 400);

    assert_eq!(fixture.bind_channel(&client, 0x3fff, second), 400);
    assert_eq!(fixture.bind_channel(&client, 0x8000, second), 400);
    assert_eq!(fixture.bind_channel(&client, 0x7fff, second), SUCCESS);
}

#[test]
fn two_allocations_reach_each_other_without_the_kernel_once_the_receiver_permits() {
    let mut fixture = Fixture::new();
    let alice = fixture.signed_client(1);
    let bob = fixture.signed_client(2);
    let alice_address = fixture.allocate(&alice);
    let bob_address = fixture.allocate(&bob);
    let greeting = channel_data(0x4000, b"hi");

    fixture.bind_channel(&alice, 0x4000, bob_address);
    assert_eq!(fixture.send(alice.five_tuple, &greeting), []);

    fixture.bind_channel(&bob, 0x4007, alice_address);
    let delivered = Sent::ToClient {
        five_tuple: bob.five_tuple,
        bytes: channel_data(0x4007, b"hi"),
    };
    assert_eq!(fixture.send(alice.five_tuple, &greeting), [delivered]);
}

#[test]
fn a_packet_for_an_allocation_of_another_worker_is_handed_over() {
    let mut fixture = Fixture::new();
    let receiver = fixture.signed_client(1);
    let sender = fixture.signed_client(2);
    let receiver_address = fixture.allocate(&receiver);

    fixture.machine = Machine::new(&fixture.shared, WorkerId(1));
    let sender_address = fixture.allocate(&sender);
    fixture.create_permission(&sender, &[receiver_address]);

    let handed_over = Sent::HandedOver {
        worker: WorkerId(0),
        relayed_port: receiver_address.port(),
        peer: sender_address,
        payload: b"hi".into(),
    };
    let sent = fixture.send_indication(&sender, receiver_address, b"hi");
    assert_eq!(sent, [handed_over]);
}

#[test]
fn a_permission_for_the_servers_own_address_is_refreshed_without_a_port_as_the_sdks_do() {
    let mut fixture = Fixture::new();
    let alice = fixture.signed_client(1);
    let bob = fixture.signed_client(2);
    let alice_address = fixture.allocate(&alice);
    let bob_address = fixture.allocate(&bob);
    let peers = [SocketAddr::new(alice_address.ip(), 0), address(PEER)];

    for _ in 0..4 {
        assert_eq!(fixture.create_permission(&alice, &peers), SUCCESS);
        assert_eq!(fixture.create_permission(&bob, &peers), SUCCESS);
        fixture.advance(seconds(120));

        let sent = fixture.send_indication(&alice, bob_address, b"hi");
        let [Sent::ToClient { five_tuple, .. }] = sent.as_slice() else {
            panic!("not exactly one packet for a client: {sent:?}");
        };
        assert_eq!(*five_tuple, bob.five_tuple);
    }
}
