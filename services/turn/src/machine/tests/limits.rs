//! The quotas and rates that an operator sets, and the fixed limits of the server.

use std::net::SocketAddr;

use actrix_host::Rate;
use actrix_identity::{KeyId, RealmId, turn::sealed_username};
use stun::{
    attributes::ATTR_SOFTWARE,
    message::{METHOD_ALLOCATE, METHOD_BINDING},
};

use super::{
    client::Client,
    fixture::{Fixture, PEER, seconds},
    messages::{SUCCESS, UDP, address, anonymous_request, attribute, channel_data},
};

#[test]
fn quotas_count_per_actor_and_per_realm() {
    let mut fixture = Fixture::with_config(|config| {
        config.limits.allocations_per_actor = 2;
        config.limits.allocations_per_realm = 3;
    });
    let first_of_a = fixture.signed_client_for(1, "a@1/acme:echo:1");
    let second_of_a = fixture.signed_client_for(2, "a@1/acme:echo:1");
    let third_of_a = fixture.signed_client_for(3, "a@1/acme:echo:1");
    let third_in_realm = fixture.signed_client_for(4, "b@1/acme:echo:1");
    let fourth_in_realm = fixture.signed_client_for(5, "c@1/acme:echo:1");
    let in_other_realm = fixture.signed_client_for(6, "d@2/acme:echo:1");

    assert_eq!(fixture.try_allocate(&first_of_a), SUCCESS);
    assert_eq!(fixture.try_allocate(&second_of_a), SUCCESS);
    assert_eq!(fixture.try_allocate(&third_of_a), 486);
    assert_eq!(fixture.try_allocate(&third_in_realm), SUCCESS);
    assert_eq!(fixture.try_allocate(&fourth_in_realm), 486);
    assert_eq!(fixture.try_allocate(&in_other_realm), SUCCESS);

    fixture.delete_allocation(&first_of_a);
    assert_eq!(fixture.try_allocate(&third_of_a), SUCCESS);
}

#[test]
fn the_bandwidth_limit_drops_what_is_over_it() {
    let mut fixture = Fixture::with_config(|config| config.limits.bytes_per_second = 100_000);
    let client = fixture.signed_client(1);
    fixture.allocate(&client);
    fixture.bind_channel(&client, 0x4000, address(PEER));
    let packet = channel_data(0x4000, &[0; 1000]);

    for _ in 0..2 {
        let mut relayed = 0;
        for _ in 0..300 {
            relayed += fixture.send(client.five_tuple, &packet).len();
        }
        assert_eq!(relayed, 100);

        fixture.advance(seconds(1));
    }
}

#[test]
fn an_unauthenticated_sender_gets_only_so_many_responses_and_credentials_opened() {
    let mut fixture = Fixture::with_config(|config| {
        config.limits.replies_per_address = Rate {
            per_second: 1,
            burst: 20,
        };
        config.limits.token_openings_per_address = Rate {
            per_second: 1,
            burst: 5,
        };
    });
    // This client's challenge is the first of the twenty responses.
    let client = fixture.signed_client(1);

    let mut responses = 0;
    for filler in 0..100 {
        let impostor = Client {
            username: sealed_username(RealmId(1), KeyId(1), &[filler; 200]),
            ..client.clone()
        };
        let request = impostor.request(METHOD_ALLOCATE, &[UDP], &[]);
        responses += fixture.send(client.five_tuple, &request).len();
    }
    assert_eq!(responses, 19);
    assert_eq!(fixture.credentials_opened, 5);

    let code = fixture.try_allocate(&client);
    assert_eq!(code, SUCCESS, "a valid credential is still answered");
}

#[test]
fn an_allocation_has_at_most_128_channel_bindings() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    fixture.allocate(&client);

    for index in 0..200 {
        let peer = SocketAddr::from(([8, 8, 4, 4], index + 1));
        let expected = if index < 128 { SUCCESS } else { 508 };
        let code = fixture.bind_channel(&client, 0x4000 + index, peer);
        assert_eq!(code, expected, "binding {index}");
    }
}

#[test]
fn a_request_has_at_most_4096_bytes() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let mut count_responses = |request_bytes: usize| {
        // The message's header has 20 bytes, and the attribute's has 4.
        let filler = vec![0; request_bytes - 24];
        let request = anonymous_request(METHOD_BINDING, &[attribute(ATTR_SOFTWARE, &filler)]);
        fixture.send(client.five_tuple, &request.raw).len()
    };

    assert_eq!(count_responses(4096), 1);
    assert_eq!(count_responses(4100), 0);
    assert_eq!(count_responses(60_000), 0);
}

#[test]
fn a_peers_payload_has_at_most_65456_bytes() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    let peer = address(PEER);
    let relayed_address = fixture.allocate(&client);
    assert_eq!(fixture.create_permission(&client, &[peer]), SUCCESS);

    let largest = fixture.peer_sends(peer, relayed_address, &vec![0; 65_456]);
    assert_eq!(largest.len(), 1);
    let too_large = fixture.peer_sends(peer, relayed_address, &vec![0; 65_457]);
    assert_eq!(too_large, []);
}
