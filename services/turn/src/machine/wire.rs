//! The packets that carry data, and the framing of streams.
//!
//! These are read and written in place, because the `stun` crate's codec allocates for each
//! attribute. The fuzz targets compile this file on its own, so it imports nothing from the crate.

use std::net::{IpAddr, SocketAddr};

/// The second word of every STUN message (RFC 8489, section 5).
pub(crate) const MAGIC_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
/// The size of a STUN message's header (RFC 8489, section 5).
const STUN_HEADER_BYTES: usize = 20;
/// Attributes, and ChannelData messages on a stream, are padded to a multiple of this many bytes
/// (RFC 8489, section 14; RFC 8656, section 12.5).
const ALIGNMENT: usize = 4;

/// The two leading bits of a STUN message (RFC 8489, section 5).
const STUN_LEADING_BITS: u16 = 0b00;
/// The two leading bits of a ChannelData message, which begins with its channel number
/// (RFC 8656, section 12).
const CHANNEL_DATA_LEADING_BITS: u16 = 0b01;

/// The bits of a message type that give its class. A request has neither (RFC 8489, section 5).
const CLASS_BITS: u16 = 0x0110;
/// The message type of a Send indication (RFC 8656, section 17).
const SEND_INDICATION: u16 = 0x0016;
/// The message type of a Data indication (RFC 8656, section 17).
const DATA_INDICATION: u16 = 0x0017;

/// The type of the XOR-PEER-ADDRESS attribute (RFC 8656, section 18.3).
const XOR_PEER_ADDRESS: u16 = 0x0012;
/// The type of the DATA attribute (RFC 8656, section 18.4).
const DATA: u16 = 0x0013;
/// USERNAME, MESSAGE-INTEGRITY, REALM and NONCE, which some clients add to indications.
const CREDENTIAL_ATTRIBUTES: [u16; 4] = [0x0006, 0x0008, 0x0014, 0x0015];
/// A receiver may ignore the attribute types from this one up (RFC 8489, section 14).
pub(crate) const FIRST_COMPREHENSION_OPTIONAL: u16 = 0x8000;

/// The code of IPv4 in an attribute's family field (RFC 8489, section 14.1).
pub(crate) const FAMILY_IPV4: u8 = 0x01;
/// The code of IPv6 in an attribute's family field (RFC 8489, section 14.1).
pub(crate) const FAMILY_IPV6: u8 = 0x02;

/// The largest payload that still fits a UDP datagram inside a Data indication.
pub(crate) const MAX_PAYLOAD_BYTES: usize = 65_456;
/// The most that a Data indication has before its payload, which is with an IPv6 peer.
pub(crate) const MAX_DATA_HEADER_BYTES: usize = 48;

/// A message's magic cookie and transaction id, which the addresses in it are XORed with
/// (RFC 8489, section 14.2).
pub(crate) type XorMask = [u8; 16];

/// The four bytes that open a STUN message, a STUN attribute and a ChannelData message alike.
#[derive(Clone, Copy)]
pub(crate) struct Prefix {
    /// The message type, the attribute type or the channel number.
    pub kind: u16,
    /// The number of bytes after the header. For an attribute or ChannelData it omits the padding.
    pub length: usize,
}

impl Prefix {
    const BYTES: usize = 4;

    pub(crate) fn decode(bytes: &[u8; Self::BYTES]) -> Self {
        Self {
            kind: u16::from_be_bytes([bytes[0], bytes[1]]),
            length: u16::from_be_bytes([bytes[2], bytes[3]]).into(),
        }
    }

    pub(crate) fn encode(kind: u16, length: usize) -> [u8; Self::BYTES] {
        let kind = kind.to_be_bytes();
        let length = (length as u16).to_be_bytes();
        [kind[0], kind[1], length[0], length[1]]
    }

    /// The two bits that tell STUN from ChannelData.
    fn leading_bits(self) -> u16 {
        self.kind >> 14
    }

    /// The length together with its padding.
    pub(crate) fn padded_length(self) -> usize {
        padded(self.length)
    }

    fn is_aligned(self) -> bool {
        self.length.is_multiple_of(ALIGNMENT)
    }
}

/// One datagram or frame from a client.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Packet<'a> {
    /// Data for the peer that is bound to the channel `number` (RFC 8656, section 12.4).
    ChannelData { number: u16, payload: &'a [u8] },
    /// A Send indication, which has data for `peer` (RFC 8656, section 11).
    Send { peer: SocketAddr, payload: &'a [u8] },
    /// A STUN request with a valid header. Its attributes have not been looked at.
    Request,
}

impl<'a> Packet<'a> {
    /// Gives `None` for anything that is to be discarded silently (RFC 8489, section 6.3).
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (prefix, rest) = bytes.split_first_chunk()?;
        let prefix = Prefix::decode(prefix);

        match prefix.leading_bits() {
            CHANNEL_DATA_LEADING_BITS => Some(Self::ChannelData {
                number: prefix.kind,
                payload: rest.get(..prefix.length)?,
            }),
            STUN_LEADING_BITS => Self::parse_stun(prefix, rest),
            _ => None,
        }
    }

    /// Parses a STUN message, of which `rest` is what follows the `prefix`.
    fn parse_stun(prefix: Prefix, rest: &'a [u8]) -> Option<Self> {
        let (mask, attributes): (&XorMask, _) = rest.split_first_chunk()?;
        let has_valid_length = attributes.len() == prefix.length && prefix.is_aligned();
        if !mask.starts_with(&MAGIC_COOKIE) || !has_valid_length {
            return None;
        }

        if prefix.kind == SEND_INDICATION {
            return Self::parse_send(attributes, mask);
        }
        let is_request = prefix.kind & CLASS_BITS == 0;
        is_request.then_some(Self::Request)
    }

    /// Parses the attributes of a Send indication (RFC 8656, section 11.2).
    fn parse_send(mut attributes: &'a [u8], mask: &XorMask) -> Option<Self> {
        let mut peer = None;
        let mut payload = None;

        while let Some((prefix, rest)) = attributes.split_first_chunk() {
            let prefix = Prefix::decode(prefix);
            let value = rest.get(..prefix.length)?;

            // Only the first attribute of each type counts (RFC 8489, section 14).
            match prefix.kind {
                XOR_PEER_ADDRESS => peer = peer.or(Some(value)),
                DATA => payload = payload.or(Some(value)),
                kind if is_ignored_in_indications(kind) => {}
                // The attribute must be understood and is not. DONT-FRAGMENT is such an attribute.
                _ => return None,
            }
            attributes = rest.get(prefix.padded_length()..)?;
        }

        Some(Self::Send {
            peer: xor_address(peer?, mask)?,
            payload: payload?,
        })
    }
}

fn is_ignored_in_indications(attribute: u16) -> bool {
    attribute >= FIRST_COMPREHENSION_OPTIONAL || CREDENTIAL_ATTRIBUTES.contains(&attribute)
}

/// XORs `bytes` with the start of `mask`, which both hides an address and reveals it.
fn xor<const N: usize>(bytes: [u8; N], mask: &XorMask) -> [u8; N] {
    std::array::from_fn(|index| bytes[index] ^ mask[index])
}

/// Reads the value of XOR-PEER-ADDRESS or another XORed address (RFC 8489, section 14.2).
pub(crate) fn xor_address(value: &[u8], mask: &XorMask) -> Option<SocketAddr> {
    let (&[_reserved, family, port_high, port_low], masked_ip) = value.split_first_chunk::<4>()?;

    let ip = match family {
        FAMILY_IPV4 => IpAddr::from(xor::<4>(masked_ip.try_into().ok()?, mask)),
        FAMILY_IPV6 => IpAddr::from(xor::<16>(masked_ip.try_into().ok()?, mask)),
        _ => return None,
    };
    let port = u16::from_be_bytes(xor([port_high, port_low], mask));
    Some(SocketAddr::new(ip, port))
}

/// The size of `length` bytes together with their padding.
fn padded(length: usize) -> usize {
    length.next_multiple_of(ALIGNMENT)
}

/// The zeros that pad `length` bytes to a multiple of four.
pub(crate) fn padding(length: usize) -> &'static [u8] {
    &[0; ALIGNMENT - 1][..padded(length) - length]
}

/// What precedes the payload in a ChannelData message (RFC 8656, section 12.4).
pub(crate) fn channel_data_header(number: u16, payload_length: usize) -> [u8; 4] {
    Prefix::encode(number, payload_length)
}

/// Writes what precedes the payload in a Data indication (RFC 8656, section 11.3), and gives the
/// part of `buffer` that holds it. The caller appends the payload and its [`padding`].
pub(crate) fn data_indication_header(
    buffer: &mut [u8; MAX_DATA_HEADER_BYTES],
    peer: SocketAddr,
    payload_length: usize,
) -> &[u8] {
    // What the cookie leaves of these random bytes is the transaction id.
    let mut mask: XorMask = rand::random();
    mask[..MAGIC_COOKIE.len()].copy_from_slice(&MAGIC_COOKIE);

    let family = match peer {
        SocketAddr::V4(_) => FAMILY_IPV4,
        SocketAddr::V6(_) => FAMILY_IPV6,
    };
    let masked_port = xor(peer.port().to_be_bytes(), &mask);
    let family_and_port = [0, family, masked_port[0], masked_port[1]];
    let masked_ip: &[u8] = match peer.ip() {
        IpAddr::V4(ip) => &xor(ip.octets(), &mask),
        IpAddr::V6(ip) => &xor(ip.octets(), &mask),
    };

    let address_length = family_and_port.len() + masked_ip.len();
    let message_length = Prefix::BYTES + address_length + Prefix::BYTES + padded(payload_length);

    let mut written = 0;
    let mut append = |field: &[u8]| {
        buffer[written..written + field.len()].copy_from_slice(field);
        written += field.len();
    };
    append(&Prefix::encode(DATA_INDICATION, message_length));
    append(&mask);
    append(&Prefix::encode(XOR_PEER_ADDRESS, address_length));
    append(&family_and_port);
    append(masked_ip);
    append(&Prefix::encode(DATA, payload_length));

    &buffer[..written]
}

/// A stream holds something that is neither STUN nor ChannelData, so no later frame can be found.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct InvalidFraming;

/// Calls `handle_frame` with each whole frame in `bytes`, which were read from a stream. Gives back
/// what is left: the start of a frame whose end has not arrived.
pub(crate) fn split_frames(
    mut bytes: &[u8],
    mut handle_frame: impl FnMut(&[u8]),
) -> Result<&[u8], InvalidFraming> {
    while let Some(length) = first_frame_length(bytes)? {
        let Some((frame, rest)) = bytes.split_at_checked(length) else {
            break;
        };
        handle_frame(frame);
        bytes = rest;
    }
    Ok(bytes)
}

/// The whole length of the frame that `bytes` begins with, or `None` if too little has arrived to
/// tell. On a stream, ChannelData is followed by padding (RFC 8656, section 12.5).
fn first_frame_length(bytes: &[u8]) -> Result<Option<usize>, InvalidFraming> {
    let Some((prefix, rest)) = bytes.split_first_chunk() else {
        return Ok(None);
    };
    let prefix = Prefix::decode(prefix);

    match prefix.leading_bits() {
        CHANNEL_DATA_LEADING_BITS => Ok(Some(Prefix::BYTES + prefix.padded_length())),
        STUN_LEADING_BITS => {
            let cookie = rest.get(..MAGIC_COOKIE.len());
            let has_wrong_cookie = cookie.is_some_and(|cookie| cookie != MAGIC_COOKIE);
            if has_wrong_cookie || !prefix.is_aligned() {
                return Err(InvalidFraming);
            }
            Ok(Some(STUN_HEADER_BYTES + prefix.length))
        }
        _ => Err(InvalidFraming),
    }
}
