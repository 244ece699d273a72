//! Creating and refreshing allocations, and the ports that they get (RFC 8656, sections 7 and 8).

use std::time::Duration;

use stun::{
    attributes::{
        ATTR_DONT_FRAGMENT, ATTR_EVEN_PORT, ATTR_LIFETIME, ATTR_REQUESTED_ADDRESS_FAMILY,
        ATTR_REQUESTED_TRANSPORT, ATTR_RESERVATION_TOKEN, ATTR_UNKNOWN_ATTRIBUTES,
        ATTR_XOR_RELAYED_ADDRESS, AttrType,
    },
    message::{METHOD_ALLOCATE, METHOD_CONNECT, METHOD_REFRESH},
};

use super::{
    fixture::{ADVERTISED_IP, Fixture, PEER, seconds},
    messages::{
        Attribute, IPV6, RESERVE_NEXT_PORT, SUCCESS, UDP, address, attribute, code, xor_address,
    },
};

/// A server that has no IPv6 address to relay from.
fn ipv4_only_fixture() -> Fixture {
    Fixture::with_config(|config| config.advertised = vec![ADVERTISED_IP.parse().unwrap()])
}

#[test]
fn a_retransmitted_allocate_gets_the_same_success_and_a_new_one_gets_437() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let request = client.request(METHOD_ALLOCATE, &[UDP], &[]);

    let mut first = fixture.exchange(client.five_tuple, &request);
    client.integrity().check(&mut first).unwrap();
    let relayed_ip = xor_address(&first, ATTR_XOR_RELAYED_ADDRESS).ip();
    assert_eq!(
        relayed_ip.to_string(),
        ADVERTISED_IP,
        "it is not the bound one"
    );

    fixture.advance(seconds(2));
    let second = fixture.exchange(client.five_tuple, &request);
    assert_eq!(second.raw, first.raw);

    assert_eq!(fixture.try_allocate(&client), 437);
    assert_eq!(fixture.network.open_ports.len(), 1);
}

#[test]
fn each_refused_request_has_its_code_and_opens_no_port() {
    let mut fixture = ipv4_only_fixture();
    let client = fixture.signed_client(1);
    let truncated_transport = attribute(ATTR_REQUESTED_TRANSPORT, &[17]);
    let tcp = attribute(ATTR_REQUESTED_TRANSPORT, &[6, 0, 0, 0]);
    let unknown_family = attribute(ATTR_REQUESTED_ADDRESS_FAMILY, &[9, 0, 0, 0]);
    let dont_fragment = attribute(ATTR_DONT_FRAGMENT, &[]);
    let unknown_token = attribute(ATTR_RESERVATION_TOKEN, &[7; 8]);
    let even_port = attribute(ATTR_EVEN_PORT, &[0]);

    let mut allocate_with =
        |attributes: &[Attribute<'_>]| code(&fixture.request(&client, METHOD_ALLOCATE, attributes));
    assert_eq!(allocate_with(&[]), 400);
    assert_eq!(allocate_with(&[truncated_transport]), 400);
    assert_eq!(allocate_with(&[tcp]), 442);
    assert_eq!(allocate_with(&[UDP, IPV6]), 440);
    assert_eq!(allocate_with(&[UDP, unknown_family]), 440);
    assert_eq!(allocate_with(&[UDP, dont_fragment]), 420);
    assert_eq!(allocate_with(&[UDP, unknown_token]), 508);
    assert_eq!(allocate_with(&[UDP, unknown_token, even_port]), 400);

    // Of two unknown attributes, only the one that must be understood is listed.
    let required = attribute(AttrType(0x7f01), &[]);
    let optional = attribute(AttrType(0xff01), &[]);
    let response = fixture.request(&client, METHOD_ALLOCATE, &[UDP, required, optional]);
    assert_eq!(response.get(ATTR_UNKNOWN_ATTRIBUTES).unwrap(), [0x7f, 0x01]);

    assert_eq!(code(&fixture.request(&client, METHOD_CONNECT, &[])), 400);
    assert_eq!(fixture.create_permission(&client, &[address(PEER)]), 437);
    assert!(fixture.network.open_ports.is_empty());
}

#[test]
fn a_request_for_two_addresses_gets_one_and_an_error_code_for_the_other() {
    let additional_address_family = AttrType(0x8000);
    let address_error_code = AttrType(0x8001);
    let mut fixture = ipv4_only_fixture();
    let client = fixture.signed_client(1);

    let also_ipv6 = attribute(additional_address_family, &[2, 0, 0, 0]);
    let response = fixture.request(&client, METHOD_ALLOCATE, &[UDP, also_ipv6]);

    assert_eq!(code(&response), SUCCESS);
    assert_eq!(response.get(address_error_code).unwrap(), [2, 0, 4, 40]);
}

#[test]
fn an_allocation_keeps_its_user_and_its_family() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let other_user = fixture.signed_client_for(1, "2@1/acme:other:1");
    let ipv6_peer = address("[2001:4860::1]:1");
    fixture.allocate(&client);

    assert_eq!(fixture.refresh(&other_user, &[]), 441);
    assert_eq!(fixture.refresh(&client, &[IPV6]), 443);
    assert_eq!(fixture.create_permission(&client, &[ipv6_peer]), 443);
}

#[test]
fn a_lifetime_is_between_ten_minutes_and_an_hour() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    fixture.allocate(&client);

    let mut seconds_granted = |requested: u32| {
        let value = requested.to_be_bytes();
        let response =
            fixture.request(&client, METHOD_REFRESH, &[attribute(ATTR_LIFETIME, &value)]);
        let granted = response.get(ATTR_LIFETIME).unwrap();
        u32::from_be_bytes(granted.try_into().unwrap())
    };
    assert_eq!(seconds_granted(1), 600);
    assert_eq!(seconds_granted(9999), 3600);
    assert_eq!(seconds_granted(900), 900);
}

#[test]
fn a_hundred_ports_give_a_hundred_allocations_and_again_after_they_expire() {
    let mut fixture = Fixture::new();

    for _ in 0..2 {
        for number in 0..100 {
            let client = fixture.signed_client(number);
            assert_eq!(fixture.try_allocate(&client), SUCCESS);
        }
        let one_too_many = fixture.signed_client(100);
        assert_eq!(fixture.try_allocate(&one_too_many), 508);

        let open_ports = fixture.network.open_ports.iter().copied();
        assert!(open_ports.eq(50_000..50_100));

        fixture.advance(seconds(601));
    }
}

/// Has client `number` allocate an even port and reserve the next, which the client after it claims
/// after `delay`. Checks that the reserved port is open just if the claim succeeded, and gives the
/// claim's code.
fn reserve_and_claim(fixture: &mut Fixture, number: u16, delay: Duration) -> u16 {
    let rtp = fixture.signed_client(number);
    let rtcp = fixture.signed_client(number + 1);

    let reserving = fixture.request(&rtp, METHOD_ALLOCATE, &[UDP, RESERVE_NEXT_PORT]);
    let port = xor_address(&reserving, ATTR_XOR_RELAYED_ADDRESS).port();
    assert_eq!(port % 2, 0);

    fixture.advance(delay);
    let token = reserving.get(ATTR_RESERVATION_TOKEN).unwrap();
    let claim = [UDP, attribute(ATTR_RESERVATION_TOKEN, &token)];
    let claim_code = code(&fixture.request(&rtcp, METHOD_ALLOCATE, &claim));

    let is_next_port_open = fixture.network.open_ports.contains(&(port + 1));
    assert_eq!(is_next_port_open, claim_code == SUCCESS);
    claim_code
}

#[test]
fn an_even_port_reserves_the_next_for_thirty_seconds() {
    let mut fixture = Fixture::new();

    assert_eq!(reserve_and_claim(&mut fixture, 10, seconds(30)), SUCCESS);
    assert_eq!(reserve_and_claim(&mut fixture, 20, seconds(31)), 508);

    assert_eq!(fixture.shared.ports_in_use(), 3);
}

#[test]
fn a_draining_server_refuses_new_allocations_and_keeps_the_old() {
    let mut fixture = Fixture::new();
    let old = fixture.signed_client(1);
    let new = fixture.signed_client(2);
    fixture.allocate(&old);

    fixture.shared.refuse_new_allocations();

    assert_eq!(fixture.try_allocate(&new), 508);
    assert_eq!(fixture.bind_channel(&old, 0x4000, address(PEER)), SUCCESS);
}
