//! The ports for relayed transport addresses, and the reservations among them.
//!
//! All workers draw on one pool. A port serves one allocation at a time, whatever its family.

use std::{
    collections::{HashMap, VecDeque},
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    time::Duration,
};

use parking_lot::Mutex;
use rand::seq::SliceRandom;

use super::{
    addresses::Family,
    network::{Network, PortGuard},
    time::MonotonicTime,
};
use crate::metrics::PORTS;

/// How long a reserved port is held for the client that has its token (RFC 8656, section 7.2).
const RESERVATION_LIFETIME: Duration = Duration::from_secs(30);
/// How many ports are tried for one allocation. Other programs may hold ports of the range.
const MAX_BIND_ATTEMPTS: usize = 128;

/// The value of RESERVATION-TOKEN, which claims a reserved port (RFC 8656, section 18.10).
pub(super) type ReservationToken = [u8; 8];

/// Which ports will do for an allocation, as EVEN-PORT says (RFC 8656, section 18.7).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PortConstraint {
    Any,
    Even,
    /// An even port, with the next one reserved for a later allocation, as RTP and RTCP use them.
    EvenAndReserveNext,
}

/// A port that has been taken from the pool and opened.
pub(super) struct OpenedPort {
    pub port: u16,
    /// The token for the next port, if that one was reserved.
    pub reservation: Option<ReservationToken>,
}

/// A port that is set aside for a later allocation.
#[derive(Clone, Copy)]
pub(super) struct ReservedPort {
    pub port: u16,
    /// The family of the allocation that reserved it, which the later one must share.
    pub family: Family,
}

/// The claim on a reserved port, until the port is redeemed or the claim expires.
struct Reservation {
    reserved: ReservedPort,
    valid_until: MonotonicTime,
    _guard: PortGuard,
}

/// Hands out the ports of the configured range.
pub(super) struct PortPool {
    /// The number of ports in the range.
    size: usize,
    state: Mutex<PoolState>,
}

/// The ports that no allocation has. Each is either free or reserved.
struct PoolState {
    free: FreePorts,
    reservations: HashMap<ReservationToken, Reservation>,
}

impl PortPool {
    /// Starts with every port of `range` free.
    pub(super) fn new(range: RangeInclusive<u16>) -> Self {
        let size = range.len();
        PORTS.set(size as i64);

        let state = PoolState {
            free: FreePorts::shuffled(range),
            reservations: HashMap::new(),
        };
        Self {
            size,
            state: Mutex::new(state),
        }
    }

    /// The number of ports that are allocated or reserved.
    pub(super) fn in_use(&self) -> usize {
        self.size - self.state.lock().free.count()
    }

    /// Takes a free port that meets `constraint`, and opens it on `ip`.
    pub(super) fn open(
        &self,
        constraint: PortConstraint,
        ip: IpAddr,
        now: MonotonicTime,
        network: &mut impl Network,
    ) -> Option<OpenedPort> {
        let mut state = self.state.lock();
        let attempts = state.free.count().min(MAX_BIND_ATTEMPTS);

        for _ in 0..attempts {
            let port = state.free.take_first(constraint)?;
            let address = SocketAddr::new(ip, port);
            if let Some(opened) = state.try_open(address, constraint, now, network) {
                return Some(opened);
            }
            state.free.put(port);
        }
        None
    }

    /// Ends the reservation that has this token, and gives its port for the caller to open.
    pub(super) fn redeem(
        &self,
        token: &ReservationToken,
        now: MonotonicTime,
    ) -> Option<ReservedPort> {
        self.expire_reservations(now);

        let reservation = self.state.lock().reservations.remove(token)?;
        Some(reservation.reserved)
    }

    /// Frees an allocation's port, and the port that it reserved if nobody has redeemed that one.
    ///
    /// If a reservation outlived its allocation, a client could reserve every port by creating and
    /// deleting allocations.
    pub(super) fn give_back(&self, port: u16, reservation: Option<ReservationToken>) {
        let mut state = self.state.lock();
        state.free.put(port);

        if let Some(token) = reservation
            && let Some(unused) = state.reservations.remove(&token)
        {
            state.free.put(unused.reserved.port);
        }
    }

    /// Frees the ports whose reservations have expired.
    pub(super) fn expire_reservations(&self, now: MonotonicTime) {
        let mut state = self.state.lock();
        let PoolState { free, reservations } = &mut *state;

        let expired = reservations.extract_if(|_, reservation| now > reservation.valid_until);
        for (_, reservation) in expired {
            free.put(reservation.reserved.port);
        }
    }
}

impl PoolState {
    /// Opens `address`, and reserves the next port if `constraint` asks for that. Gives `None` if
    /// either port cannot be bound.
    fn try_open(
        &mut self,
        address: SocketAddr,
        constraint: PortConstraint,
        now: MonotonicTime,
        network: &mut impl Network,
    ) -> Option<OpenedPort> {
        let port = address.port();
        if constraint != PortConstraint::EvenAndReserveNext {
            if !network.open_port(address) {
                return None;
            }
            return Some(OpenedPort {
                port,
                reservation: None,
            });
        }

        let next_address = SocketAddr::new(address.ip(), port + 1);
        let guard = network.hold_port(next_address)?;
        if !network.open_port(address) {
            return None;
        }
        Some(OpenedPort {
            port,
            reservation: self.reserve(next_address, guard, now),
        })
    }

    /// Reserves the port of `address` under a random token. Gives `None` if the port is not free.
    fn reserve(
        &mut self,
        address: SocketAddr,
        guard: PortGuard,
        now: MonotonicTime,
    ) -> Option<ReservationToken> {
        let reserved = ReservedPort {
            port: self.free.take(address.port())?,
            family: Family::of(address.ip()),
        };
        let reservation = Reservation {
            reserved,
            valid_until: now + RESERVATION_LIFETIME,
            _guard: guard,
        };

        let token = rand::random();
        self.reservations.insert(token, reservation);
        Some(token)
    }
}

/// The ports that are neither allocated nor reserved.
struct FreePorts {
    /// Ports are taken from the front and put at the back, so that each rests before it is reused.
    queue: VecDeque<u16>,
    /// Whether each port is in `queue`, indexed by port.
    is_free: Vec<bool>,
}

impl FreePorts {
    /// All of `range` in random order, so that an attacker cannot guess the port of an allocation
    /// (RFC 8656, section 7.2).
    fn shuffled(range: RangeInclusive<u16>) -> Self {
        let mut ports: Vec<u16> = range.collect();
        ports.shuffle(&mut rand::rng());

        let mut free = Self {
            queue: VecDeque::new(),
            is_free: vec![false; usize::from(u16::MAX) + 1],
        };
        for port in ports {
            free.put(port);
        }
        free
    }

    fn count(&self) -> usize {
        self.queue.len()
    }

    fn put(&mut self, port: u16) {
        self.queue.push_back(port);
        self.is_free[usize::from(port)] = true;
    }

    /// Takes `port`, if it is free.
    fn take(&mut self, port: u16) -> Option<u16> {
        let position = self.queue.iter().position(|&free| free == port)?;
        self.take_at(position)
    }

    /// Takes the port that has been free the longest among those that meet `constraint`.
    fn take_first(&mut self, constraint: PortConstraint) -> Option<u16> {
        let meets_constraint = |&port: &u16| match constraint {
            PortConstraint::Any => true,
            PortConstraint::Even => port.is_multiple_of(2),
            PortConstraint::EvenAndReserveNext => {
                port.is_multiple_of(2) && self.is_free[usize::from(port) + 1]
            }
        };
        let position = self.queue.iter().position(meets_constraint)?;
        self.take_at(position)
    }

    /// Takes the port at this position in the queue.
    fn take_at(&mut self, position: usize) -> Option<u16> {
        let port = self.queue.remove(position)?;
        self.is_free[usize::from(port)] = false;
        Some(port)
    }
}
