//! The Binding request of RFC 3489. Messages are written in hex.

use actrix_host::Rate;
use proptest::{collection::vec, prelude::*};
use stun::message::METHOD_BINDING;

use super::{
    fixture::Fixture,
    messages::{address, anonymous_request},
    recorder::Sent,
};
use crate::machine::{FiveTuple, Transport, classic::ClassicBinding};

const TRANSACTION_ID: &str = "000102030405060708090a0b0c0d0e0f";
const CLIENT: &str = "1.2.3.4:258";
/// MAPPED-ADDRESS for [`CLIENT`].
const MAPPED_ADDRESS: &str = "000100080001010201020304";

fn five_tuple(client: &str) -> FiveTuple {
    FiveTuple {
        client: address(client),
        transport: Transport::Udp {
            listener: 0,
            server_ip: None,
        },
    }
}

fn message(kind: &str, attributes: &str) -> String {
    let length = attributes.len() / 2;
    format!("{kind}{length:04x}{TRANSACTION_ID}{attributes}")
}

/// Sends `request` from `client`, and gives the response if there is one.
fn exchange(fixture: &mut Fixture, client: &str, request: &str) -> Option<String> {
    let sent = fixture.send(five_tuple(client), &hex::decode(request).unwrap());
    match sent.as_slice() {
        [] => None,
        [Sent::ToClient { bytes, .. }] => Some(hex::encode(bytes)),
        _ => panic!("not one response: {sent:?}"),
    }
}

#[test]
fn a_request_that_asks_for_no_change_gets_mapped_address() {
    let mut fixture = Fixture::new();
    let no_change = "0003000400000000";
    let optional = "8022000178000000";

    for attributes in ["", no_change, optional] {
        let response = exchange(&mut fixture, CLIENT, &message("0001", attributes));
        assert_eq!(response, Some(message("0101", MAPPED_ADDRESS)));
    }

    let response = exchange(&mut fixture, "[2001::1]:258", &message("0001", ""));
    let ipv6_address = "000100140002010220010000000000000000000000000001";
    assert_eq!(response, Some(message("0101", ipv6_address)));
}

#[test]
fn a_request_for_a_response_from_or_to_another_address_gets_420() {
    let mut fixture = Fixture::new();
    let change_port = "0003000400000002";
    let response_address = "000200080001003508080808";
    let error_code = format!("0009001800000414{}", hex::encode("Unknown Attribute   "));

    for attribute in [change_port, response_address] {
        let kind = &attribute[..4];
        let expected = message("0111", &format!("{error_code}000a0004{kind}{kind}"));

        let response = exchange(&mut fixture, CLIENT, &message("0001", attribute));
        assert_eq!(response, Some(expected));
    }
}

#[test]
fn other_messages_without_the_cookie_get_no_response() {
    let mut fixture = Fixture::new();
    let response = message("0101", MAPPED_ADDRESS);
    let allocate = message("0003", "");
    let cut_attribute = message("0001", "80220008");
    let trailing_bytes = message("0001", "") + "00000000";

    for request in [response, allocate, cut_attribute, trailing_bytes] {
        assert_eq!(exchange(&mut fixture, CLIENT, &request), None, "{request}");
    }
}

#[test]
fn both_kinds_of_binding_request_share_the_limit_on_replies() {
    let mut fixture = Fixture::with_config(|config| {
        config.limits.replies_per_address = Rate {
            per_second: 1,
            burst: 2,
        };
    });
    let classic = message("0001", "");
    let with_cookie = hex::encode(anonymous_request(METHOD_BINDING, &[]).raw);

    assert!(exchange(&mut fixture, CLIENT, &classic).is_some());
    assert!(exchange(&mut fixture, CLIENT, &with_cookie).is_some());
    assert_eq!(exchange(&mut fixture, CLIENT, &classic), None);
    assert_eq!(exchange(&mut fixture, CLIENT, &with_cookie), None);
}

proptest! {
    #[test]
    fn no_attributes_make_the_response_longer_than_56_bytes(
        attributes in vec(prop_oneof![3 => Just(0), 3 => 0..8u8, 1 => any::<u8>()], 0..24),
    ) {
        let request = hex::decode(message("0001", &hex::encode(attributes))).unwrap();
        if let Some(request) = ClassicBinding::parse(&request) {
            prop_assert!(request.response(address(CLIENT)).len() <= 56);
        }
    }
}
