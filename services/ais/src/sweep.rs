//! The periodic deletion of expired rows.
//!
//! Every replica sweeps, since a row that another replica has already deleted costs nothing.

use std::time::Duration;

use actrix_store::{Db, Error, Store, execute, load};
use actrix_time::{Clock, UnixTime};
use diesel::{ExpressionMethods, QueryDsl, delete};

use crate::tables::{actors, admissions, nonces, revocations, revoked_trust, tickets};

/// This is small enough that registrations do not wait long for the write lock.
const MAX_ACTORS_PER_TRANSACTION: usize = 1000;
const MIN_SWEEP_INTERVAL: Duration = Duration::from_secs(1);
const MAX_SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// The task that deletes expired registrations, revocations, nonces and tickets.
pub(crate) struct Sweeper {
    store: Store,
    clock: Clock,
    /// The time between sweeps. A row is also kept for this long after it has expired, in case
    /// another replica's clock is behind.
    interval: Duration,
}

impl Sweeper {
    /// A sweeper that runs once in each credential's life, and at least once a minute.
    pub(crate) fn new(store: Store, clock: Clock, credential_ttl: Duration) -> Self {
        Self {
            store,
            clock,
            interval: credential_ttl.clamp(MIN_SWEEP_INTERVAL, MAX_SWEEP_INTERVAL),
        }
    }

    /// Sweeps until the task is cancelled. What a failed sweep leaves, the next one deletes.
    pub(crate) async fn run(self) {
        loop {
            tokio::time::sleep(self.interval).await;

            let cutoff = self.clock.now() - self.interval;
            if let Err(error) = self.sweep(cutoff).await {
                tracing::debug!(%error, "the sweep failed");
            }
        }
    }

    /// Deletes everything that expired before `cutoff`, in as many transactions as that takes.
    async fn sweep(&self, cutoff: UnixTime) -> Result<(), Error> {
        loop {
            let mut db = self.store.begin().await?;
            // Writing to a shared counter makes replicas sweep one after another. Otherwise their
            // deletions could deadlock.
            db.add_to_counter("sweeps", 0).await?;

            let deleted = delete_some_actors(&mut db, cutoff).await?;
            if deleted < MAX_ACTORS_PER_TRANSACTION {
                delete_other_rows(&mut db, cutoff).await?;
                return db.commit().await;
            }
            db.commit().await?;
        }
    }
}

/// Deletes one batch of expired actors with their admission records, and returns its size.
async fn delete_some_actors(db: &mut Db, cutoff: UnixTime) -> Result<usize, Error> {
    let expired = actors::table.filter(actors::expires_at.lt(cutoff.as_i64()));
    let batch = expired
        .select(actors::serial)
        .limit(MAX_ACTORS_PER_TRANSACTION as i64);
    let serials = load!(db, i64, batch)?;

    let their_admissions = admissions::table.filter(admissions::serial.eq_any(&serials));
    execute!(db, delete(their_admissions))?;

    let still_expired = expired.filter(actors::serial.eq_any(&serials));
    execute!(db, delete(still_expired))?;
    Ok(serials.len())
}

/// Deletes the expired rows of every table but that of the actors.
async fn delete_other_rows(db: &mut Db, cutoff: UnixTime) -> Result<(), Error> {
    let cutoff = cutoff.as_i64();

    let expired_revocations = revocations::table.filter(revocations::expires_at.lt(cutoff));
    execute!(db, delete(expired_revocations))?;

    let expired_nonces = nonces::table.filter(nonces::expires_at.lt(cutoff));
    execute!(db, delete(expired_nonces))?;

    let expired_tickets = tickets::table.filter(tickets::expires_at.lt(cutoff));
    execute!(db, delete(expired_tickets))?;

    let expired_tokens = revoked_trust::table.filter(revoked_trust::expires_at.lt(cutoff));
    execute!(db, delete(expired_tokens))?;
    Ok(())
}
