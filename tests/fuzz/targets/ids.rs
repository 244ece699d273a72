//! Fuzzes actor ids, as text and as protobuf, and actor types.

use actrix_identity::{ActorId, ActorType};

use super::examples::{SEALED_ID, SIGNED_ID};

/// Parses the input in each of the three ways, and checks that any result survives a round trip.
pub(super) fn run(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);

    if let Ok(id) = text.parse::<ActorId>() {
        check_id(&id);
    }
    if let Ok(id) = ActorId::decode(bytes) {
        check_id(&id);
    }
    if let Ok(actor_type) = text.parse::<ActorType>() {
        check_type(&actor_type, &text);
    }
}

/// Checks that an id reads back the same from its text and from its protobuf.
fn check_id(id: &ActorId) {
    let from_text = id.to_string().parse::<ActorId>();
    assert_eq!(from_text.as_ref(), Ok(id));

    let from_protobuf = ActorId::decode(&id.encode());
    assert_eq!(from_protobuf.as_ref(), Ok(id));
}

/// Checks that a type keeps the `text` that it was parsed from, and can be rebuilt from its parts.
fn check_type(parsed: &ActorType, text: &str) {
    assert_eq!(parsed.as_str(), text);

    let rebuilt = ActorType::new(parsed.manufacturer(), parsed.name(), parsed.version());
    assert_eq!(rebuilt.as_ref(), Ok(parsed));
}

/// An id of each generation, in both forms.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for id in [&*SEALED_ID, &*SIGNED_ID] {
        seeds.push(id.to_string().into_bytes());
        seeds.push(id.encode());
    }
    seeds
}
