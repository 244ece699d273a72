//! When the cache asks ks (the key server) for a key, and what it reports if that fails.

use std::pin::pin;

use actrix_identity::{KeyId, Outage};
use actrix_proto::mesh::KeyBundle;
use actrix_rpc::Party;
use futures_util::{FutureExt, future::join_all};

use super::fake_ks::{FakeKs, Fetch};
use crate::{
    KeyCache,
    keys::{
        fetcher::{FETCH_RETRY_INTERVAL, Fetcher},
        index::KnownIndex,
    },
};

const FIRST: KeyId = KeyId(1);
const SECOND: KeyId = KeyId(2);

#[tokio::test]
async fn before_the_index_arrives_the_service_is_not_ready_and_reports_an_outage() {
    let ks = FakeKs::start().await;
    let member = ks.member(Party::Turn);

    // On this single thread, the cache's watch cannot start until the test waits for something.
    let cache = KeyCache::follow(&member, ks.channel(&member), None).unwrap();
    assert_eq!(cache.get(FIRST).await.err(), Some(Outage::KeysNotLoaded));
    assert!(!member.lifecycle.is_ready());

    ks.wait_until_followed_by(&cache).await;
    assert!(member.lifecycle.is_ready());
}

#[tokio::test]
async fn concurrent_misses_cause_one_fetch_and_later_look_ups_none() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let cache = ks.cache(Party::Ais).await;
    assert!(ks.fetches().is_empty());

    let misses = (0..20).map(|_| cache.get(FIRST));
    for key in join_all(misses).await {
        assert!(key.unwrap().is_some());
    }
    assert!(cache.get(FIRST).await.unwrap().is_some());

    assert_eq!(ks.fetches(), [Fetch::Signing(FIRST)]);
}

#[tokio::test]
async fn a_verifier_does_not_ask_for_the_signing_half() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let cache = ks.cache(Party::Turn).await;

    let key = cache.get(FIRST).await.unwrap().unwrap();

    assert!(key.to_bundle().signing.is_none());
    assert_eq!(ks.fetches(), [Fetch::Verifying(FIRST)]);
}

#[tokio::test]
async fn an_unknown_id_within_the_index_is_refused_at_once_without_a_fetch() {
    let ks = FakeKs::start().await;
    ks.add_key_with_id(KeyId(7));
    let cache = ks.cache(Party::Ais).await;

    for id in [KeyId(0), KeyId(6)] {
        let answer = cache.get(id).now_or_never();
        assert!(matches!(answer, Some(Ok(None))), "key {id}");
    }

    assert!(ks.fetches().is_empty());
}

#[tokio::test]
async fn unknown_ids_beyond_the_index_are_refused_after_one_check_without_a_fetch() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let cache = ks.cache(Party::Ais).await;
    let watches_before = ks.watch_count();

    let ids = (2..20).chain([1_000_002, u32::MAX]);
    for answer in join_all(ids.map(|id| cache.get(KeyId(id)))).await {
        assert!(matches!(answer, Ok(None)));
    }

    // The callers after the first may leave a request for one more check behind.
    assert!(ks.watch_count() <= watches_before + 2);
    assert!(ks.fetches().is_empty());
}

#[tokio::test]
async fn an_id_just_ahead_of_the_index_waits_for_the_index() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let cache = ks.cache(Party::Ais).await;

    let mut waiting = pin!(cache.get(SECOND));
    assert!(waiting.as_mut().now_or_never().is_none());
    ks.add_key();
    cache.update_index(ks.index());

    assert!(waiting.await.unwrap().is_some());
}

#[tokio::test]
async fn an_index_that_is_older_than_the_known_one_is_ignored() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let older = ks.index();
    ks.add_key();
    let cache = ks.cache(Party::Ais).await;

    cache.update_index(older);

    assert_eq!(cache.index().newest, SECOND);
}

#[tokio::test]
async fn after_a_failed_fetch_misses_fail_at_once_until_the_retry_interval_has_passed() {
    let ks = FakeKs::start().await;
    let key = ks.add_key();
    // The fetcher is used alone, so that no background task adds fetches of its own.
    let channel = ks.channel(&ks.member(Party::Turn));
    let fetcher = Fetcher::new(Party::Turn, channel, None);
    let index = KnownIndex::new();
    let unavailable = Some(Outage::KeyUnavailable(FIRST));

    ks.set_material(FIRST, None);
    assert_eq!(fetcher.fetch(FIRST, &index).await.err(), unavailable);

    tokio::time::pause();
    ks.set_material(FIRST, Some(key.to_bundle()));
    assert_eq!(fetcher.fetch(FIRST, &index).await.err(), unavailable);
    assert_eq!(ks.fetches().len(), 1);

    tokio::time::advance(FETCH_RETRY_INTERVAL).await;
    tokio::time::resume();
    assert!(fetcher.fetch(FIRST, &index).await.is_ok());
    assert_eq!(ks.fetches().len(), 2);
}

#[tokio::test]
async fn material_that_does_not_parse_is_an_outage() {
    let ks = FakeKs::start().await;
    ks.add_key();
    ks.set_material(FIRST, Some(KeyBundle::default()));
    let cache = ks.cache(Party::Ais).await;

    let outage = cache.get(FIRST).await.err();

    assert_eq!(outage, Some(Outage::KeyMalformed(FIRST)));
}
