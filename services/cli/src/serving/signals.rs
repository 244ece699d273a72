//! The signals of a serving process: those that stop it, with how long each gives it to stop, and
//! those that make it read its files again.

use std::{io, time::Duration};

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::systemd;
use crate::settings::Settings;

/// How long the last spans have to reach the collector, after the services have stopped.
pub(super) const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// The signals that certificate and log hooks send to servers, with their names.
const RELOAD_SIGNALS: [(SignalKind, &str); 3] = [
    (SignalKind::hangup(), "SIGHUP"),
    (SignalKind::user_defined1(), "SIGUSR1"),
    (SignalKind::user_defined2(), "SIGUSR2"),
];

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
    /// Installs the handlers, and those of the reload signals. From then on, none of these signals
    /// ends the process by itself.
    pub(super) fn listen(settings: &Settings) -> io::Result<Self> {
        for (kind, name) in RELOAD_SIGNALS {
            tokio::spawn(reload_on(signal(kind)?, name));
        }

        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            on_terminate: Shutdown {
                delay: settings.shutdown_delay,
                deadline: settings.shutdown_deadline,
            },
        })
    }

    /// Waits for a signal to stop, tells systemd of it, and gives the shutdown that it asks for.
    pub(crate) async fn next(&mut self) -> Shutdown {
        let shutdown = tokio::select! {
            _ = self.terminate.recv() => self.on_terminate,
            _ = self.interrupt.recv() => Shutdown::QUICK,
        };
        systemd::notify_stopping();
        shutdown
    }
}

/// Reads the secrets and the certificates again whenever `signal` arrives.
async fn reload_on(mut signal: Signal, name: &'static str) {
    while signal.recv().await.is_some() {
        actrix_host::reload_watched_files();
        tracing::info!(signal = name, "reading the secrets and certificates again");
    }
}
