//! What happens to connected actors when an operator revokes them or their key, or suspends their
//! realm.

use std::time::Duration;

use actrix_client::Generation;
use actrix_tests::{Dev, GENERATIONS, assert_refused, closed, eventually, finds, ping, turn};

/// The lifetime that a TURN client asks for when it refreshes its allocation.
const ALLOCATION_LIFETIME: Duration = Duration::from_secs(600);

/// TURN's error code for a request about an allocation that does not exist.
const ALLOCATION_MISMATCH: u16 = 437;

#[tokio::test(flavor = "multi_thread")]
async fn revoking_an_actor_closes_its_socket_and_its_relay_and_refuses_its_renewal() {
    let dev = Dev::start(&[]);

    for type_named in GENERATIONS {
        let mut actor = dev.actor(&type_named("a")).await;
        let mut bystander = dev.actor(&type_named("a")).await;
        let mut turn_client = turn::Client::udp(dev.turn(), actor.identity());
        turn_client.allocate().unwrap();

        dev.cli.ok(&format!("actor revoke {}", actor.id()));

        let close = closed(&mut actor).await;
        assert_eq!(close.code, 1008);
        assert_eq!(close.reason, "the actor has been revoked");
        assert_refused(actor.reconnect().await, 401, "revoked");

        eventually("the allocation ends", async || {
            turn_client.refresh(ALLOCATION_LIFETIME) == Err(ALLOCATION_MISMATCH)
        })
        .await;
        assert_eq!(turn_client.allocate(), Err(401));

        // A sealed actor renews over its connection, so it cannot even ask.
        if actor.id().generation() == Generation::Signed {
            assert_refused(actor.renew().await, 401, "revoked");
        }

        ping(&mut bystander).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn revoking_a_key_ends_its_credentials_and_a_signed_actor_renews_its_way_back() {
    let dev = Dev::start(&[]);
    let mut sealed = dev.actor("acme+old").await;
    let mut signed = dev.callee("acme:callee:1", "acme:caller:1").await;

    let keys = dev.cli.json("keys revoke 1");
    assert_eq!(keys[0]["state"], "revoked");
    assert_eq!(keys[1]["issuing"], true);

    // A sealed actor renews by showing its credential, so it has no way back.
    eventually("the key has ended", async || {
        ping(&mut sealed).await.is_err()
    })
    .await;
    assert_refused(ping(&mut sealed).await, 401, "key has been revoked");
    assert_refused(sealed.renew().await, 401, "key has been revoked");

    // A signed actor renews with its renewal token, which does not depend on the key.
    let mut caller = dev.actor("acme:caller:1").await;
    eventually("the callee is unlisted", async || {
        !finds(&mut caller, signed.id()).await
    })
    .await;
    signed.renew().await.unwrap();
    ping(&mut signed).await.unwrap();
    assert!(finds(&mut caller, signed.id()).await);

    dev.cli.fails("keys revoke 9", "there is no key 9");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_suspended_realm_is_refused_on_open_sockets_until_it_is_resumed() {
    let dev = Dev::start(&[]);
    let mut actor = dev.actor("acme:a:1").await;

    dev.cli.ok("realm suspend 1");
    eventually("pings are refused", async || {
        let outcome = ping(&mut actor).await;
        outcome.is_err_and(|error| error.code() == Some(403))
    })
    .await;

    dev.cli.ok("realm resume 1");
    eventually("pings are answered", async || {
        ping(&mut actor).await.is_ok()
    })
    .await;
}
