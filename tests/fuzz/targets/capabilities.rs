//! Fuzzes the parsers of `actrix-capability`: tokens, envelopes, contexts, DIDs and proofs.

use actrix_capability::{
    Action, Context, Did, Envelope, Grant, Handle, KeyKind, PrivateKey, Token, admission,
};

/// The time at which everything is verified. Capability tokens count time in nanoseconds.
const NOW_NANOS: u64 = 0;
const TOKEN_EXPIRY_NANOS: u64 = 99;
const ENVELOPE_EXPIRY_NANOS: u64 = 9;

/// The capability that every seed's tokens grant. Its `<` is escaped in the JSON that is signed.
const CAPABILITY: &str = "/a<";

/// Gives the input to every parser. Where a result is dropped, the check is that nothing panics.
pub(super) fn run(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    _ = Context::from_json(&text, NOW_NANOS);
    _ = text.parse::<Did>();
    _ = admission::read_proof(&text);

    if let Ok(tokens) = Token::list_from_json(bytes) {
        check_tokens(&tokens);
    }
    if let Ok(envelope) = Envelope::from_json(bytes)
        && let Ok(tokens) = envelope.tokens()
    {
        _ = envelope.verify(NOW_NANOS);
        check_tokens(&tokens);
    }
}

/// Checks that each token survives a round trip, and verifies only if it was really issued.
fn check_tokens(tokens: &[Token]) {
    for token in tokens {
        let parsed_again = Token::from_json(&token.to_json()).unwrap();
        assert_eq!(parsed_again.signed_bytes(), token.signed_bytes());

        // The closure says that no token has been revoked.
        if token.verify(NOW_NANOS, |_| false).is_ok() {
            let was_issued = token.expires_at() == TOKEN_EXPIRY_NANOS
                && token.capabilities()[0].as_str() == CAPABILITY;
            assert!(was_issued, "a token that was never issued verifies");
        }
    }
}

/// A chain of two tokens, alone and in a list, a context, and an envelope that carries the chain.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    // The middle key is of the other kind, so that the chain has a signature of each.
    let root = key(KeyKind::Ed25519, 1);
    let middle = key(KeyKind::Secp256k1, 2);
    let leaf = key(KeyKind::Ed25519, 3);

    let first = Token::issue(&root, delegation_to(&middle), None).unwrap();
    let second = Token::issue(&middle, delegation_to(&leaf), Some(&first)).unwrap();
    let tokens = [second];

    let mut context = Context::new(middle.did().clone());
    context.add_provide(first, NOW_NANOS).unwrap();

    let handle = Handle::new(leaf.did(), leaf.did(), "h", "i");
    let behaviour = "/a".parse().unwrap();
    let payload = vec![1];
    let envelope = Envelope::new(
        handle,
        Handle::default(),
        behaviour,
        payload,
        ENVELOPE_EXPIRY_NANOS,
    );

    vec![
        tokens[0].to_json().into(),
        Token::list_to_json(&tokens).unwrap().into(),
        context.to_json().into(),
        envelope.sign(&leaf, &tokens).unwrap().into(),
    ]
}

/// The key that consists of the byte `seed`.
fn key(kind: KeyKind, seed: u8) -> PrivateKey {
    PrivateKey::from_bytes(kind, &[seed; 32]).unwrap()
}

fn delegation_to(subject: &PrivateKey) -> Grant {
    let capabilities = [CAPABILITY.parse().unwrap()];
    Grant::new(
        Action::Delegate,
        subject.did(),
        &capabilities,
        TOKEN_EXPIRY_NANOS,
    )
}
