//! What callers of `actrix.v1.Keys` get, with the handlers called directly.

use std::{sync::Arc, time::Duration};

use actrix_host::Lifecycle;
use actrix_identity::Outage;
use actrix_proto::mesh::{KeyIndex, KeyRequest, ListKeysRequest, keys_server::Keys};
use actrix_rpc::Cause;
use futures_util::StreamExt;
use tokio::time::{Instant, timeout};
use tonic::{Code, Request};

use super::fixture::{Fixture, generate};
use crate::grpc::KeysService;

/// A test fails, and does not hang, if a watch is silent for longer than this.
const WATCH_TIMEOUT: Duration = Duration::from_secs(20);

type Watch = <KeysService as Keys>::WatchStream;

async fn service(fixture: &Fixture) -> KeysService {
    let lifecycle = Lifecycle::default();
    let store = fixture.store().await;
    KeysService {
        keys: Arc::new(fixture.replica().await),
        revisions: store.follow(&lifecycle).await.unwrap(),
        lifecycle,
    }
}

fn key(key_id: u32) -> Request<KeyRequest> {
    Request::new(KeyRequest { key_id })
}

async fn open_watch(service: &KeysService) -> Watch {
    let request = Request::new(ListKeysRequest {});
    service.watch(request).await.unwrap().into_inner()
}

/// The watch's next message, or `None` if it has ended.
async fn next_index(watch: &mut Watch) -> Option<KeyIndex> {
    let message = timeout(WATCH_TIMEOUT, watch.next()).await.unwrap()?;
    Some(message.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_verifying_bundle_is_the_signing_bundle_without_its_signing_keys() {
    let fixture = Fixture::new();
    let service = service(&fixture).await;
    service.replace(key(0)).await.unwrap();

    let mut signing = service.get_signing(key(1)).await.unwrap().into_inner();
    let verifying = service.get_verifying(key(1)).await.unwrap().into_inner();

    assert!(signing.signing.is_some());
    signing.signing = None;
    assert_eq!(verifying, signing);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_key_is_not_found() {
    let fixture = Fixture::new();
    let service = service(&fixture).await;

    let fetched = service.get_verifying(key(7)).await.unwrap_err();
    let revoked = service.revoke(key(7)).await.unwrap_err();

    assert_eq!(fetched.code(), Code::NotFound);
    assert_eq!(revoked.code(), Code::NotFound);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failure_of_the_database_carries_its_cause() {
    let fixture = Fixture::new();
    let service = service(&fixture).await;
    fixture.run_sql("DROP TABLE ks_keys").await;

    let status = service.get_verifying(key(1)).await.unwrap_err();

    let cause = Cause::Outage(Outage::DatabaseNeedsOperator);
    assert_eq!(status.code(), Code::Unavailable);
    assert_eq!(Cause::of(&status), Some(cause));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_sends_the_index_at_once_and_after_a_change_at_another_replica() {
    let fixture = Fixture::new();
    let service = service(&fixture).await;
    let mut watch = open_watch(&service).await;
    assert_eq!(next_index(&mut watch).await.unwrap().newest_id, 0);

    generate(&fixture.replica().await).await;

    assert_eq!(next_index(&mut watch).await.unwrap().newest_id, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_ends_when_the_database_is_lost() {
    let fixture = Fixture::new();
    let service = service(&fixture).await;
    let mut watch = open_watch(&service).await;
    assert!(next_index(&mut watch).await.is_some());

    fixture.run_sql("DROP TABLE ks_counters").await;

    assert_eq!(next_index(&mut watch).await, None);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_ends_when_the_service_stops() {
    let fixture = Fixture::new();
    let service = service(&fixture).await;
    let mut watch = open_watch(&service).await;
    assert!(next_index(&mut watch).await.is_some());

    let deadline = Instant::now() + WATCH_TIMEOUT;
    service.lifecycle.drain(deadline).await;

    assert_eq!(next_index(&mut watch).await, None);
}
