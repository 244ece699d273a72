//! Each rule of a chain, and the position that is named when it is broken.

use actrix_capability::{Action, Rule};

use crate::parties::{
    EXPIRY, NOW, broken, changed_chain, did, edited, grant, issue, key, paths, sound_chain, verify,
};

#[test]
fn a_token_is_good_up_to_and_including_its_expiry() {
    let chain = sound_chain();

    assert_eq!(verify(&chain, EXPIRY), Ok(()));
    assert_eq!(verify(&chain, EXPIRY + 1), broken(Rule::Expiry, 0));
}

#[test]
fn a_depth_of_one_allows_a_child_but_no_grandchild() {
    let child = changed_chain(|parent, _| parent.depth = 1);
    assert_eq!(verify(&child, NOW), Ok(()));

    let delegating_child = changed_chain(|parent, child| {
        parent.depth = 1;
        child.action = Action::Delegate;
    });
    let grandchild = issue(3, grant(Action::Invoke, 4, "/a/b"), Some(&delegating_child));
    assert_eq!(verify(&grandchild, NOW), broken(Rule::Depth, 2));
}

#[test]
fn every_token_must_be_signed_by_its_issuer() {
    let chain = sound_chain();

    let forged = chain.signed_by(&key(4)).unwrap();
    assert_eq!(verify(&forged, NOW), broken(Rule::Signature, 0));

    let forged_parent = chain.parent().unwrap().signed_by(&key(4)).unwrap();
    let child = issue(2, grant(Action::Invoke, 3, "/a"), Some(&forged_parent));
    assert_eq!(verify(&child, NOW), broken(Rule::Signature, 1));
}

#[test]
fn a_parent_must_be_a_delegation_to_the_issuer() {
    let no_delegation = changed_chain(|parent, _| parent.action = Action::Invoke);
    assert_eq!(verify(&no_delegation, NOW), broken(Rule::Delegation, 0));

    let to_another = changed_chain(|parent, _| parent.subject = did(4));
    assert_eq!(verify(&to_another, NOW), broken(Rule::Delegation, 0));
}

#[test]
fn a_token_cannot_outlive_its_parent() {
    let chain = changed_chain(|_, child| child.expires_at += 1);
    assert_eq!(verify(&chain, NOW), broken(Rule::Lifetime, 0));
}

#[test]
fn a_token_cannot_add_a_capability_or_a_topic() {
    let wider = changed_chain(|_, child| child.capabilities = paths(&["/a/b", "/ab"]));
    assert_eq!(verify(&wider, NOW), broken(Rule::Narrowing, 0));

    let with_topic = changed_chain(|_, child| child.topics = paths(&["/news"]));
    assert_eq!(verify(&with_topic, NOW), broken(Rule::Narrowing, 0));
}

#[test]
fn a_token_cannot_drop_or_change_the_audience() {
    for childs_audience in [None, Some(did(7))] {
        let chain = changed_chain(|parent, child| {
            parent.audience = Some(did(5));
            child.audience = childs_audience;
        });
        assert_eq!(verify(&chain, NOW), broken(Rule::Audience, 0));
    }
}

#[test]
fn a_revocation_has_no_chain() {
    let chained = edited(&sound_chain(), |token| token["act"] = "revoke".into()).unwrap();
    let signed = chained.signed_by(&key(2)).unwrap();

    assert!(signed.verify_revocation(NOW).is_err());
}
