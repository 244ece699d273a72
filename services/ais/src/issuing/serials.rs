//! Serial numbers for actors, which are unique across all replicas.
//!
//! A serial is a Snowflake id: 41 bits of milliseconds since the start of 2023, then 5 bits of
//! worker id, then 8 bits of sequence number.
//!
//! A replica leases one worker id for a range of milliseconds, and issues only inside that range.
//! The ranges of one worker id never overlap, so no crash, pause or step of a clock can make a
//! serial repeat.

use std::time::Duration;

use actrix_store::{Error, Store, execute, load};
use actrix_time::{Clock, UnixTime};
use diesel::{ExpressionMethods, Insertable, Queryable, insert_into};
use tokio::sync::Mutex;

use crate::tables::workers;

/// The time from the Unix epoch to the start of 2023, from which a serial counts its milliseconds.
const SNOWFLAKE_EPOCH: Duration = Duration::from_secs(1_672_531_200);
const WORKER_BITS: u32 = 5;
const SEQUENCE_BITS: u32 = 8;
/// The length of the range of milliseconds that one lease covers.
const LEASE_LENGTH: Duration = Duration::from_secs(30);

/// The second in which a serial was issued. actrix lays its serials out in the same way.
pub(crate) fn issue_time(serial: u64) -> UnixTime {
    let millis = serial >> (WORKER_BITS + SEQUENCE_BITS);
    UnixTime::EPOCH + SNOWFLAKE_EPOCH + Duration::from_millis(millis)
}

/// This replica's source of serial numbers.
pub(super) struct Serials {
    store: Store,
    clock: Clock,
    lease: Mutex<Lease>,
}

/// The right to issue serials with one worker id. The default lease has none left.
///
/// It counts in ticks. A tick is a serial without its worker id: a millisecond, followed by a
/// sequence number.
#[derive(Default)]
struct Lease {
    worker: u64,
    /// The first tick that has not been used or skipped.
    next_tick: u64,
    /// The first tick that is outside the lease.
    end_tick: u64,
}

/// The latest lease on one worker id, as the database holds it.
#[derive(Queryable, Insertable)]
#[diesel(table_name = workers)]
struct WorkerRow {
    id: i64,
    /// The first millisecond since the Snowflake epoch that has never been leased.
    leased_until: i64,
}

impl Serials {
    pub(super) fn new(store: Store, clock: Clock) -> Self {
        Self {
            store,
            clock,
            lease: Mutex::default(),
        }
    }

    /// A serial that has never been issued. The database is needed only when a lease has run out.
    pub(super) async fn next(&self) -> Result<u64, Error> {
        let mut lease = self.lease.lock().await;
        loop {
            let elapsed = self.clock.since_epoch().saturating_sub(SNOWFLAKE_EPOCH);
            let now_millis = elapsed.as_millis() as u64;
            if let Some(serial) = lease.take_serial(now_millis) {
                return Ok(serial);
            }
            // The box keeps this rare step out of the size of every registration's future.
            *lease = Box::pin(self.acquire_lease(now_millis)).await?;
        }
    }

    /// Leases the worker id that is free soonest. If all are taken, the lease starts in the future.
    async fn acquire_lease(&self, now_millis: u64) -> Result<Lease, Error> {
        let mut db = self.store.begin().await?;
        // Writing to a shared counter makes replicas take their leases one after another.
        db.add_to_counter("leases", 1).await?;
        let leased = load!(db, WorkerRow, workers::table)?;

        let free_from = |worker: i64| match leased.iter().find(|row| row.id == worker) {
            Some(row) => now_millis.max(row.leased_until as u64),
            None => now_millis,
        };
        let worker_ids = 0..(1 << WORKER_BITS);
        let worker = worker_ids.min_by_key(|id| free_from(*id)).unwrap_or(0);
        let start_millis = free_from(worker);
        let end_millis = start_millis + LEASE_LENGTH.as_millis() as u64;

        let row = WorkerRow {
            id: worker,
            leased_until: end_millis as i64,
        };
        let upsert = insert_into(workers::table)
            .values(&row)
            .on_conflict(workers::id)
            .do_update()
            .set(workers::leased_until.eq(row.leased_until));
        execute!(db, upsert)?;
        db.commit().await?;

        Ok(Lease {
            worker: worker as u64,
            next_tick: start_millis << SEQUENCE_BITS,
            end_tick: end_millis << SEQUENCE_BITS,
        })
    }
}

impl Lease {
    /// The next serial, or `None` if the lease has run out.
    ///
    /// When a millisecond's sequence is full, or the clock has stepped back, the serial is taken
    /// from a millisecond later than `now_millis`.
    fn take_serial(&mut self, now_millis: u64) -> Option<u64> {
        let tick = self.next_tick.max(now_millis << SEQUENCE_BITS);
        if tick >= self.end_tick {
            return None;
        }
        self.next_tick = tick + 1;

        let millis = tick >> SEQUENCE_BITS;
        let sequence = tick % (1 << SEQUENCE_BITS);
        let millis_and_worker = (millis << WORKER_BITS) | self.worker;
        Some((millis_and_worker << SEQUENCE_BITS) | sequence)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::test_support::TemporaryStore;

    #[test]
    fn a_serial_is_time_then_worker_then_sequence_and_ends_with_its_lease() {
        let mut lease = Lease {
            worker: 3,
            next_tick: 0,
            end_tick: 10 << 8,
        };
        let first_serial = (7 << 13) | (3 << 8);

        assert_eq!(lease.take_serial(7), Some(first_serial));
        assert_eq!(lease.take_serial(7), Some(first_serial | 1));
        // The clock steps back.
        assert_eq!(lease.take_serial(2), Some(first_serial | 2));
        assert_eq!(lease.take_serial(10), None);
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn more_restarts_than_worker_ids_under_a_clock_that_steps_back_repeat_no_serial() {
        let temporary = TemporaryStore::open().await;
        let mut seen = HashSet::new();

        for restart in 0..70 {
            let clock = Clock::manual(1_800_000_000 - restart % 3);
            let serials = Serials::new(temporary.store.clone(), clock);
            for _ in 0..300 {
                let serial = serials.next().await.unwrap();
                assert!(seen.insert(serial), "{serial} was issued twice");
                assert!(serial < 1 << 53);
            }
        }
    }
}
