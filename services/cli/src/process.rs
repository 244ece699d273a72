//! The life of a serving process: bind every port, start, become ready, wait for a signal, drain.

use std::{
    io::IsTerminal,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::{Lifecycle, serve_http};
use actrix_rpc::{Member, Party};
use actrix_telemetry::Telemetry;
use anyhow::{Context, Result};
use axum::{
    Router,
    http::{StatusCode, header::CONTENT_TYPE},
    routing::get,
};
use futures_util::future::join_all;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    time::{Instant, sleep},
};

use crate::{
    services::{Binder, Bound, bind_exactly},
    settings::{LogFormat, Settings},
};

/// For a person who has pressed Ctrl-C, and for the last spans.
pub(crate) const HASTE: Duration = Duration::from_secs(1);
/// Each after those that call it, so that in one process no request loses its next hop.
const STOP_ORDER: [&[Party]; 3] = [
    &[Party::Console, Party::Signaling, Party::Turn],
    &[Party::Ais],
    &[Party::Ks],
];

const STARTING: u8 = 0;
const RUNNING: u8 = 1;
const STOPPING: u8 = 2;

pub(crate) struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    /// Waits for one, and gives the delay and the deadline of the shutdown that it asks for.
    pub(crate) async fn next(&mut self, settings: &Settings) -> (Duration, Duration) {
        tokio::select! {
            _ = self.terminate.recv() => (settings.shutdown_delay, settings.shutdown_deadline),
            _ = self.interrupt.recv() => (Duration::ZERO, HASTE),
        }
    }
}

/// What a process does once, whatever it goes on to serve.
pub(crate) fn prepare(parties: &[Party], settings: &Settings) -> Result<(Telemetry, Signals)> {
    let config = actrix_telemetry::Config {
        log_filter: settings.log_level.clone(),
        json_logs: settings.log_format == LogFormat::Json
            || (settings.log_format == LogFormat::Auto && !std::io::stderr().is_terminal()),
        otlp_endpoint: settings.telemetry_otlp_endpoint.clone(),
        sample_ratio: settings.telemetry_sample_ratio,
    };
    let telemetry = Telemetry::start(
        &config,
        &parties.iter().map(|party| party.name()).collect::<Vec<_>>(),
    )?;
    raise_descriptor_limit();
    Ok((
        telemetry,
        Signals {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        },
    ))
}

/// Every actor and every allocation is a descriptor, and the usual soft limit is 1,024.
pub(crate) fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum,
            ..limit
        },
    );
}

/// The services of this process, and its ops port.
#[derive(Clone)]
pub(crate) struct Services {
    members: Vec<Member>,
    phase: Arc<AtomicU8>,
    ops: Lifecycle,
}

impl Services {
    /// Binds every port before anything starts. Free ports are written back into the settings.
    pub(crate) fn bind(
        parties: &[Party],
        settings: &mut Settings,
        bind: Binder<'_>,
    ) -> Result<(Self, Vec<Bound>)> {
        let members = parties
            .iter()
            .map(|party| settings.member(*party))
            .collect::<Result<_, _>>()?;
        let bound = parties
            .iter()
            .map(|party| Bound::new(*party, settings, bind))
            .collect::<Result<_, _>>()?;
        let services = Self {
            members,
            phase: Arc::new(STARTING.into()),
            ops: Lifecycle::default(),
        };
        serve_http(
            bind("ops.listen", &mut settings.ops_listen)?,
            None,
            services.ops_routes(),
            &services.ops,
        );
        Ok((services, bound))
    }

    fn ops_routes(&self) -> Router {
        let this = self.clone();
        let metrics = async || {
            (
                [(
                    CONTENT_TYPE,
                    "application/openmetrics-text; version=1.0.0; charset=utf-8",
                )],
                actrix_telemetry::metrics::render(),
            )
        };
        let ready = move || {
            std::future::ready(
                this.unready()
                    .map_or((StatusCode::OK, "ready\n".into()), |why| {
                        (StatusCode::SERVICE_UNAVAILABLE, why + "\n")
                    }),
            )
        };
        // Liveness asks nobody else: restarting this process would not bring a database back.
        Router::new()
            .route("/healthz", get(async || "ok\n"))
            .route("/readyz", get(ready))
            .route("/metrics", get(metrics))
    }

    fn unready(&self) -> Option<String> {
        match self.phase.load(Relaxed) {
            STARTING => Some("starting".into()),
            STOPPING => Some(Lifecycle::DRAINING.into()),
            _ => self.members.iter().find_map(|member| {
                Some(format!(
                    "{} is {}",
                    member.party,
                    member.lifecycle.unready()?
                ))
            }),
        }
    }

    /// Returns once every service is ready.
    pub(crate) async fn start(&self, bound: Vec<Bound>, settings: &Settings) -> Result<()> {
        for (bound, member) in bound.into_iter().zip(&self.members) {
            bound
                .start(member.clone(), settings)
                .await
                .with_context(|| format!("{} cannot start", member.party))?;
        }
        self.phase.store(RUNNING, Relaxed);
        while self.unready().is_some() {
            sleep(Duration::from_millis(10)).await;
        }
        Ok(())
    }

    pub(crate) async fn stop(&self, (delay, deadline): (Duration, Duration)) {
        tracing::info!("shutting down");
        self.phase.store(STOPPING, Relaxed);
        // A little is kept back for the spans, and for exiting.
        let end = Instant::now() + deadline - (deadline / 10).min(HASTE);
        sleep(delay.min(deadline / 2)).await;
        for group in STOP_ORDER {
            join_all(
                self.members
                    .iter()
                    .filter(|member| group.contains(&member.party))
                    .map(|member| member.lifecycle.drain(end)),
            )
            .await;
        }
        self.ops.drain(end).await;
    }
}

pub(crate) async fn serve(party: Party, mut settings: Settings) -> Result<()> {
    let (telemetry, mut signals) = prepare(&[party], &settings)?;
    let _in_use = matches!(party, Party::Ks | Party::Ais)
        .then(|| crate::storage::Locks::share(&settings))
        .transpose()?;
    let (services, bound) = Services::bind(&[party], &mut settings, &bind_exactly)?;
    let listening = match party {
        Party::Ks => settings.ks_listen,
        Party::Ais => settings.ais_listen,
        Party::Signaling => settings.signaling_listen,
        Party::Turn => settings.turn_listen[0],
        Party::Console | Party::Operator => settings.console_listen,
    };
    let running = async {
        services.start(bound, &settings).await?;
        tracing::info!(%listening, ops = %settings.ops_listen, version = env!("CARGO_PKG_VERSION"), "{party} is ready");
        std::future::pending::<Result<_>>().await
    };
    let stop = tokio::select! {
        failed = running => failed?,
        stop = signals.next(&settings) => stop,
    };
    tokio::select! {
        () = services.stop(stop) => telemetry.flush(HASTE),
        _ = signals.next(&settings) => {}
    }
    Ok(())
}
