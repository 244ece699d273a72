//! A signaling replica whose watch of ks has stalled, while the key is rotated.

use std::time::Duration;

use actrix_client::{Connection, Identity, KeyId};
use actrix_host::{SecretDir, SecretList};
use actrix_proto::{Message, mesh::KeyIndex};
use actrix_rpc::Party::{Ais, Ks, Signaling};
use actrix_tests::{Cluster, Proxy, assert_refused, eventually};

use super::mesh::{self, throughout, wait_until_replicas_seen};
use crate::support::identities::{disconnect, with_key_id};

/// The key under which signaling's replicas share the index.
const INDEX_KEY: &str = "actrix:v1:cache-signaling:index";

/// Makes signaling's replica 1 reach ks through a proxy, which the test can stall.
async fn put_proxy_before_ks(cluster: &mut Cluster) -> Proxy {
    let proxy = Proxy::to(&[cluster.grpc(Ks, 0)]).await;
    let settings = &mut cluster.replica(Signaling, 1).settings;
    settings.push(format!("ks.address={}", proxy.address));
    proxy
}

/// Rotates the key, and registers an actor at replica 0 under the new one.
async fn rotate_and_register(cluster: &Cluster) -> Identity {
    cluster.cli().ok("keys rotate");
    let [here, _] = cluster.endpoints();
    let identity = disconnect(here.actor("acme:a:1").await);
    assert_eq!(identity.credential.key(), KeyId(2));
    identity
}

#[tokio::test(flavor = "multi_thread")]
async fn a_credential_under_a_key_that_has_not_arrived_gets_503_and_never_401() {
    // Without Redis, the replica has no other way to hear of the key.
    let mut cluster = mesh::plan().await;
    let proxy = put_proxy_before_ks(&mut cluster).await;
    cluster
        .replica(Signaling, 1)
        .settings
        .push("cache.url=".to_owned());
    for (service, number) in [(Ks, 0), (Ais, 0), (Signaling, 0), (Signaling, 1)] {
        cluster.launch(service, number).await;
    }
    wait_until_replicas_seen(&cluster, 1, 1).await;
    let [_, lagging] = cluster.endpoints();

    proxy.stall();
    let identity = rotate_and_register(&cluster).await;
    let far_ahead = with_key_id(&identity, KeyId(1_000_002));
    let (shown, shown_far_ahead, granted) = tokio::join!(
        Connection::open(&lagging.mesh, identity.clone()),
        Connection::open(&lagging.mesh, far_ahead.clone()),
        lagging.try_actor("acme+a"),
    );
    assert_refused(shown, 503, "key 2");
    assert_refused(shown_far_ahead, 503, "key 1000002");
    assert_refused(granted, 503, "key 2");

    proxy.resume();
    eventually("the credential is accepted", async || {
        let outcome = Connection::open(&lagging.mesh, identity.clone()).await;
        if outcome.is_ok() {
            return true;
        }
        assert_refused(outcome, 503, "key 2");
        false
    })
    .await;
    assert_refused(
        Connection::open(&lagging.mesh, far_ahead).await,
        401,
        "unknown",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_index_in_redis_goes_back_only_if_ks_has() {
    let mut cluster = mesh::plan().await;
    let proxy = put_proxy_before_ks(&mut cluster).await;
    mesh::launch(&mut cluster).await;
    let secret_dir = SecretDir::new(cluster.secrets.path());
    let secrets = secret_dir.watch("cache-signaling").unwrap().get();

    proxy.stall();
    let identity = rotate_and_register(&cluster).await;
    eventually("the new index is in Redis", async || {
        stored_index(&cluster, &secrets).await.newest_id == 2
    })
    .await;

    // Each replica writes every two seconds.
    throughout(Duration::from_secs(3), async || {
        assert_eq!(stored_index(&cluster, &secrets).await.newest_id, 2);
    })
    .await;
    let [_, lagging] = cluster.endpoints();
    Connection::open(&lagging.mesh, identity).await.unwrap();

    // An index from before a restore has a revision that ks has not reached.
    cluster.kill(Signaling, 1);
    let current = stored_index(&cluster, &secrets).await;
    let from_before_restore = KeyIndex {
        revision: current.revision + 100,
        ..current.clone()
    };
    let encrypted = secrets.encrypt(INDEX_KEY, &from_before_restore.encode_to_vec());
    cluster.redis.set(INDEX_KEY, &encrypted).await;
    eventually("the index is that of ks again", async || {
        stored_index(&cluster, &secrets).await == current
    })
    .await;
}

/// The index in Redis, or an empty one if there is none yet.
async fn stored_index(cluster: &Cluster, secrets: &SecretList) -> KeyIndex {
    let encrypted: Option<Vec<u8>> = cluster.redis.run(&format!("GET {INDEX_KEY}")).await;
    let Some(encrypted) = encrypted else {
        return KeyIndex::default();
    };
    let encoded = secrets.decrypt(INDEX_KEY, &encrypted).unwrap();
    KeyIndex::decode(encoded.as_slice()).unwrap()
}
