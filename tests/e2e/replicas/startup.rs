//! Many replicas that start at the same moment set their database up once, and then agree.

use std::collections::HashSet;

use actrix_rpc::Party;
use actrix_tests::{Cluster, eventually, register_many};
use futures_util::future::join_all;
use tonic::Code;

use crate::hops::list_keys_with;

/// How many replicas of ais are started, and how many of ks.
const REPLICAS: usize = 8;

#[tokio::test(flavor = "multi_thread")]
async fn eight_replicas_start_together_on_an_empty_database() {
    let mut cluster = Cluster::plan(REPLICAS, &[]).await;
    for number in 0..REPLICAS {
        cluster.spawn(Party::Ais, number);
        cluster.spawn(Party::Ks, number);
    }
    for number in 0..REPLICAS {
        cluster.ready(Party::Ais, number).await;
        cluster.ready(Party::Ks, number).await;
    }

    assert_database_was_set_up_once(&cluster).await;
    assert_hop_credential_works_at_one_replica_only(&cluster).await;

    cluster.launch(Party::Signaling, 0).await;
    assert_serial_numbers_are_unique(&cluster).await;
}

/// Asserts that each migration ran once, and that there is one key and one realm.
async fn assert_database_was_set_up_once(cluster: &Cluster) {
    let query = "SELECT value FROM ks_counters WHERE name = 'schema' \
                 UNION ALL SELECT value FROM ais_counters WHERE name = 'schema' \
                 UNION ALL SELECT count(*) FROM ks_keys \
                 UNION ALL SELECT count(*) FROM ais_realms";
    assert_eq!(
        cluster.postgres.query("mesh", query).await,
        ["1", "2", "1", "1"]
    );
}

/// Asserts that a credential which one replica of ks has accepted cannot be replayed to another.
async fn assert_hop_credential_works_at_one_replica_only(cluster: &Cluster) {
    let header = cluster.cli().ok("credential actrix.v1.Keys/List");
    let first = cluster.grpc(Party::Ks, 0);
    let second = cluster.grpc(Party::Ks, 1);

    assert_eq!(list_keys_with(&first, &header).await, Code::Ok);
    assert_eq!(
        list_keys_with(&second, &header).await,
        Code::Unauthenticated
    );
}

/// Registers actors until every replica of ais has issued some, and compares their serial numbers.
async fn assert_serial_numbers_are_unique(cluster: &Cluster) {
    let endpoint = cluster.endpoint_at(&cluster.public(Party::Signaling, 0));

    // One batch may not be enough, because a replica that is slow to lease its first serial numbers
    // is passed over for a while.
    let mut serials = Vec::new();
    eventually("every ais has issued", async || {
        for identity in register_many(&[&endpoint], 200).await {
            serials.push(identity.id.serial);
        }
        has_every_ais_issued(cluster).await
    })
    .await;

    let distinct: HashSet<_> = serials.iter().collect();
    assert_eq!(distinct.len(), serials.len());
}

async fn has_every_ais_issued(cluster: &Cluster) -> bool {
    let fetches = (0..REPLICAS).map(|number| cluster.metrics(Party::Ais, number));
    let snapshots = join_all(fetches).await;
    snapshots
        .iter()
        .all(|metrics| metrics.sum("credential_requests_total", &[]) > 0.0)
}
