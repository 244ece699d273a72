//! Everything that depends on the time, on a clock that the test moves.

use actrix_client::{Connection, Identity, Socket};
use actrix_proto::mesh::{
    CreateRealmRequest, RotateRealmSecretRequest, UpdateRealmRequest,
    realm::{Admission, Status},
};
use actrix_tests::*;

const DAY: u64 = 86_400;

#[tokio::test(flavor = "multi_thread")]
async fn a_credential_is_warned_five_minutes_ahead_and_refused_at_its_last_second() {
    let mesh = Embedded::start(DAY).await;
    let (mut sealed, mut signed) = (mesh.actor("acme+a").await, mesh.actor("acme:a:1").await);
    let mut states = Vec::new();
    for seconds in [3298, 1, 1, 299, 1, 1] {
        mesh.advance(seconds);
        let state = |outcome: Result<bool, actrix_client::Error>| {
            outcome.map_err(|error| error.code().unwrap())
        };
        states.push([
            state(ping(&mut sealed).await),
            state(ping(&mut signed).await),
        ]);
    }
    let (fine, warned, refused) = (Ok(false), Ok(true), Err(401));
    assert_eq!(
        states,
        [
            [fine, fine],
            [fine, warned],
            [warned, warned],
            [warned, warned],
            [warned, refused],
            [refused, refused]
        ]
    );

    assert_refused(sealed.renew().await, 401, "expired");
    assert_refused(sealed.reconnect().await, 401, "expired");
    signed.renew().await.unwrap();
    assert!(
        !ping(&mut signed).await.unwrap(),
        "the socket stayed open, and takes the new credential"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_is_replaced_on_schedule_verifies_through_tolerance_and_is_swept() {
    let mesh = Embedded::start(1000).await;
    mesh.advance(749);
    let mut actors = [mesh.actor("acme+a").await, mesh.actor("acme:a:1").await];
    assert_eq!(mesh.key_ids().await, [1]);
    mesh.advance(1);
    eventually("the key is replaced", async || {
        mesh.key_ids().await == [1, 2]
    })
    .await;
    eventually("the new key is in use", async || {
        mesh.actor("acme:a:1").await.identity().credential.key().0 == 2
    })
    .await;
    for (seconds, warned) in [(250, false), (1, true)] {
        mesh.advance(seconds);
        for actor in &mut actors {
            assert_eq!(ping(actor).await.unwrap(), warned);
            actor.reconnect().await.unwrap();
        }
    }
    for actor in &mut actors {
        actor.renew().await.unwrap();
        assert_eq!(
            (
                actor.identity().credential.key().0,
                ping(actor).await.unwrap()
            ),
            (2, false)
        );
    }
    mesh.advance(3600);
    eventually("the dead key is swept", async || {
        mesh.key_ids().await == [2, 3]
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_ks_issuing_goes_on_until_the_key_expires_and_then_fails_with_503() {
    let mesh = Embedded::start(1000).await;
    let mut early = mesh.actor("acme:a:1").await;
    mesh.stop_ks().await;
    mesh.advance(1000);
    mesh.actor("acme+a").await;
    mesh.advance(1);
    for named in GENERATIONS {
        assert_refused(
            mesh.try_actor(&named("a")).await,
            503,
            "the key has expired",
        );
    }
    assert!(ping(&mut early).await.unwrap());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_socket_with_a_stale_credential_is_pending_until_a_message_brings_a_live_one() {
    // First its credential has expired, and then its key is gone as well.
    for (key_ttl, wait) in [(DAY, 3600), (1000, 5000)] {
        let mesh = Embedded::start(key_ttl).await;
        let first = mesh
            .callee("acme:callee:1", "acme:caller:1")
            .await
            .identity()
            .clone();
        mesh.advance(wait);
        let mut current = first.clone();
        eventually("it renews", async || {
            current.renew(&mesh.mesh).await.is_ok()
        })
        .await;
        let (mut caller, mut live) = (
            mesh.actor("acme:caller:1").await,
            Connection::open(&mesh.mesh, current).await.unwrap(),
        );

        let mut pending = Connection::open(&mesh.mesh, first.clone()).await.unwrap();
        assert_refused(ping(&mut pending).await, 401, "expired");
        relay(&mut caller, &mut live)
            .await
            .expect("it displaced nobody");
        pending.renew().await.unwrap();
        ping(&mut pending).await.unwrap();
        assert_eq!(closed(&mut live).await.0, 1008);
        relay(&mut caller, &mut pending).await.unwrap();

        drop(pending);
        let mut silent = Connection::open(&mesh.mesh, first.clone()).await.unwrap();
        eventually("it is not listed", async || {
            !finds(&mut caller, &first.id).await
        })
        .await;
        mesh.advance(121);
        assert_eq!(
            closed(&mut silent).await,
            (1008, "no live credential".into())
        );

        let revocation = actrix_proto::mesh::RevokeActorRequest {
            actor_id: first.id.to_string(),
        };
        mesh.admin.clone().revoke_actor(revocation).await.unwrap();
        eventually("it is refused at the door", async || {
            Connection::open(&mesh.mesh, first.clone())
                .await
                .is_err_and(|error| error.code() == Some(401))
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_browser_has_time_to_renew_at_its_own_slow_pace_however_short_the_heartbeat() {
    let mesh = Embedded::with_heartbeat(DAY, 1).await;
    let open = CreateRealmRequest {
        name: "web".into(),
        admission: Admission::Open.into(),
        ..Default::default()
    };
    mesh.admin.clone().create_realm(open).await.unwrap();
    let (mut browser, mut native) = (
        mesh.in_realm(2, "").actor("acme:a:1").await,
        mesh.actor("acme:a:1").await,
    );
    for seconds in [3600, 25] {
        mesh.advance(seconds);
        // The sweep that closes a nameless socket has looked at the others too.
        let mut nameless = Socket::open(&mesh.mesh, &[]).await.unwrap();
        mesh.advance(31);
        assert!(nameless.receive().await.is_err());
    }
    assert_eq!(closed(&mut native).await.0, 1008);
    browser.renew().await.unwrap();
    ping(&mut browser).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_expired_credential_in_a_suspended_realm_prompts_no_renewal() {
    let mesh = Embedded::start(DAY).await;
    let mut actor = mesh.actor("acme:a:1").await;
    let suspend = UpdateRealmRequest {
        realm_id: 1,
        status: Some(Status::Suspended.into()),
        ..Default::default()
    };
    mesh.admin.clone().update_realm(suspend).await.unwrap();
    eventually("it is suspended", async || ping(&mut actor).await.is_err()).await;
    mesh.advance(3600);
    assert_refused(ping(&mut actor).await, 403, "suspended");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_token_gets_one_successor_and_a_lost_reply_is_harmless() {
    let mesh = Embedded::start(0).await;
    let first = Identity::register(&mesh.mesh, &mesh.registration("acme:a:1"))
        .await
        .unwrap();
    let token_from = async |identity: &Identity| {
        let mut renewed = identity.clone();
        renewed.renew(&mesh.mesh).await.map(|()| renewed)
    };
    mesh.advance(18 * 3600 - 1);
    assert_eq!(
        token_from(&first).await.unwrap().renewal_token,
        first.renewal_token
    );
    mesh.advance(1);
    let (lost, second) = (
        token_from(&first).await.unwrap(),
        token_from(&first).await.unwrap(),
    );
    assert!(
        lost.renewal_token == second.renewal_token && second.renewal_token != first.renewal_token
    );
    mesh.advance(6 * 3600 + 1);
    assert_refused(token_from(&first).await, 401, "renewal token");
    assert_eq!(
        token_from(&second).await.unwrap().renewal_token,
        second.renewal_token
    );
    mesh.advance(DAY);
    assert_refused(token_from(&second).await, 401, "expired");

    let stored = ["ais.db", "ais.db-wal"]
        .map(|name| std::fs::read(mesh.directory().join(name)).unwrap())
        .concat();
    for secret in [
        &first.renewal_token[..],
        &second.renewal_token,
        mesh.secret.as_bytes(),
    ] {
        assert!(
            !stored.windows(secret.len()).any(|window| window == secret),
            "a secret is stored in clear"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rotated_realm_secret_admits_through_its_overlap() {
    let mesh = Embedded::start(DAY).await;
    let rotated = mesh
        .admin
        .clone()
        .rotate_realm_secret(RotateRealmSecretRequest {
            realm_id: 1,
            overlap: 100,
            secret: None,
        })
        .await
        .unwrap();
    mesh.advance(99);
    let mut sealed = mesh.actor("acme+a").await;
    mesh.advance(1);
    assert_refused(
        mesh.try_actor("acme:a:1").await,
        403,
        "secret of realm 1 is wrong",
    );
    assert_refused(sealed.reconnect().await, 403, "secret of realm 1 is wrong");
    mesh.in_realm(1, &rotated.get_ref().secret)
        .actor("acme:a:1")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_actor_is_unlisted_until_it_pings_and_a_nameless_socket_is_closed() {
    let mesh = Embedded::start(DAY).await;
    let (mut callee, mut caller) = (
        mesh.callee("acme:callee:1", "acme:caller:1").await,
        mesh.actor("acme:caller:1").await,
    );
    let mut nameless = Socket::open(&mesh.mesh, &[]).await.unwrap();
    mesh.advance(90);
    assert!(matches!(
        nameless.receive().await,
        Err(actrix_client::Error::Closed { code: 1008, .. })
    ));
    assert!(
        finds(&mut caller, callee.id()).await,
        "three heartbeats may be missed"
    );
    mesh.advance(1);
    eventually("it is unlisted", async || {
        !finds(&mut caller, callee.id()).await
    })
    .await;
    ping(&mut callee).await.unwrap();
    assert!(finds(&mut caller, callee.id()).await);

    mesh.advance(91);
    eventually("it is unlisted again", async || {
        !finds(&mut caller, callee.id()).await
    })
    .await;
    let mut newer = Connection::open(&mesh.mesh, callee.identity().clone())
        .await
        .unwrap();
    let mut target = mesh.callee("acme:target:1", "acme:callee:1").await;
    callee
        .relay(target.id(), &candidate("stale"))
        .await
        .unwrap();
    assert_eq!(
        closed(&mut callee).await.0,
        1008,
        "the older socket does not get its place back"
    );
    assert_no_event(&mut target).await;
    relay(&mut caller, &mut newer).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_made_in_one_second_are_told_apart_by_their_age() {
    let mesh = Embedded::start(DAY).await;
    let mut issued = Vec::new();
    for _ in 0..3 {
        issued.push(mesh.actor("acme:a:1").await.identity().clone());
        mesh.admin
            .clone()
            .rotate_key(actrix_proto::mesh::RotateKeyRequest {})
            .await
            .unwrap();
    }
    let keys = mesh
        .admin
        .clone()
        .list_keys(actrix_proto::mesh::ListKeysRequest {})
        .await
        .unwrap()
        .into_inner()
        .into();
    for identity in issued {
        let expires_at: u64 = identity
            .turn_username
            .split(':')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        assert_eq!(
            actrix_identity::turn::key_at(&keys, expires_at - 3600)
                .unwrap()
                .id,
            identity.credential.key()
        );
    }
}
