//! Carries out each method: STUN's Binding, and TURN's Allocate, Refresh, CreatePermission and
//! ChannelBind.

use std::{sync::Arc, time::Duration};

use stun::{
    attributes::{ATTR_RESERVATION_TOKEN, AttrType},
    message::{METHOD_ALLOCATE, METHOD_CHANNEL_BIND, METHOD_CREATE_PERMISSION, METHOD_REFRESH},
    xoraddr::XorMappedAddress,
};
use turn::proto::{lifetime::Lifetime, relayaddr::RelayedAddress};

use super::{
    allocation::Allocation,
    allocator::Allocator,
    attributes::{self, ATTR_ADDITIONAL_ADDRESS_FAMILY},
    filter::{AllowedPeer, PeerFilter, PeerUse},
    five_tuple::FiveTuple,
    incoming::Incoming,
    network::Network,
    request::{
        ALLOCATION_MISMATCH, BAD_REQUEST, ErrorCode, FAMILY_MISMATCH, Request, Response,
        WRONG_CREDENTIALS,
    },
    table::AllocationTable,
    user::User,
    wire::FAMILY_IPV6,
};

/// The lifetime of an allocation whose client asks for none, or for less (RFC 8656, section 7.2).
const DEFAULT_LIFETIME: Duration = Duration::from_secs(600);
/// The longest lifetime that is granted at once, as RFC 8656, section 7.2, recommends.
const MAX_LIFETIME: Duration = Duration::from_secs(3600);

/// Says why one of two requested addresses was not allocated (RFC 8656, section 18.12).
const ATTR_ADDRESS_ERROR_CODE: AttrType = AttrType(0x8001);
/// The value of ADDRESS-ERROR-CODE that gives error 440, as class 4 and number 40, for IPv6.
const NO_ADDITIONAL_ADDRESS: [u8; 4] = [FAMILY_IPV6, 0, 4, 40];

/// Answers a Binding request, which needs no credential, with the address that it came from
/// (RFC 8489, section 6.3.1.1).
pub(super) fn binding(incoming: &Incoming<'_>) -> Result<Response, ErrorCode> {
    incoming.request.check_understood()?;

    let response = incoming.request.success();
    Ok(response.with(reflexive_address(&incoming.five_tuple)))
}

/// Carries out the TURN requests of users that have been authenticated.
pub(super) struct TurnMethods {
    allocator: Arc<Allocator>,
    filter: Arc<PeerFilter>,
}

impl TurnMethods {
    pub(super) fn new(allocator: Arc<Allocator>, filter: Arc<PeerFilter>) -> Self {
        Self { allocator, filter }
    }

    /// Does what `user` requests, and gives the success response or the error to answer with.
    pub(super) fn serve(
        &self,
        incoming: &Incoming<'_>,
        user: User,
        allocations: &mut AllocationTable,
        network: &mut impl Network,
    ) -> Result<Response, ErrorCode> {
        incoming.request.check_understood()?;

        match incoming.request.method() {
            METHOD_ALLOCATE => self.allocate(incoming, user, allocations, network),
            METHOD_REFRESH => refresh(incoming, &user, allocations, network),
            METHOD_CREATE_PERMISSION => self.create_permission(incoming, &user, allocations),
            METHOD_CHANNEL_BIND => self.channel_bind(incoming, &user, allocations),
            _ => Err(BAD_REQUEST),
        }
    }

    /// Creates an allocation for the request's 5-tuple (RFC 8656, section 7.2).
    fn allocate(
        &self,
        incoming: &Incoming<'_>,
        user: User,
        allocations: &mut AllocationTable,
        network: &mut impl Network,
    ) -> Result<Response, ErrorCode> {
        let request = &incoming.request;

        if let Some(existing) = allocations.get(&incoming.five_tuple, incoming.now.monotonic) {
            let is_retransmission = existing.creation.transaction_id == request.transaction_id();
            if is_retransmission && existing.belongs_to(&user) {
                return Ok(allocate_success(request, existing));
            }
            return Err(ALLOCATION_MISMATCH);
        }

        user.check_may_allocate(&network.credential_context(), incoming.now.unix)?;
        attributes::check_requested_transport(request)?;
        let lifetime = granted_lifetime(attributes::requested_lifetime(request)?);

        // The 5-tuple may still have an allocation that has expired and has not been swept yet.
        allocations.delete(&incoming.five_tuple, network);

        let allocation = self.allocator.allocate(incoming, user, lifetime, network)?;
        let response = allocate_success(request, &allocation);
        allocations.insert(allocation);
        Ok(response)
    }

    /// Installs or refreshes a permission for each peer in the request (RFC 8656, section 10.2).
    fn create_permission(
        &self,
        incoming: &Incoming<'_>,
        user: &User,
        allocations: &mut AllocationTable,
    ) -> Result<Response, ErrorCode> {
        let request = &incoming.request;
        let allocation = own_allocation(incoming, user, allocations)?;
        let peers = self.allowed_peers(request, allocation, PeerUse::Permission)?;

        allocation.peers.permit(&peers, incoming.now.monotonic)?;
        Ok(request.success())
    }

    /// Binds a channel to the request's first peer, or refreshes that binding
    /// (RFC 8656, section 12.2).
    fn channel_bind(
        &self,
        incoming: &Incoming<'_>,
        user: &User,
        allocations: &mut AllocationTable,
    ) -> Result<Response, ErrorCode> {
        let request = &incoming.request;
        let allocation = own_allocation(incoming, user, allocations)?;
        let number = attributes::channel_number(request)?;
        let peers = self.allowed_peers(request, allocation, PeerUse::ChannelBinding)?;
        let peer = *peers.first().ok_or(BAD_REQUEST)?;

        allocation
            .peers
            .bind_channel(number, peer, incoming.now.monotonic)?;
        Ok(request.success())
    }

    /// Every peer that the request names, or the error for the first one that is refused.
    fn allowed_peers(
        &self,
        request: &Request,
        allocation: &Allocation,
        peer_use: PeerUse,
    ) -> Result<Vec<AllowedPeer>, ErrorCode> {
        let family = allocation.family();
        let peers = request.peers()?;
        peers
            .into_iter()
            .map(|peer| self.filter.check(peer, family, peer_use))
            .collect()
    }
}

/// Gives an allocation a new lifetime, or deletes it if the request asks for a lifetime of zero
/// (RFC 8656, section 8.2).
fn refresh(
    incoming: &Incoming<'_>,
    user: &User,
    allocations: &mut AllocationTable,
    network: &mut impl Network,
) -> Result<Response, ErrorCode> {
    let request = &incoming.request;
    let allocation = own_allocation(incoming, user, allocations)?;
    if let Some(family) = attributes::requested_family(request)?
        && family != allocation.family()
    {
        return Err(FAMILY_MISMATCH);
    }

    let requested = attributes::requested_lifetime(request)?;
    if requested == Some(Duration::ZERO) {
        allocations.delete(&incoming.five_tuple, network);
        return Ok(request.success().with(Lifetime(Duration::ZERO)));
    }

    let lifetime = granted_lifetime(requested);
    allocation.valid_until = incoming.now.monotonic + lifetime;
    Ok(request.success().with(Lifetime(lifetime)))
}

/// The allocation of the request's 5-tuple, which must exist and must have been created by `user`
/// (RFC 8656, section 5).
fn own_allocation<'a>(
    incoming: &Incoming<'_>,
    user: &User,
    allocations: &'a mut AllocationTable,
) -> Result<&'a mut Allocation, ErrorCode> {
    let allocation = allocations
        .get_mut(&incoming.five_tuple, incoming.now.monotonic)
        .ok_or(ALLOCATION_MISMATCH)?;

    if !allocation.belongs_to(user) {
        return Err(WRONG_CREDENTIALS);
    }
    Ok(allocation)
}

/// The lifetime that a client gets when it asks for `requested` (RFC 8656, section 7.2).
fn granted_lifetime(requested: Option<Duration>) -> Duration {
    match requested {
        Some(requested) => requested.clamp(DEFAULT_LIFETIME, MAX_LIFETIME),
        None => DEFAULT_LIFETIME,
    }
}

/// The success response to the Allocate request that created `allocation` (RFC 8656, section 7.2).
fn allocate_success(request: &Request, allocation: &Allocation) -> Response {
    let relayed_address = RelayedAddress {
        ip: allocation.relayed_address.ip(),
        port: allocation.relayed_address.port(),
    };
    let mut response = request
        .success()
        .with(relayed_address)
        .with(Lifetime(allocation.creation.lifetime))
        .with(reflexive_address(&allocation.five_tuple));

    if let Some(token) = &allocation.creation.reservation {
        response = response.with_raw(ATTR_RESERVATION_TOKEN, token);
    }
    // An allocation has only one relayed transport address here, so a second one is always refused.
    if request.get(ATTR_ADDITIONAL_ADDRESS_FAMILY).is_some() {
        response = response.with_raw(ATTR_ADDRESS_ERROR_CODE, &NO_ADDITIONAL_ADDRESS);
    }
    response
}

/// The XOR-MAPPED-ADDRESS that tells a client its address as the server sees it
/// (RFC 8489, section 14.2).
fn reflexive_address(five_tuple: &FiveTuple) -> XorMappedAddress {
    XorMappedAddress {
        ip: five_tuple.client.ip(),
        port: five_tuple.client.port(),
    }
}
