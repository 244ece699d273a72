//! The relay ports, which all workers draw on. A port serves one allocation, whichever its family.

use std::{
    collections::{HashMap, VecDeque},
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    sync::atomic::{AtomicU16, Ordering::Relaxed},
};

use parking_lot::Mutex;
use rand::seq::SliceRandom;

use super::{Family, Network, Now};
use crate::metrics::PORTS;

/// RFC 8656, section 7.2.
const RESERVATION_SECONDS: u64 = 30;
/// Other programs may hold ports of the range.
const BIND_TRIES: usize = 128;
const NOBODY: u16 = u16::MAX;

/// The token for the port after an even one.
pub(super) type Reservation = [u8; 8];

/// Keeps other programs off a port until it is dropped.
pub(crate) type Hold = Box<dyn Send>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wish {
    Any,
    Even { reserve_next: bool },
}

pub(crate) struct Ports {
    range: RangeInclusive<u16>,
    /// For each port, twice its worker plus its family. Read for every packet between two allocations.
    owners: Box<[AtomicU16]>,
    pool: Mutex<Pool>,
}

struct Pool {
    /// Shuffled, so that a port cannot be guessed, and taken in turn, so that it rests before it is used again.
    free: VecDeque<u16>,
    is_free: Vec<bool>,
    reserved: HashMap<Reservation, Reserved>,
}

struct Reserved {
    port: u16,
    family: Family,
    until: u64,
    _hold: Hold,
}

impl Pool {
    fn put(&mut self, port: u16) {
        self.free.push_back(port);
        self.is_free[usize::from(port)] = true;
    }

    fn remove(&mut self, wanted: impl Fn(u16, &[bool]) -> bool) -> Option<u16> {
        let port = self.free.remove(
            self.free
                .iter()
                .position(|port| wanted(*port, &self.is_free))?,
        )?;
        self.is_free[usize::from(port)] = false;
        Some(port)
    }
}

impl Ports {
    pub(super) fn new(range: RangeInclusive<u16>) -> Self {
        let mut shuffled: Vec<_> = range.clone().collect();
        shuffled.shuffle(&mut rand::rng());
        let mut pool = Pool {
            free: VecDeque::new(),
            is_free: vec![false; (1 << 16) + 1],
            reserved: HashMap::new(),
        };
        shuffled.into_iter().for_each(|port| pool.put(port));
        PORTS.set(range.len() as i64);
        Self {
            owners: range.clone().map(|_| AtomicU16::new(NOBODY)).collect(),
            range,
            pool: Mutex::new(pool),
        }
    }

    fn slot(&self, port: u16) -> Option<&AtomicU16> {
        self.owners
            .get(usize::from(port.checked_sub(*self.range.start())?))
    }

    /// The worker that has an allocation on this port, of this address's family.
    pub(super) fn owner(&self, address: SocketAddr) -> Option<usize> {
        let owner = self.slot(address.port())?.load(Relaxed);
        (owner != NOBODY && owner % 2 == Family::of(address.ip()) as u16)
            .then_some(usize::from(owner / 2))
    }

    pub(super) fn assign(&self, port: u16, worker: usize, family: Family) {
        self.slot(port)
            .inspect(|slot| slot.store(worker as u16 * 2 + family as u16, Relaxed));
    }

    pub(crate) fn in_use(&self) -> usize {
        self.range.len() - self.pool.lock().free.len()
    }

    /// A port that has been opened on `ip`, and the token for the next one if that was wished for.
    pub(super) fn take(
        &self,
        wish: Wish,
        ip: IpAddr,
        now: Now,
        network: &mut impl Network,
    ) -> Option<(u16, Option<Reservation>)> {
        let suits = |port: u16, is_free: &[bool]| match wish {
            Wish::Any => true,
            Wish::Even { reserve_next } => {
                port.is_multiple_of(2) && (!reserve_next || is_free[usize::from(port) + 1])
            }
        };
        let reserving = wish == Wish::Even { reserve_next: true };
        let mut pool = self.pool.lock();
        for _ in 0..BIND_TRIES.min(pool.free.len()) {
            let port = pool.remove(suits)?;
            let hold = reserving
                .then(|| network.hold_port(SocketAddr::new(ip, port + 1)))
                .flatten();
            if (reserving && hold.is_none()) || !network.open_port(SocketAddr::new(ip, port)) {
                pool.put(port);
                continue;
            }
            let reservation = hold.and_then(|_hold| {
                let (port, token) = (pool.remove(|free, _| free == port + 1)?, rand::random());
                let until = now.seconds + RESERVATION_SECONDS;
                pool.reserved.insert(
                    token,
                    Reserved {
                        port,
                        family: Family::of(ip),
                        until,
                        _hold,
                    },
                );
                Some(token)
            });
            return Some((port, reservation));
        }
        None
    }

    /// Lets go of the reserved port, for the caller to open.
    pub(super) fn redeem(&self, token: &[u8], now: Now) -> Option<(u16, Family)> {
        self.end_reservations(now);
        self.pool
            .lock()
            .reserved
            .remove(token)
            .map(|reserved| (reserved.port, reserved.family))
    }

    /// An unused reservation ends with its allocation, or allocating and releasing could reserve every port.
    pub(super) fn give_back(&self, port: u16, reservation: Option<Reservation>) {
        self.slot(port).inspect(|slot| slot.store(NOBODY, Relaxed));
        let mut pool = self.pool.lock();
        pool.put(port);
        if let Some(reserved) = reservation.and_then(|token| pool.reserved.remove(&token)) {
            pool.put(reserved.port);
        }
    }

    pub(super) fn end_reservations(&self, now: Now) {
        let mut pool = self.pool.lock();
        let ended: Vec<_> = pool
            .reserved
            .extract_if(|_, reserved| now.seconds > reserved.until)
            .collect();
        ended
            .into_iter()
            .for_each(|(_, reserved)| pool.put(reserved.port));
    }
}
