//! A mesh that fails its test if it ever uses too much memory.

use std::ops::Deref;

use actrix_tests::Dev;

/// The most memory that the server may have had resident at any moment.
///
/// The test checks this itself and sets no resource limit, because the allocator reserves far more
/// address space than such a limit could allow.
const MAX_RESIDENT_BYTES: u64 = 256 << 20;

/// A [`Dev`] whose peak memory is checked when it is dropped.
pub(super) struct CappedDev {
    dev: Dev,
}

impl CappedDev {
    /// Starts a new mesh with these `KEY=VALUE` settings, and waits until it is ready.
    pub(super) fn start(settings: &[&str]) -> Self {
        Self {
            dev: Dev::start(settings),
        }
    }
}

impl Deref for CappedDev {
    type Target = Dev;

    fn deref(&self) -> &Dev {
        &self.dev
    }
}

impl Drop for CappedDev {
    fn drop(&mut self) {
        // A second panic would abort all the tests.
        if std::thread::panicking() {
            return;
        }

        let peak = self.dev.process.peak_resident_bytes();
        assert!(peak < MAX_RESIDENT_BYTES, "the server grew to {peak} bytes");
    }
}
