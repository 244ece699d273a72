//! Builds and reads STUN and ChannelData messages as a client does, without the server's codecs.

use std::net::SocketAddr;

use stun::{
    attributes::{
        ATTR_EVEN_PORT, ATTR_LIFETIME, ATTR_REQUESTED_ADDRESS_FAMILY, ATTR_REQUESTED_TRANSPORT,
        ATTR_XOR_PEER_ADDRESS, AttrType,
    },
    error_code::ErrorCodeAttribute,
    message::{CLASS_REQUEST, Getter, Message, MessageType, Method},
    xoraddr::XorMappedAddress,
};

/// What [`code`] gives for a success response.
pub(super) const SUCCESS: u16 = 0;

/// Asks for UDP between the server and the peers, as every Allocate request must.
pub(super) const UDP: Attribute<'static> = attribute(ATTR_REQUESTED_TRANSPORT, &[17, 0, 0, 0]);
/// Asks for an IPv6 relayed transport address.
pub(super) const IPV6: Attribute<'static> = attribute(ATTR_REQUESTED_ADDRESS_FAMILY, &[2, 0, 0, 0]);
/// Asks for an even port, and for the next one to be reserved.
pub(super) const RESERVE_NEXT_PORT: Attribute<'static> = attribute(ATTR_EVEN_PORT, &[0x80]);
/// Asks, in a Refresh request, for the allocation to be deleted.
pub(super) const ZERO_LIFETIME: Attribute<'static> = attribute(ATTR_LIFETIME, &[0; 4]);
/// Asks for as long a lifetime as the server grants.
pub(super) const LONGEST_LIFETIME: Attribute<'static> = attribute(ATTR_LIFETIME, &[0xff; 4]);

/// A STUN attribute whose value is already encoded.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attribute<'a> {
    pub kind: AttrType,
    pub value: &'a [u8],
}

pub(super) const fn attribute(kind: AttrType, value: &[u8]) -> Attribute<'_> {
    Attribute { kind, value }
}

/// Parses an IP address and port.
pub(super) fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

/// A message with a new transaction id, these attributes, and an XOR-PEER-ADDRESS for each peer.
pub(super) fn message(
    kind: MessageType,
    attributes: &[Attribute<'_>],
    peers: &[SocketAddr],
) -> Message {
    let mut message = Message {
        typ: kind,
        ..Message::new()
    };
    message.new_transaction_id().unwrap();
    message.write_header();

    for attribute in attributes {
        message.add(attribute.kind, attribute.value);
    }
    for peer in peers {
        let peer = XorMappedAddress {
            ip: peer.ip(),
            port: peer.port(),
        };
        peer.add_to_as(&mut message, ATTR_XOR_PEER_ADDRESS).unwrap();
    }
    message
}

/// A request that has no credential.
pub(super) fn anonymous_request(method: Method, attributes: &[Attribute<'_>]) -> Message {
    message(MessageType::new(method, CLASS_REQUEST), attributes, &[])
}

/// A ChannelData message without padding.
pub(super) fn channel_data(number: u16, payload: &[u8]) -> Vec<u8> {
    let length = payload.len() as u16;
    [&number.to_be_bytes(), &length.to_be_bytes(), payload].concat()
}

pub(super) fn decode(bytes: &[u8]) -> Message {
    let mut message = Message::new();
    message.write(bytes).unwrap();
    message
}

/// The error code of a response, or [`SUCCESS`] if it has none.
pub(super) fn code(response: &Message) -> u16 {
    let mut error = ErrorCodeAttribute::default();
    match error.get_from(response) {
        Ok(()) => error.code.0,
        Err(_) => SUCCESS,
    }
}

/// The XORed address in the attribute of this type, which the message must have.
pub(super) fn xor_address(message: &Message, kind: AttrType) -> SocketAddr {
    let mut address = XorMappedAddress::default();
    address.get_from_as(message, kind).unwrap();
    SocketAddr::new(address.ip, address.port)
}
