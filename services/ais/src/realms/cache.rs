//! Keeps this replica's view of the realms and revoked actors up to date with the database.

use std::{sync::Arc, time::Duration};

use actrix_host::Lifecycle;
use actrix_identity::Refusal;
use actrix_proto::mesh::StandingUpdate;
use actrix_store::{Revisions, Store, load};
use actrix_time::Clock;
use arc_swap::ArcSwap;
use diesel::{ExpressionMethods, QueryDsl};
use futures_util::{Stream, StreamExt, stream};
use tokio::{
    sync::{Mutex, watch},
    time::Instant,
};

use super::{
    row::RealmRow,
    view::{Changes, RealmView},
};
use crate::{
    failure::Result,
    registrations::RevocationRow,
    tables::{realms, revocations},
};

/// The pause before reading the changes again, after a read has failed.
const RETRY_INTERVAL: Duration = Duration::from_millis(200);

/// The latest view of the realms and revoked actors. Clones share it.
#[derive(Clone)]
pub(crate) struct RealmCache(Arc<Shared>);

/// The state that all clones of a [`RealmCache`] share.
struct Shared {
    store: Store,
    clock: Clock,
    view: ArcSwap<RealmView>,
    /// Whether the view is up to date. Receivers are also woken each time the view changes.
    freshness: watch::Sender<Freshness>,
    /// This is locked during a refresh, so that only one runs at a time.
    last_refresh: Mutex<Option<Refresh>>,
}

/// Whether the view is keeping up with the database.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Freshness {
    Current,
    /// The database cannot be read, so the view may lack changes.
    Stale,
}

/// One finished read of the database's changes.
struct Refresh {
    started_at: Instant,
    outcome: Result<()>,
}

impl RealmCache {
    /// Loads the view, and starts the task that keeps it up to date until the service stops.
    pub(crate) async fn follow(store: Store, clock: Clock, lifecycle: &Lifecycle) -> Result<Self> {
        let revisions = store.follow(lifecycle).await?;
        let cache = Self(Arc::new(Shared {
            store,
            clock,
            view: ArcSwap::default(),
            freshness: watch::Sender::new(Freshness::Current),
            last_refresh: Mutex::default(),
        }));

        cache.refresh().await?;
        lifecycle.spawn(cache.clone().refresh_on_change(revisions));
        Ok(cache)
    }

    /// The latest view. It may lack a change that another replica made a moment ago.
    pub(crate) fn view(&self) -> Arc<RealmView> {
        self.0.view.load_full()
    }

    /// Applies `rule` to the view.
    ///
    /// If the rule refuses, the view is refreshed and the rule is applied again. So no request is
    /// refused merely because this replica has not yet seen another replica's write.
    pub(crate) async fn check(
        &self,
        rule: impl Fn(&RealmView) -> Result<(), Refusal>,
    ) -> Result<()> {
        if rule(&self.view()).is_ok() {
            return Ok(());
        }
        // The box keeps this rare step out of the size of every caller's future.
        Box::pin(self.refresh()).await?;
        Ok(rule(&self.view())?)
    }

    /// Brings in every change that was committed before this call.
    ///
    /// Callers that wait at the same time share one read of the database.
    pub(crate) async fn refresh(&self) -> Result<()> {
        let asked_at = Instant::now();
        let mut last_refresh = self.0.last_refresh.lock().await;
        if let Some(refresh) = last_refresh.as_ref()
            && refresh.started_at > asked_at
        {
            return refresh.outcome.clone();
        }

        let started_at = Instant::now();
        let outcome = self.read_changes().await;
        *last_refresh = Some(Refresh {
            started_at,
            outcome: outcome.clone(),
        });
        outcome
    }

    /// A stream of every realm and revocation, followed by each change.
    ///
    /// There is no stream while the database cannot be read, and a stream ends when the database
    /// is lost. The watcher then keeps what it has, and looks for a replica that is up to date.
    pub(crate) fn watch(&self) -> Option<impl Stream<Item = StandingUpdate> + use<>> {
        let mut freshness = self.0.freshness.subscribe();
        if *freshness.borrow() == Freshness::Stale {
            return None;
        }
        // The first updates are sent without waiting for a change.
        freshness.mark_changed();

        let watch = Watch {
            cache: self.clone(),
            freshness,
            sent_revision: 0,
        };
        let batches = stream::unfold(watch, |mut watch| async move {
            let updates = watch.next_updates().await?;
            Some((stream::iter(updates), watch))
        });
        Some(batches.flatten())
    }

    /// Refreshes the view whenever the database's revision changes, and tracks its freshness.
    async fn refresh_on_change(self, mut revisions: Revisions) {
        while revisions.changed().await.is_ok() {
            let database_answers = revisions.borrow_and_update().is_some();
            if !database_answers {
                self.set_freshness(Freshness::Stale);
                continue;
            }

            if self.refresh().await.is_ok() {
                self.set_freshness(Freshness::Current);
            } else {
                self.set_freshness(Freshness::Stale);
                tokio::time::sleep(RETRY_INTERVAL).await;
                revisions.mark_changed();
            }
        }
    }

    /// Sets the freshness, and wakes the watches only if it was different.
    fn set_freshness(&self, freshness: Freshness) {
        self.0.freshness.send_if_modified(|known| {
            let differs = *known != freshness;
            *known = freshness;
            differs
        });
    }

    /// Reads the rows that are newer than the view, and replaces the view with one that has them.
    async fn read_changes(&self) -> Result<()> {
        let mut db = self.0.store.read().await?;
        let mut known = self.view();
        let now = self.0.clock.now();

        let revision = db.revision().await?;
        if revision == known.revision() {
            return Ok(());
        }
        // A restore, or a failover that lost writes, takes the database back to an earlier
        // revision. Everything is then read again.
        if revision < known.revision() {
            known = Arc::default();
        }

        let newer_realms = realms::table.filter(realms::revision.gt(known.revision()));
        let newer_revocations =
            revocations::table.filter(revocations::revision.gt(known.revision()));
        let changes = Changes {
            revision,
            realms: load!(db, RealmRow, newer_realms)?,
            revocations: load!(db, RevocationRow, newer_revocations)?,
        };

        let view = known.updated(changes, now)?;
        self.0.view.store(Arc::new(view));
        self.0.freshness.send_replace(Freshness::Current);
        Ok(())
    }
}

/// The state of one stream that [`RealmCache::watch`] returned.
struct Watch {
    cache: RealmCache,
    freshness: watch::Receiver<Freshness>,
    /// The revision that the watcher has been brought up to.
    sent_revision: i64,
}

impl Watch {
    /// Waits for the view to change, and returns what the watcher lacks.
    ///
    /// It returns `None` if the database has been lost, or has gone back to an earlier revision.
    async fn next_updates(&mut self) -> Option<Vec<StandingUpdate>> {
        self.freshness.changed().await.ok()?;
        if *self.freshness.borrow_and_update() == Freshness::Stale {
            return None;
        }

        let view = self.cache.view();
        if view.revision() < self.sent_revision {
            return None;
        }

        let updates = view.updates_since(self.sent_revision);
        self.sent_revision = view.revision();
        Some(updates)
    }
}
