//! Deleting what has expired. Every replica does it; a row that is gone already costs nothing.

use std::{sync::Arc, time::Duration};

use actrix_store::{Error, execute, load};
use diesel::{ExpressionMethods, QueryDsl, delete};

use crate::{
    Ais,
    tables::{actors, admissions, nonces, revocations, revoked_links, tickets},
};

/// Small enough that registrations do not wait long for the write lock.
const ACTORS_PER_TRANSACTION: i64 = 1000;

impl Ais {
    pub(crate) async fn sweep_on_schedule(self: Arc<Self>) {
        // Also the margin for another replica's clock being behind.
        let interval = self.config.credential_ttl.clamp(1, 60);
        loop {
            tokio::time::sleep(Duration::from_secs(interval)).await;
            if let Err(error) = self.sweep((self.clock.unix() - interval) as i64).await {
                tracing::debug!(%error, "the sweep failed");
            }
        }
    }

    async fn sweep(&self, before: i64) -> Result<(), Error> {
        loop {
            let mut db = self.store.begin().await?;
            // Replicas take turns, or their deletions could deadlock.
            db.add("sweeps", 0).await?;
            let expired = actors::table.filter(actors::expires_at.lt(before));
            let serials = load!(
                db,
                i64,
                expired.select(actors::serial).limit(ACTORS_PER_TRANSACTION)
            )?;
            execute!(
                db,
                delete(admissions::table.filter(admissions::serial.eq_any(&serials)))
            )?;
            execute!(db, delete(expired.filter(actors::serial.eq_any(&serials))))?;
            if serials.len() < ACTORS_PER_TRANSACTION as usize {
                execute!(
                    db,
                    delete(revocations::table.filter(revocations::expires_at.lt(before)))
                )?;
                execute!(
                    db,
                    delete(nonces::table.filter(nonces::expires_at.lt(before)))
                )?;
                execute!(
                    db,
                    delete(tickets::table.filter(tickets::expires_at.lt(before)))
                )?;
                execute!(
                    db,
                    delete(revoked_links::table.filter(revoked_links::expires_at.lt(before)))
                )?;
                return db.commit().await;
            }
            db.commit().await?;
        }
    }
}
