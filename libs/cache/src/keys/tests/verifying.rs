//! Which credentials verify, as their keys expire, are revoked, or are lost in a restore.

use std::time::Duration;

use actrix_identity::{Credential, Key, KeyId, Outage, Psk, Refusal};
use actrix_rpc::Party;
use actrix_time::UnixTime;

use super::fake_ks::{FakeKs, KEY_TTL, TOLERANCE};
use crate::VerifyError;

const SIGNED_ACTOR: &str = "1@1/acme:echo:1";
const SEALED_ACTOR: &str = "1@1:acme+echo";
/// The credentials outlast their keys in every test.
const VALID_UNTIL: UnixTime = UnixTime::from_secs(1_800_000_000);

fn signed_by(key: &Key) -> Credential {
    let actor = SIGNED_ACTOR.parse().unwrap();
    key.sign(&actor, VALID_UNTIL).unwrap()
}

fn sealed_by(key: &Key) -> Credential {
    let actor = SEALED_ACTOR.parse().unwrap();
    key.seal(&actor, &Psk::random(), VALID_UNTIL).unwrap()
}

/// The error for a credential that is refused with a 401 and these words.
fn refused(message: &'static str) -> Option<VerifyError> {
    Some(VerifyError::Refused(Refusal::unauthenticated(message)))
}

#[tokio::test]
async fn genuine_credentials_of_both_generations_verify() {
    let ks = FakeKs::start().await;
    let key = ks.add_key();
    let cache = ks.cache(Party::Signaling).await;

    let signed = cache.verify(signed_by(&key)).await.unwrap();
    let sealed = cache.verify(sealed_by(&key)).await.unwrap();

    assert_eq!(signed.actor.to_string(), SIGNED_ACTOR);
    assert_eq!(sealed.actor.to_string(), SEALED_ACTOR);
}

#[tokio::test]
async fn credentials_from_another_key_with_the_same_id_are_refused() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let cache = ks.cache(Party::Signaling).await;
    let foreign = Key::generate(KeyId(1));

    for credential in [signed_by(&foreign), sealed_by(&foreign)] {
        let error = cache.verify(credential).await.err();
        assert_eq!(error, refused("the credential was not issued by this mesh"));
    }
}

#[tokio::test]
async fn a_key_in_memory_verifies_through_its_tolerance_and_no_longer() {
    let ks = FakeKs::start().await;
    let key = ks.add_key();
    let cache = ks.cache(Party::Signaling).await;
    // A fetch that was in flight while the clock jumped would have an expired hop credential.
    assert!(cache.verify(signed_by(&key)).await.is_ok());

    ks.clock.advance(KEY_TTL + TOLERANCE);
    assert!(cache.verify(signed_by(&key)).await.is_ok());

    ks.clock.advance(Duration::from_secs(1));
    assert_eq!(
        cache.verify(signed_by(&key)).await.err(),
        refused("the credential's key is unknown or has expired")
    );
}

#[tokio::test]
async fn a_revocation_at_ks_ends_a_key_in_memory() {
    let ks = FakeKs::start().await;
    let key = ks.add_key();
    let cache = ks.cache(Party::Signaling).await;
    assert!(cache.verify(signed_by(&key)).await.is_ok());

    ks.revoke_all();
    ks.wait_until_followed_by(&cache).await;

    assert_eq!(
        cache.verify(signed_by(&key)).await.err(),
        refused("the credential's key has been revoked")
    );
}

#[tokio::test]
async fn after_a_restore_a_reused_id_names_the_new_key() {
    let ks = FakeKs::start().await;
    let backup = ks.index();
    let lost_key = ks.add_key();
    let cache = ks.cache(Party::Signaling).await;
    assert!(cache.verify(signed_by(&lost_key)).await.is_ok());

    ks.restore(backup);
    ks.wait_until_followed_by(&cache).await;
    let new_key = ks.add_key();
    ks.wait_until_followed_by(&cache).await;

    assert!(cache.verify(signed_by(&new_key)).await.is_ok());
    assert_eq!(
        cache.verify(signed_by(&lost_key)).await.err(),
        refused("the credential was not issued by this mesh")
    );
}

#[tokio::test]
async fn a_new_key_verifies_though_the_watch_has_stalled_however_far_its_id_jumps() {
    let ks = FakeKs::start().await;
    ks.add_key();
    let cache = ks.cache(Party::Signaling).await;
    ks.stall_watches();

    for id in [KeyId(2), KeyId(1_000_003)] {
        let key = ks.add_key_with_id(id);
        assert!(cache.verify(signed_by(&key)).await.is_ok(), "key {id}");
    }
}

#[tokio::test]
async fn a_key_beyond_an_index_that_cannot_be_checked_is_an_outage_and_not_a_refusal() {
    let ks = FakeKs::start().await;
    let old_key = ks.add_key();
    let cache = ks.cache(Party::Signaling).await;
    ks.stall_watches();
    ks.refuse_watches(true);

    for id in [KeyId(2), KeyId(1_000_003)] {
        let key = ks.add_key_with_id(id);
        let outage = Outage::KeyUnavailable(id);
        assert_eq!(cache.require_listed(id).await, Err(outage.clone()));
        assert_eq!(
            cache.verify(sealed_by(&key)).await.err(),
            Some(outage.into())
        );
    }
    assert!(cache.verify(signed_by(&old_key)).await.is_ok());

    ks.refuse_watches(false);
    assert_eq!(cache.require_listed(KeyId(1_000_003)).await, Ok(()));
}

#[tokio::test]
async fn a_key_that_cannot_be_fetched_is_an_outage_and_not_a_refusal() {
    let ks = FakeKs::start().await;
    let key = ks.add_key();
    ks.set_material(KeyId(1), None);
    let cache = ks.cache(Party::Signaling).await;

    let error = cache.verify(signed_by(&key)).await.err().unwrap();

    assert_eq!(error, VerifyError::Outage(Outage::KeyUnavailable(KeyId(1))));
    assert_eq!(
        Refusal::from(error).to_string(),
        "503 Service unavailable: key 1 cannot be fetched from ks"
    );
}
