use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime},
};

/// The time: the system's, or one that a test moves by hand.
#[derive(Clone, Debug)]
pub struct Clock {
    /// Microseconds since the Unix epoch.
    manual: Option<Arc<AtomicU64>>,
}

impl Clock {
    pub fn system() -> Self {
        Self { manual: None }
    }

    /// A clock that stands at `unix` until it is moved.
    pub fn manual(unix: u64) -> Self {
        Self {
            manual: Some(Arc::new(AtomicU64::new(unix * 1_000_000))),
        }
    }

    /// Moves a manual clock, and all its clones, forward.
    pub fn advance(&self, by: Duration) {
        if let Some(micros) = &self.manual {
            micros.fetch_add(by.as_micros() as u64, Relaxed);
        }
    }

    /// Whole seconds since the Unix epoch.
    pub fn unix(&self) -> u64 {
        self.since_epoch().as_secs()
    }

    /// The same in nanoseconds, as capability tokens count.
    pub fn unix_nanos(&self) -> u64 {
        self.since_epoch().as_nanos() as u64
    }

    /// Wall-clock time, which may step.
    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub fn since_epoch(&self) -> Duration {
        match &self.manual {
            Some(micros) => Duration::from_micros(micros.load(Relaxed)),
            None => SystemTime::now()
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        }
    }

    /// Time since an arbitrary start, which never steps back.
    pub fn monotonic(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        match &self.manual {
            Some(_) => self.since_epoch(),
            None => START.elapsed(),
        }
    }
}
