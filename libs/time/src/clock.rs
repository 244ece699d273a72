use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime},
};

use crate::UnixTime;

/// A source of time: the system's clock, or one that a test moves by hand.
///
/// Clones of a manual clock share one time.
#[derive(Clone, Debug)]
pub struct Clock {
    source: Source,
}

#[derive(Clone, Debug)]
enum Source {
    System,
    Manual { micros_since_epoch: Arc<AtomicU64> },
}

impl Clock {
    /// The operating system's clock.
    pub fn system() -> Self {
        Self {
            source: Source::System,
        }
    }

    /// A clock that stands at `unix` seconds after the Unix epoch until it is advanced.
    pub fn manual(unix: u64) -> Self {
        let micros_since_epoch = Arc::new(AtomicU64::new(unix * 1_000_000));
        Self {
            source: Source::Manual { micros_since_epoch },
        }
    }

    /// Moves a manual clock forward. The system's clock ignores this.
    pub fn advance(&self, by: Duration) {
        if let Source::Manual { micros_since_epoch } = &self.source {
            micros_since_epoch.fetch_add(by.as_micros() as u64, Relaxed);
        }
    }

    /// The current second.
    pub fn now(&self) -> UnixTime {
        UnixTime::from_secs(self.unix())
    }

    /// The current second as a plain number, for wire formats. Logic uses [`Clock::now`].
    pub fn unix(&self) -> u64 {
        self.since_epoch().as_secs()
    }

    /// Nanoseconds since the Unix epoch, which is how capability tokens count time.
    pub fn unix_nanos(&self) -> u64 {
        self.since_epoch().as_nanos() as u64
    }

    /// The wall-clock time at full precision. It jumps when the host's clock is set.
    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub fn since_epoch(&self) -> Duration {
        match &self.source {
            Source::Manual { micros_since_epoch } => {
                Duration::from_micros(micros_since_epoch.load(Relaxed))
            }
            Source::System => SystemTime::now()
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        }
    }

    /// The time since an arbitrary start. It never goes back, so it suits measuring intervals.
    pub fn monotonic(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        match &self.source {
            Source::Manual { .. } => self.since_epoch(),
            Source::System => START.elapsed(),
        }
    }
}
