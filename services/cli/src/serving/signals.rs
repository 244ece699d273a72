//! The signals that stop a serving process, and how long each gives it to stop.

use std::{io, time::Duration};

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::settings::Settings;

/// How long the last spans have to reach the collector, after the services have stopped.
pub(super) const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// The timing of a shutdown. Both durations count from its start.
#[derive(Clone, Copy)]
pub(crate) struct Shutdown {
    /// How long to fail readiness while still serving, so that load balancers notice.
    delay: Duration,
    /// When the process must have exited.
    deadline: Duration,
}

impl Shutdown {
    /// The shutdown for a person who is waiting, such as one who has pressed Ctrl-C.
    pub(crate) const QUICK: Self = Self {
        delay: Duration::ZERO,
        deadline: Duration::from_secs(1),
    };

    /// How long to wait before draining. At least half of the time is left for the drain.
    pub(super) fn time_before_drain(self) -> Duration {
        self.delay.min(self.deadline / 2)
    }

    /// When the drain must be over. A little time is kept back for the spans, and for exiting.
    pub(super) fn drain_deadline(self) -> Duration {
        let kept_back = (self.deadline / 10).min(FLUSH_TIMEOUT);
        self.deadline - kept_back
    }
}

/// The handlers of SIGTERM and SIGINT.
pub(crate) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    /// The shutdown that the settings ask for after SIGTERM.
    on_terminate: Shutdown,
}

impl Signals {
    /// Installs the handlers. From then on, neither signal ends the process by itself.
    pub(super) fn listen(settings: &Settings) -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            on_terminate: Shutdown {
                delay: settings.shutdown_delay,
                deadline: settings.shutdown_deadline,
            },
        })
    }

    /// Waits for a signal, and gives the shutdown that it asks for.
    pub(crate) async fn next(&mut self) -> Shutdown {
        tokio::select! {
            _ = self.terminate.recv() => self.on_terminate,
            _ = self.interrupt.recv() => Shutdown::QUICK,
        }
    }
}
