//! Several replicas as one mesh.

use actrix_client::{Connection, Credential, Event, Mesh};
use actrix_proto::actr::{
    DiscoveryRequest, Ping, route_candidates_request::node_selection_criteria::NodeRankingFactor,
};
use actrix_rpc::Party;
use actrix_tests::*;
use futures_util::future::join_all;
use tonic::Code;

use crate::{
    hops::list_keys_with,
    isolation::assert_sets_up_webrtc,
    lookups::{by, discover, get_spec, spec},
};

#[tokio::test(flavor = "multi_thread")]
async fn two_devs_that_share_their_state_are_one_mesh() {
    let twins = Twins::start(&[]).await;
    let [here, there] = &twins.devs;
    assert_eq!(here.secret, there.secret);
    for named in GENERATIONS {
        let (mut caller, mut stranger) = (
            here.actor(&named("caller")).await,
            here.actor(&named("stranger")).await,
        );
        let mut registration = there
            .registration(&named("echo"))
            .allow(&named("caller"))
            .unwrap();
        registration.spec = Some(spec("print"));
        caller.subscribe(&registration.actor_type).await.unwrap();
        let mut echo = there.join(&registration).await;
        assert!(
            finds(&mut caller, echo.id()).await,
            "at once, without a retry"
        );
        assert_eq!(
            next_event(&mut caller).await.unwrap(),
            Event::Up(echo.id().clone())
        );
        assert_eq!(
            discover(&mut caller, DiscoveryRequest::default()).await,
            [("echo".to_owned(), "print".to_owned())]
        );
        assert_eq!(get_spec(&mut caller, "echo").await, Ok(spec("print")));
        assert!(!finds(&mut stranger, echo.id()).await);
        assert_refused(relay(&mut stranger, &mut echo).await, 403, "does not admit");
        assert_sets_up_webrtc(
            &mut caller,
            &mut there.callee(&named("callee"), &named("caller")).await,
        )
        .await;

        let mut near = here.join(&registration).await;
        near.ping(Ping {
            power_reserve: 2.0,
            ..Ping::default()
        })
        .await
        .unwrap();
        echo.ping(Ping {
            power_reserve: 3.0,
            ..Ping::default()
        })
        .await
        .unwrap();
        let strongest = by(echo.id(), 1, &[NodeRankingFactor::MaximumPowerReserve]);
        eventually("loads cross replicas", async || {
            caller.route_by(strongest.clone()).await.unwrap() == [echo.id().clone()]
        })
        .await;

        let mut moved = Connection::open(&here.mesh, echo.identity().clone())
            .await
            .unwrap();
        assert_eq!(closed(&mut echo).await.0, 1008);
        relay(&mut there.actor(&named("caller")).await, &mut moved)
            .await
            .unwrap();
        there.cli.ok(&format!("actor revoke {}", moved.id()));
        assert_eq!(closed(&mut moved).await.1, "the actor has been revoked");
    }
    assert_contains(there.cli.ok("check"), "Every flow");
    let _listed = here.actor("acme:visible:1").await;
    for hash in twins
        .redis
        .run::<Vec<String>>("KEYS actrix:v1:listings:*")
        .await
    {
        assert!(
            !String::from_utf8_lossy(
                &twins
                    .redis
                    .run::<Vec<Vec<u8>>>(&format!("HVALS {hash}"))
                    .await
                    .concat()
            )
            .contains("acme")
        );
    }
    let is_refusal = |line: &&str| {
        line.contains("Redis command failed")
            && !line.contains("in time")
            && !line.contains("timed out")
    };
    assert_eq!(here.process.log().lines().find(is_refusal), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_key_or_realm_works_everywhere_from_its_first_credential() {
    let twins = Twins::start(&[]).await;
    let [here, there] = &twins.devs;
    for _ in 0..3 {
        here.cli.ok("keys rotate");
        let realm = here.new_realm("");
        let identity =
            actrix_client::Identity::register(&here.mesh, &realm.registration("acme:a:1"))
                .await
                .unwrap();
        Connection::open(&there.mesh, identity).await.unwrap();
        there
            .in_realm(realm.realm, &realm.secret)
            .actor("acme+a")
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_starts_after_the_directorys_secret_has_changed_sees_everyone() {
    let mut twins = Twins::start(&[]).await;
    let callee = twins.devs[0].callee("acme:callee:1", "acme:caller:1").await;
    for command in [
        "secrets rotate cache-signaling --wait 2s",
        "secrets retire cache-signaling",
    ] {
        twins.devs[0].cli.ok(command);
    }
    twins.devs[1].restart();
    let mut caller = twins.devs[1].actor("acme:caller:1").await;
    eventually("it is found", async || {
        finds(&mut caller, callee.id()).await
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn heartbeats_and_unknown_keys_cost_neither_redis_nor_ks_anything() {
    let twins = Twins::start(&["limits.rate=off"]).await;
    let (dev, mut actor) = (&twins.devs[0], twins.devs[0].actor("acme:a:1").await);
    let before = twins.redis.figure("total_commands_processed").await;
    for power in 0..2000 {
        actor
            .ping(Ping {
                power_reserve: power as f32,
                ..Ping::default()
            })
            .await
            .unwrap();
    }
    assert!(twins.redis.figure("total_commands_processed").await - before < 1000);

    let fetches = async || {
        dev.metrics().await.sum(
            "grpc_calls_total",
            &[
                ("side", "client"),
                ("method", "actrix.v1.Keys/GetVerifying"),
            ],
        )
    };
    let (before, identity) = (
        fetches().await,
        dev.actor("acme+a").await.identity().clone(),
    );
    let forged = (2..200).map(async |id| {
        let mut identity = identity.clone();
        let (Credential::Sealed { key, .. } | Credential::Signed { key, .. }) =
            &mut identity.credential;
        key.0 = id;
        assert_refused(Connection::open(&dev.mesh, identity).await, 401, "unknown");
    });
    join_all(forged).await;
    assert_eq!(fetches().await, before);
}

#[tokio::test(flavor = "multi_thread")]
async fn eight_replicas_start_together_on_an_empty_database() {
    let mut cluster = Cluster::plan(8, &[]).await;
    let all: Vec<_> = (0..8)
        .flat_map(|number| [(Party::Ais, number), (Party::Ks, number)])
        .collect();
    all.iter()
        .for_each(|&(service, number)| cluster.spawn(service, number));
    for (service, number) in all {
        cluster.ready(service, number).await;
    }
    let counts = "SELECT value FROM ks_counters WHERE name = 'schema' UNION ALL SELECT value FROM ais_counters WHERE name = 'schema' \
        UNION ALL SELECT count(*) FROM ks_keys UNION ALL SELECT count(*) FROM ais_realms";
    assert_eq!(cluster.postgres.query("mesh", counts).await, ["1"; 4]);

    let header = cluster.cli().ok("credential actrix.v1.Keys/List");
    let replicas = [0, 1].map(|number| cluster.grpc(Party::Ks, number));
    assert_eq!(
        [
            list_keys_with(&replicas[0], &header).await,
            list_keys_with(&replicas[1], &header).await
        ],
        [Code::Ok, Code::Unauthenticated]
    );

    cluster.launch(Party::Signaling, 0).await;
    let door = cluster.door_at(&cluster.public(Party::Signaling, 0));
    let mut serials = Vec::new();
    // A replica that is slow to lease its first serials is passed over for a while.
    eventually("every ais has issued", async || {
        serials.extend(
            register_many(&[&door], 200)
                .await
                .iter()
                .map(|identity| identity.id.serial),
        );
        let metrics = join_all((0..8).map(|number| cluster.metrics(Party::Ais, number))).await;
        metrics
            .iter()
            .all(|metrics| metrics.sum("credential_requests_total", &[]) > 0.0)
    })
    .await;
    assert_eq!(
        serials
            .iter()
            .collect::<std::collections::HashSet<_>>()
            .len(),
        serials.len()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn every_link_takes_tls_and_certificates_change_without_a_restart() {
    let (public, servers, redis_port) = (
        Certificates::generate(),
        Certificates::generate(),
        free_port(),
    );
    let postgres = Postgres::start(Some(&servers)).await;
    let _redis = Redis::start(&format!(
        "tls-port {redis_port}\ntls-cert-file {}\ntls-key-file {}\ntls-auth-clients no",
        servers.path("tls.crt"),
        servers.path("tls.key")
    ))
    .await;
    let [hops, next_hops] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    for directory in [&hops, &next_hops] {
        Cli::with_settings(&[format!("secrets.dir={}", directory.path().display())])
            .ok("secrets init --tls");
    }
    let store = format!(
        "store.url={}?sslmode=verify-full",
        postgres.database("ais").await
    );
    let dev = Dev::start(&[
        &store,
        &format!("ks.store_url={}", postgres.database("ks").await),
        &format!("store.ca_file={}", servers.path("ca.crt")),
        &format!(
            "cache.url=rediss://:{}@localhost:{redis_port}/3",
            Redis::PASSWORD
        ),
        &format!("cache.ca_file={}", servers.path("ca.crt")),
        &format!("hops.tls_dir={}/tls", hops.path().display()),
        &format!("signaling.tls_dir={}", public.path("")),
        &format!("public.ca_file={}", public.path("ca.crt")),
    ]);
    dev.cli.ok("check");
    assert_eq!(dev.metrics().await.sum("redis_connected", &[]), 5.0);
    assert_eq!(
        postgres
            .query(
                "ks",
                "SELECT DISTINCT left(tablename, 3) FROM pg_tables WHERE schemaname = 'public'"
            )
            .await,
        ["ks_"]
    );
    dev.cli
        .fails("realm list --set hops.tls_dir=", "cannot reach ais");
    let other_authority = format!(
        "realm list --set hops.tls_dir={}/tls",
        next_hops.path().display()
    );
    dev.cli.fails(&other_authority, "certificate");
    Cli::with_settings(&[
        &store,
        &format!("secrets.dir={}", hops.path().display()),
        "ais.listen=127.0.0.1:0",
        "ops.listen=127.0.0.1:0",
    ])
    .fails("serve ais", "certificate");

    let trusting = || {
        Mesh::trusting(
            dev.text("/signaling_url"),
            dev.text("/ais_url"),
            Some(public.path("ca.crt").as_ref()),
        )
        .unwrap()
    };
    let mut actor = Connection::register(&trusting(), &dev.registration("acme:a:1"))
        .await
        .unwrap();
    public.replace();
    assert_eq!(
        Cli::output(
            std::process::Command::new("cp")
                .arg("-r")
                .arg(next_hops.path().join("tls"))
                .arg(hops.path())
        )
        .code,
        0
    );
    eventually("the new certificates are served", async || {
        dev.cli.run(&other_authority).code == 0
            && Connection::register(&trusting(), &dev.registration("acme+a"))
                .await
                .is_ok()
    })
    .await;
    ping(&mut actor).await.unwrap();
}
