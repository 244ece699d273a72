//! The rules of RFC 8489 that hold for every method, and its Binding method.

use actrix_identity::turn::integrity_key;
use stun::{
    attributes::ATTR_XORMAPPED_ADDRESS,
    fingerprint::FINGERPRINT,
    message::{METHOD_BINDING, METHOD_REFRESH, Setter},
};

use super::{
    fixture::Fixture,
    messages::{SUCCESS, ZERO_LIFETIME, address, anonymous_request, code, decode, xor_address},
};
use crate::machine::{request::Request, wire};

/// The password of RFC 5769's samples that use short-term credentials.
const SHORT_TERM_PASSWORD: &[u8] = b"VOkJxbRl1RmTxUk/WvJxBt";

/// Checks that a message, given in hex, verifies under `key` and no other, and that it has this
/// XOR-MAPPED-ADDRESS or none.
fn assert_sample_verifies(sample: &str, key: &[u8], mapped_address: Option<&str>) {
    let bytes = hex::decode(sample).unwrap();
    let mut decoded = Request::decode(&bytes).unwrap();
    assert!(decoded.verify_integrity(key));
    assert!(!decoded.verify_integrity(b"another"));

    let mask = bytes[4..20].try_into().unwrap();
    let value = decoded.get(ATTR_XORMAPPED_ADDRESS);
    let found = value.and_then(|value| wire::xor_address(value, mask));
    assert_eq!(found, mapped_address.map(address));
}

#[test]
fn the_sample_request_of_rfc_5769_verifies() {
    let sample = "\
        000100582112a442b7e7a701bc34d686fa87dfae802200105354554e207465737420636c69656e74\
        002400046e0001ff80290008932ff9b151263b36000600096576746a3a6836765920202000080014\
        9aeaa70cbfd8cb56781ef2b5b2d3f249c1b571a280280004e57a3bcf";
    assert_sample_verifies(sample, SHORT_TERM_PASSWORD, None);
}

#[test]
fn the_sample_ipv4_response_of_rfc_5769_verifies() {
    let sample = "\
        0101003c2112a442b7e7a701bc34d686fa87dfae8022000b7465737420766563746f722000200008\
        0001a147e112a643000800142b91f599fd9e90c38c7489f92af9ba53f06be7d780280004c07d4c96";
    assert_sample_verifies(sample, SHORT_TERM_PASSWORD, Some("192.0.2.1:32853"));
}

#[test]
fn the_sample_ipv6_response_of_rfc_5769_verifies() {
    let sample = "\
        010100482112a442b7e7a701bc34d686fa87dfae8022000b7465737420766563746f722000200014\
        0002a1470113a9faa5d3f179bc25f4b5bed2b9d900080014a382954e4be67bf11784c97c8292c275\
        bfe3ed4180280004c8fb0b4c";
    let mapped_address = "[2001:db8:1234:5678:11:2233:4455:6677]:32853";
    assert_sample_verifies(sample, SHORT_TERM_PASSWORD, Some(mapped_address));
}

#[test]
fn the_sample_request_with_long_term_credentials_of_rfc_5769_verifies() {
    let sample = "\
        000100602112a44278ad3433c6ad72c029da412e00060012e3839ee38388e383aae38383e382afe3\
        82b900000015001c662f2f3439396b39353464364f4c33346f4c394653547679363473410014000b\
        6578616d706c652e6f72670000080014f67024656dd64a3e02b8e0712e85c9a28ca89666";
    let key = integrity_key("マトリックス", "example.org", "TheMatrIX");
    assert_sample_verifies(sample, &key, None);
}

#[test]
fn binding_needs_no_credential_and_a_wrong_fingerprint_gets_no_response() {
    let mut fixture = Fixture::new();
    let five_tuple = fixture.signed_client(1).five_tuple;
    let mut request = anonymous_request(METHOD_BINDING, &[]);
    FINGERPRINT.add_to(&mut request).unwrap();

    let response = fixture.exchange(five_tuple, &request.raw);
    let mapped_address = xor_address(&response, ATTR_XORMAPPED_ADDRESS);
    assert_eq!(mapped_address, five_tuple.client);

    *request.raw.last_mut().unwrap() ^= 1;
    assert_eq!(fixture.send(five_tuple, &request.raw), []);
}

#[test]
fn attributes_after_message_integrity_are_ignored() {
    let mut fixture = Fixture::new();
    let client = fixture.signed_client(1);
    fixture.allocate(&client);

    let mut request = decode(&client.request(METHOD_REFRESH, &[], &[]));
    request.add(ZERO_LIFETIME.kind, ZERO_LIFETIME.value);
    let response = fixture.exchange(client.five_tuple, &request.raw);

    assert_eq!(code(&response), SUCCESS);
    assert_eq!(fixture.network.open_ports.len(), 1);
}
