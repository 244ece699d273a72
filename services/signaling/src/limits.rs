//! What one sender may cost.

use std::{net::IpAddr, sync::Arc};

use actrix_host::{Clock, KeyedLimiter, Limiter, Quota, Rate, Slot, address_key};
use actrix_identity::{RealmId, Refusal};

use crate::Map;

/// A message or request body. Registrations with whole `.proto` files are the large ones.
pub(crate) const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// What a stranger may send without one of the upload slots.
pub(crate) const SMALL_BODY_BYTES: u64 = 16 * 1024;
/// What one actor may have passed to another; an SDP with a hundred tracks fits.
pub(crate) const MAX_RELAY_BYTES: usize = 256 * 1024;
/// An envelope's id and trace context, which are echoed or forwarded.
pub(crate) const MAX_HEADER_BYTES: usize = 512;
/// Per connection: subscriptions, and topics.
pub(crate) const MAX_MEMBERSHIPS: usize = 256;
/// Candidates or types in one answer.
pub(crate) const MAX_RESULTS: usize = 1024;
pub(crate) const MAX_STICKY_CLIENTS: usize = 256;

/// Each is per replica. A count or rate of 0 is no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub connections: u32,
    pub connections_per_address: u32,
    /// Connections that have not shown a live credential yet, in all and per address.
    pub unproven: u32,
    pub unproven_per_address: u32,
    /// Large bodies and messages that are being read; one address may have a quarter of them.
    pub uploads: u32,
    /// Connecting, registering, renewing and every other HTTP call.
    pub requests_per_address: Rate,
    pub messages_per_actor: Rate,
    pub messages_per_realm: Rate,
}

pub(crate) struct Limiters {
    connections: (Quota<()>, Quota<IpAddr>),
    unproven: (Quota<()>, Quota<IpAddr>),
    uploads: (Quota<()>, Quota<IpAddr>),
    /// HTTP connections, before and beside those that become actors'.
    pub sockets: Quota<IpAddr>,
    requests: KeyedLimiter<IpAddr>,
    /// One entry for each realm that has had an actor here.
    realms: Map<RealmId, Arc<Limiter>>,
    realm_rate: Rate,
    clock: Clock,
}

pub(crate) type Slots = (Slot<()>, Slot<IpAddr>);

fn take(
    (all, each): &(Quota<()>, Quota<IpAddr>),
    address: IpAddr,
    what: &str,
) -> Result<Slots, Refusal> {
    let own = each
        .take(address_key(address))
        .ok_or_else(|| Refusal::too_many(format!("this address has too many {what}")))?;
    Ok((
        all.take(()).ok_or_else(|| {
            Refusal::unavailable(format_args!("this replica has too many {what}"))
        })?,
        own,
    ))
}

impl Limiters {
    pub(crate) fn new(limits: &Limits, clock: &Clock) -> Self {
        Self {
            connections: (
                Quota::new(limits.connections),
                Quota::new(limits.connections_per_address),
            ),
            unproven: (
                Quota::new(limits.unproven),
                Quota::new(limits.unproven_per_address),
            ),
            uploads: (
                Quota::new(limits.uploads),
                Quota::new(limits.uploads.div_ceil(4)),
            ),
            sockets: Quota::new(limits.connections_per_address),
            requests: KeyedLimiter::new(limits.requests_per_address, clock),
            realms: Map::default(),
            realm_rate: limits.messages_per_realm,
            clock: clock.clone(),
        }
    }

    pub(crate) fn request(&self, address: IpAddr) -> Result<(), Refusal> {
        if self.requests.allows(address_key(address)) {
            Ok(())
        } else {
            Err(Refusal::too_many(
                "this address is over its rate of requests",
            ))
        }
    }

    pub(crate) fn connection(&self, address: IpAddr) -> Result<Slots, Refusal> {
        take(&self.connections, address, "connections")
    }

    pub(crate) fn unproven(&self, address: IpAddr) -> Result<Slots, Refusal> {
        take(&self.unproven, address, "connections without a credential")
    }

    pub(crate) fn upload(&self, address: IpAddr) -> Result<Slots, Refusal> {
        take(&self.uploads, address, "requests being read")
    }

    pub(crate) fn realm(&self, realm: RealmId) -> Arc<Limiter> {
        self.realms
            .entry(realm)
            .or_insert_with(|| Arc::new(Limiter::new(self.realm_rate, &self.clock)))
            .clone()
    }
}
