//! The store of ks, opened in the test's own process, and what it reports about its database.

use actrix_host::{Dependency, HealthReporter, Lifecycle};
use actrix_store::{Location, Revisions, Store};
use actrix_tests::eventually;

/// A store that follows its revision, as a service's does.
pub(super) struct Follower {
    pub store: Store,
    pub revisions: Revisions,
    health: HealthReporter,
    _lifecycle: Lifecycle,
}

impl Follower {
    pub(super) async fn start(location: &Location) -> Self {
        let lifecycle = Lifecycle::default();
        let store = Store::open(location, &actrix_ks::SCHEMA).await.unwrap();
        Self {
            revisions: store.follow(&lifecycle).await.unwrap(),
            store,
            health: lifecycle.health().reporter(Dependency::Database),
            _lifecycle: lifecycle,
        }
    }

    /// Waits for a fault whose cause contains `words`.
    pub(super) async fn reports(&self, words: &str) {
        eventually(&format!("a fault says {words:?}"), async || {
            let fault = self.health.current().fault;
            fault.is_some_and(|fault| fault.cause.contains(words))
        })
        .await;
    }

    /// Waits until there is no fault, and then writes.
    pub(super) async fn recovers(&self) {
        eventually("the fault ends", async || {
            self.health.current().fault.is_none()
        })
        .await;

        let mut db = self.store.begin().await.unwrap();
        db.next_revision().await.unwrap();
        self.store.publish(db).await.unwrap();
    }
}
