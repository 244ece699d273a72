//! What the tests share: numbered parties with fixed keys, and short ways to make their tokens.

use std::slice;

use actrix_capability::{
    Action, Context, Did, Error, Grant, KeyKind, Need, Path, PrivateKey, Rule, SECOND, Token,
};
use serde_json::Value;

/// The time at which the tests run.
pub(crate) const NOW: u64 = 1_800_000_000 * SECOND;
/// The time at which tokens and envelopes expire, unless a test says otherwise.
pub(crate) const EXPIRY: u64 = NOW + 100 * SECOND;
/// The party that receives and judges messages.
pub(crate) const RECEIVER: u8 = 10;

/// The key of a party. Every third has a secp256k1 key, so that chains mix both kinds.
pub(crate) fn key(party: u8) -> PrivateKey {
    let kind = if party.is_multiple_of(3) {
        KeyKind::Secp256k1
    } else {
        KeyKind::Ed25519
    };
    PrivateKey::from_bytes(kind, &[party; 32]).unwrap()
}

pub(crate) fn did(party: u8) -> Did {
    key(party).did().clone()
}

pub(crate) fn path(name: &str) -> Path {
    name.parse().unwrap()
}

pub(crate) fn paths(names: &[&str]) -> Vec<Path> {
    names.iter().copied().map(path).collect()
}

/// A grant of one capability to the party `subject`, until [`EXPIRY`].
pub(crate) fn grant(action: Action, subject: u8, capability: &str) -> Grant {
    Grant::new(action, &did(subject), &[path(capability)], EXPIRY)
}

pub(crate) fn issue(issuer: u8, grant: Grant, parent: Option<&Token>) -> Token {
    Token::issue(&key(issuer), grant, parent).unwrap()
}

/// A chain in which party 1 delegates `/a` to party 2, which lets party 3 invoke `/a/b`.
pub(crate) fn sound_chain() -> Token {
    changed_chain(|_, _| {})
}

/// Like [`sound_chain`], but `change` first edits the parent's grant and the child's.
pub(crate) fn changed_chain(change: impl FnOnce(&mut Grant, &mut Grant)) -> Token {
    let mut parent_grant = grant(Action::Delegate, 2, "/a");
    let mut child_grant = grant(Action::Invoke, 3, "/a/b");
    change(&mut parent_grant, &mut child_grant);

    let parent = issue(1, parent_grant, None);
    issue(2, child_grant, Some(&parent))
}

/// Verifies a chain of which nothing is revoked. It panics at any error but a broken rule.
pub(crate) fn verify(token: &Token, now: u64) -> Result<(), Error> {
    let verdict = token.verify(now, |_| false);
    assert!(
        matches!(verdict, Ok(()) | Err(Error::Broken { .. })),
        "{verdict:?}"
    );
    verdict
}

/// The verdict on a chain whose token at `position` breaks `rule`.
pub(crate) fn broken(rule: Rule, position: usize) -> Result<(), Error> {
    Err(Error::Broken { rule, position })
}

/// The context of [`RECEIVER`], with the party `root` as its one root.
pub(crate) fn trusting(root: u8) -> Context {
    let mut context = Context::new(did(RECEIVER));
    context.add_root(did(root)).unwrap();
    context
}

/// Judges a message from `sender` to [`RECEIVER`] that carries `token` and needs one of
/// `capabilities`.
pub(crate) fn authorise_invocation(
    context: &Context,
    token: &Token,
    sender: u8,
    capabilities: &[&str],
) -> Result<(), Error> {
    let need = Need {
        sender: &did(sender),
        capabilities: &paths(capabilities),
        receiver: Some(&did(RECEIVER)),
        topic: None,
    };
    context.authorise(slice::from_ref(token), need, NOW)?;
    Ok(())
}

/// Writes `token`, lets `edit` change its fields, and reads it back with the old signature.
pub(crate) fn edited(token: &Token, edit: impl FnOnce(&mut Value)) -> Result<Token, Error> {
    let mut json: Value = serde_json::from_str(&token.to_json()).unwrap();
    edit(&mut json["dms"]);
    Token::from_json(&json.to_string())
}
