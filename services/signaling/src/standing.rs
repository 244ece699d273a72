//! Where a part of the service gets the standing: which realms are usable, and which actors are
//! revoked.

use std::{ops::Deref, sync::Arc};

use actrix_cache::StandingCache;
use actrix_identity::Standing;

/// A source of the current standing. The service uses a [`StandingCache`], which follows ais. A
/// unit test uses a fixed standing, and so needs no ais.
pub(crate) trait StandingSource {
    /// The standing at this moment. Do not hold it across an await, as it does not see changes.
    fn current(&self) -> impl Deref<Target = Arc<Standing>>;
}

impl StandingSource for StandingCache {
    fn current(&self) -> impl Deref<Target = Arc<Standing>> {
        self.get()
    }
}

#[cfg(test)]
impl StandingSource for Arc<Standing> {
    fn current(&self) -> impl Deref<Target = Arc<Standing>> {
        self
    }
}
