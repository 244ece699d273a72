//! Tests everything that depends on the time, on a clock that the test moves.
//!
//! In these meshes a credential lasts for an hour and a renewal token for a day. A key still
//! verifies for an hour after it has expired, and heartbeats are due every 30 s. Close code 1008 is
//! WebSocket's "policy violation".

mod pending;

use std::{fs, time::Duration};

use actrix_client::{Connection, Error, Identity, KeyId, Socket};
use actrix_identity::{KeyIndex, turn::key_at};
use actrix_proto::mesh::{
    CreateRealmRequest, ListKeysRequest, RotateKeyRequest, RotateRealmSecretRequest,
    UpdateRealmRequest,
    realm::{Admission, Status},
};
use actrix_tests::{
    CredentialState, Embedded, GENERATIONS, assert_no_event, assert_refused, candidate, closed,
    deliver_signal, eventually, finds, ping,
};
use actrix_time::UnixTime;

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86_400);

/// A lifetime for keys that is shorter than a credential's.
const SHORT_KEY_TTL: Duration = Duration::from_secs(1000);

/// How a ping ends: with the pong's word on the credential, or with the code of a refusal.
type PingOutcome = Result<CredentialState, u16>;

const FRESH: PingOutcome = Ok(CredentialState::Fresh);
const WARNED: PingOutcome = Ok(CredentialState::NeedsRenewal);
const REFUSED: PingOutcome = Err(401);

async fn ping_outcome(actor: &mut Connection) -> PingOutcome {
    ping(actor).await.map_err(|error| error.code().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_credential_is_warned_five_minutes_ahead_and_refused_at_its_last_second() {
    let mesh = Embedded::start(DAY).await;
    let mut sealed = mesh.actor("acme+a").await;
    let mut signed = mesh.actor("acme:a:1").await;

    // Both credentials expire at 3,600 s. A sealed one is still good in that second and a signed
    // one is not, so the signed actor is always one second ahead.
    mesh.advance(Duration::from_secs(3298));
    assert_eq!(ping_outcome(&mut sealed).await, FRESH);
    assert_eq!(ping_outcome(&mut signed).await, FRESH);

    mesh.advance(SECOND);
    assert_eq!(ping_outcome(&mut sealed).await, FRESH);
    assert_eq!(ping_outcome(&mut signed).await, WARNED);

    mesh.advance(SECOND);
    assert_eq!(ping_outcome(&mut sealed).await, WARNED);
    assert_eq!(ping_outcome(&mut signed).await, WARNED);

    // This brings the clock to 3,599 s.
    mesh.advance(Duration::from_secs(299));
    assert_eq!(ping_outcome(&mut sealed).await, WARNED);
    assert_eq!(ping_outcome(&mut signed).await, WARNED);

    mesh.advance(SECOND);
    assert_eq!(ping_outcome(&mut sealed).await, WARNED);
    assert_eq!(ping_outcome(&mut signed).await, REFUSED);

    mesh.advance(SECOND);
    assert_eq!(ping_outcome(&mut sealed).await, REFUSED);
    assert_eq!(ping_outcome(&mut signed).await, REFUSED);

    // A sealed actor renews with the credential itself, but a signed one has its renewal token.
    assert_refused(sealed.renew().await, 401, "expired");
    assert_refused(sealed.reconnect().await, 401, "expired");
    signed.renew().await.unwrap();
    assert_eq!(
        ping_outcome(&mut signed).await,
        FRESH,
        "the socket stayed open, and takes the new credential"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_is_replaced_on_schedule_verifies_through_tolerance_and_is_swept() {
    let mesh = Embedded::start(SHORT_KEY_TTL).await;

    // A key is replaced when three quarters of its life have passed.
    mesh.advance(Duration::from_secs(749));
    let mut actors = [mesh.actor("acme+a").await, mesh.actor("acme:a:1").await];
    assert_eq!(mesh.key_ids().await, [1]);
    mesh.advance(SECOND);
    eventually("the key is replaced", async || {
        mesh.key_ids().await == [1, 2]
    })
    .await;
    eventually("the new key is in use", async || {
        let newcomer = mesh.actor("acme:a:1").await;
        newcomer.identity().credential.key() == KeyId(2)
    })
    .await;

    // This is the first key's last second.
    mesh.advance(Duration::from_secs(250));
    for actor in &mut actors {
        assert_eq!(ping_outcome(actor).await, FRESH);
        actor.reconnect().await.unwrap();
    }

    // The expired key still verifies, but its actors are told to renew.
    mesh.advance(SECOND);
    for actor in &mut actors {
        assert_eq!(ping_outcome(actor).await, WARNED);
        actor.reconnect().await.unwrap();
    }
    for actor in &mut actors {
        actor.renew().await.unwrap();
        assert_eq!(actor.identity().credential.key(), KeyId(2));
        assert_eq!(ping_outcome(actor).await, FRESH);
    }

    // The first key's tolerance ends, and by then the second key is due to be replaced.
    mesh.advance(HOUR);
    eventually("the dead key is swept", async || {
        mesh.key_ids().await == [2, 3]
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_ks_issuing_goes_on_until_the_key_expires_and_then_fails_with_503() {
    let mesh = Embedded::start(SHORT_KEY_TTL).await;
    let mut early = mesh.actor("acme:a:1").await;
    mesh.stop_ks().await;

    mesh.advance(SHORT_KEY_TTL);
    mesh.actor("acme+a").await;

    mesh.advance(SECOND);
    for type_named in GENERATIONS {
        let outcome = mesh.try_actor(&type_named("a")).await;
        assert_refused(outcome, 503, "the key has expired");
    }
    assert_eq!(ping_outcome(&mut early).await, WARNED);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_socket_with_a_stale_credential_is_pending_until_a_message_brings_a_live_one() {
    // The credential has expired, but its key lives.
    pending::check_stale_credential(DAY, HOUR).await;

    // The credential has expired, and its key is gone as well.
    pending::check_stale_credential(SHORT_KEY_TTL, Duration::from_secs(5000)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_browser_has_time_to_renew_at_its_own_slow_pace_however_short_the_heartbeat() {
    // Browsers ping every 25 s whatever they are told, and only an open realm can have them.
    let heartbeat = SECOND;
    let mesh = Embedded::with_heartbeat(DAY, heartbeat).await;
    let open_realm = CreateRealmRequest {
        name: "web".into(),
        admission: Admission::Open.into(),
        ..Default::default()
    };
    mesh.admin.clone().create_realm(open_realm).await.unwrap();
    let mut browser = mesh.in_realm(2, "").actor("acme:a:1").await;
    let mut native = mesh.actor("acme:a:1").await;

    // Both credentials expire, and then a browser's interval between pings passes.
    mesh.advance(HOUR);
    advance_through_a_sweep(&mesh).await;
    mesh.advance(Duration::from_secs(25));
    advance_through_a_sweep(&mesh).await;

    assert_eq!(closed(&mut native).await.code, 1008);
    browser.renew().await.unwrap();
    ping(&mut browser).await.unwrap();
}

/// Moves the clock by 31 s, and waits until signaling has looked at its connections since.
///
/// A socket that claims no identity is closed after 30 s. The sweep that closes it has looked at
/// the other connections too.
async fn advance_through_a_sweep(mesh: &Embedded) {
    let mut anonymous = Socket::open(&mesh.mesh, &[]).await.unwrap();
    mesh.advance(Duration::from_secs(31));
    assert!(anonymous.receive().await.is_err());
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

    // A 401 would make an SDK try to renew, which cannot help.
    mesh.advance(HOUR);
    assert_refused(ping(&mut actor).await, 403, "suspended");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_token_gets_one_successor_and_a_lost_reply_is_harmless() {
    let keys_never_expire = Duration::ZERO;
    let mesh = Embedded::start(keys_never_expire).await;
    let registration = mesh.registration("acme:a:1");
    let first = Identity::register(&mesh.mesh, &registration).await.unwrap();

    // A renewal replaces the token only in the last quarter of the token's day.
    mesh.advance(18 * HOUR - SECOND);
    let renewed = renew_a_copy(&mesh, &first).await.unwrap();
    assert_eq!(renewed.renewal_token, first.renewal_token);

    // An actor that lost the reply asks again with the old token, and gets the same successor.
    mesh.advance(SECOND);
    let lost = renew_a_copy(&mesh, &first).await.unwrap();
    let second = renew_a_copy(&mesh, &first).await.unwrap();
    assert_eq!(lost.renewal_token, second.renewal_token);
    assert_ne!(second.renewal_token, first.renewal_token);

    // The first token's day ends, and later the second's.
    mesh.advance(6 * HOUR + SECOND);
    assert_refused(renew_a_copy(&mesh, &first).await, 401, "renewal token");
    let renewed = renew_a_copy(&mesh, &second).await.unwrap();
    assert_eq!(renewed.renewal_token, second.renewal_token);
    mesh.advance(DAY);
    assert_refused(renew_a_copy(&mesh, &second).await, 401, "expired");

    // A recent write may still be in SQLite's write-ahead log, so that is searched too.
    let mut stored = fs::read(mesh.directory().join("ais.db")).unwrap();
    stored.extend(fs::read(mesh.directory().join("ais.db-wal")).unwrap());
    for secret in [
        first.renewal_token.as_slice(),
        second.renewal_token.as_slice(),
        mesh.secret.as_bytes(),
    ] {
        let is_stored = stored.windows(secret.len()).any(|window| window == secret);
        assert!(!is_stored, "a secret is stored in clear");
    }
}

/// Renews a copy of an identity, so that the original keeps its renewal token.
async fn renew_a_copy(mesh: &Embedded, identity: &Identity) -> Result<Identity, Error> {
    let mut copy = identity.clone();
    copy.renew(&mesh.mesh).await?;
    Ok(copy)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rotated_realm_secret_admits_through_its_overlap() {
    let mesh = Embedded::start(DAY).await;
    let rotation = RotateRealmSecretRequest {
        realm_id: 1,
        overlap: 100,
        secret: None,
    };
    let mut admin = mesh.admin.clone();
    let rotated = admin.rotate_realm_secret(rotation).await.unwrap();

    // The mesh's own endpoint goes on showing the old secret.
    mesh.advance(Duration::from_secs(99));
    let mut sealed = mesh.actor("acme+a").await;

    mesh.advance(SECOND);
    let outcome = mesh.try_actor("acme:a:1").await;
    assert_refused(outcome, 403, "secret of realm 1 is wrong");
    assert_refused(sealed.reconnect().await, 403, "secret of realm 1 is wrong");

    let with_new_secret = mesh.in_realm(1, &rotated.get_ref().secret);
    with_new_secret.actor("acme:a:1").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_actor_is_unlisted_until_it_pings_and_a_nameless_socket_is_closed() {
    let mesh = Embedded::start(DAY).await;
    let mut callee = mesh.callee("acme:callee:1", "acme:caller:1").await;
    let mut caller = mesh.actor("acme:caller:1").await;
    let mut anonymous = Socket::open(&mesh.mesh, &[]).await.unwrap();

    // The closing of the anonymous socket also shows that a sweep has run at this time.
    mesh.advance(Duration::from_secs(90));
    let received = anonymous.receive().await;
    assert!(matches!(received, Err(Error::Closed { code: 1008, .. })));
    let is_listed = finds(&mut caller, callee.id()).await;
    assert!(is_listed, "three heartbeats may be missed");

    mesh.advance(SECOND);
    eventually("it is unlisted", async || {
        !finds(&mut caller, callee.id()).await
    })
    .await;
    ping(&mut callee).await.unwrap();
    assert!(finds(&mut caller, callee.id()).await);

    mesh.advance(Duration::from_secs(91));
    eventually("it is unlisted again", async || {
        !finds(&mut caller, callee.id()).await
    })
    .await;

    // This time the actor makes a newer connection before the unlisted one speaks again.
    let same_identity = callee.identity().clone();
    let mut newer = Connection::open(&mesh.mesh, same_identity).await.unwrap();
    let mut target = mesh.callee("acme:target:1", "acme:callee:1").await;
    let stale_signal = candidate("stale");
    callee.relay(target.id(), &stale_signal).await.unwrap();
    assert_eq!(
        closed(&mut callee).await.code,
        1008,
        "the older socket does not get its place back"
    );
    assert_no_event(&mut target).await;
    deliver_signal(&mut caller, &mut newer).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_made_in_one_second_are_told_apart_by_their_age() {
    // The clock stands still, so all of these rotations fall within one second.
    let mesh = Embedded::start(DAY).await;
    let mut admin = mesh.admin.clone();
    let mut identities = Vec::new();
    for _ in 0..3 {
        identities.push(mesh.actor("acme:a:1").await.identity().clone());
        admin.rotate_key(RotateKeyRequest {}).await.unwrap();
    }
    let listed = admin.list_keys(ListKeysRequest {}).await.unwrap();
    let keys: KeyIndex = listed.into_inner().into();

    // A signed TURN user name starts with its expiry and names no key, so the relay must work the
    // key out from the time of issue.
    for identity in identities {
        let expiry = identity.turn_username.split(':').next().unwrap();
        let issued_at = UnixTime::from_secs(expiry.parse().unwrap()) - HOUR;
        let key = key_at(&keys, issued_at).unwrap();
        assert_eq!(key.id, identity.credential.key());
    }
}
