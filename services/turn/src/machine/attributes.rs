//! Reads what a TURN request asks for out of its attributes (RFC 8656, section 18).

use std::{ops::RangeInclusive, time::Duration};

use stun::attributes::{
    ATTR_CHANNEL_NUMBER, ATTR_EVEN_PORT, ATTR_LIFETIME, ATTR_REQUESTED_ADDRESS_FAMILY,
    ATTR_REQUESTED_TRANSPORT, ATTR_RESERVATION_TOKEN, AttrType,
};
use turn::proto::PROTO_UDP;

use super::{
    addresses::Family,
    port_pool::{PortConstraint, ReservationToken},
    request::{BAD_REQUEST, ErrorCode, FAMILY_UNSUPPORTED, Request, TRANSPORT_UNSUPPORTED},
    wire::{FAMILY_IPV4, FAMILY_IPV6},
};

/// Asks for an IPv6 relayed transport address besides the IPv4 one (RFC 8656, section 18.11).
pub(super) const ATTR_ADDITIONAL_ADDRESS_FAMILY: AttrType = AttrType(0x8000);

/// The R bit of EVEN-PORT, which asks for the next port to be reserved (RFC 8656, section 18.7).
const RESERVE_NEXT_BIT: u8 = 0x80;

/// The channel numbers that may be bound. RFC 8656, section 12, ends the range at 0x4FFF, but
/// clients that were written for RFC 5766 use all of it.
const CHANNEL_NUMBERS: RangeInclusive<u16> = 0x4000..=0x7fff;

/// The relayed transport address that an Allocate request asks for.
pub(super) enum RequestedAddress {
    /// The address that an earlier allocation reserved under this token.
    Reserved(ReservationToken),
    /// Any free address of this family whose port meets the constraint.
    Free {
        family: Family,
        constraint: PortConstraint,
    },
}

/// Reads the attributes that choose a relayed transport address, and refuses the combinations that
/// RFC 8656, section 7.2, rules out.
pub(super) fn requested_address(request: &Request) -> Result<RequestedAddress, ErrorCode> {
    let family = requested_family(request)?;
    let token = request.get_sized(ATTR_RESERVATION_TOKEN)?;
    let constraint = port_constraint(request)?;
    let additional = request.get_sized::<4>(ATTR_ADDITIONAL_ADDRESS_FAMILY)?;

    // An additional address can only be an IPv6 one, beside a default one that reserves nothing.
    if let Some([additional_family, ..]) = additional {
        let reserves_next = constraint == PortConstraint::EvenAndReserveNext;
        if additional_family != FAMILY_IPV6 || family.is_some() || reserves_next {
            return Err(BAD_REQUEST);
        }
    }

    let Some(token) = token else {
        return Ok(RequestedAddress::Free {
            family: family.unwrap_or(Family::V4),
            constraint,
        });
    };

    // A reservation has already settled the port and the family.
    if constraint != PortConstraint::Any || family.is_some() || additional.is_some() {
        return Err(BAD_REQUEST);
    }
    Ok(RequestedAddress::Reserved(token))
}

/// Reads REQUESTED-ADDRESS-FAMILY (RFC 8656, section 18.6).
pub(super) fn requested_family(request: &Request) -> Result<Option<Family>, ErrorCode> {
    match request.get_sized::<4>(ATTR_REQUESTED_ADDRESS_FAMILY)? {
        None => Ok(None),
        Some([FAMILY_IPV4, ..]) => Ok(Some(Family::V4)),
        Some([FAMILY_IPV6, ..]) => Ok(Some(Family::V6)),
        Some(_) => Err(FAMILY_UNSUPPORTED),
    }
}

/// Reads EVEN-PORT (RFC 8656, section 18.7).
fn port_constraint(request: &Request) -> Result<PortConstraint, ErrorCode> {
    match request.get(ATTR_EVEN_PORT) {
        None => Ok(PortConstraint::Any),
        Some([]) => Err(BAD_REQUEST),
        Some([flags, ..]) if flags & RESERVE_NEXT_BIT == 0 => Ok(PortConstraint::Even),
        Some(_) => Ok(PortConstraint::EvenAndReserveNext),
    }
}

/// Checks that REQUESTED-TRANSPORT is there and asks for UDP (RFC 8656, sections 7.2 and 18.8).
pub(super) fn check_requested_transport(request: &Request) -> Result<(), ErrorCode> {
    let value = request.get_sized::<4>(ATTR_REQUESTED_TRANSPORT)?;
    let [protocol, ..] = value.ok_or(BAD_REQUEST)?;

    if protocol != PROTO_UDP.0 {
        return Err(TRANSPORT_UNSUPPORTED);
    }
    Ok(())
}

/// Reads LIFETIME (RFC 8656, section 18.2).
pub(super) fn requested_lifetime(request: &Request) -> Result<Option<Duration>, ErrorCode> {
    let Some(value) = request.get_sized(ATTR_LIFETIME)? else {
        return Ok(None);
    };
    let seconds = u32::from_be_bytes(value);
    Ok(Some(Duration::from_secs(seconds.into())))
}

/// Reads CHANNEL-NUMBER, which must be there and in range (RFC 8656, sections 12.2 and 18.1).
pub(super) fn channel_number(request: &Request) -> Result<u16, ErrorCode> {
    let value = request.get_sized::<4>(ATTR_CHANNEL_NUMBER)?;
    let [high, low, ..] = value.ok_or(BAD_REQUEST)?;

    let number = u16::from_be_bytes([high, low]);
    if !CHANNEL_NUMBERS.contains(&number) {
        return Err(BAD_REQUEST);
    }
    Ok(number)
}
