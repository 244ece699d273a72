//! What the unit tests of several parts share.

use actrix_host::Lifecycle;
use actrix_identity::Refusal;
use actrix_store::{Location, Store};
use actrix_time::{Clock, UnixTime};
use tempfile::TempDir;

use crate::{
    failure::{Failure, Result},
    realms::RealmCache,
    tables::SCHEMA,
};

/// The time at which each test's clock starts.
pub(crate) const START: UnixTime = UnixTime::from_secs(1_800_000_000);

/// An empty SQLite store, whose files are deleted when this is dropped.
pub(crate) struct TemporaryStore {
    pub store: Store,
    _directory: TempDir,
}

impl TemporaryStore {
    pub(crate) async fn open() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let location = Location::embedded(directory.path());
        Self {
            store: Store::open(&location, &SCHEMA).await.unwrap(),
            _directory: directory,
        }
    }

    /// A cache of this store's realms, which follows it until the test's runtime ends.
    pub(crate) async fn follow_realms(&self, clock: &Clock) -> RealmCache {
        let lifecycle = Lifecycle::default();
        let cache = RealmCache::follow(self.store.clone(), clock.clone(), &lifecycle).await;
        cache.unwrap()
    }
}

/// A clock that stands at [`START`] until the test advances it.
pub(crate) fn manual_clock() -> Clock {
    Clock::manual(START.as_secs())
}

/// The refusal that `outcome` holds. Any other outcome fails the test.
#[track_caller]
pub(crate) fn refusal_of<T>(outcome: Result<T>) -> Refusal {
    match outcome {
        Err(Failure::Refused(refusal)) => refusal,
        Err(failure) => panic!("expected a refusal, but the request failed: {failure}"),
        Ok(_) => panic!("expected a refusal, but the request succeeded"),
    }
}
