//! A replica that is alive but cannot be reached is a fault. One that has died is none.

use actrix_rpc::Party::Signaling;
use actrix_tests::{Proxy, eventually};

use super::mesh::{self, NewWarnings, assert_one_mesh, log_lines, wait_until_replicas_seen};

#[tokio::test(flavor = "multi_thread")]
async fn a_replica_that_holds_a_lease_but_cannot_be_reached_is_one_fault() {
    // Replica 1 advertises an address on which nothing listens yet.
    let mut cluster = mesh::plan().await;
    let settings = &mut cluster.replica(Signaling, 1).settings;
    settings.push("signaling.advertise=127.0.0.2".to_owned());
    let real_address = cluster.grpc(Signaling, 1);
    let advertised = real_address.replace("127.0.0.1", "127.0.0.2");
    mesh::launch(&mut cluster).await;

    let cause = format!("the replica at {advertised} holds a lease, but cannot be reached");
    let signaling = cluster.process(Signaling, 0);
    eventually(&cause, async || signaling.log().contains(&cause)).await;

    let proxy = Proxy::on(&advertised, &[real_address]).await;
    eventually("the fault has ended", async || {
        signaling.log().contains("the other replicas has ended")
    })
    .await;
    let mut about_it = log_lines(signaling, "WARN");
    about_it.retain(|line| line.contains(&advertised));
    assert_eq!(about_it.len(), 1, "{about_it:#?}");
    assert_one_mesh(&cluster).await;

    let warnings = NewWarnings::of(cluster.process(Signaling, 0));
    cluster.kill(Signaling, 1);
    drop(proxy);
    wait_until_replicas_seen(&cluster, 0, 1).await;
    assert_eq!(warnings.read(cluster.process(Signaling, 0)), [""; 0]);
}
