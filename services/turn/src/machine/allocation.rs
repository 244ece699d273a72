//! One allocation, with its permissions and channels. Both are few, so a list beats a map.

use std::net::{IpAddr, SocketAddr};

use actrix_host::{Limiter, Slot};
use actrix_identity::RealmId;

use super::{
    Client, Now,
    auth::Holder,
    filter::Reach,
    ports::Reservation,
    request::{BAD_REQUEST, Failure, NO_CAPACITY},
};

/// RFC 8656, sections 9 and 12.
const PERMISSION_SECONDS: u64 = 300;
const CHANNEL_SECONDS: u64 = 600;
/// Of each. ICE tries at most a hundred candidate pairs.
pub(super) const MAX_PEERS: usize = 128;

struct Permission {
    ip: IpAddr,
    reach: Reach,
    until: u64,
}

struct Channel {
    number: u16,
    peer: SocketAddr,
    reach: Reach,
    until: u64,
}

#[derive(Default)]
pub(super) struct Peers {
    permissions: Vec<Permission>,
    channels: Vec<Channel>,
}

pub(super) struct Allocation {
    pub client: Client,
    /// As advertised.
    pub relayed: SocketAddr,
    pub holder: Holder,
    /// Of the request that made it, and the lifetime then granted: a retransmission gets the same answer.
    pub transaction: [u8; 12],
    pub first_lifetime: u64,
    pub reservation: Option<Reservation>,
    pub until: u64,
    pub peers: Peers,
    pub bandwidth: Limiter,
    pub _quotas: (Slot<u64>, Slot<RealmId>),
}

impl Allocation {
    pub(super) fn is_live(&self, now: Now) -> bool {
        now.seconds <= self.until
    }

    pub(super) fn spend(&self, bytes: usize) -> bool {
        self.bandwidth.take(bytes as u32)
    }

    pub(super) fn permission(&self, ip: IpAddr, now: Now) -> Option<Reach> {
        self.peers
            .permissions
            .iter()
            .find(|held| held.ip == ip && now.seconds <= held.until)
            .map(|held| held.reach)
    }

    pub(super) fn channel_peer(&self, number: u16, now: Now) -> Option<(SocketAddr, Reach)> {
        self.peers
            .channels
            .iter()
            .find(|held| held.number == number && now.seconds <= held.until)
            .map(|held| (held.peer, held.reach))
    }

    pub(super) fn channel_number(&self, peer: SocketAddr, now: Now) -> Option<u16> {
        self.peers
            .channels
            .iter()
            .find(|held| held.peer == peer && now.seconds <= held.until)
            .map(|held| held.number)
    }
}

impl Peers {
    /// Installs or refreshes all of them, or none.
    pub(super) fn permit(
        &mut self,
        peers: &[(SocketAddr, Reach)],
        now: Now,
    ) -> Result<(), Failure> {
        let mut wanted: Vec<_> = peers
            .iter()
            .map(|(peer, reach)| Permission {
                ip: peer.ip(),
                reach: *reach,
                until: now.seconds + PERMISSION_SECONDS,
            })
            .collect();
        wanted.sort_by_key(|permission| permission.ip);
        wanted.dedup_by_key(|permission| permission.ip);
        let stays = |held: &Permission| {
            now.seconds <= held.until
                && wanted.binary_search_by_key(&held.ip, |new| new.ip).is_err()
        };
        if self.permissions.iter().filter(|held| stays(held)).count() + wanted.len() > MAX_PEERS {
            return Err(NO_CAPACITY);
        }
        self.permissions.retain(stays);
        self.permissions.extend(wanted);
        Ok(())
    }

    pub(super) fn bind(
        &mut self,
        number: u16,
        (peer, reach): (SocketAddr, Reach),
        now: Now,
    ) -> Result<(), Failure> {
        self.channels.retain(|held| now.seconds <= held.until);
        if self
            .channels
            .iter()
            .any(|held| (held.number == number) != (held.peer == peer))
        {
            return Err(BAD_REQUEST);
        }
        if self
            .channels
            .iter()
            .filter(|held| held.number != number)
            .count()
            >= MAX_PEERS
        {
            return Err(NO_CAPACITY);
        }
        self.permit(&[(peer, reach)], now)?;
        self.channels.retain(|held| held.number != number);
        self.channels.push(Channel {
            number,
            peer,
            reach,
            until: now.seconds + CHANNEL_SECONDS,
        });
        Ok(())
    }
}
