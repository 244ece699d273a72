//! `dev`: every service in one process. They still call each other over gRPC.

mod announcement;
mod configuration;
mod settings_file;

use std::{fs, time::Duration};

use actrix_identity::FIRST_REALM_SECRET;
use actrix_rpc::Party;
use anyhow::{Context, Result};
use tokio::time::sleep;

pub(crate) use self::configuration::Arguments;
use self::{announcement::Announcement, configuration::Configuration};
use crate::{
    data_dir::DataDir,
    global::Global,
    secrets,
    serving::{Process, Services, Shutdown, notify_ready},
    settings::Settings,
    storage,
};

/// The services of `dev`, in the order in which they start: each after those that it calls.
const PARTIES: [Party; 5] = [
    Party::Ks,
    Party::Ais,
    Party::Signaling,
    Party::Turn,
    Party::Console,
];

/// How often `dev` looks for a staged restore, and for a new secret of the first realm.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// How long stopped services are given to let go of their ports and files, which they do as their
/// tasks are dropped.
const RESTART_PAUSE: Duration = Duration::from_millis(500);

/// Why the services are being stopped.
enum StopReason {
    /// A signal asked the process to exit, with this shutdown.
    Signal(Shutdown),
    /// A backup has been staged, and can be applied only while the services are stopped.
    Restore,
}

/// Runs the mesh until a signal stops it. The services are started again after each restore.
pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<()> {
    let mut configuration = Configuration::new(&arguments, global)?;
    let mut process = Process::prepare(&PARTIES, &configuration.settings)?;
    let mut dev = Dev {
        global,
        data_dir: global.data_dir(),
        has_printed_announcement: false,
    };

    loop {
        let _store_locks =
            storage::restore_and_lock(&dev.data_dir, &configuration.settings).await?;
        secrets::make_missing(&configuration.settings.secrets()?)?;
        let mut services = configuration.bind(&PARTIES)?;

        let reason = tokio::select! {
            outcome = dev.serve_until_restore(&mut services, &configuration.settings) => {
                outcome?;
                StopReason::Restore
            }
            shutdown = process.signals.next() => StopReason::Signal(shutdown),
        };

        let shutdown = match reason {
            StopReason::Signal(shutdown) => shutdown,
            StopReason::Restore => Shutdown::QUICK,
        };
        tokio::select! {
            () = services.stop(shutdown) => {}
            // A signal during the drain ends the process at once.
            _ = process.signals.next() => return Ok(()),
        }

        match reason {
            StopReason::Restore => sleep(RESTART_PAUSE).await,
            StopReason::Signal(_) => {
                process.finish();
                return Ok(());
            }
        }
    }
}

/// What `dev` keeps from one start of its services to the next.
struct Dev<'a> {
    global: &'a Global,
    data_dir: DataDir,
    /// Only the first start is announced on standard output, where scripts expect one line.
    has_printed_announcement: bool,
}

impl Dev<'_> {
    /// Starts the services, announces them, and returns when a restore has been staged.
    ///
    /// Meanwhile it keeps the first realm's secret in the announcement file up to date.
    async fn serve_until_restore(
        &mut self,
        services: &mut Services,
        settings: &Settings,
    ) -> Result<()> {
        services.start(settings).await?;
        let realm_secret = settings.secrets()?.watch(FIRST_REALM_SECRET)?;

        settings_file::write(settings, &self.data_dir)?;
        let mut announced = Announcement::new(settings, realm_secret.get().current());
        announced.write(&self.data_dir)?;
        if !self.has_printed_announcement {
            announced.print(settings, self.global)?;
            self.has_printed_announcement = true;
        }
        // Commands find the mesh through the files that have just been written.
        notify_ready();

        let staged_restore = self.data_dir.staged_restore();
        while !fs::exists(&staged_restore).context("cannot read the data directory")? {
            sleep(POLL_INTERVAL).await;

            let secret = realm_secret.get();
            if announced.realm_secret != secret.current() {
                let updated = Announcement::new(settings, secret.current());
                // A full disk must not stop the mesh. The next iteration tries again.
                if updated.write(&self.data_dir).is_ok() {
                    announced = updated;
                }
            }
        }
        Ok(())
    }
}
