//! The rules that every chain must keep, whoever is asked to trust it.
//!
//! A token's position counts from the presented token, which is at 0. Its parent is at 1.

use crate::{Action, Error, Rule, Token, path::implies_all};

impl Token {
    /// Checks every [`Rule`] for every token of the chain, at the time `now`.
    ///
    /// This does not say whether anyone trusts the chain: [`Context::trust`] does. Signatures are
    /// checked last, so that a chain which breaks another rule costs little.
    ///
    /// # Errors
    ///
    /// [`Error::Broken`], with the first rule that is found broken.
    ///
    /// [`Context::trust`]: crate::Context::trust
    pub fn verify(&self, now: u64, is_revoked: impl Fn(&Token) -> bool) -> Result<(), Error> {
        for (position, token) in self.links().enumerate() {
            if let Some(rule) = broken_rule(token, position, now, is_revoked(token)) {
                return Err(Error::Broken { rule, position });
            }
        }

        for (position, token) in self.links().enumerate() {
            let issuer = token.issuer();
            if !issuer.verifies(token.signed_bytes(), token.signature()) {
                let rule = Rule::Signature;
                return Err(Error::Broken { rule, position });
            }
        }
        Ok(())
    }

    /// Checks that this is a revocation, that its issuer signed it, and that it has not expired.
    ///
    /// # Errors
    ///
    /// [`Error::NotGranted`] if it is no revocation, or else [`Error::Broken`].
    pub fn verify_revocation(&self, now: u64) -> Result<(), Error> {
        if self.action() != Action::Revoke || self.parent().is_some() {
            return Err(Error::NotGranted("the token is not a revocation".into()));
        }
        self.verify(now, |_| false)
    }
}

/// Whether `anchor`, as a require anchor, admits `chain`.
///
/// It does if the anchor's subject issued a token of the chain, and the presented token stays
/// within what the anchor grants.
pub(crate) fn anchor_admits(anchor: &Token, chain: &Token) -> bool {
    let mut deepest_position = None;
    for (position, token) in chain.links().enumerate() {
        if token.issuer() == anchor.subject() {
            deepest_position = Some(position);
        }
    }
    let Some(position) = deepest_position else {
        return false;
    };

    anchor.action() == Action::Delegate
        && allows_position(anchor, position)
        && chain.expires_at() <= anchor.expires_at()
        && keeps_audience(chain, anchor)
        && narrows(chain, anchor)
}

/// The first rule, other than the signature's, that `token` breaks at `position` in a chain.
fn broken_rule(token: &Token, position: usize, now: u64, is_revoked: bool) -> Option<Rule> {
    if now > token.expires_at() {
        return Some(Rule::Expiry);
    }
    if !allows_position(token, position) {
        return Some(Rule::Depth);
    }
    if is_revoked {
        return Some(Rule::Revocation);
    }

    // The other rules are about a token and its parent, so the first grant cannot break them.
    let parent = token.parent()?;
    if parent.action() != Action::Delegate || parent.subject() != token.issuer() {
        return Some(Rule::Delegation);
    }
    if token.expires_at() > parent.expires_at() {
        return Some(Rule::Lifetime);
    }
    if !narrows(token, parent) {
        return Some(Rule::Narrowing);
    }
    if !keeps_audience(token, parent) {
        return Some(Rule::Audience);
    }
    None
}

/// Whether the depth of `token` lets it stand at `position`. A depth of 0 allows any position.
fn allows_position(token: &Token, position: usize) -> bool {
    token.depth() == 0 || position as u64 <= token.depth()
}

/// Whether `parent` implies all the capabilities and topics of `token`.
fn narrows(token: &Token, parent: &Token) -> bool {
    implies_all(parent.capabilities(), token.capabilities())
        && implies_all(parent.topics(), token.topics())
}

/// Whether `token` names the audience of `parent`, if that has one.
fn keeps_audience(token: &Token, parent: &Token) -> bool {
    parent.audience().is_none() || parent.audience() == token.audience()
}
