//! The Binding request of RFC 3489, which has no magic cookie, and its response.
//!
//! RFC 5389, section 12.2, says how a later server answers one. Such clients use only UDP. The
//! fuzz targets compile this file beside `wire`, so it imports nothing else from the crate.

use std::net::{IpAddr, SocketAddr};

use super::wire::{FAMILY_IPV4, FAMILY_IPV6, FIRST_COMPREHENSION_OPTIONAL, MAGIC_COOKIE, Prefix};

// These are the message types of RFC 3489, section 11.1.
const BINDING_REQUEST: u16 = 0x0001;
const BINDING_RESPONSE: u16 = 0x0101;
const BINDING_ERROR_RESPONSE: u16 = 0x0111;

// These are attribute types of RFC 3489, section 11.2.
const MAPPED_ADDRESS: u16 = 0x0001;
const CHANGE_REQUEST: u16 = 0x0003;
const ERROR_CODE: u16 = 0x0009;
const UNKNOWN_ATTRIBUTES: u16 = 0x000a;

/// The value of a CHANGE-REQUEST that asks for no change, as many clients put in a first request.
const NO_CHANGE: [u8; 4] = [0; 4];
/// The value of ERROR-CODE for 420. Spaces fill it to a multiple of four bytes (section 11.2.9).
const UNKNOWN_ATTRIBUTE_ERROR: &[u8] = b"\0\0\x04\x14Unknown Attribute   ";

/// A Binding request of RFC 3489.
pub(super) struct ClassicBinding {
    /// The id also covers the four bytes that later became the magic cookie.
    transaction_id: [u8; 16],
    /// The first attribute that the server would have to obey and does not. All that ask for a
    /// response from or to another address are of this kind.
    unknown_attribute: Option<u16>,
}

impl ClassicBinding {
    /// Gives `None` if `datagram` is anything else, or is malformed.
    pub(super) fn parse(datagram: &[u8]) -> Option<Self> {
        let (prefix, rest) = datagram.split_first_chunk()?;
        let prefix = Prefix::decode(prefix);
        let (&transaction_id, mut attributes) = rest.split_first_chunk::<16>()?;

        let is_whole_request = prefix.kind == BINDING_REQUEST && prefix.length == attributes.len();
        if !is_whole_request || transaction_id.starts_with(&MAGIC_COOKIE) {
            return None;
        }

        let mut unknown_attribute = None;
        while !attributes.is_empty() {
            let (prefix, rest) = attributes.split_first_chunk()?;
            let prefix = Prefix::decode(prefix);
            let value = rest.get(..prefix.length)?;
            attributes = rest.get(prefix.padded_length()..)?;

            let asks_nothing = prefix.kind == CHANGE_REQUEST && value == NO_CHANGE;
            if prefix.kind < FIRST_COMPREHENSION_OPTIONAL && !asks_nothing {
                unknown_attribute = unknown_attribute.or(Some(prefix.kind));
            }
        }

        Some(Self {
            transaction_id,
            unknown_attribute,
        })
    }

    /// Whether the response is a success, and not error 420.
    pub(super) fn is_understood(&self) -> bool {
        self.unknown_attribute.is_none()
    }

    /// The bytes of the response, for a request that came from `client`.
    pub(super) fn response(&self, client: SocketAddr) -> Vec<u8> {
        let Some(unknown) = self.unknown_attribute else {
            let address = attribute(MAPPED_ADDRESS, &mapped_address(client));
            return self.message(BINDING_RESPONSE, &address);
        };

        // A list of odd length repeats one entry, in place of padding (section 11.2.10).
        let unknown_list = unknown.to_be_bytes().repeat(2);
        let mut attributes = attribute(ERROR_CODE, UNKNOWN_ATTRIBUTE_ERROR);
        attributes.extend(attribute(UNKNOWN_ATTRIBUTES, &unknown_list));
        self.message(BINDING_ERROR_RESPONSE, &attributes)
    }

    /// A message of this type, with the request's transaction id.
    fn message(&self, kind: u16, attributes: &[u8]) -> Vec<u8> {
        let prefix = Prefix::encode(kind, attributes.len());
        [&prefix[..], &self.transaction_id, attributes].concat()
    }
}

/// Encodes an attribute whose value needs no padding.
fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    [&Prefix::encode(kind, value.len()), value].concat()
}

/// The value of MAPPED-ADDRESS (RFC 8489, section 14.1).
fn mapped_address(address: SocketAddr) -> Vec<u8> {
    let port = address.port().to_be_bytes();
    match address.ip() {
        IpAddr::V4(ip) => [&[0, FAMILY_IPV4][..], &port, &ip.octets()].concat(),
        IpAddr::V6(ip) => [&[0, FAMILY_IPV6][..], &port, &ip.octets()].concat(),
    }
}
