//! Snowflake serials: 41 bits of milliseconds since 2023, 5 of worker id, 8 of sequence.
//!
//! A replica leases one worker id for a stretch of milliseconds, and issues only inside that stretch. The stretches of
//! one worker id never overlap, so no crash, pause or clock step can make a serial repeat.

use actrix_host::Clock;
use actrix_store::{Error, Store, execute, load};
use diesel::{ExpressionMethods, QueryDsl, insert_into};
use tokio::sync::Mutex;

use crate::tables::workers;

const EPOCH_MILLIS: u64 = 1_672_531_200_000;
const WORKER_BITS: u32 = 5;
const SEQUENCE_BITS: u32 = 8;
const LEASE_MILLIS: u64 = 30_000;

pub(crate) struct Serials {
    store: Store,
    clock: Clock,
    lease: Mutex<Lease>,
}

/// Counted in ticks: a millisecond, then the sequence number.
#[derive(Default)]
struct Lease {
    worker: u64,
    next: u64,
    end: u64,
}

impl Lease {
    /// A full sequence, or a clock that steps back, borrows from later milliseconds.
    fn take(&mut self, now: u64) -> Option<u64> {
        let tick = Some(self.next.max(now << SEQUENCE_BITS)).filter(|tick| *tick < self.end)?;
        self.next = tick + 1;
        let (millis, sequence) = (tick >> SEQUENCE_BITS, tick % (1 << SEQUENCE_BITS));
        Some((millis << WORKER_BITS | self.worker) << SEQUENCE_BITS | sequence)
    }
}

impl Serials {
    pub(crate) fn new(store: Store, clock: Clock) -> Self {
        Self {
            store,
            clock,
            lease: Mutex::default(),
        }
    }

    pub(crate) async fn next(&self) -> Result<u64, Error> {
        let mut lease = self.lease.lock().await;
        loop {
            let now = (self.clock.since_epoch().as_millis() as u64).saturating_sub(EPOCH_MILLIS);
            match lease.take(now) {
                Some(serial) => return Ok(serial),
                None => *lease = Box::pin(self.lease(now)).await?,
            }
        }
    }

    async fn lease(&self, now: u64) -> Result<Lease, Error> {
        let mut db = self.store.begin().await?;
        db.add("leases", 1).await?;
        let leased = load!(
            db,
            (i64, i64),
            workers::table.select((workers::id, workers::leased_until))
        )?;
        let free_from = |worker| {
            leased
                .iter()
                .find(|(id, _)| *id == worker)
                .map_or(0, |(_, until)| *until as u64)
                .max(now)
        };
        let (start, worker) = (0..1 << WORKER_BITS)
            .map(|worker| (free_from(worker), worker))
            .min()
            .unwrap_or_default();
        let until = workers::leased_until.eq((start + LEASE_MILLIS) as i64);
        execute!(
            db,
            insert_into(workers::table)
                .values((workers::id.eq(worker), until))
                .on_conflict(workers::id)
                .do_update()
                .set(until)
        )?;
        db.commit().await?;
        Ok(Lease {
            worker: worker as u64,
            next: start << SEQUENCE_BITS,
            end: (start + LEASE_MILLIS) << SEQUENCE_BITS,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use actrix_store::Location;

    use super::*;

    #[test]
    fn a_serial_is_time_then_worker_then_sequence_and_ends_with_its_lease() {
        let mut lease = Lease {
            worker: 3,
            next: 0,
            end: 10 << 8,
        };
        assert_eq!(
            [7, 7, 2, 10].map(|now| lease.take(now)),
            [
                Some(7 << 13 | 3 << 8),
                Some(7 << 13 | 3 << 8 | 1),
                Some(7 << 13 | 3 << 8 | 2),
                None
            ]
        );
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn more_restarts_than_worker_ids_under_a_clock_that_steps_back_repeat_no_serial() {
        let directory = tempfile::tempdir().unwrap();
        let store = Store::open(&Location::embedded(directory.path()), &crate::SCHEMA)
            .await
            .unwrap();
        let mut seen = HashSet::new();
        for restart in 0..70 {
            let serials = Serials::new(store.clone(), Clock::manual(1_800_000_000 - restart % 3));
            for _ in 0..300 {
                let serial = serials.next().await.unwrap();
                assert!(seen.insert(serial) && serial < 1 << 53);
            }
        }
    }
}
