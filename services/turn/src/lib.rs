//! turn: STUN (RFC 8489) and TURN (RFC 8656) for clients over UDP, TCP and TLS.
//!
//! `machine` is the protocol, free of I/O. `worker` gives each core one machine, one thread and its own sockets.

mod listeners;
mod machine;
mod metrics;
mod worker;

use std::{net::IpAddr, ops::RangeInclusive, path::PathBuf, sync::Arc, time::Duration};

use actrix_cache::{KeyCache, Redis, StandingCache};
use actrix_host::{Quota, Rate, tls};
use actrix_rpc::{Member, Party, Routes};
use anyhow::Context;
use ipnet::IpNet;
pub use listeners::Listeners;
use tokio::{net::TcpListener, sync::Semaphore};

use crate::{
    machine::Commons,
    worker::{Command, Crew},
};

/// Sealed tokens waiting to be opened.
const MAX_OPENING: usize = 1024;

#[derive(Clone)]
pub struct Config {
    pub ks_address: String,
    pub ais_address: String,
    /// What clients are told their relayed address is; at most one of each family is used. Where a family has none,
    /// the address that it listens on is.
    pub advertised: Vec<IpAddr>,
    pub ports: RangeInclusive<u16>,
    /// The certificate for TLS listeners.
    pub tls_dir: Option<PathBuf>,
    /// The REALM of STUN's long-term credentials, which has nothing to do with the mesh's realms.
    pub stun_realm: String,
    /// Exceptions to the refusal of special ranges, and further ranges to refuse. A refusal wins.
    pub allowed_peers: Vec<IpNet>,
    pub denied_peers: Vec<IpNet>,
    /// How long a busy worker lets packets gather, so that one wake-up and a few system calls serve them all.
    pub batch_window: Duration,
    pub limits: Limits,
}

/// Each is per replica. A count or rate of 0 is no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub allocations_per_actor: u32,
    pub allocations_per_realm: u32,
    /// Per allocation, both directions together.
    pub bytes_per_second: u32,
    /// Answers to senders who have proved nothing, and may not be who they claim.
    pub replies_per_address: Rate,
    pub token_openings_per_address: Rate,
    pub streams_per_address: u32,
}

/// Starts the service; it runs until the member's life cycle ends.
pub async fn start(
    member: Member,
    config: Config,
    listeners: Listeners,
    grpc: TcpListener,
    redis: Option<Redis>,
) -> anyhow::Result<()> {
    let certificate = config
        .tls_dir
        .as_deref()
        .map(|dir| tls::server(dir, &[]))
        .transpose()?;
    anyhow::ensure!(
        listeners.tls.is_empty() || certificate.is_some(),
        "turn.tls_listen needs a certificate in turn.tls_dir"
    );
    let site = listeners.site(&config.advertised)?;
    let (crew, polls) =
        Crew::assemble(listeners.udp.len()).context("cannot set up the relay's workers")?;
    let crew = Arc::new(Crew {
        mailboxes: crew,
        commons: Arc::new(Commons::new(&config, site, &member.clock)),
        keys: KeyCache::follow(
            &member,
            member.channel(Party::Ks, &config.ks_address)?,
            redis.clone(),
        )?,
        standing: StandingCache::follow(&member, member.channel(Party::Ais, &config.ais_address)?),
        secrets: member.secrets.watch(actrix_identity::turn::SECRET)?,
        clock: member.clock.clone(),
        runtime: tokio::runtime::Handle::current(),
        opening: Arc::new(Semaphore::new(MAX_OPENING)),
        streams: Quota::new(config.limits.streams_per_address),
    });
    for (index, (poll, sockets)) in polls.into_iter().zip(listeners.udp).enumerate() {
        worker::spawn(crew.clone(), index, poll, sockets, config.batch_window)
            .context("cannot start a relay worker")?;
    }
    let streams = listeners.tcp.into_iter().map(|tcp| (tcp, None)).chain(
        listeners
            .tls
            .into_iter()
            .map(|tls| (tls, certificate.clone())),
    );
    for (listener, certificate) in streams {
        member
            .lifecycle
            .spawn(crew.clone().accept(listener, certificate));
    }
    member.lifecycle.spawn(supervise(crew.clone()));

    let (draining, commons) = (member.lifecycle.draining(), crew.commons.clone());
    member.lifecycle.hold(async move {
        draining.await;
        commons.refuse_new_allocations();
        while commons.ports.in_use() > 0 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    });
    member
        .serve(
            grpc,
            (Routes::default(), &[]),
            redis.as_ref().map(Redis::nonces),
        )
        .map_err(anyhow::Error::from_boxed)
}

/// Has the workers judge their allocations again whenever a realm, actor or key changes, and stops them at the end.
async fn supervise(crew: Arc<Crew>) {
    struct StopWorkers(Arc<Crew>);
    impl Drop for StopWorkers {
        fn drop(&mut self) {
            self.0.tell_all(|| Command::Stop);
        }
    }
    let (mut standing, mut keys, workers) = (
        crew.standing.changes(),
        crew.keys.changes(),
        StopWorkers(crew),
    );
    loop {
        tokio::select! {
            _ = standing.changed() => {}
            _ = keys.changed() => {}
        }
        workers.0.tell_all(|| Command::Sweep);
    }
}
