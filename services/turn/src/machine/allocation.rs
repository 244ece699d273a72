//! The state of one allocation (RFC 8656, section 6).

use std::{net::SocketAddr, sync::Arc, time::Duration};

use actrix_host::{Limiter, Slot};
use actrix_identity::RealmId;

use super::{
    addresses::{Family, RelayIp},
    five_tuple::FiveTuple,
    peers::Peers,
    port_pool::ReservationToken,
    request::TransactionId,
    time::MonotonicTime,
    user::User,
};

/// A relayed transport address that is lent to one client, with all that belongs to it.
pub(super) struct Allocation {
    pub five_tuple: FiveTuple,
    /// The relayed transport address as it is advertised, which is where peers send to.
    pub relayed_address: SocketAddr,
    /// The user that created the allocation. No other may change it (RFC 8656, section 5).
    pub user: User,
    pub creation: Creation,
    /// The last second of the allocation's lifetime. A Refresh request moves it.
    pub valid_until: MonotonicTime,
    /// The permissions and channel bindings.
    pub peers: Peers,
    /// Limits the payload bytes per second, in both directions together.
    pub bandwidth: Limiter,
    /// While this is held, the IP address counts as the server's, even if it advertises another.
    pub _relay_ip: Arc<RelayIp>,
    pub _quota_slots: QuotaSlots,
}

/// The Allocate transaction that created an allocation. It is remembered so that a retransmission
/// of the request gets the same response (RFC 8656, section 7.2).
pub(super) struct Creation {
    pub transaction_id: TransactionId,
    /// The lifetime that was granted then.
    pub lifetime: Duration,
    /// The token for the next port, if the request had that port reserved.
    pub reservation: Option<ReservationToken>,
}

/// Counts an allocation against its actor's and its realm's quota, until it is dropped.
pub(super) struct QuotaSlots {
    /// The slot in the quota that is kept by the actor's serial number.
    pub _actor: Slot<u64>,
    pub _realm: Slot<RealmId>,
}

impl Allocation {
    /// Whether the allocation's lifetime has not run out yet.
    pub(super) fn is_live(&self, now: MonotonicTime) -> bool {
        now <= self.valid_until
    }

    /// The family of the relayed transport address, which every peer must share.
    pub(super) fn family(&self) -> Family {
        Family::of(self.relayed_address.ip())
    }

    /// Whether `user` is the one that created the allocation.
    pub(super) fn belongs_to(&self, user: &User) -> bool {
        self.user.username == user.username
    }

    /// Counts `payload` against the bandwidth limit. Gives false if it is over the limit.
    pub(super) fn take_bandwidth(&self, payload: &[u8]) -> bool {
        self.bandwidth.take(payload.len() as u32)
    }
}
