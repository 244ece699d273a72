//! A URL with several hosts finds the primary, whatever has become of the one before it.

use actrix_store::Location;
use actrix_tests::{Dev, Postgres, Proxy, eventually};

use super::follower::Follower;

/// Syncing a new copy of the files would take most of a test's time.
const NO_FSYNC: &str = "fsync=off";

/// The URL of the database `mesh` on two hosts of loopback.
fn url_of(first_port: u16, second_port: u16) -> String {
    format!("postgres://mesh:pg-hunter2@127.0.0.1:{first_port},127.0.0.1:{second_port}/mesh")
}

async fn promote(standby: &Postgres) {
    assert_eq!(standby.query("mesh", "SELECT pg_promote()").await, ["t"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_mesh_moves_to_a_promoted_standby_though_the_first_host_never_answers() {
    let primary = Postgres::start_with(None, &[NO_FSYNC]).await;
    primary.database("mesh").await;
    let standby = primary.start_standby(&[NO_FSYNC]).await;
    let network = Proxy::to(&[format!("127.0.0.1:{}", primary.port)]).await;
    let url = url_of(network.address.port(), standby.port);
    let mut dev = Dev::start(&[&format!("store.url={url}?target_session_attrs=read-write")]);
    dev.cli.ok("realm create before");

    let position = primary.query("mesh", "SELECT pg_current_wal_lsn()").await;
    let has_replayed = format!("SELECT pg_last_wal_replay_lsn() >= '{}'", position[0]);
    eventually("the standby has caught up", async || {
        standby.query("mesh", &has_replayed).await == ["t"]
    })
    .await;
    network.stall();
    promote(&standby).await;

    eventually("both services have found the new primary", async || {
        dev.process.log().matches("database has ended").count() >= 2
    })
    .await;
    dev.cli.ok("realm create after");
    dev.actor("acme:a:1").await;
    let realms = "SELECT count(*) FROM ais_realms";
    assert_eq!(standby.query("mesh", realms).await, ["3"]);
    assert_eq!(primary.query("mesh", realms).await, ["2"]);

    dev.restart();
    dev.actor("acme:a:1").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_only_standby_is_a_fault_until_some_host_takes_writes() {
    let mut primary = Postgres::start_with(None, &[NO_FSYNC]).await;
    let url = primary.database("mesh").await;
    Follower::start(&Location::parse(&url, None).unwrap()).await;
    let standby = primary.start_standby(&[NO_FSYNC]).await;
    let location = Location::parse(&url_of(primary.port, standby.port), None).unwrap();
    let follower = Follower::start(&location).await;

    primary.crash().await;
    follower.reports("read-only").await;
    assert!(follower.revisions.borrow().is_some());

    primary.resume().await;
    follower.recovers().await;

    primary.crash().await;
    follower.reports("read-only").await;
    promote(&standby).await;
    follower.recovers().await;
}
