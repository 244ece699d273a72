//! The packets that carry data, read and written in place. The `stun` crate's codec allocates for each attribute.

use std::net::{IpAddr, SocketAddr};

const COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const HEADER_BYTES: usize = 20;
const SEND_INDICATION: u16 = 0x0016;
const DATA_INDICATION: u16 = 0x0017;
const CLASS_BITS: u16 = 0x0110;
const XOR_PEER_ADDRESS: u16 = 0x0012;
const DATA: u16 = 0x0013;
/// USERNAME, MESSAGE-INTEGRITY, REALM and NONCE, which some clients add to indications.
const CREDENTIAL_ATTRIBUTES: [u16; 4] = [0x0006, 0x0008, 0x0014, 0x0015];
/// The most that still fits a UDP datagram inside a Data indication.
pub(crate) const MAX_PAYLOAD_BYTES: usize = 65_456;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Packet<'a> {
    ChannelData {
        number: u16,
        payload: &'a [u8],
    },
    Send {
        peer: SocketAddr,
        payload: &'a [u8],
    },
    /// Well framed; its attributes have not been looked at.
    Request,
}

fn pair([a, b, c, d]: [u8; 4]) -> (u16, usize) {
    (
        u16::from_be_bytes([a, b]),
        u16::from_be_bytes([c, d]).into(),
    )
}

impl<'a> Packet<'a> {
    /// `None` for whatever is to be dropped in silence.
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (head, rest) = bytes.split_first_chunk()?;
        let (kind, length) = pair(*head);
        if kind >> 14 == 1 {
            return Some(Self::ChannelData {
                number: kind,
                payload: rest.get(..length)?,
            });
        }
        let (mask, attributes) = rest.split_first_chunk::<16>()?;
        match kind {
            _ if kind >> 14 != 0
                || !mask.starts_with(&COOKIE)
                || attributes.len() != length
                || length % 4 != 0 =>
            {
                None
            }
            SEND_INDICATION => Self::parse_send(attributes, mask),
            _ => (kind & CLASS_BITS == 0).then_some(Self::Request),
        }
    }

    fn parse_send(mut attributes: &'a [u8], mask: &[u8; 16]) -> Option<Self> {
        let (mut peer, mut payload) = (None, None);
        while let Some((head, rest)) = attributes.split_first_chunk() {
            let (kind, length) = pair(*head);
            let value = rest.get(..length)?;
            match kind {
                XOR_PEER_ADDRESS => _ = peer.get_or_insert(value),
                DATA => _ = payload.get_or_insert(value),
                _ if kind >= 0x8000 || CREDENTIAL_ATTRIBUTES.contains(&kind) => {}
                // Must be understood and is not; DONT-FRAGMENT is one (RFC 8656, section 11.2).
                _ => return None,
            }
            attributes = rest.get(length.next_multiple_of(4)..)?;
        }
        Some(Self::Send {
            peer: xor_address(peer?, mask)?,
            payload: payload?,
        })
    }
}

/// Reads an XOR-...-ADDRESS value; `mask` is the message's cookie and transaction id (RFC 8489, section 14.2).
pub(crate) fn xor_address(value: &[u8], mask: &[u8; 16]) -> Option<SocketAddr> {
    fn unmask<const N: usize>(bytes: &[u8], mask: &[u8; 16]) -> Option<[u8; N]> {
        (bytes.len() == N).then(|| std::array::from_fn(|at| bytes[at] ^ mask[at]))
    }
    let ([_, family, port @ ..], address) = value.split_first_chunk::<4>()?;
    let ip = match family {
        1 => IpAddr::from(unmask::<4>(address, mask)?),
        2 => IpAddr::from(unmask::<16>(address, mask)?),
        _ => return None,
    };
    Some(SocketAddr::new(ip, u16::from_be_bytes(unmask(port, mask)?)))
}

fn head(kind: u16, length: usize) -> [u8; 4] {
    (u32::from(kind) << 16 | length as u32).to_be_bytes()
}

pub(crate) fn channel_header(number: u16, length: usize) -> [u8; 4] {
    head(number, length)
}

pub(crate) fn padding(length: usize) -> &'static [u8] {
    &[0; 3][..length.next_multiple_of(4) - length]
}

/// A Data indication up to where its payload begins.
pub(crate) fn data_header(buffer: &mut [u8; 48], peer: SocketAddr, length: usize) -> &[u8] {
    let mut mask: [u8; 16] = rand::random();
    mask[..4].copy_from_slice(&COOKIE);
    let (family, octets): (u8, &[u8]) = match peer.ip() {
        IpAddr::V4(ip) => (1, &ip.octets()),
        IpAddr::V6(ip) => (2, &ip.octets()),
    };
    let (port, end) = ((peer.port() ^ 0x2112).to_be_bytes(), 32 + octets.len());
    buffer[..4].copy_from_slice(&head(
        DATA_INDICATION,
        end - HEADER_BYTES + length.next_multiple_of(4),
    ));
    buffer[4..20].copy_from_slice(&mask);
    buffer[20..24].copy_from_slice(&head(XOR_PEER_ADDRESS, 4 + octets.len()));
    buffer[24..28].copy_from_slice(&[0, family, port[0], port[1]]);
    buffer[28..]
        .iter_mut()
        .zip(octets.iter().zip(mask))
        .for_each(|(out, (octet, mask))| *out = octet ^ mask);
    buffer[end - 4..end].copy_from_slice(&head(DATA, length));
    &buffer[..end]
}

/// A stream that holds neither STUN nor ChannelData; no later frame can be found in it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Garbled;

/// Hands each whole frame of a stream to `frame`, and gives back the start of the next (RFC 8656, section 12.5).
pub(crate) fn split_frames(
    mut bytes: &[u8],
    mut frame: impl FnMut(&[u8]),
) -> Result<&[u8], Garbled> {
    while let Some((kind, length)) = bytes.first_chunk().copied().map(pair) {
        let whole = match kind >> 14 {
            0 if length % 4 == 0 && bytes.get(4..8).is_none_or(|cookie| cookie == COOKIE) => {
                HEADER_BYTES + length
            }
            1 => 4 + length.next_multiple_of(4),
            _ => return Err(Garbled),
        };
        let Some((first, rest)) = bytes.split_at_checked(whole) else {
            break;
        };
        frame(first);
        bytes = rest;
    }
    Ok(bytes)
}
