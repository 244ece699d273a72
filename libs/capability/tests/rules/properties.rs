//! Properties of generated chains: none widens what it was granted, and none survives an edit.

use actrix_capability::{Action, Grant, Path, Token};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::parties::{EXPIRY, NOW, did, edited, grant, issue, path, paths, sound_chain, verify};

/// The paths that generated tokens choose from.
const NAMES: [&str; 5] = ["/", "/a", "/a/b", "/a/b/c", "/ab"];
/// The members of a token's JSON that an edit chooses from.
const FIELDS: [&str; 10] = [
    "act", "iss", "sub", "aud", "topic", "cap", "nonce", "exp", "depth", "sig",
];

/// The generated parts of one delegation.
#[derive(Clone, Debug)]
struct Delegation {
    capability: &'static str,
    topic: &'static str,
    expires_at: u64,
    /// The party that is the audience, if there is one.
    audience: Option<u8>,
    depth: u64,
}

prop_compose! {
    /// Any delegation. One in four has an audience, which is one of two parties.
    fn any_delegation()(
        capability in 0..NAMES.len(),
        topic in 0..NAMES.len(),
        nanos_earlier in 0..2u64,
        audience in 0..8u8,
        depth in 0..4u64,
    ) -> Delegation {
        Delegation {
            capability: NAMES[capability],
            topic: NAMES[topic],
            expires_at: EXPIRY - nanos_earlier,
            audience: (audience < 2).then_some(20 + audience),
            depth,
        }
    }
}

/// The chain in which party 1 makes the first delegation to party 2, which makes the next, and so
/// on.
fn chain_of(delegations: &[Delegation]) -> Token {
    let mut chain = None;

    for (issuer, delegation) in (1u8..).zip(delegations) {
        let grant = Grant {
            topics: paths(&[delegation.topic]),
            audience: delegation.audience.map(did),
            depth: delegation.depth,
            expires_at: delegation.expires_at,
            ..grant(Action::Delegate, issuer + 1, delegation.capability)
        };
        chain = Some(issue(issuer, grant, chain.as_ref()));
    }
    chain.unwrap()
}

/// Whether `outer` implies each of [`NAMES`] that `inner` implies.
fn reaches_no_further(inner: &Path, outer: &Path) -> bool {
    let mut names = NAMES.into_iter().map(path);
    names.all(|name| outer.implies(&name) || !inner.implies(&name))
}

/// Whether `token` grants nothing that `ancestor` does not.
fn is_within(token: &Token, ancestor: &Token) -> bool {
    reaches_no_further(&token.capabilities()[0], &ancestor.capabilities()[0])
        && reaches_no_further(&token.topics()[0], &ancestor.topics()[0])
        && token.expires_at() <= ancestor.expires_at()
        && (ancestor.audience().is_none() || token.audience() == ancestor.audience())
}

/// Whether every token keeps its depth and stays within all its ancestors, not only its parent.
fn only_narrows(chain: &Token) -> bool {
    for (position, token) in chain.links().enumerate() {
        let is_too_deep = token.depth() != 0 && position as u64 > token.depth();
        if is_too_deep || !token.links().all(|ancestor| is_within(token, ancestor)) {
            return false;
        }
    }
    true
}

/// A readable value for `field` that neither token of the sound chain has. `number` varies it.
fn other_value(field: &str, number: u8) -> Value {
    match field {
        "act" => json!("broadcast"),
        "iss" | "sub" => json!({ "uri": did(number + 3) }),
        "aud" => json!({ "uri": did(number) }),
        "topic" => json!(["/t"]),
        "cap" => json!([format!("/a/b/{number}")]),
        "nonce" | "sig" => json!(format!("AAA{number}")),
        "exp" => json!(EXPIRY - u64::from(number)),
        "depth" => json!(number),
        _ => panic!("a token has no field {field}"),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7),
        cases: 400,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_chain_grants_more_than_any_ancestor(delegations in vec(any_delegation(), 2..4)) {
        let chain = chain_of(&delegations);
        prop_assert_eq!(verify(&chain, NOW).is_ok(), only_narrows(&chain));
    }

    #[test]
    fn no_changed_field_verifies(index in 0..FIELDS.len(), in_parent: bool, number in 1..9u8) {
        let field = FIELDS[index];
        let value = other_value(field, number);

        let changed = edited(&sound_chain(), |token| {
            if in_parent {
                token["chain"]["dms"][field] = value;
            } else {
                token[field] = value;
            }
        });

        prop_assert!(verify(&changed.unwrap(), NOW).is_err());
    }
}
