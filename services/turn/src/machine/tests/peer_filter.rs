//! Which peers a client may reach. The addresses here are only data: no packet leaves the test.

use std::net::SocketAddr;

use ipnet::IpNet;
use stun::message::METHOD_ALLOCATE;

use super::{
    fixture::Fixture,
    messages::{IPV6, SUCCESS, UDP, address},
};

/// Parses a peer's address. One without a port gets port 9.
fn parse_peer(text: &str) -> SocketAddr {
    match text.parse() {
        Ok(address) => address,
        Err(_) => SocketAddr::new(text.parse().unwrap(), 9),
    }
}

/// Parses address ranges that are separated by white space.
fn parse_ranges(text: &str) -> Vec<IpNet> {
    text.split_whitespace()
        .map(|range| range.parse().unwrap())
        .collect()
}

/// Checks that a permission and a channel binding get the `expected` code for each of `peers`,
/// which are separated by white space, and that data is relayed just if that code is a success.
fn assert_each_peer_gets(fixture: &mut Fixture, expected: u16, peers: &str) {
    let ipv4_client = fixture.signed_client(1);
    let ipv6_client = fixture.signed_client(2);
    fixture.request(&ipv4_client, METHOD_ALLOCATE, &[UDP]);
    fixture.request(&ipv6_client, METHOD_ALLOCATE, &[UDP, IPV6]);

    for (text, channel) in peers.split_whitespace().zip(0x4000..) {
        let peer = parse_peer(text);
        let client = match peer {
            SocketAddr::V4(_) => &ipv4_client,
            SocketAddr::V6(_) => &ipv6_client,
        };

        let permission_code = fixture.create_permission(client, &[peer]);
        assert_eq!(permission_code, expected, "{peer}");
        let binding_code = fixture.bind_channel(client, channel, peer);
        assert_eq!(binding_code, expected, "{peer}");
        let is_relayed = !fixture.send_indication(client, peer, b"x").is_empty();
        assert_eq!(is_relayed, expected == SUCCESS, "{peer}");
    }

    fixture.delete_allocation(&ipv4_client);
    fixture.delete_allocation(&ipv6_client);
}

#[test]
fn special_ranges_are_refused_in_every_spelling() {
    let mut fixture = Fixture::new();

    let ipv4 = "
        0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.9.9.9 169.254.169.254 168.63.129.16
        172.16.0.1 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1
        198.51.100.1 203.0.113.1 224.0.0.251 240.0.0.1 255.255.255.255";
    assert_each_peer_gets(&mut fixture, 403, ipv4);

    let ipv6 = "
        :: ::1 fe80::1 fec0::1 fc00::1 fd00:ec2::254 ff02::1 100::1 2001::1 2001:db8::1 3fff::1
        5f00::1";
    assert_each_peer_gets(&mut fixture, 403, ipv6);

    let ipv4_inside_ipv6 = "
        ::10.0.0.1 ::ffff:0:10.0.0.1 ::ffff:127.0.0.1 ::ffff:10.0.0.1 64:ff9b::127.0.0.1
        64:ff9b::169.254.169.254 64:ff9b:1::8.8.8.8 2002:7f00:1:: 2002:c0a8:101::1";
    assert_each_peer_gets(&mut fixture, 403, ipv4_inside_ipv6);
}

#[test]
fn public_addresses_are_allowed_in_every_spelling() {
    let public = "8.8.8.8 172.32.0.1 100.128.0.1 2001:4860::1 64:ff9b::8.8.8.8 2002:808:808::";
    assert_each_peer_gets(&mut Fixture::new(), SUCCESS, public);
}

#[test]
fn the_operator_may_allow_and_deny_but_never_opens_the_servers_own_listeners() {
    let mut fixture = Fixture::with_config(|config| {
        config.allowed_peers = parse_ranges("10.0.0.0/8 127.0.0.0/8 0.0.0.0/32");
        config.denied_peers = parse_ranges("10.9.0.0/16 8.8.8.0/24");
    });

    let allowed = "10.0.0.1 10.0.0.1:3478 127.0.0.1 10.1.1.1 64:ff9b::10.0.0.1";
    assert_each_peer_gets(&mut fixture, SUCCESS, allowed);

    let denied = "10.9.0.1 8.8.8.8 64:ff9b::8.8.8.8";
    assert_each_peer_gets(&mut fixture, 403, denied);

    let still_special = "192.168.0.1 0.0.0.0";
    assert_each_peer_gets(&mut fixture, 403, still_special);

    let listeners = "127.0.0.1:3478 127.0.0.2:3478 10.1.1.1:3478 [64:ff9b::10.1.1.1]:3478";
    assert_each_peer_gets(&mut fixture, 403, listeners);
}

#[test]
fn on_the_servers_own_addresses_only_other_allocations_can_be_reached() {
    let mut fixture = Fixture::new();
    let own = "93.184.216.34:3478 93.184.216.35:50000 [64:ff9b::93.184.216.34]:50000";
    assert_each_peer_gets(&mut fixture, 403, own);

    let client = fixture.signed_client(1);
    let relayed_address = fixture.allocate(&client);
    let permission_code = fixture.create_permission(&client, &[relayed_address]);
    assert_eq!(permission_code, SUCCESS);
    let other_service = address("93.184.216.34:53");
    assert_eq!(fixture.bind_channel(&client, 0x4000, other_service), 403);

    // The permission covers the whole address, but these ports have no allocation.
    let unallocated_port = 50_000 + (relayed_address.port() + 1) % 100;
    for port in [3478, 53, unallocated_port] {
        let peer = SocketAddr::new(relayed_address.ip(), port);
        assert_eq!(fixture.send_indication(&client, peer, b"x"), []);
    }
}

#[test]
fn port_zero_gets_a_permission_but_no_packet() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let peer = address("8.8.8.8:0");
    fixture.allocate(&client);

    assert_eq!(fixture.create_permission(&client, &[peer]), SUCCESS);
    assert_eq!(fixture.send_indication(&client, peer, b"x"), []);
}
