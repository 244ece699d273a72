//! PostgreSQL and Redis stop, hang or refuse.

use actrix_rpc::Party;
use actrix_tests::{
    Cluster, Dev, Postgres, Proxy, assert_contains, assert_refused, eventually, get,
};

use super::answers::{check, fault, flow, small_cluster, text, wait_for_faults};

const REDIS_FAULTS: [&str; 4] = ["ais redis", "ks redis", "signaling redis", "turn redis"];
const DATABASE_FAULTS: [&str; 2] = ["ais database", "ks database"];

#[tokio::test(flavor = "multi_thread")]
async fn a_stopped_store_is_named_with_its_effect_and_logs_once_at_each_end() {
    let mut cluster = small_cluster().await;
    let cli = cluster.cli();
    let endpoint = cluster.endpoint_at(&cluster.public(Party::Signaling, 0));
    endpoint.actor("acme+before").await;
    wait_for_faults(&cli, &[]).await;
    let earlier_logs = Cluster::SERVICES.map(|service| cluster.process(service, 0).log());

    cluster.redis.process.kill();
    let status = wait_for_faults(&cli, &REDIS_FAULTS).await;
    let of_signaling = fault(&status, "signaling", "redis");
    assert_eq!(of_signaling["address"], cluster.grpc(Party::Signaling, 0));
    assert_contains(text(of_signaling, "effect"), "only through its own replica");
    assert_contains(text(of_signaling, "remedy"), "cache.url");

    cluster.postgres.crash().await;
    let mut both = [REDIS_FAULTS.as_slice(), &DATABASE_FAULTS].concat();
    both.sort();
    wait_for_faults(&cli, &both).await;

    // The outage goes on, with traffic, for longer than it takes a hop to be called faulty.
    eventually("the outage has lasted", async || {
        let registration = endpoint.try_actor("acme+during").await;
        assert_refused(registration, 503, "ais cannot reach its database");

        let status = wait_for_faults(&cli, &both).await;
        fault(&status, "ais", "database")["seconds"].as_u64() >= Some(8)
    })
    .await;

    let printed = cli.run("status");
    assert_eq!(printed.code, 1);
    assert_contains(&printed.stdout, "FAULT: database");
    assert_contains(
        &printed.stdout,
        "What no longer works: Actors cannot register",
    );
    assert_contains(&printed.stdout, "What to do: Repair the database");

    assert!(cluster.all_are_live().await);
    for service in Cluster::SERVICES {
        let readiness = format!("{}/readyz", cluster.replica(service, 0).ops_url);
        assert_eq!(get(&readiness).await.unwrap().status, 200);
    }
    assert_eq!(healthy_gauge(&cluster, "database").await, 0.0);
    assert_eq!(healthy_gauge(&cluster, "hop:ks").await, 1.0);

    cluster.postgres.resume().await;
    cluster.redis.restart().await;
    wait_for_faults(&cli, &[]).await;
    eventually("the gauge follows", async || {
        healthy_gauge(&cluster, "database").await == 1.0
    })
    .await;

    for (service, earlier) in Cluster::SERVICES.into_iter().zip(earlier_logs) {
        let log = cluster.process(service, 0).log();
        let dependencies: &[&str] = match service {
            Party::Ks | Party::Ais => &["Redis", "the database"],
            _ => &["Redis"],
        };
        assert_logs_only_faults_with(&log[earlier.len()..], dependencies);
    }
}

/// The value of `dependency_healthy` at ais.
async fn healthy_gauge(cluster: &Cluster, dependency: &str) -> f64 {
    let metrics = cluster.metrics(Party::Ais, 0).await;
    let labels = [("service", "ais"), ("dependency", dependency)];
    metrics.sum("dependency_healthy", &labels)
}

/// Asserts that each fault has one line for its beginning and one for its end, and that nothing
/// else is a warning or an error.
#[track_caller]
fn assert_logs_only_faults_with(log: &str, dependencies: &[&str]) {
    let count = |words: &str| log.matches(words).count();
    for dependency in dependencies {
        let begun = count(&format!("a fault with {dependency} has begun"));
        let ended = count(&format!("the fault with {dependency} has ended"));
        assert_eq!([begun, ended], [1, 1], "{dependency}: {log}");
    }
    assert_eq!(count("WARN") + count("ERROR"), dependencies.len(), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_that_refuses_or_hangs_under_a_registration_is_blamed() {
    let postgres = Postgres::start(None).await;
    let server = format!("127.0.0.1:{}", postgres.port);
    let network = Proxy::to(std::slice::from_ref(&server)).await;
    let direct_url = postgres.database("mesh").await;
    let url = direct_url.replace(&server, &network.address.to_string());
    let dev = Dev::start(&[&format!("store.url={url}")]);
    dev.actor("acme+before").await;

    // The database goes on answering, so only the registrations show that something is wrong.
    before_each_registration(&postgres, "RAISE disk_full").await;
    assert_check_blames_the_database(&dev);

    before_each_registration(&postgres, "PERFORM pg_sleep(60)").await;
    assert_check_blames_the_database(&dev);
    wait_for_faults(&dev.cli, &["ais database"]).await;

    network.stall();
    wait_for_faults(&dev.cli, &DATABASE_FAULTS).await;
    let registration = dev.try_actor("acme+during").await;
    assert_refused(registration, 503, "ais cannot reach its database");
    wait_for_faults(&dev.cli, &DATABASE_FAULTS).await;
}

/// Has PostgreSQL run a statement of PL/pgSQL before it stores an actor.
async fn before_each_registration(postgres: &Postgres, statement: &str) {
    let sql = format!(
        "CREATE OR REPLACE FUNCTION obstruct() RETURNS trigger LANGUAGE plpgsql \
         AS 'BEGIN {statement}; RETURN NEW; END'; \
         CREATE OR REPLACE TRIGGER obstruct BEFORE INSERT ON ais_actors \
         FOR EACH ROW EXECUTE FUNCTION obstruct()"
    );
    postgres.query("mesh", &sql).await;
}

#[track_caller]
fn assert_check_blames_the_database(dev: &Dev) {
    let report = check(&dev.cli, "--no-rotate");
    for name in ["sealed registration", "signed registration"] {
        let registration = flow(&report, name);
        assert_eq!(registration["hop"], "ais → database", "{report}");
        assert_contains(text(registration, "problem"), "its database");
    }
}
