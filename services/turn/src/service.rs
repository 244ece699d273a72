//! Starts the service: its workers, and the asynchronous tasks that feed and supervise them.

use std::{sync::Arc, time::Duration};

use actrix_cache::{KeyCache, Redis, StandingCache};
use actrix_host::{ProxyProtocol, Quota, Watched, tls};
use actrix_rpc::{Member, Party, Routes};
use anyhow::Context;
use rustls::ServerConfig;
use tokio::net::TcpListener;

use crate::{
    address_plan::AddressPlan,
    config::Config,
    listeners::Listeners,
    machine::{SharedState, WorkerId},
    worker::{self, Acceptor, Credentials, Inboxes, WorkerContext},
};

/// The most streams that one TCP or TLS listener keeps open. It is enough for an allocation on
/// every port of the default range, twice over.
const MAX_STREAMS_PER_LISTENER: usize = 32_768;
/// How often a draining server looks whether its last allocation has ended.
const DRAIN_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// Starts the service, which runs until the member's life cycle ends.
///
/// Clients are served on `listeners`, and health checks and metrics on `grpc`. With `redis`, the
/// replicas share their cached keys and the nonces of the gRPC calls that they have seen.
pub async fn start(
    member: Member,
    config: Config,
    listeners: Listeners,
    grpc: TcpListener,
    redis: Option<Redis>,
) -> anyhow::Result<()> {
    let tls_config = load_certificate(&config)?;
    anyhow::ensure!(
        listeners.tls.is_empty() || tls_config.is_some(),
        "turn.tls_listen needs a certificate in turn.tls_dir"
    );
    let health = member.lifecycle.health();
    let address_plan =
        AddressPlan::resolve(listeners.addresses(), &config.advertised, health).await?;
    let (inboxes, polls) =
        Inboxes::new(listeners.udp.len()).context("cannot set up the relay's workers")?;
    let shared = SharedState::new(&config, address_plan.addresses()?, &member.clock);
    member
        .lifecycle
        .spawn(address_plan.follow(shared.own_addresses()));

    let ks = member.channel(Party::Ks, &config.ks_address)?;
    let keys = KeyCache::follow(&member, ks, redis.clone())?;
    let ais = member.channel(Party::Ais, &config.ais_address)?;
    let standing = StandingCache::follow(&member, ais);
    let secrets = member.secrets.watch(actrix_identity::turn::SECRET)?;
    let credentials = Credentials::new(keys.clone(), standing.clone(), secrets, inboxes.clone());

    let context = WorkerContext {
        shared: &shared,
        credentials: Arc::new(credentials),
        inboxes: inboxes.clone(),
        clock: member.clock.clone(),
        batch_window: config.batch_window,
    };
    for (index, (poll, udp_listeners)) in polls.into_iter().zip(listeners.udp).enumerate() {
        worker::spawn(&context, WorkerId(index), poll, udp_listeners)
            .context("cannot start a relay worker")?;
    }

    let streams_per_address = Arc::new(Quota::new(config.limits.streams_per_address));
    let proxies = ProxyProtocol::new(
        "turn.trusted_proxies",
        config.trusted_proxies,
        &member.clock,
    );
    let proxies = Arc::new(proxies);
    let spawn_acceptor = |listener, tls_config| {
        let acceptor = Acceptor {
            listener,
            tls_config,
            max_streams: MAX_STREAMS_PER_LISTENER,
            streams_per_address: streams_per_address.clone(),
            proxies: proxies.clone(),
        };
        let inboxes = inboxes.clone();
        let deliver = move |number, stream| inboxes.deliver_stream(number, stream);
        member.lifecycle.spawn(acceptor.run(deliver));
    };
    for listener in listeners.tcp {
        spawn_acceptor(listener, None);
    }
    for listener in listeners.tls {
        spawn_acceptor(listener, tls_config.clone());
    }

    member.lifecycle.spawn(supervise(inboxes, keys, standing));

    let draining = member.lifecycle.draining();
    member.lifecycle.hold(async move {
        draining.await;
        drain(shared).await;
    });

    let nonces = redis.as_ref().map(Redis::nonces);
    member
        .serve(grpc, Routes::default(), &[], nonces)
        .map_err(anyhow::Error::from_boxed)
}

/// The TLS configuration with the certificate in `turn.tls_dir`, if that is set.
fn load_certificate(config: &Config) -> anyhow::Result<Option<Watched<ServerConfig>>> {
    let Some(directory) = &config.tls_dir else {
        return Ok(None);
    };
    let alpn_protocols = &[];
    Ok(Some(tls::server(directory, alpn_protocols)?))
}

/// Has the workers check their allocations again whenever a realm, an actor or a key changes.
///
/// This never returns. It is cancelled at the end of the life cycle, and that stops the workers.
async fn supervise(inboxes: Inboxes, keys: KeyCache, standing: StandingCache) {
    let mut standing_changes = standing.changes();
    let mut key_changes = keys.changes();
    let _stop_workers = StopOnDrop(inboxes.clone());

    loop {
        tokio::select! {
            _ = standing_changes.changed() => {}
            _ = key_changes.changed() => {}
        }
        inboxes.sweep_all();
    }
}

/// Stops all workers when it is dropped.
struct StopOnDrop(Inboxes);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop_all();
    }
}

/// Refuses new allocations, and waits until the existing ones have ended.
async fn drain(shared: SharedState) {
    shared.refuse_new_allocations();
    while shared.ports_in_use() > 0 {
        tokio::time::sleep(DRAIN_CHECK_INTERVAL).await;
    }
}
