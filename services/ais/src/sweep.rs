//! The periodic deletion of expired rows.
//!
//! Every replica sweeps, since a row that another replica has already deleted costs nothing.

use std::time::Duration;

use actrix_store::{Db, Error, Store, execute, load};
use actrix_time::{Clock, UnixTime};
use diesel::{
    BoolExpressionMethods, ExpressionMethods, QueryDsl, delete, dsl::sql, sql_types::Bool,
};

use crate::imported;
use crate::tables::{
    actors, admissions, imported_tokens, nonces, revocations, revoked_trust, tickets,
};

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
    /// How long a signed actor's registration is kept after it has expired, for a reissue.
    reissue_window: Duration,
}

impl Sweeper {
    /// A sweeper that runs once in each credential's life, and at least once a minute.
    pub(crate) fn new(
        store: Store,
        clock: Clock,
        credential_ttl: Duration,
        reissue_window: Duration,
    ) -> Self {
        Self {
            store,
            clock,
            interval: credential_ttl.clamp(MIN_SWEEP_INTERVAL, MAX_SWEEP_INTERVAL),
            reissue_window,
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

            let cutoffs = self.cutoffs(&mut db, cutoff).await?;
            let deleted = delete_some_actors(&mut db, &cutoffs).await?;
            if deleted < MAX_ACTORS_PER_TRANSACTION {
                delete_other_rows(&mut db, &cutoffs).await?;
                return db.commit().await;
            }
            db.commit().await?;
        }
    }

    /// The cutoff for each kind of row, given the one for a row that is of no use once expired.
    async fn cutoffs(&self, db: &mut Db, general: UnixTime) -> Result<Cutoffs, Error> {
        if imported::is_adopting(db, general).await? {
            return Ok(Cutoffs {
                general,
                signed_actors: UnixTime::EPOCH,
                revocations: UnixTime::EPOCH,
            });
        }
        Ok(Cutoffs {
            general,
            signed_actors: general - self.reissue_window,
            revocations: general,
        })
    }
}

/// A row is deleted if it expired before the time for its kind.
struct Cutoffs {
    general: UnixTime,
    /// This holds for the renewal tokens from actrix too.
    signed_actors: UnixTime,
    revocations: UnixTime,
}

/// Deletes one batch of expired actors with their admission records, and returns its size.
async fn delete_some_actors(db: &mut Db, cutoffs: &Cutoffs) -> Result<usize, Error> {
    // This is spelt as the index of sealed actors is, or the database would not use that.
    let is_sealed = sql::<Bool>("length(token) = 0");
    let expired_sealed = is_sealed.and(actors::expires_at.lt(cutoffs.general.as_i64()));
    let beyond_reissue = actors::expires_at.lt(cutoffs.signed_actors.as_i64());
    let expired = actors::table.filter(expired_sealed.or(beyond_reissue));
    let batch = expired
        .clone()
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
async fn delete_other_rows(db: &mut Db, cutoffs: &Cutoffs) -> Result<(), Error> {
    let cutoff = cutoffs.general.as_i64();

    let expired_revocations =
        revocations::table.filter(revocations::expires_at.lt(cutoffs.revocations.as_i64()));
    execute!(db, delete(expired_revocations))?;

    let beyond_reissue = imported_tokens::expires_at.lt(cutoffs.signed_actors.as_i64());
    execute!(db, delete(imported_tokens::table.filter(beyond_reissue)))?;

    let expired_nonces = nonces::table.filter(nonces::expires_at.lt(cutoff));
    execute!(db, delete(expired_nonces))?;

    let expired_tickets = tickets::table.filter(tickets::expires_at.lt(cutoff));
    execute!(db, delete(expired_tickets))?;

    let expired_tokens = revoked_trust::table.filter(revoked_trust::expires_at.lt(cutoff));
    execute!(db, delete(expired_tokens))?;
    Ok(())
}
