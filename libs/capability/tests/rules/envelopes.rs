//! What an envelope proves, and the memory that refuses a replayed one.

use actrix_capability::{Envelope, Error, Handle, Replays, SECOND};

use crate::parties::{EXPIRY, NOW, did, key, path};

/// The JSON of a new envelope that `signer` has signed. Its sender has party 2's key, and claims
/// to act for party 1.
fn signed_by(signer: u8) -> String {
    let from = Handle::new(&did(2), &did(1), "host", "inbox");
    let envelope = Envelope::new(from, Handle::default(), path("/a"), b"1".into(), EXPIRY);
    envelope.sign(&key(signer), &[]).unwrap()
}

fn read(text: &str) -> Envelope {
    Envelope::from_json(text.as_bytes()).unwrap()
}

#[test]
fn an_envelope_proves_its_key_only_while_it_lives() {
    let text = signed_by(2);
    let start =
        r#"{"to":{"id":{"pub":""},"did":{},"addr":{}},"be":"/a","from":{"id":{"pub":"BAARE"#;
    assert!(text.starts_with(start), "{text}");

    let envelope = read(&text);
    let signer = envelope.verify(EXPIRY);
    assert_eq!(signer, Ok(did(2)), "the key, not the DID that it claims");
    assert!(envelope.verify(EXPIRY + 1).is_err());
    assert!(envelope.verify(NOW - 300 * SECOND).is_err());

    let signed_by_another = read(&signed_by(1));
    assert!(signed_by_another.verify(NOW).is_err());
    let altered = read(&text.replace("/a", "/b"));
    assert!(altered.verify(NOW).is_err());
}

#[test]
fn an_envelope_is_admitted_once() {
    let text = signed_by(2);
    let mut replays = Replays::default();
    assert_eq!(replays.admit(&did(2), &read(&text), NOW), Ok(()));

    let again = replays.admit(&did(2), &read(&text), EXPIRY);
    assert_eq!(again, Err(Error::Envelope("it is a replay")));

    let another = read(&signed_by(2));
    assert_eq!(replays.admit(&did(2), &another, NOW), Ok(()));
}

/// Offers `count` new envelopes from the party `sender`, and says how many were admitted.
fn count_admitted(replays: &mut Replays, sender: u8, count: usize, now: u64) -> usize {
    let sender = did(sender);
    let behaviour = path("/a");

    let mut admitted = 0;
    for _ in 0..count {
        let from = Handle::default();
        let to = Handle::default();
        let envelope = Envelope::new(from, to, behaviour.clone(), Vec::new(), EXPIRY);
        if replays.admit(&sender, &envelope, now).is_ok() {
            admitted += 1;
        }
    }
    admitted
}

#[test]
fn a_full_memory_refuses_envelopes_until_they_expire_and_one_sender_cannot_fill_it() {
    let mut replays = Replays::default();

    for sender in 1..=8 {
        assert_eq!(count_admitted(&mut replays, sender, 33_000, NOW), 32_768);
    }

    assert_eq!(count_admitted(&mut replays, 9, 1, EXPIRY), 0);
    assert_eq!(count_admitted(&mut replays, 9, 1, EXPIRY + 1), 1);
}
