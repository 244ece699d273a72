//! Compares verifying a chain of capability tokens with verifying only its signatures.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use actrix_capability::{Action, Context, Grant, KeyKind, PrivateKey, Token};
use ed25519_dalek::{Signature, SigningKey, Verifier, VerifyingKey};

use crate::load::as_micros;

/// The numbers of tokens in the chains that are measured.
const DEPTHS: [u8; 3] = [1, 4, 8];

const ROUNDS: usize = 150;
const CALLS_PER_ROUND: u32 = 20;

/// The time at which chains are verified. Any will do, since their tokens never expire.
const NOW_NANOS: u64 = 0;

/// One token of a chain, with its signature made ready for a bare Ed25519 check.
struct SignedToken {
    token: Token,
    issuer: VerifyingKey,
    signature: Signature,
}

impl SignedToken {
    fn verify_signature(&self) {
        let message = black_box(self.token.signed_bytes());
        self.issuer.verify(message, &self.signature).unwrap();
    }
}

/// For each depth, prints the time of the bare signatures and what verification adds to it.
pub(crate) fn run() {
    let context = Context::new(key(0).did().clone());

    for depth in DEPTHS {
        let tokens = issue_chain(depth);
        // The last token carries all those before it.
        let chain = tokens.last().unwrap().token.clone();
        let json = chain.to_json();

        let verify_signatures = || {
            for token in &tokens {
                token.verify_signature();
            }
        };
        let verify_chain = || context.trust(black_box(&chain), NOW_NANOS).unwrap();
        let parse_and_verify_chain = || {
            let parsed = Token::from_json(black_box(&json)).unwrap();
            context.trust(&parsed, NOW_NANOS).unwrap();
        };
        let [signatures, verification, from_json] =
            best_times([&verify_signatures, &verify_chain, &parse_and_verify_chain]);

        println!(
            "depth {depth}: signatures {:.0} µs; verification {:.2} times that; \
             from JSON {:.2} times",
            as_micros(signatures),
            verification.div_duration_f64(signatures),
            from_json.div_duration_f64(signatures),
        );
    }
}

/// The Ed25519 key that consists of the byte `seed`.
fn key(seed: u8) -> PrivateKey {
    PrivateKey::from_bytes(KeyKind::Ed25519, &[seed; 32]).unwrap()
}

/// Issues `depth` tokens, by which key 0 delegates to key 1, key 1 to key 2, and so on.
fn issue_chain(depth: u8) -> Vec<SignedToken> {
    let capabilities = ["/realm/7/register/acme".parse().unwrap()];

    let mut tokens: Vec<SignedToken> = Vec::new();
    for seed in 0..depth {
        let subject = key(seed + 1);
        let grant = Grant::new(Action::Delegate, subject.did(), &capabilities, u64::MAX);
        let parent = tokens.last().map(|last| &last.token);
        let token = Token::issue(&key(seed), grant, parent).unwrap();

        tokens.push(SignedToken {
            issuer: SigningKey::from_bytes(&[seed; 32]).verifying_key(),
            signature: Signature::from_slice(token.signature()).unwrap(),
            token,
        });
    }
    tokens
}

/// The time of one call of each function, taken from that function's quickest round.
///
/// The functions alternate, so that a slow spell of the machine favours none of them.
fn best_times<const N: usize>(functions: [&dyn Fn(); N]) -> [Duration; N] {
    let mut best_times = [Duration::MAX; N];
    for _ in 0..ROUNDS {
        for (function, best) in functions.iter().zip(&mut best_times) {
            let started = Instant::now();
            for _ in 0..CALLS_PER_ROUND {
                function();
            }
            let time_per_call = started.elapsed() / CALLS_PER_ROUND;
            *best = time_per_call.min(*best);
        }
    }
    best_times
}
