//! What an operator should know about a connection that works all the same.

use parking_lot::Mutex;

/// Later warnings are dropped, so that causes which differ each time cannot fill the log.
const MAX_WARNINGS: usize = 16;

/// The warnings about one setting. Each is logged once, however many connections give rise to it.
pub(super) struct Warnings {
    setting: &'static str,
    given: Mutex<Vec<String>>,
}

impl Warnings {
    pub(super) fn about(setting: &'static str) -> Self {
        Self {
            setting,
            given: Mutex::default(),
        }
    }

    pub(super) fn warn(&self, problem: &str) {
        let warning = format!("{}: {problem}", self.setting);

        let mut given = self.given.lock();
        if given.len() < MAX_WARNINGS && !given.contains(&warning) {
            tracing::warn!("{warning}");
            given.push(warning);
        }
    }

    /// The warnings so far, oldest first.
    pub(super) fn given(&self) -> Vec<String> {
        self.given.lock().clone()
    }
}
