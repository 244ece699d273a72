//! Tests each row of the table in `docs/reliability.md`.
//!
//! Every test runs two replicas of each service, most with actors working throughout. The time
//! limits here are promises, so `tests/run` does not run these tests beside the others.

mod cluster_access;
mod load;
mod redis_outage;
mod shutdown;

use std::{net::TcpStream, sync::Arc, time::Duration};

use actrix_client::{Actor, Connection, Error, Identity};
use actrix_proto::mesh::{WatchStandingRequest, issuer_client::IssuerClient};
use actrix_rpc::Party::{Ais, Ks, Signaling, Turn};
use actrix_tests::{
    Cluster, Endpoint, SdkKind, SdkPair, assert_refused, deliver_signal, eventually, finds, ping,
    sealed_type, signed_type, within,
};
use actrix_time::UnixTime;
use futures_util::future::join_all;
use parking_lot::Mutex;
use rustix::process::Signal;
use serde_json::Value;

use self::{
    cluster_access::{
        DependencyProxies, allocate_at_turn, count_listed_actors, start_balancer,
        start_replica_stream_proxies,
    },
    load::Load,
    redis_outage::{
        Failover, HEALING_TIMEOUT, assert_directory_heals, close_redis_connections, do_nothing,
        empty_redis, kill_redis, restart_redis,
    },
};

#[tokio::test(flavor = "multi_thread")]
async fn killing_a_ks_or_ais_replica_under_load_fails_no_registration_or_renewal() {
    // Frequent rotation keeps ks busy too.
    let mut cluster = Cluster::start(&["keys.rotate_every=2s"]).await;
    let endpoints = cluster.endpoints();
    let mut load = Load::talking(&endpoints[0], &endpoints[1]).await;
    load.add_registrations(&endpoints);

    for number in 0..2 {
        for service in [Ais, Ks] {
            load.assert_carries_on().await;
            cluster.kill(service, number);
            load.assert_carries_on().await;
            cluster.launch(service, number).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn access_that_is_taken_away_ends_at_every_replica_within_a_second() {
    let cluster = Cluster::start(&[]).await;
    let cli = cluster.cli();

    let actors = one_actor_at_each_replica(&cluster).await;
    for actor in &actors {
        cli.ok(&format!("actor revoke {}", actor.id()));
    }
    assert_pings_fail_within_a_second(actors, "actor revoke").await;

    for command in ["keys revoke 1", "realm suspend 1"] {
        let actors = one_actor_at_each_replica(&cluster).await;
        cli.ok(command);
        assert_pings_fail_within_a_second(actors, command).await;
    }
}

async fn one_actor_at_each_replica(cluster: &Cluster) -> Vec<Connection> {
    let mut actors = Vec::new();
    for endpoint in cluster.endpoints() {
        actors.push(endpoint.actor("acme:a:1").await);
    }
    actors
}

async fn assert_pings_fail_within_a_second(mut actors: Vec<Connection>, cause: &str) {
    within(Duration::from_secs(1), cause, async || {
        let outcomes = join_all(actors.iter_mut().map(ping)).await;
        outcomes.iter().all(Result::is_err)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn several_ais_replicas_rotate_once() {
    let cluster = Cluster::start(&["keys.rotate_every=2s"]).await;
    eventually("there are four keys", async || {
        key_creation_times(&cluster).await.len() >= 4
    })
    .await;

    // If each replica rotated for itself, two keys would be less than the interval apart.
    let times = key_creation_times(&cluster).await;
    for pair in times.windows(2) {
        assert!(pair[1] >= pair[0] + Duration::from_secs(2), "{times:?}");
    }
}

/// When each of ks's keys was made, in the order of their ids.
async fn key_creation_times(cluster: &Cluster) -> Vec<UnixTime> {
    let query = "SELECT created_at FROM ks_keys ORDER BY id";
    let rows = cluster.postgres.query("mesh", query).await;
    rows.iter()
        .map(|seconds| UnixTime::from_secs(seconds.parse().unwrap()))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn with_every_ks_down_issuing_and_verifying_go_on_even_at_a_cold_replica() {
    let mut cluster = Cluster::start(&[]).await;

    // Each replica writes the index that it knows, so both must have heard of the key.
    for endpoint in cluster.endpoints() {
        endpoint.actor("acme:a:1").await;
    }
    // ais, signaling and turn each keep two records there: the index and the one key.
    eventually("the keys are in Redis", async || {
        let records: Vec<String> = cluster.redis.run("KEYS actrix:v1:cache-*").await;
        records.len() == 6
    })
    .await;

    // A replica that starts after this can get the key only from Redis.
    cluster.kill(Ks, 0);
    cluster.kill(Ks, 1);
    for service in [Ais, Signaling, Turn] {
        cluster.kill(service, 1);
        cluster.launch(service, 1).await;
    }
    cluster.kill(Ais, 0);

    let endpoints = cluster.endpoints();
    let mut load = Load::talking(&endpoints[0], &endpoints[1]).await;
    load.add_registrations(&endpoints);
    load.assert_carries_on().await;
    drop(load);

    let mut sealed = endpoints[1].actor("acme+a").await;
    sealed.reconnect().await.unwrap();
    allocate_at_turn(&cluster, 1, sealed.identity());
}

/// An actor that reconnects by itself, and a caller that its ACL admits.
struct ReconnectingCallee {
    callee: Actor,
    caller: Connection,
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_signaling_replicas_actors_come_back_elsewhere_and_its_entries_go() {
    let mut cluster = Cluster::start(&[]).await;
    let [doomed, surviving] = cluster.endpoints();
    let balancer = start_balancer(&cluster).await;
    let front = cluster.endpoint_at(&balancer.address.to_string());

    // Each generation gets two callees, for the balancer to spread over the replicas.
    let mut pairs = Vec::new();
    for type_named in [sealed_type, sealed_type, signed_type, signed_type] {
        let registration = front.registration(&type_named("mover"));
        let registration = registration.allow(&type_named("caller")).unwrap();
        let callee = Actor::start(&front.mesh, &registration).await.unwrap();
        let caller = surviving.actor(&type_named("caller")).await;
        pairs.push(ReconnectingCallee { callee, caller });
    }

    // This actor never reconnects, so the surviving replica must drop its entry unasked.
    let stranded = doomed.callee("acme:stranded:1", "acme:caller:1").await;
    let mut load = Load::talking(&surviving, &surviving).await;
    let signed_caller = &mut pairs[3].caller;
    assert!(finds(signed_caller, stranded.id()).await);

    cluster.kill(Signaling, 0);
    let timeout = Duration::from_secs(15);
    within(timeout, "the stale entry is gone", async || {
        !finds(signed_caller, stranded.id()).await
    })
    .await;

    for pair in &mut pairs {
        let mut callee = pair.callee.connection().await;
        deliver_signal(&mut pair.caller, &mut callee).await.unwrap();
    }
    load.assert_carries_on().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_rolling_restart_of_everything_the_sdk_nodes_call_again_as_themselves() {
    let mut cluster = Cluster::start(&["signaling.heartbeat=3s"]).await;
    let balancer = start_balancer(&cluster).await;
    let front = cluster.endpoint_at(&balancer.address.to_string());

    let description = front.describe(&cluster.public(Turn, 0));
    let mut sealed_pair = SdkPair::start(SdkKind::Sealed, &[&description]);
    let mut signed_pair = SdkPair::start(SdkKind::SignedDirect, &[&description]);
    let sealed_call = sealed_pair.call().unwrap();
    let signed_call = signed_pair.call().unwrap();

    let registration = front.registration("acme:a:1").allow("acme:a:1").unwrap();
    let actor = Actor::start(&front.mesh, &registration).await.unwrap();

    for service in Cluster::SERVICES {
        for number in 0..2 {
            cluster.process(service, number).terminate().await;
            cluster.launch(service, number).await;
        }
    }

    assert_calls_again_with_the_same_ids(&mut sealed_pair, &sealed_call).await;
    assert_calls_again_with_the_same_ids(&mut signed_pair, &signed_call).await;
    eventually("the actor is back", async || {
        let mut connection = actor.connection().await;
        let candidates = connection.route(&actor.id().actor_type, 1).await;
        candidates.is_ok_and(|found| found == [actor.id().clone()])
    })
    .await;
}

/// Waits for a call that succeeds between nodes with the same actor ids as in an `earlier` call.
async fn assert_calls_again_with_the_same_ids(pair: &mut SdkPair, earlier: &Value) {
    let timeout = Duration::from_secs(150);
    within(timeout, "the SDK nodes call again", async || {
        let Ok(later) = pair.call() else {
            return false;
        };
        later["echo"] == earlier["echo"] && later["caller"] == earlier["caller"]
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn redis_may_be_emptied_restarted_or_close_its_connections() {
    let mut cluster = Cluster::start(&[]).await;
    assert_directory_heals(&mut cluster, empty_redis, do_nothing).await;
    assert_directory_heals(&mut cluster, kill_redis, restart_redis).await;
    assert_directory_heals(&mut cluster, close_redis_connections, do_nothing).await;

    // A replica that starts now has only Redis to learn from, so this shows that it was refilled.
    let _resident = cluster.endpoints()[0].actor("acme:resident:1").await;
    cluster.kill(Signaling, 1);
    empty_redis(&mut cluster).await;
    cluster.launch(Signaling, 1).await;

    let lists_the_resident = async || count_listed_actors(&cluster, 1) == 1;
    let what = "the newcomer sees the directory";
    within(HEALING_TIMEOUT, what, lists_the_resident).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn redis_may_fail_over_under_sentinel() {
    let mut cluster = Cluster::plan(2, &[]).await;
    let failover = Failover::start(&cluster.redis).await;
    let cache_url = failover.cache_url();
    cluster.settings.push(format!("cache.url={cache_url}"));
    cluster.launch_all().await;

    let wait_for_promotion = async |_: &mut Cluster| failover.wait_for_promotion().await;
    assert_directory_heals(&mut cluster, kill_redis, wait_for_promotion).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn while_postgres_is_away_actors_carry_on_and_no_acknowledged_registration_is_lost() {
    let mut cluster = Cluster::start(&[]).await;
    let [here, there] = cluster.endpoints();
    let mut load = Load::talking(&here, &there).await;

    // The crash comes in the middle of a stream of registrations.
    let acknowledged = Arc::new(Mutex::new(Vec::new()));
    let registering = tokio::spawn(register_until_failure(here.clone(), acknowledged.clone()));
    eventually("registrations are under way", async || {
        acknowledged.lock().len() > 20
    })
    .await;
    cluster.postgres.crash().await;

    assert_refused(registering.await.unwrap(), 503, "database");
    assert_refused(there.try_actor("acme+a").await, 503, "database");
    let mut earliest = acknowledged.lock()[0].clone();
    assert_refused(earliest.renew(&there.mesh).await, 503, "database");
    load.assert_carries_on().await;
    assert!(cluster.all_are_live().await);

    cluster.postgres.resume().await;
    eventually("registration works again", async || {
        there.try_actor("acme+a").await.is_ok()
    })
    .await;

    // A renewal succeeds only if the database still has the registration.
    let identities = acknowledged.lock().clone();
    for mut identity in identities {
        identity.renew(&there.mesh).await.unwrap();
    }
    load.assert_carries_on().await;

    // The load must stop before its realm is suspended.
    let mut actor = here.actor("acme:a:1").await;
    drop(load);
    cluster.cli().ok("realm suspend 1");
    let timeout = Duration::from_secs(2);
    within(timeout, "changes are followed again", async || {
        ping(&mut actor).await.is_err()
    })
    .await;
}

/// Registers one actor after another into `acknowledged`, and ends with the first error.
async fn register_until_failure(
    endpoint: Endpoint,
    acknowledged: Arc<Mutex<Vec<Identity>>>,
) -> Result<(), Error> {
    let registration = endpoint.registration("acme:a:1");
    loop {
        let identity = Identity::register(&endpoint.mesh, &registration).await?;
        acknowledged.lock().push(identity);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_that_stalls_without_closing_costs_a_deadline_and_heals() {
    let mut cluster = Cluster::plan(2, &[]).await;
    let proxies = DependencyProxies::install(&mut cluster).await;
    cluster.launch_all().await;
    let endpoints = cluster.endpoints();
    let mut talking = Load::talking(&endpoints[0], &endpoints[1]).await;

    // While one replica of ais is silent, the other takes the registrations.
    proxies.ais[0].stall();
    let mut registering = Load::default();
    registering.add_registrations(&endpoints);
    registering.assert_carries_on().await;
    drop(registering);

    // First both replicas of ais are silent, and then only the database is.
    for proxy in [&proxies.ais[1], &proxies.postgres] {
        proxy.stall();
        // The client itself gives up after 15 s, so a 503 shows that the mesh kept its deadline.
        assert_refused(endpoints[0].try_actor("acme:a:1").await, 503, "");
        talking.assert_carries_on().await;

        proxies.ais[0].resume();
        proxy.resume();
        eventually("registration works again", async || {
            endpoints[0].try_actor("acme:a:1").await.is_ok()
        })
        .await;
    }
    drop(talking);

    let stall_redis = async |_: &mut Cluster| proxies.redis.stall();
    let resume_redis = async |_: &mut Cluster| proxies.redis.resume();
    assert_directory_heals(&mut cluster, stall_redis, resume_redis).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn two_signaling_replicas_that_are_cut_apart_say_so_and_find_each_other_again() {
    let mut cluster = Cluster::plan(2, &["signaling.advertise=127.0.0.2"]).await;
    let proxies = start_replica_stream_proxies(&cluster).await;
    cluster.launch_all().await;

    let [here, there] = cluster.endpoints();
    let mut caller = here.actor("acme:caller:1").await;
    let mut callee = there.callee("acme:callee:1", "acme:caller:1").await;
    let mut load_within_one_replica = Load::talking(&here, &here).await;
    deliver_signal(&mut caller, &mut callee).await.unwrap();

    for proxy in &proxies {
        proxy.stall();
    }
    within(Duration::from_secs(20), "signals are refused", async || {
        let outcome = deliver_signal(&mut caller, &mut callee).await;
        outcome.is_err_and(|error| error.code() == Some(503))
    })
    .await;
    load_within_one_replica.assert_carries_on().await;

    for proxy in &proxies {
        proxy.resume();
    }
    eventually("signals pass again", async || {
        deliver_signal(&mut caller, &mut callee).await.is_ok()
            && deliver_signal(&mut callee, &mut caller).await.is_ok()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_fails_readiness_and_ends_by_its_deadline_whatever_is_stuck() {
    let mut cluster = Cluster::start(&["shutdown.deadline=5s", "shutdown.delay=1s"]).await;
    let [endpoint, _] = cluster.endpoints();
    let joining = (0..100).map(|_| endpoint.callee("acme:a:1", "acme:a:1"));
    let mut actors = join_all(joining).await;

    // Each of these could hold a shutdown up for ever: an actor that does not read, an open watch,
    // a client that never sends its request, a TURN allocation, and a frozen Redis.
    let not_reading = actors.pop().unwrap();
    shutdown::flood(&mut actors[0], &not_reading).await;
    let _open_watch = IssuerClient::new(cluster.channel(Turn, Ais, 0))
        .watch_standing(WatchStandingRequest {})
        .await
        .unwrap();
    let _silent_client = TcpStream::connect(&endpoint.address).unwrap();
    allocate_at_turn(&cluster, 0, not_reading.identity());
    cluster.redis.process.signal(Signal::STOP);

    for service in Cluster::SERVICES {
        cluster.process(service, 0).signal(Signal::TERM);
    }
    shutdown::assert_readiness_fails(cluster.replica(Signaling, 0)).await;
    shutdown::assert_closed_gradually(&mut actors).await;

    for service in Cluster::SERVICES {
        let process = cluster.process(service, 0);
        let status = process.exits_within(Duration::from_secs(5)).await;
        assert!(status.success());
    }
}
