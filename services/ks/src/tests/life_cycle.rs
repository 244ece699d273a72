//! A key's life: it is made once, expires, is tolerated, and is deleted or revoked.

use std::time::Duration;

use actrix_identity::{KeyId, KeyInfo, KeyState};
use actrix_store::Error;
use actrix_time::Clock;
use tokio::task::JoinSet;

use super::fixture::{Fixture, SECOND, START, TOLERANCE, TTL, bundle, generate};

#[tokio::test(flavor = "multi_thread")]
async fn a_new_key_is_listed_with_the_configured_life() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;

    let index = keys.generate(None).await.unwrap();

    let expected = KeyInfo {
        id: KeyId(1),
        created_at: START,
        expires_at: Some(START + TTL),
        tolerance: TOLERANCE,
        revoked: false,
    };
    assert_eq!(index.keys, [expected]);
    assert_eq!(index.revision, 1);
    assert_eq!(keys.index().await.unwrap(), index);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_is_handed_out_through_its_tolerance_and_is_then_swept() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    let id = generate(&keys).await;

    fixture.clock.advance(TTL + TOLERANCE);
    keys.sweep().await.unwrap();
    assert!(bundle(&keys, id).await.is_some());
    assert_eq!(keys.index().await.unwrap().revision, 1);

    fixture.clock.advance(SECOND);
    assert!(bundle(&keys, id).await.is_none());

    keys.sweep().await.unwrap();
    let index = keys.index().await.unwrap();
    assert!(index.keys.is_empty());
    assert_eq!(index.revision, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_id_of_a_swept_key_is_not_used_again() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    generate(&keys).await;
    fixture.clock.advance(TTL + TOLERANCE + SECOND);
    keys.sweep().await.unwrap();

    assert_eq!(keys.index().await.unwrap().newest, KeyId(1));
    assert_eq!(generate(&keys).await, KeyId(2));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_without_an_expiry_lives_until_it_is_replaced() {
    let mut fixture = Fixture::new();
    fixture.lifetime.ttl = None;
    let keys = fixture.replica().await;
    let first = generate(&keys).await;

    fixture.clock.advance(Duration::from_secs(1_000_000));
    keys.sweep().await.unwrap();
    assert!(bundle(&keys, first).await.is_some());

    let index = keys.generate(Some(first)).await.unwrap();
    assert_eq!(index.keys[0].expires_at, Some(fixture.clock.now()));
    assert_eq!(index.keys[1].expires_at, None);
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_that_race_to_replace_a_key_rotate_it_once() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    let first = generate(&keys).await;

    let mut replicas = Vec::new();
    for _ in 0..4 {
        replicas.push(fixture.replica().await);
    }
    let mut racing = JoinSet::new();
    for replica in replicas {
        racing.spawn(async move { replica.generate(Some(first)).await.unwrap() });
    }

    for index in racing.join_all().await {
        assert_eq!(index.newest, KeyId(2));
        assert_eq!(index.revision, 2);
    }
    assert_eq!(keys.index().await.unwrap().keys.len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_made_in_one_second_get_different_creation_times() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    generate(&keys).await;

    let index = keys.generate(None).await.unwrap();

    assert_eq!(index.keys[0].created_at, START);
    assert_eq!(index.keys[1].created_at, START + SECOND);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_creation_time_from_a_clock_far_ahead_is_not_followed() {
    let mut fixture = Fixture::new();
    let correct = fixture.replica().await;
    fixture.clock = Clock::manual(START.as_secs() + 3600);
    let ahead = fixture.replica().await;
    generate(&ahead).await;

    let index = correct.generate(None).await.unwrap();

    assert_eq!(index.keys[1].created_at, START);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revoked_key_stays_listed_and_is_not_handed_out() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    let revoked = generate(&keys).await;
    let other = generate(&keys).await;

    let index = keys.revoke(revoked).await.unwrap().unwrap();

    assert_eq!(index.state(revoked, START), KeyState::Revoked);
    assert_eq!(index.revision, 3);
    assert!(bundle(&keys, revoked).await.is_none());
    assert!(bundle(&keys, other).await.is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn revoking_an_unknown_key_changes_nothing() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;

    assert_eq!(keys.revoke(KeyId(7)).await.unwrap(), None);
    assert_eq!(keys.index().await.unwrap().revision, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_key_is_made_beyond_ten_thousand() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    let fill = "WITH RECURSIVE ids(id) AS \
                (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 10000) \
                INSERT INTO ks_keys SELECT id + 100, 0, 0, 0, NULL FROM ids";
    fixture.run_sql(fill).await;

    let refused = keys.generate(None).await.unwrap_err();

    assert!(matches!(refused, Error::NeedsOperator(_)));
    assert_eq!(
        refused.to_string(),
        "ks already holds 10000 keys; wait for old ones to expire"
    );
}
