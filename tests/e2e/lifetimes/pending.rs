//! The steps of the test of pending connections.
//!
//! A connection is pending while it has shown only a stale credential. It stays open so that the
//! actor can renew, but it is not listed and displaces no other connection.

use std::time::Duration;

use actrix_client::{Connection, Identity};
use actrix_proto::mesh::RevokeActorRequest;
use actrix_tests::{Embedded, assert_refused, closed, deliver_signal, eventually, finds, ping};

/// Starts a mesh whose keys live for `key_ttl`, and connects with a credential that is `age` old.
pub(super) async fn check_stale_credential(key_ttl: Duration, age: Duration) {
    let mesh = Embedded::start(key_ttl).await;
    let callee = mesh.callee("acme:callee:1", "acme:caller:1").await;
    let stale = callee.identity().clone();
    drop(callee);
    mesh.advance(age);

    // If the key has expired, renewal works only once ais has had a new one made.
    let mut renewed = stale.clone();
    eventually("it renews", async || {
        renewed.renew(&mesh.mesh).await.is_ok()
    })
    .await;
    let mut caller = mesh.actor("acme:caller:1").await;
    let mut live = Connection::open(&mesh.mesh, renewed).await.unwrap();

    displaces_the_live_connection_only_after_renewing(&mesh, &stale, &mut caller, &mut live).await;
    is_closed_if_it_never_renews(&mesh, &stale, &mut caller).await;
    cannot_connect_once_revoked(&mesh, &stale).await;
}

async fn displaces_the_live_connection_only_after_renewing(
    mesh: &Embedded,
    stale: &Identity,
    caller: &mut Connection,
    live: &mut Connection,
) {
    let mut pending = Connection::open(&mesh.mesh, stale.clone()).await.unwrap();
    assert_refused(ping(&mut pending).await, 401, "expired");
    let outcome = deliver_signal(caller, live).await;
    outcome.expect("it displaced nobody");

    pending.renew().await.unwrap();
    ping(&mut pending).await.unwrap();
    assert_eq!(closed(live).await.code, 1008);
    deliver_signal(caller, &mut pending).await.unwrap();
}

async fn is_closed_if_it_never_renews(mesh: &Embedded, stale: &Identity, caller: &mut Connection) {
    let mut pending = Connection::open(&mesh.mesh, stale.clone()).await.unwrap();
    eventually("it is not listed", async || !finds(caller, &stale.id).await).await;

    // This is one second more than a pending connection is given.
    mesh.advance(Duration::from_secs(121));
    let close = closed(&mut pending).await;
    assert_eq!(close.code, 1008);
    assert_eq!(close.reason, "no live credential");
}

async fn cannot_connect_once_revoked(mesh: &Embedded, stale: &Identity) {
    let revocation = RevokeActorRequest {
        actor_id: stale.id.to_string(),
    };
    mesh.admin.clone().revoke_actor(revocation).await.unwrap();

    eventually("it is refused when it connects", async || {
        let outcome = Connection::open(&mesh.mesh, stale.clone()).await;
        outcome.is_err_and(|error| error.code() == Some(401))
    })
    .await;
}
