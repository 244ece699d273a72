//! Fuzzes turn's parsers of STUN messages and ChannelData, as datagrams and as a TCP stream.

use std::net::SocketAddr;

use crate::{
    classic::ClassicBinding,
    request::{Request, UNKNOWN_ATTRIBUTE},
    wire::{self, MAX_DATA_HEADER_BYTES, Packet},
};

const INTEGRITY_KEY: &[u8] = b"key";

const STUN_HEADER_BYTES: usize = 20;
/// An attribute's type and length take this many bytes, and so do a message's.
const PREFIX_BYTES: usize = 4;

/// The message types of the two STUN seeds, in hex.
const SEND_INDICATION: &str = "0016";
const CREATE_PERMISSION_REQUEST: &str = "0008";

/// What follows the message type in both STUN seeds, in hex.
const STUN_MESSAGE_REST: &str = concat!(
    // The header goes on with the length, the magic cookie and the transaction id.
    "002c",
    "2112a442",
    "b7e7a701bc34d686fa87dfae",
    // The attributes are XOR-PEER-ADDRESS, DATA and MESSAGE-INTEGRITY.
    "001200080001a147e112a643",
    "0013000178000000",
    "000800142b91f599fd9e90c38c7489f92af9ba53f06be7d7",
);

/// A padded ChannelData frame that carries `hello`, in hex.
const CHANNEL_DATA: &str = "4000000568656c6c6f000000";

/// A Binding request of RFC 3489 with an empty CHANGE-REQUEST, in hex.
const CLASSIC_BINDING: &str = "00010008b7e7a701bc34d686fa87dfae010203040003000400000000";

/// Handles the input as one datagram, and then as a stream of frames.
pub(super) fn run(bytes: &[u8]) {
    check_classic_binding(bytes);
    handle_frame(bytes);
    _ = wire::split_frames(bytes, handle_frame);
}

/// Checks that the response to a request of RFC 3489 repeats the request's transaction id.
fn check_classic_binding(datagram: &[u8]) {
    let Some(request) = ClassicBinding::parse(datagram) else {
        return;
    };
    let response = request.response(SocketAddr::from(([192, 0, 2, 1], 3478)));
    let transaction_id = PREFIX_BYTES..STUN_HEADER_BYTES;
    assert_eq!(response[transaction_id.clone()], datagram[transaction_id]);
}

fn handle_frame(frame: &[u8]) {
    match Packet::parse(frame) {
        Some(Packet::Send { peer, payload }) => check_data_indication(peer, payload),
        Some(Packet::Request) => check_request(frame),
        Some(Packet::ChannelData { .. }) | None => {}
    }
}

/// Checks that a peer's address reads back the same from the Data indication that names it.
fn check_data_indication(peer: SocketAddr, payload: &[u8]) {
    let mut buffer = [0; MAX_DATA_HEADER_BYTES];
    let header = wire::data_indication_header(&mut buffer, peer, payload.len());

    // After the STUN header come the XOR-PEER-ADDRESS attribute and the prefix of DATA.
    let mask = header[PREFIX_BYTES..STUN_HEADER_BYTES].try_into().unwrap();
    let address = &header[STUN_HEADER_BYTES + PREFIX_BYTES..header.len() - PREFIX_BYTES];
    assert_eq!(wire::xor_address(address, mask), Some(peer));
}

/// Reads a request's attributes, and checks that an error response to it is made of whole frames.
fn check_request(frame: &[u8]) {
    let Some(mut request) = Request::decode(frame) else {
        return;
    };
    _ = request.verify_integrity(INTEGRITY_KEY);
    _ = request.peers();

    let response = request.error(UNKNOWN_ATTRIBUTE).finish(Some(INTEGRITY_KEY));
    let left_over = wire::split_frames(&response, |_frame| {});
    assert_eq!(left_over, Ok(&[][..]));
}

/// An indication, a request of each age, and a ChannelData frame.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let indication = format!("{SEND_INDICATION}{STUN_MESSAGE_REST}");
    let request = format!("{CREATE_PERMISSION_REQUEST}{STUN_MESSAGE_REST}");
    vec![
        hex::decode(indication).unwrap(),
        hex::decode(request).unwrap(),
        hex::decode(CLASSIC_BINDING).unwrap(),
        hex::decode(CHANNEL_DATA).unwrap(),
    ]
}
