//! Creates allocations, within the quotas and as long as there are free ports.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::{Limiter, Quota, Rate};
use actrix_identity::{ActorId, RealmId};
use actrix_time::Clock;

use super::{
    addresses::{Family, RelayIp},
    allocation::{Allocation, Creation, QuotaSlots},
    attributes::{self, RequestedAddress},
    incoming::Incoming,
    network::Network,
    own_addresses::OwnAddresses,
    peers::Peers,
    port_pool::{PortConstraint, PortPool, ReservationToken},
    request::{ErrorCode, FAMILY_UNSUPPORTED, NO_CAPACITY, QUOTA_REACHED},
    time::MonotonicTime,
    user::User,
};
use crate::config::Limits;

/// However low the bandwidth limit is, its burst lets the largest datagram through.
const MIN_BURST_BYTES: u32 = u16::MAX as u32;

/// Hands out what an allocation needs: a port, a place in the quotas and a bandwidth limit. All
/// workers share one.
pub(super) struct Allocator {
    port_pool: Arc<PortPool>,
    own_addresses: Arc<OwnAddresses>,
    /// Counts allocations by the actor's serial number.
    actor_quota: Quota<u64>,
    realm_quota: Quota<RealmId>,
    /// The payload bytes that each allocation may relay.
    bandwidth: Rate,
    /// Whether the server is shutting down, and waits only for its allocations to end.
    draining: AtomicBool,
    clock: Clock,
}

/// A relayed transport address whose port has just been opened.
struct OpenedAddress {
    relay_ip: Arc<RelayIp>,
    port: u16,
    /// The token for the next port, if that one was reserved.
    reservation: Option<ReservationToken>,
}

impl Allocator {
    pub(super) fn new(
        limits: &Limits,
        own_addresses: Arc<OwnAddresses>,
        port_pool: Arc<PortPool>,
        clock: &Clock,
    ) -> Self {
        let bandwidth = Rate {
            per_second: limits.bytes_per_second,
            burst: limits.bytes_per_second.max(MIN_BURST_BYTES),
        };
        Self {
            port_pool,
            own_addresses,
            actor_quota: Quota::new(limits.allocations_per_actor),
            realm_quota: Quota::new(limits.allocations_per_realm),
            bandwidth,
            draining: AtomicBool::new(false),
            clock: clock.clone(),
        }
    }

    /// Makes every later call of [`Allocator::allocate`] fail with 508.
    pub(super) fn refuse_new_allocations(&self) {
        self.draining.store(true, Relaxed);
    }

    /// Creates the allocation that an Allocate request asks for, and opens its port
    /// (RFC 8656, section 7.2).
    pub(super) fn allocate(
        &self,
        incoming: &Incoming<'_>,
        user: User,
        lifetime: Duration,
        network: &mut impl Network,
    ) -> Result<Allocation, ErrorCode> {
        let now = incoming.now.monotonic;
        let quota_slots = self.take_quota(&user.actor).ok_or(QUOTA_REACHED)?;
        let requested = attributes::requested_address(&incoming.request)?;
        if self.draining.load(Relaxed) {
            return Err(NO_CAPACITY);
        }

        let opened = match requested {
            RequestedAddress::Reserved(token) => self.open_reserved(&token, now, network)?,
            RequestedAddress::Free { family, constraint } => {
                self.open_free(family, constraint, now, network)?
            }
        };

        Ok(Allocation {
            five_tuple: incoming.five_tuple,
            relayed_address: SocketAddr::new(opened.relay_ip.advertised, opened.port),
            user,
            creation: Creation {
                transaction_id: incoming.request.transaction_id(),
                lifetime,
                reservation: opened.reservation,
            },
            valid_until: now + lifetime,
            peers: Peers::default(),
            bandwidth: Limiter::new(self.bandwidth, &self.clock),
            _relay_ip: opened.relay_ip,
            _quota_slots: quota_slots,
        })
    }

    /// Counts one more allocation for the actor and its realm, unless either has reached its quota.
    fn take_quota(&self, actor: &ActorId) -> Option<QuotaSlots> {
        Some(QuotaSlots {
            _actor: self.actor_quota.take(actor.serial)?,
            _realm: self.realm_quota.take(actor.realm)?,
        })
    }

    /// The address that a new allocation of `family` gets.
    fn relay_ip(&self, family: Family) -> Result<Arc<RelayIp>, ErrorCode> {
        let relay_ip = self.own_addresses.relay_ip(family);
        relay_ip.ok_or(FAMILY_UNSUPPORTED)
    }

    /// Opens a free port of `family` that meets `constraint`.
    fn open_free(
        &self,
        family: Family,
        constraint: PortConstraint,
        now: MonotonicTime,
        network: &mut impl Network,
    ) -> Result<OpenedAddress, ErrorCode> {
        let relay_ip = self.relay_ip(family)?;
        let opened = self
            .port_pool
            .open(constraint, relay_ip.bound, now, network)
            .ok_or(NO_CAPACITY)?;

        Ok(OpenedAddress {
            relay_ip,
            port: opened.port,
            reservation: opened.reservation,
        })
    }

    /// Opens the port that was reserved under `token`.
    fn open_reserved(
        &self,
        token: &ReservationToken,
        now: MonotonicTime,
        network: &mut impl Network,
    ) -> Result<OpenedAddress, ErrorCode> {
        let reserved = self.port_pool.redeem(token, now).ok_or(NO_CAPACITY)?;
        let relay_ip = self.relay_ip(reserved.family)?;

        if !network.open_port(SocketAddr::new(relay_ip.bound, reserved.port)) {
            self.port_pool.give_back(reserved.port, None);
            return Err(NO_CAPACITY);
        }
        Ok(OpenedAddress {
            relay_ip,
            port: reserved.port,
            reservation: None,
        })
    }
}
