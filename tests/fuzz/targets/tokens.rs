//! Fuzzes the decoding and the verification of actors' credentials, sealed and signed.

use std::sync::LazyLock;

use actrix_identity::{Credential, Key, KeyId, Psk};
use actrix_time::UnixTime;

use super::examples::{SEALED_ID, SIGNED_ID};

/// When the seeds expire. Verifying a credential does not look at the time.
const EXPIRY: UnixTime = UnixTime::from_secs(9);

/// The key that issues the seeds and verifies each input.
static KEY: LazyLock<Key> = LazyLock::new(|| Key::generate(KeyId(1)));

/// Checks that a credential survives a round trip, and verifies only if it was really issued.
pub(super) fn run(bytes: &[u8]) {
    let Some(credential) = Credential::decode(bytes) else {
        return;
    };
    let decoded_again = Credential::decode(&credential.encode());
    assert_eq!(decoded_again.as_ref(), Some(&credential));

    if let Some(claims) = KEY.verify(&credential) {
        let was_issued = claims.actor == *SEALED_ID || claims.actor == *SIGNED_ID;
        assert!(was_issued, "a credential that was never issued verifies");
    }
}

/// One genuine credential of each generation.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let sealed = KEY.seal(&SEALED_ID, &Psk::random(), EXPIRY).unwrap();
    let signed = KEY.sign(&SIGNED_ID, EXPIRY).unwrap();
    vec![sealed.encode(), signed.encode()]
}
