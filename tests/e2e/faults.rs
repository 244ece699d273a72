//! The table of `docs/reliability.md`, row by row: two replicas of each service, with actors working throughout.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_client::{Actor, Connection, Error, Identity};
use actrix_proto::mesh::{WatchStandingRequest, issuer_client::IssuerClient};
use actrix_rpc::Party::{self, *};
use actrix_tests::*;
use futures_util::future::join_all;
use parking_lot::Mutex;
use rustix::process::Signal;
use tokio::{task::JoinSet, time::sleep};

/// Work that goes on in the background, and must never fail.
#[derive(Default)]
struct Load {
    tasks: JoinSet<()>,
    rounds: Vec<Arc<AtomicUsize>>,
    failures: Arc<Mutex<Vec<String>>>,
}

impl Load {
    fn add<S: Send + 'static>(
        &mut self,
        mut state: S,
        round: impl Fn(&mut S) -> futures_util::future::BoxFuture<'_, Result<(), Error>>
        + Send
        + 'static,
    ) {
        let (rounds, failures) = (Arc::new(AtomicUsize::new(0)), self.failures.clone());
        self.rounds.push(rounds.clone());
        self.tasks.spawn(async move {
            loop {
                if let Err(error) = round(&mut state).await {
                    failures.lock().push(error.to_string());
                }
                rounds.fetch_add(1, Relaxed);
                sleep(Duration::from_millis(30)).await;
            }
        });
    }

    /// A connected pair of each generation that pings, routes and relays.
    async fn talking(mut self, [here, there]: [&Door; 2]) -> Self {
        for named in GENERATIONS {
            let pair = (
                here.actor(&named("talker")).await,
                there.callee(&named("listener"), &named("talker")).await,
            );
            self.add(pair, |(caller, callee)| {
                Box::pin(async {
                    ping(callee).await?;
                    assert!(
                        finds(caller, callee.id()).await,
                        "the callee has left the directory"
                    );
                    relay(caller, callee).await.and(relay(callee, caller).await)
                })
            });
        }
        self
    }

    /// Registrations and renewals of both generations at both doors.
    fn registering(mut self, doors: &[Door; 2]) -> Self {
        for (door, named) in doors
            .iter()
            .flat_map(|door| GENERATIONS.map(|named| (door.clone(), named("newcomer"))))
        {
            self.add((door, named), |(door, named)| {
                Box::pin(async { door.try_actor(named).await?.renew().await })
            });
        }
        self
    }

    /// Waits until every task has done some more rounds.
    async fn carries_on(&mut self) {
        let before: Vec<_> = self
            .rounds
            .iter()
            .map(|rounds| rounds.load(Relaxed))
            .collect();
        eventually("the load makes progress", async || {
            assert!(
                self.tasks.try_join_next().is_none(),
                "a task of the load has failed"
            );
            assert_eq!(*self.failures.lock(), [""; 0]);
            self.rounds
                .iter()
                .zip(&before)
                .all(|(rounds, before)| rounds.load(Relaxed) >= before + 10)
        })
        .await;
    }
}

async fn listed(cluster: &Cluster, replica: usize) -> u64 {
    let address = format!(
        "--set signaling.address={}",
        cluster.grpc(Signaling, replica)
    );
    let cli = Cli::with_settings(&[format!("secrets.dir={}", cluster.secrets.path().display())]);
    cli.json(&format!("actor list {address}"))["total"]
        .as_u64()
        .unwrap()
}

/// While `away` has Redis gone, one actor comes and one goes; after `back`, both replicas must know.
async fn directory_heals(
    cluster: &mut Cluster,
    away: impl AsyncFnOnce(&mut Cluster),
    back: impl AsyncFnOnce(&mut Cluster),
) {
    let [here, there] = cluster.doors();
    let (mut load, leaver) = (
        Load::default().talking([&here, &there]).await,
        there.callee("acme:leaver:1", "acme:seeker:1").await,
    );
    let (mut seeker, left) = (here.actor("acme:seeker:1").await, leaver.id().clone());
    assert!(finds(&mut seeker, &left).await);
    away(cluster).await;
    drop(leaver);
    let mut comer = there.callee("acme:comer:1", "acme:seeker:1").await;
    load.carries_on().await;
    assert!(cluster.all_are_live().await);
    back(cluster).await;
    within(5, "the directory is whole", async || {
        finds(&mut seeker, comer.id()).await && !finds(&mut seeker, &left).await
    })
    .await;
    relay(&mut seeker, &mut comer).await.unwrap();
    load.carries_on().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn killing_a_ks_or_ais_replica_under_load_fails_no_registration_or_renewal() {
    let mut cluster = Cluster::start(&["keys.rotate_every=2s"]).await;
    let doors = cluster.doors();
    let mut load = Load::default()
        .talking(doors.each_ref())
        .await
        .registering(&doors);
    for (service, number) in [(Ais, 0), (Ks, 0), (Ais, 1), (Ks, 1)] {
        load.carries_on().await;
        cluster.kill(service, number);
        load.carries_on().await;
        cluster.launch(service, number).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn access_that_is_taken_away_ends_at_every_replica_within_a_second() {
    let cluster = Cluster::start(&[]).await;
    for command in ["actor revoke", "keys revoke 1", "realm suspend 1"] {
        let mut actors = Vec::new();
        for door in cluster.doors() {
            actors.push(door.actor("acme:a:1").await);
        }
        match command {
            "actor revoke" => actors
                .iter()
                .for_each(|actor| _ = cluster.cli().ok(&format!("{command} {}", actor.id()))),
            _ => _ = cluster.cli().ok(command),
        }
        within(1, command, async || {
            join_all(actors.iter_mut().map(ping))
                .await
                .iter()
                .all(Result::is_err)
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn several_ais_replicas_rotate_once() {
    let cluster = Cluster::start(&["keys.rotate_every=2s"]).await;
    let born = async || {
        cluster
            .postgres
            .query("mesh", "SELECT created_at FROM ks_keys ORDER BY id")
            .await
    };
    eventually("there are four keys", async || born().await.len() >= 4).await;
    let born: Vec<u64> = born()
        .await
        .iter()
        .map(|time| time.parse().unwrap())
        .collect();
    assert!(
        born.windows(2).all(|pair| pair[1] >= pair[0] + 2),
        "{born:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn with_every_ks_down_issuing_and_verifying_go_on_even_at_a_cold_replica() {
    let mut cluster = Cluster::start(&[]).await;
    // Each replica writes the index that it knows, so both must have heard of the key.
    for door in cluster.doors() {
        door.actor("acme:a:1").await;
    }
    let shared = async || {
        cluster
            .redis
            .run::<Vec<String>>("KEYS actrix:v1:cache-*")
            .await
            .len()
            == 6
    };
    eventually("the keys are in Redis", shared).await;
    (0..2).for_each(|number| cluster.kill(Ks, number));
    for service in [Ais, Signaling, Turn] {
        cluster.kill(service, 1);
        cluster.launch(service, 1).await;
    }
    cluster.kill(Ais, 0);
    let doors = cluster.doors();
    Load::default()
        .talking(doors.each_ref())
        .await
        .registering(&doors)
        .carries_on()
        .await;
    let mut sealed = doors[1].actor("acme+a").await;
    sealed.reconnect().await.unwrap();
    turn::Client::udp(cluster.public(Turn, 1).parse().unwrap(), sealed.identity())
        .allocate()
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_signaling_replicas_actors_come_back_elsewhere_and_its_entries_go() {
    let mut cluster = Cluster::start(&[]).await;
    let ([doomed, safe], balancer) = (
        cluster.doors(),
        Proxy::to(&[0, 1].map(|number| cluster.public(Signaling, number))).await,
    );
    let (front, mut actors) = (cluster.door_at(&balancer.address.to_string()), Vec::new());
    for named in [
        GENERATIONS[1],
        GENERATIONS[1],
        GENERATIONS[0],
        GENERATIONS[0],
    ] {
        let actor = Actor::start(
            &front.mesh,
            &front
                .registration(&named("mover"))
                .allow(&named("caller"))
                .unwrap(),
        )
        .await
        .unwrap();
        actors.push((actor, safe.actor(&named("caller")).await));
    }
    let (stranded, mut load) = (
        doomed.callee("acme:stranded:1", "acme:caller:1").await,
        Load::default().talking([&safe, &safe]).await,
    );
    assert!(finds(&mut actors[3].1, stranded.id()).await);
    cluster.kill(Signaling, 0);
    within(15, "the stale entry is gone", async || {
        !finds(&mut actors[3].1, stranded.id()).await
    })
    .await;
    for (actor, caller) in &mut actors {
        relay(caller, &mut *actor.connection().await).await.unwrap();
    }
    load.carries_on().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_rolling_restart_of_everything_the_sdk_nodes_call_again_as_themselves() {
    let mut cluster = Cluster::start(&["signaling.heartbeat=3s"]).await;
    let balancer = Proxy::to(&[0, 1].map(|number| cluster.public(Signaling, number))).await;
    let front = cluster.door_at(&balancer.address.to_string());
    let described = front.describe(&cluster.public(Turn, 0));
    let mut pairs = ["sealed", "direct"].map(|kind| SdkPair::start(kind, &[&described]));
    let identity =
        |outcome: serde_json::Value| (outcome["echo"].clone(), outcome["caller"].clone());
    let before = pairs.each_mut().map(|pair| identity(pair.call().unwrap()));
    let actor = Actor::start(
        &front.mesh,
        &front.registration("acme:a:1").allow("acme:a:1").unwrap(),
    )
    .await
    .unwrap();

    for (service, number) in Cluster::SERVICES
        .into_iter()
        .flat_map(|service| [(service, 0), (service, 1)])
    {
        cluster.process(service, number).terminate().await;
        cluster.launch(service, number).await;
    }
    for (pair, before) in pairs.iter_mut().zip(before) {
        within(150, "the SDK nodes call again", async || {
            pair.call().is_ok_and(|after| identity(after) == before)
        })
        .await;
    }
    eventually("the actor is back", async || {
        actor
            .connection()
            .await
            .route(&actor.id().actor_type, 1)
            .await
            .is_ok_and(|found| found == [actor.id().clone()])
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn redis_may_be_emptied_restarted_or_close_its_connections() {
    let mut cluster = Cluster::start(&[]).await;
    directory_heals(
        &mut cluster,
        async |cluster| cluster.redis.run("FLUSHALL").await,
        async |_| (),
    )
    .await;
    directory_heals(
        &mut cluster,
        async |cluster| cluster.redis.process.kill(),
        async |cluster| cluster.redis.restart().await,
    )
    .await;
    let close_all = async |cluster: &mut Cluster| {
        for command in [
            "CONFIG SET timeout 1",
            "CLIENT KILL TYPE pubsub",
            "CLIENT KILL TYPE normal",
        ] {
            cluster.redis.run::<()>(command).await;
        }
    };
    directory_heals(&mut cluster, close_all, async |_| ()).await;

    // A replica that starts now has only Redis to learn from, so this shows that it was refilled.
    let _resident = cluster.doors()[0].actor("acme:resident:1").await;
    cluster.kill(Signaling, 1);
    cluster.redis.run::<()>("FLUSHALL").await;
    cluster.launch(Signaling, 1).await;
    within(5, "the newcomer sees the directory", async || {
        listed(&cluster, 1).await == 1
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn redis_may_fail_over_under_sentinel() {
    let mut cluster = Cluster::plan(2, &[]).await;
    let (master, password) = (cluster.redis.port, Redis::PASSWORD);
    let standby = Redis::start(&format!("replicaof 127.0.0.1 {master}")).await;
    eventually("the standby has joined", async || {
        standby
            .run::<String>("INFO replication")
            .await
            .contains("master_link_status:up")
    })
    .await;
    let sentinel = Redis::start(&format!("sentinel monitor mesh 127.0.0.1 {master} 1\nsentinel auth-pass mesh {password}\nsentinel down-after-milliseconds mesh 1500\nsentinel failover-timeout mesh 5000")).await;
    cluster.settings.push(format!(
        "cache.url=redis+sentinel://:{password}@127.0.0.1:{},127.0.0.1:{}/mesh?sentinel_password={password}",
        free_port(),
        sentinel.port
    ));
    cluster.launch_all().await;
    let promoted = async |_: &mut Cluster| {
        let master = async || {
            sentinel
                .run::<(String, u16)>("SENTINEL get-master-addr-by-name mesh")
                .await
                .1
        };
        eventually("Sentinel has promoted the standby", async || {
            master().await == standby.port
        })
        .await;
    };
    directory_heals(
        &mut cluster,
        async |cluster| cluster.redis.process.kill(),
        promoted,
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn while_postgres_is_away_actors_carry_on_and_no_acknowledged_registration_is_lost() {
    let mut cluster = Cluster::start(&[]).await;
    let doors = cluster.doors();
    let mut load = Load::default().talking(doors.each_ref()).await;
    let (door, acknowledged) = (doors[0].clone(), Arc::new(Mutex::new(Vec::new())));
    let registrar = tokio::spawn({
        let acknowledged = acknowledged.clone();
        async move {
            loop {
                match Identity::register(&door.mesh, &door.registration("acme:a:1")).await {
                    Ok(identity) => acknowledged.lock().push(identity),
                    Err(error) => return error,
                }
            }
        }
    });
    eventually("registrations are under way", async || {
        acknowledged.lock().len() > 20
    })
    .await;
    cluster.postgres.crash().await;
    assert_refused(Err::<(), _>(registrar.await.unwrap()), 503, "database");
    assert_refused(doors[1].try_actor("acme+a").await, 503, "database");
    let mut earlier = acknowledged.lock()[0].clone();
    assert_refused(earlier.renew(&doors[1].mesh).await, 503, "database");
    load.carries_on().await;
    assert!(cluster.all_are_live().await);

    cluster.postgres.resume().await;
    eventually("registration works again", async || {
        doors[1].try_actor("acme+a").await.is_ok()
    })
    .await;
    let acknowledged = acknowledged.lock().clone();
    for mut identity in acknowledged {
        identity.renew(&doors[1].mesh).await.unwrap();
    }
    load.carries_on().await;
    let mut actor = doors[0].actor("acme:a:1").await;
    drop(load);
    cluster.cli().ok("realm suspend 1");
    within(2, "changes are followed again", async || {
        ping(&mut actor).await.is_err()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_that_stalls_without_closing_costs_a_deadline_and_heals() {
    let mut cluster = Cluster::plan(2, &[]).await;
    let local = |port| [format!("127.0.0.1:{port}")];
    let (postgres, redis) = (
        Proxy::to(&local(cluster.postgres.port)).await,
        Proxy::to(&local(cluster.redis.port)).await,
    );
    let ais = [
        Proxy::to(&[cluster.grpc(Ais, 0)]).await,
        Proxy::to(&[cluster.grpc(Ais, 1)]).await,
    ];
    cluster.settings.extend([
        format!(
            "store.url=postgres://mesh:pg-hunter2@{}/mesh",
            postgres.address
        ),
        format!("cache.url=redis://:{}@{}", Redis::PASSWORD, redis.address),
        format!("ais.address={},{}", ais[0].address, ais[1].address),
    ]);
    cluster.launch_all().await;
    let doors = cluster.doors();
    let mut talking = Load::default().talking(doors.each_ref()).await;

    ais[0].stall(true);
    Load::default().registering(&doors).carries_on().await;
    for stalled in [&ais[1], &postgres] {
        stalled.stall(true);
        // The client itself gives up after 15 s, and then reports no 503.
        assert_refused(doors[0].try_actor("acme:a:1").await, 503, "");
        talking.carries_on().await;
        [&ais[0], stalled].iter().for_each(|link| link.stall(false));
        eventually("registration works again", async || {
            doors[0].try_actor("acme:a:1").await.is_ok()
        })
        .await;
    }
    drop(talking);
    directory_heals(
        &mut cluster,
        async |_| redis.stall(true),
        async |_| redis.stall(false),
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn two_signaling_replicas_that_are_cut_apart_say_so_and_find_each_other_again() {
    let (mut cluster, mut links) = (
        Cluster::plan(2, &["signaling.advertise=127.0.0.2"]).await,
        Vec::new(),
    );
    for grpc in [0, 1].map(|number| cluster.grpc(Signaling, number)) {
        links.push(Proxy::on(&grpc.replace("127.0.0.1", "127.0.0.2"), &[grpc]).await);
    }
    cluster.launch_all().await;
    let [here, there] = cluster.doors();
    let (mut caller, mut callee) = (
        here.actor("acme:caller:1").await,
        there.callee("acme:callee:1", "acme:caller:1").await,
    );
    let mut local = Load::default().talking([&here, &here]).await;
    relay(&mut caller, &mut callee).await.unwrap();
    links.iter().for_each(|link| link.stall(true));
    within(20, "relays are refused", async || {
        relay(&mut caller, &mut callee)
            .await
            .is_err_and(|error| error.code() == Some(503))
    })
    .await;
    local.carries_on().await;
    links.iter().for_each(|link| link.stall(false));
    eventually("relays pass again", async || {
        relay(&mut caller, &mut callee).await.is_ok()
            && relay(&mut callee, &mut caller).await.is_ok()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_fails_readiness_and_ends_by_its_deadline_whatever_is_stuck() {
    let mut cluster = Cluster::start(&["shutdown.deadline=5s", "shutdown.delay=1s"]).await;
    let [door, _] = cluster.doors();
    let mut actors: Vec<Connection> =
        join_all((0..100).map(|_| door.callee("acme:a:1", "acme:a:1"))).await;
    let frozen = actors.pop().unwrap();
    for _ in 0..15 {
        actors[0]
            .relay(frozen.id(), &candidate("x".repeat(200_000)))
            .await
            .unwrap();
    }
    let _stream = IssuerClient::new(cluster.channel(Turn, Ais, 0))
        .watch_standing(WatchStandingRequest {})
        .await
        .unwrap();
    let _half_a_request = std::net::TcpStream::connect(&door.address).unwrap();
    let _call = turn::Client::udp(cluster.public(Turn, 0).parse().unwrap(), frozen.identity())
        .allocate()
        .unwrap();
    cluster.redis.process.signal(Signal::STOP);

    let services: [Party; 4] = Cluster::SERVICES;
    services
        .iter()
        .for_each(|service| cluster.process(*service, 0).signal(Signal::TERM));
    let readiness = format!("{}/readyz", cluster.replica(Signaling, 0).ops_url);
    eventually("readiness fails", async || {
        get(&readiness).await == (503, "shutting down\n".into())
    })
    .await;
    let closings = join_all(
        actors
            .iter_mut()
            .map(async |actor| (closed(actor).await.0, std::time::Instant::now())),
    )
    .await;
    assert!(closings.iter().all(|(code, _)| *code == 1012));
    let times = closings.iter().map(|(_, at)| *at);
    assert!(
        times.clone().max().unwrap() - times.min().unwrap() > Duration::from_millis(100),
        "all were closed at once"
    );
    for service in services {
        assert!(cluster.process(service, 0).exits_within(5).await.success());
    }
}
