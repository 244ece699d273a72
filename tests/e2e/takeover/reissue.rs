//! `POST /ais/reissue`, with which an SDK from 0.5.6 on keeps its id after a long absence.

use std::time::Duration;

use actrix_client::{Connection, Identity};
use actrix_proto::Message;
use actrix_tests::{Embedded, assert_refused, deliver_signal};

use super::steps::{post_reissue, reissue, reissue_request};
use crate::support::identities::disconnect;

const DAY: Duration = Duration::from_secs(86_400);

/// A mesh whose one key never expires, so that moving its clock by weeks needs no rotation.
async fn start_mesh() -> Embedded {
    Embedded::start(Duration::ZERO).await
}

#[tokio::test(flavor = "multi_thread")]
async fn an_actor_keeps_its_id_and_acl_for_thirty_days_after_its_token_expires() {
    let mesh = start_mesh().await;
    let mut echo = disconnect(mesh.callee("acme:echo:1", "acme:caller:1").await);
    let too_late = disconnect(mesh.actor("acme:late:1").await);

    mesh.advance(31 * DAY);
    assert_refused(echo.renew(&mesh.mesh).await, 401, "expired");
    let mut reissued = reissue(&mesh, &echo).await.unwrap();
    assert_ne!(reissued.renewal_token, echo.renewal_token);

    let repeated = reissue(&mesh, &echo).await.unwrap();
    assert_eq!(repeated.renewal_token, reissued.renewal_token);
    reissued.renew(&mesh.mesh).await.unwrap();

    // The request for the reissue had no ACL.
    let mut echo = Connection::open(&mesh.mesh, reissued).await.unwrap();
    let mut caller = mesh.actor("acme:caller:1").await;
    deliver_signal(&mut caller, &mut echo).await.unwrap();

    mesh.advance(Duration::from_secs(1));
    assert_refused(reissue(&mesh, &too_late).await, 422, "renewal_token");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_that_has_not_expired_is_succeeded_from_its_own_expiry() {
    let mesh = start_mesh().await;
    let identity = disconnect(mesh.actor("acme:echo:1").await);

    let body = reissue_request(&mesh, &identity).encode_to_vec();
    let granted = post_reissue(&mesh, body).await.unwrap();

    let expiry = granted.renewal_token_expires_at.unwrap().seconds;
    assert_eq!(expiry, (mesh.clock.now() + 2 * DAY).as_i64());
}

#[tokio::test(flavor = "multi_thread")]
async fn each_fault_of_a_request_has_its_code() {
    let mesh = start_mesh().await;
    let identity = disconnect(mesh.actor("acme:echo:1").await);
    let other: Identity = disconnect(mesh.actor("acme:echo:1").await);
    let good = reissue_request(&mesh, &identity);

    assert_refused(post_reissue(&mesh, vec![0xff]).await, 400, "ReissueRequest");
    assert_refused(post_reissue(&mesh, Vec::new()).await, 400, "actr_id");
    assert_refused(
        reissue(&mesh.in_realm(9, "x"), &identity).await,
        403,
        "does not exist",
    );
    assert_refused(
        reissue(&mesh.in_realm(1, "x"), &identity).await,
        403,
        "wrong",
    );

    let mut other_type = good.clone();
    other_type.registration = Some(mesh.registration("acme:other:1").to_signed());
    assert_refused(
        post_reissue(&mesh, other_type.encode_to_vec()).await,
        400,
        "realm and type",
    );

    // The serial and the token are right, but they belong to an actor of another type.
    let mut renamed = identity.clone();
    renamed.id.actor_type = "acme:other:1".parse().unwrap();
    assert_refused(reissue(&mesh, &renamed).await, 422, "renewal_token");

    for token in [None, Some(vec![1; 31]), Some(other.renewal_token)] {
        let mut request = good.clone();
        request.renewal_token = token;
        assert_refused(
            post_reissue(&mesh, request.encode_to_vec()).await,
            422,
            "renewal_token",
        );
    }

    post_reissue(&mesh, good.encode_to_vec()).await.unwrap();
}
