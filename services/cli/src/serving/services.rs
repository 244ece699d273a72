//! Binding, starting and stopping all the services of one process together.

use std::time::Duration;

use actrix_host::{Lifecycle, serve_http};
use actrix_rpc::{Member, Party};
use actrix_time::Clock;
use anyhow::{Context, Result};
use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::{
    file_health::FileHealth,
    health::{Health, Phase},
    ports::{Binder, Bound},
    process::COLLECTOR_HEALTH,
    signals::Shutdown,
    start::start_service,
};
use crate::{member::member, settings::Settings};

/// How often a starting process looks whether its services have become ready.
const READINESS_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// The groups in which services stop. Each stops after those that call it, so that within one
/// process no request loses its next hop.
const STOP_ORDER: [&[Party]; 3] = [
    &[Party::Console, Party::Signaling, Party::Turn],
    &[Party::Ais],
    &[Party::Ks],
];

/// The services of this process, and its ops port.
pub(crate) struct Services {
    members: Vec<Member>,
    /// The listeners of each member, in the same order. Starting the services takes them.
    listeners: Vec<Bound>,
    health: Health,
    /// The life cycle of the ops port, which stops last.
    ops: Lifecycle,
}

impl Services {
    /// Binds every port of `parties`, so that one which is in use is found before anything starts.
    ///
    /// The ops port serves at once. The addresses that were bound are written into `settings`.
    pub(crate) fn bind(
        parties: &[Party],
        settings: &mut Settings,
        bind: Binder<'_>,
    ) -> Result<Self> {
        let mut members = Vec::new();
        let mut listeners = Vec::new();
        for &party in parties {
            members.push(member(settings, party)?);
            listeners.push(Bound::new(party, settings, bind)?);
        }

        if settings.collector()?.is_some() {
            for member in &members {
                member.lifecycle.health().include(&COLLECTOR_HEALTH);
            }
        }

        let health = Health::new(members.clone());
        let ops = Lifecycle::default();
        let ops_listener = bind("ops.listen", &mut settings.ops_listen)?;
        serve_http(ops_listener, None, health.routes(), &ops);

        Ok(Self {
            members,
            listeners,
            health,
            ops,
        })
    }

    /// Starts the services in order, and returns once every one is ready.
    pub(crate) async fn start(&mut self, settings: &Settings) -> Result<()> {
        for (bound, member) in self.listeners.drain(..).zip(&self.members) {
            start_service(bound, member.clone(), settings)
                .await
                .with_context(|| format!("{} cannot start", member.party))?;
        }
        let file_health = FileHealth::new(&self.members, settings)?;
        self.ops.spawn(file_health.start(Clock::system()));
        self.health.enter(Phase::Running);

        while self.health.why_not_ready().is_some() {
            sleep(READINESS_POLL_INTERVAL).await;
        }
        Ok(())
    }

    /// Fails readiness, and then drains the services. It returns before the shutdown's deadline.
    pub(crate) async fn stop(&self, shutdown: Shutdown) {
        tracing::info!("shutting down");
        self.health.enter(Phase::Stopping);
        let deadline = Instant::now() + shutdown.drain_deadline();
        sleep(shutdown.time_before_drain()).await;

        for group in STOP_ORDER {
            let drains = self
                .members
                .iter()
                .filter(|member| group.contains(&member.party))
                .map(|member| member.lifecycle.drain(deadline));
            join_all(drains).await;
        }
        self.ops.drain(deadline).await;
    }
}
