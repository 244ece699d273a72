//! `serve`: one service in a process of its own.

use std::net::SocketAddr;

use actrix_rpc::Party;
use anyhow::Result;

use crate::{
    global::Global,
    serving::{Process, Services, bind_exactly, notify_ready},
    settings::Settings,
    storage::StoreLocks,
};

/// The services that `serve` can run.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Service {
    Ks,
    Ais,
    Signaling,
    Turn,
    Console,
}

impl Service {
    fn party(self) -> Party {
        match self {
            Self::Ks => Party::Ks,
            Self::Ais => Party::Ais,
            Self::Signaling => Party::Signaling,
            Self::Turn => Party::Turn,
            Self::Console => Party::Console,
        }
    }

    /// The address that the service's clients connect to.
    fn main_address(self, settings: &Settings) -> SocketAddr {
        match self {
            Self::Ks => settings.ks_listen,
            Self::Ais => settings.ais_listen,
            Self::Signaling => settings.signaling_listen,
            Self::Turn => settings.turn_listen[0],
            Self::Console => settings.console_listen,
        }
    }
}

/// Runs `service` until a signal stops it. A second signal ends the process without the drain.
pub(crate) async fn run(service: Service, global: &Global) -> Result<()> {
    let party = service.party();
    let mut settings = global.settings()?;
    let mut process = Process::prepare(&[party], &settings)?;

    // While these are held, `restore` and `copy-store` leave an embedded store alone.
    let _store_locks = match service {
        Service::Ks | Service::Ais => Some(StoreLocks::shared(&settings)?),
        Service::Signaling | Service::Turn | Service::Console => None,
    };
    let mut services = Services::bind(&[party], &mut settings, &bind_exactly)?;

    // A signal may come while the service is still waiting for another.
    let shutdown = tokio::select! {
        started = services.start(&settings) => {
            started?;
            log_ready(service, &settings);
            notify_ready();
            process.signals.next().await
        }
        shutdown = process.signals.next() => shutdown,
    };

    tokio::select! {
        () = services.stop(shutdown) => process.finish(),
        _ = process.signals.next() => {}
    }
    Ok(())
}

fn log_ready(service: Service, settings: &Settings) {
    tracing::info!(
        listening = %service.main_address(settings),
        ops = %settings.ops_listen,
        version = env!("CARGO_PKG_VERSION"),
        "{} is ready",
        service.party()
    );
}
