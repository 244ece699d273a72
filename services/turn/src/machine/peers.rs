//! The permissions and channel bindings of one allocation.
//!
//! An allocation has few of either, so searching a list is faster than hashing.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use super::{
    filter::{AllowedPeer, AllowedPorts},
    request::{BAD_REQUEST, ErrorCode, NO_CAPACITY},
    time::MonotonicTime,
};

/// How long a permission lasts unless it is refreshed (RFC 8656, section 9).
const PERMISSION_LIFETIME: Duration = Duration::from_secs(300);
/// How long a channel binding lasts unless it is refreshed (RFC 8656, section 12).
const CHANNEL_BINDING_LIFETIME: Duration = Duration::from_secs(600);
/// The most permissions of one allocation. ICE tries at most a hundred candidate pairs.
const MAX_PERMISSIONS: usize = 128;
/// The most channel bindings of one allocation, which is one for each permission.
const MAX_CHANNEL_BINDINGS: usize = MAX_PERMISSIONS;

/// Lets a client exchange data with the peers at one IP address (RFC 8656, section 9).
struct Permission {
    ip: IpAddr,
    ports: AllowedPorts,
    valid_until: MonotonicTime,
}

impl Permission {
    fn is_live(&self, now: MonotonicTime) -> bool {
        now <= self.valid_until
    }
}

/// Gives one peer a channel number, which saves a STUN header in each packet
/// (RFC 8656, section 12).
struct ChannelBinding {
    number: u16,
    peer: AllowedPeer,
    valid_until: MonotonicTime,
}

impl ChannelBinding {
    fn is_live(&self, now: MonotonicTime) -> bool {
        now <= self.valid_until
    }
}

/// The peers that one allocation's client may exchange data with.
///
/// An expired entry has no effect, and stays in its list until the list is next changed.
#[derive(Default)]
pub(super) struct Peers {
    permissions: Vec<Permission>,
    channel_bindings: Vec<ChannelBinding>,
}

impl Peers {
    /// The peer at `address`, if there is a permission for its IP address.
    pub(super) fn permitted(&self, address: SocketAddr, now: MonotonicTime) -> Option<AllowedPeer> {
        let permission = self
            .permissions
            .iter()
            .find(|permission| permission.ip == address.ip() && permission.is_live(now))?;

        Some(AllowedPeer {
            address,
            ports: permission.ports,
        })
    }

    /// The peer that the channel `number` is bound to.
    pub(super) fn channel_peer(&self, number: u16, now: MonotonicTime) -> Option<AllowedPeer> {
        let binding = self
            .channel_bindings
            .iter()
            .find(|binding| binding.number == number && binding.is_live(now))?;
        Some(binding.peer)
    }

    /// The number of the channel that is bound to `peer`.
    pub(super) fn channel_number(&self, peer: SocketAddr, now: MonotonicTime) -> Option<u16> {
        let binding = self
            .channel_bindings
            .iter()
            .find(|binding| binding.peer.address == peer && binding.is_live(now))?;
        Some(binding.number)
    }

    /// Installs or refreshes a permission for each of `peers`, or for none of them if they do not
    /// all fit (RFC 8656, section 10.2).
    pub(super) fn permit(
        &mut self,
        peers: &[AllowedPeer],
        now: MonotonicTime,
    ) -> Result<(), ErrorCode> {
        let mut requested = Vec::with_capacity(peers.len());
        for peer in peers {
            requested.push(Permission {
                ip: peer.address.ip(),
                ports: peer.ports,
                valid_until: now + PERMISSION_LIFETIME,
            });
        }
        requested.sort_by_key(|permission| permission.ip);
        requested.dedup_by_key(|permission| permission.ip);

        let is_requested = |ip: IpAddr| requested.binary_search_by_key(&ip, |new| new.ip).is_ok();
        let is_kept = |old: &Permission| old.is_live(now) && !is_requested(old.ip);
        let kept_count = self.permissions.iter().filter(|old| is_kept(old)).count();
        if kept_count + requested.len() > MAX_PERMISSIONS {
            return Err(NO_CAPACITY);
        }

        self.permissions.retain(is_kept);
        self.permissions.extend(requested);
        Ok(())
    }

    /// Creates or refreshes a channel binding, and with it the permission for its peer
    /// (RFC 8656, section 12.2).
    pub(super) fn bind_channel(
        &mut self,
        number: u16,
        peer: AllowedPeer,
        now: MonotonicTime,
    ) -> Result<(), ErrorCode> {
        self.channel_bindings.retain(|binding| binding.is_live(now));

        // A channel may not be bound to a second peer, nor a peer to a second channel.
        let mut other_bindings = 0;
        for binding in &self.channel_bindings {
            let has_same_number = binding.number == number;
            let has_same_peer = binding.peer.address == peer.address;
            if has_same_number != has_same_peer {
                return Err(BAD_REQUEST);
            }
            if !has_same_number {
                other_bindings += 1;
            }
        }
        if other_bindings >= MAX_CHANNEL_BINDINGS {
            return Err(NO_CAPACITY);
        }

        self.permit(&[peer], now)?;

        self.channel_bindings
            .retain(|binding| binding.number != number);
        self.channel_bindings.push(ChannelBinding {
            number,
            peer,
            valid_until: now + CHANNEL_BINDING_LIFETIME,
        });
        Ok(())
    }
}
