//! The sizes, counts and rates that bound what one sender may cost this replica.

use std::{net::IpAddr, sync::Arc};

use actrix_host::{KeyedLimiter, Limiter, Quota, Rate, Slot, address_key};
use actrix_identity::{RealmId, Refusal};
use actrix_time::Clock;

use crate::maps::ConcurrentMap;

/// The largest message or request body. Registrations with whole `.proto` files are the large ones.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// The largest message or body that an unauthenticated client may send without an upload slot.
pub(crate) const MAX_SMALL_BODY_BYTES: u64 = 16 * 1024;
/// The most subscriptions that a connection may have, and the most topics that it may join.
pub(crate) const MAX_MEMBERSHIPS: usize = 256;
/// The most candidates or types in one answer.
pub(crate) const MAX_RESULTS: usize = 1024;

/// The caps and rates of one replica. A count or a rate of 0 is no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// The most connections of actors.
    pub connections: u32,
    /// The most connections from one address.
    pub connections_per_address: u32,
    /// The most connections that have not shown a live credential yet.
    pub unauthenticated: u32,
    /// The most connections from one address that have not shown a live credential yet.
    pub unauthenticated_per_address: u32,
    /// The most large bodies and messages being read at once. One address may have a quarter.
    pub uploads: u32,
    /// The rate at which one address may connect, register, renew or make any other HTTP call.
    pub requests_per_address: Rate,
    /// The rate at which one connection may send messages.
    pub messages_per_actor: Rate,
    /// The rate at which all the actors of one realm together may send messages.
    pub messages_per_realm: Rate,
}

/// Enforces the [`Limits`] that several connections or requests share.
pub(crate) struct Limiters {
    connections: SharedQuota,
    unauthenticated: SharedQuota,
    uploads: SharedQuota,
    /// This counts every HTTP connection, whether or not it goes on to become an actor's.
    sockets: Quota<IpAddr>,
    requests: KeyedLimiter<IpAddr>,
    /// This has one entry for each realm that has had an actor at this replica.
    realms: ConcurrentMap<RealmId, Arc<Limiter>>,
    realm_rate: Rate,
    clock: Clock,
}

/// A cap on something for the whole replica, together with a cap for each address.
struct SharedQuota {
    total: Quota<()>,
    per_address: Quota<IpAddr>,
    /// The plural by which a refusal names what is counted.
    counted: &'static str,
}

/// One unit of a replica's cap and one of an address's cap. Dropping it gives both back.
pub(crate) struct Permit {
    _total: Slot<()>,
    _per_address: Slot<IpAddr>,
}

impl SharedQuota {
    fn new(total: u32, per_address: u32, counted: &'static str) -> Self {
        Self {
            total: Quota::new(total),
            per_address: Quota::new(per_address),
            counted,
        }
    }

    /// Refuses with 429 if the address is at its cap, and with 503 if the replica is.
    fn take(&self, address: IpAddr) -> Result<Permit, Refusal> {
        let counted = self.counted;

        let Some(per_address) = self.per_address.take(address_key(address)) else {
            let message = format!("this address has too many {counted}");
            return Err(Refusal::too_many(message));
        };
        let Some(total) = self.total.take(()) else {
            let cause = format!("this replica has too many {counted}");
            return Err(Refusal::unavailable(cause));
        };

        Ok(Permit {
            _total: total,
            _per_address: per_address,
        })
    }
}

impl Limiters {
    pub(crate) fn new(limits: &Limits, clock: &Clock) -> Self {
        Self {
            connections: SharedQuota::new(
                limits.connections,
                limits.connections_per_address,
                "connections",
            ),
            unauthenticated: SharedQuota::new(
                limits.unauthenticated,
                limits.unauthenticated_per_address,
                "connections without a credential",
            ),
            uploads: SharedQuota::new(
                limits.uploads,
                limits.uploads.div_ceil(4),
                "requests being read",
            ),
            sockets: Quota::new(limits.connections_per_address),
            requests: KeyedLimiter::new(limits.requests_per_address, clock),
            realms: ConcurrentMap::default(),
            realm_rate: limits.messages_per_realm,
            clock: clock.clone(),
        }
    }

    /// Charges one request to an address, and refuses it if the address is over its rate.
    pub(crate) fn charge_request(&self, address: IpAddr) -> Result<(), Refusal> {
        if self.requests.allows(address_key(address)) {
            return Ok(());
        }
        Err(Refusal::too_many(
            "this address is over its rate of requests",
        ))
    }

    /// Takes the slot that an HTTP connection holds, unless its address has too many.
    pub(crate) fn admit_socket(&self, address: IpAddr) -> Option<Slot<IpAddr>> {
        self.sockets.take(address_key(address))
    }

    /// Takes the permit that an actor's connection holds for as long as it is open.
    pub(crate) fn admit_connection(&self, address: IpAddr) -> Result<Permit, Refusal> {
        self.connections.take(address)
    }

    /// Takes the permit that a connection holds until it has shown a live credential.
    pub(crate) fn admit_unauthenticated(&self, address: IpAddr) -> Result<Permit, Refusal> {
        self.unauthenticated.take(address)
    }

    /// Takes an upload slot, which is held while a large body or message is in memory.
    pub(crate) fn admit_upload(&self, address: IpAddr) -> Result<Permit, Refusal> {
        self.uploads.take(address)
    }

    /// The limiter of messages that all of a realm's connections share.
    pub(crate) fn realm_limiter(&self, realm: RealmId) -> Arc<Limiter> {
        self.realms
            .entry(realm)
            .or_insert_with(|| Arc::new(Limiter::new(self.realm_rate, &self.clock)))
            .clone()
    }
}
