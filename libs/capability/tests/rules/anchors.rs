//! What a context trusts and provides, given its roots, anchors and revocations.

use actrix_capability::{
    Action, Context, Did, Error, Grant, KeyKind, Need, PrivateKey, Rule, Token,
};

use crate::parties::{
    EXPIRY, NOW, RECEIVER, authorise_invocation, broken, changed_chain, did, grant, issue, key,
    path, paths, sound_chain, trusting,
};

#[test]
fn an_invocation_needs_an_anchor_and_any_one_of_the_capabilities() {
    let chain = sound_chain();
    let verdict_of = |context: Context| authorise_invocation(&context, &chain, 3, &["/a/b"]);

    let needing_either = authorise_invocation(&trusting(1), &chain, 3, &["/x", "/a/b/c"]);
    assert_eq!(needing_either, Ok(()));
    assert_eq!(verdict_of(trusting(2)), Ok(()), "any issuer may be a root");
    assert_eq!(verdict_of(Context::new(did(1))), Ok(()), "it trusts itself");
    assert_eq!(verdict_of(trusting(3)), Err(Error::Unanchored));
}

#[test]
fn an_invocation_needs_its_subject_capability_action_and_audience() {
    let is_not_granted = |chain: &Token, sender: u8, capabilities: &[&str]| {
        let verdict = authorise_invocation(&trusting(1), chain, sender, capabilities);
        matches!(verdict, Err(Error::NotGranted(_)))
    };

    let chain = sound_chain();
    assert!(is_not_granted(&chain, 4, &["/a/b"]));
    assert!(is_not_granted(&chain, 3, &["/a"]));
    assert!(is_not_granted(&chain, 3, &[]));

    let delegation = changed_chain(|_, child| child.action = Action::Delegate);
    assert!(is_not_granted(&delegation, 3, &["/a/b"]));

    let for_another = changed_chain(|_, child| child.audience = Some(did(11)));
    assert!(is_not_granted(&for_another, 3, &["/a/b"]));
}

/// Whether a token for the topic `/news`, with this audience, allows a broadcast to `topic`.
fn allows_broadcast(topic: &str, audience: Option<Did>) -> bool {
    let broadcast = Grant {
        topics: paths(&["/news"]),
        audience,
        ..grant(Action::Broadcast, 2, "/a")
    };
    let tokens = [issue(1, broadcast, None)];

    let need = Need {
        sender: &did(2),
        capabilities: &paths(&["/a"]),
        receiver: Some(&did(RECEIVER)),
        topic: Some(&path(topic)),
    };
    trusting(1).authorise(&tokens, need, NOW).is_ok()
}

#[test]
fn a_broadcast_needs_its_topic_and_no_audience() {
    assert!(allows_broadcast("/news/uk", None));
    assert!(!allows_broadcast("/sport", None));
    assert!(!allows_broadcast("/news", Some(did(RECEIVER))));
}

/// Whether a require anchor for party 1 and `/a`, after `change`, admits a chain of three tokens
/// that starts at party 1 and invokes `/a/b`.
fn anchor_admits(change: fn(&mut Grant)) -> bool {
    let mut anchor_grant = grant(Action::Delegate, 1, "/a");
    change(&mut anchor_grant);
    let anchor = issue(RECEIVER, anchor_grant, None);

    let delegation = changed_chain(|_, child| child.action = Action::Delegate);
    let chain = issue(3, grant(Action::Invoke, 4, "/a/b"), Some(&delegation));

    let mut context = Context::new(did(RECEIVER));
    context.add_require(anchor, NOW).is_ok()
        && authorise_invocation(&context, &chain, 4, &["/a/b"]).is_ok()
}

#[test]
fn a_require_anchor_trusts_only_as_far_as_it_goes() {
    assert!(anchor_admits(|_| {}));
    assert!(anchor_admits(|anchor| anchor.depth = 2));

    assert!(!anchor_admits(|anchor| anchor.depth = 1));
    assert!(!anchor_admits(|anchor| anchor.action = Action::Invoke));
    assert!(!anchor_admits(|anchor| anchor.subject = did(5)));
    assert!(!anchor_admits(|anchor| anchor.expires_at -= 1));
    assert!(!anchor_admits(
        |anchor| anchor.audience = Some(did(RECEIVER))
    ));
    assert!(!anchor_admits(
        |anchor| anchor.capabilities = paths(&["/a/c"])
    ));
}

#[test]
fn a_revocation_works_once_installed_only_from_the_issuer_and_survives_saving() {
    let chain = sound_chain();
    let delegation = chain.parent().unwrap();
    let mut context = trusting(1);

    assert!(delegation.revocation(&key(2)).is_err());
    let revocation = delegation.revocation(&key(1)).unwrap();
    let forged = revocation.signed_by(&key(2)).unwrap();
    assert!(context.add_revocation(forged, NOW).is_err());
    assert!(context.add_revocation(delegation.clone(), NOW).is_err());

    let need = Need {
        sender: &did(3),
        capabilities: &paths(&["/a/b"]),
        receiver: None,
        topic: None,
    };
    let tokens = [revocation.clone(), chain.clone()];
    let verdict = context.authorise(&tokens, need, NOW);
    assert!(verdict.is_ok(), "a revocation in a message does nothing");

    context.add_require(delegation.clone(), NOW).unwrap();
    context.add_revocation(revocation, NOW).unwrap();
    assert!(context.required().is_empty());

    let saved = context.to_json();
    let loaded = Context::from_json(&saved, NOW).unwrap();
    let verdict = authorise_invocation(&loaded, &chain, 3, &["/a/b"]);
    assert_eq!(verdict, broken(Rule::Revocation, 1));

    let loaded_after_expiry = Context::from_json(&saved, EXPIRY + 1).unwrap();
    assert_eq!(loaded_after_expiry.revocations().count(), 0);
}

#[test]
fn a_sender_chains_on_the_provide_anchors_that_cover_the_request() {
    let mut sender = Context::new(did(2));
    for capability in ["/a", "/b"] {
        let anchor = issue(1, grant(Action::Delegate, 2, capability), None);
        sender.add_provide(anchor, NOW).unwrap();
    }
    let for_another = issue(1, grant(Action::Delegate, 4, "/a"), None);
    assert!(sender.add_provide(for_another, NOW).is_err());

    let sender = Context::from_json(&sender.to_json(), NOW).unwrap();
    let wanted = Grant {
        expires_at: u64::MAX,
        ..grant(Action::Invoke, 3, "/a/b")
    };
    let tokens = sender.provide(&key(2), &wanted, &[], NOW).unwrap();

    let chain_lengths: Vec<usize> = tokens.iter().map(|token| token.links().count()).collect();
    assert_eq!(chain_lengths, [2, 1]);
    let verdict = authorise_invocation(&trusting(1), &tokens[0], 3, &["/a/b"]);
    assert_eq!(verdict, Ok(()));
}

#[test]
fn a_context_holds_ten_thousand_roots() {
    let mut context = Context::new(did(1));

    let mut added = 0;
    for _ in 0..10_100 {
        let root = PrivateKey::generate(KeyKind::Ed25519);
        if context.add_root(root.did().clone()).is_ok() {
            added += 1;
        }
    }

    assert_eq!(added, 10_000);
}
