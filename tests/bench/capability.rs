//! Verifying a chain, against verifying its signatures and nothing else.

use std::{hint::black_box, time::Instant};

use actrix_capability::{Action, Context, Grant, KeyKind, PrivateKey, Token};
use ed25519_dalek::{Signature, SigningKey, Verifier};

/// Microseconds for each, from its quickest round. They take turns, so that a slow spell of the machine favours none.
fn time<const N: usize>(works: [&dyn Fn(); N]) -> [f64; N] {
    let mut best = [f64::MAX; N];
    for _ in 0..150 {
        for (work, best) in works.iter().zip(&mut best) {
            let started = Instant::now();
            (0..20).for_each(|_| work());
            *best = best.min(started.elapsed().as_secs_f64() * 1e6 / 20.0);
        }
    }
    best
}

pub fn run() {
    let key = |seed| PrivateKey::from_bytes(KeyKind::Ed25519, &[seed; 32]).unwrap();
    let context = Context::new(key(0).did().clone());
    for depth in [1, 4, 8] {
        let (mut chain, mut signatures) = (None, Vec::new());
        for seed in 0..depth {
            let grant = Grant::new(
                Action::Delegate,
                key(seed + 1).did(),
                &["/realm/7/register/acme".parse().unwrap()],
                u64::MAX,
            );
            let token = Token::issue(&key(seed), grant, chain.as_ref()).unwrap();
            signatures.push((
                SigningKey::from_bytes(&[seed; 32]).verifying_key(),
                Signature::from_slice(token.signature()).unwrap(),
                token.clone(),
            ));
            chain = Some(token);
        }
        let (chain, json) = chain.map(|chain| (chain.clone(), chain.to_json())).unwrap();
        let bare = || {
            signatures.iter().for_each(|(key, signature, token)| {
                key.verify(black_box(token.signed_bytes()), signature)
                    .unwrap()
            })
        };
        let verify = || context.trust(black_box(&chain), 0).unwrap();
        let with_parsing = || {
            context
                .trust(&Token::from_json(black_box(&json)).unwrap(), 0)
                .unwrap()
        };
        let [bare, verify, with_parsing] = time([&bare, &verify, &with_parsing]);
        println!(
            "depth {depth}: signatures {bare:.0} µs; verification {:.2} times that; from JSON {:.2} times",
            verify / bare,
            with_parsing / bare
        );
    }
}
