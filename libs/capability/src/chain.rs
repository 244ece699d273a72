//! The rules that every chain must pass, whoever is asked to trust it.

use crate::{Action, Error, Rule, Token, path::cover};

impl Token {
    /// Checks the whole chain. Signatures come last, so that a chain which breaks another rule costs little.
    pub fn verify(&self, now: u64, is_revoked: impl Fn(&Token) -> bool) -> Result<(), Error> {
        for (position, token) in self.links().enumerate() {
            if let Some(rule) = token.broken_rule(position, now, &is_revoked) {
                return Err(Error::Broken { rule, position });
            }
        }
        match self.links().position(|token| {
            !token
                .issuer()
                .verifies(token.signed_bytes(), token.signature())
        }) {
            Some(position) => Err(Error::Broken {
                rule: Rule::Signature,
                position,
            }),
            None => Ok(()),
        }
    }

    fn broken_rule(
        &self,
        position: usize,
        now: u64,
        is_revoked: impl Fn(&Token) -> bool,
    ) -> Option<Rule> {
        let own = [
            (Rule::Expiry, now <= self.expires_at()),
            (
                Rule::Depth,
                self.depth() == 0 || position as u64 <= self.depth(),
            ),
            (Rule::Revocation, !is_revoked(self)),
        ];
        let inherited = self.parent().map(|parent| {
            [
                (
                    Rule::Delegation,
                    parent.action() == Action::Delegate && parent.subject() == self.issuer(),
                ),
                (Rule::Lifetime, self.expires_at() <= parent.expires_at()),
                (Rule::Narrowing, parent.covers(self)),
                (Rule::Audience, parent.keeps_audience(self)),
            ]
        });
        own.into_iter()
            .chain(inherited.into_iter().flatten())
            .find(|(_, holds)| !holds)
            .map(|(rule, _)| rule)
    }

    fn covers(&self, other: &Self) -> bool {
        cover(self.capabilities(), other.capabilities()) && cover(self.topics(), other.topics())
    }

    fn keeps_audience(&self, other: &Self) -> bool {
        self.audience().is_none() || self.audience() == other.audience()
    }

    /// Whether this token, as a require anchor, admits a chain.
    pub(crate) fn admits(&self, chain: &Self) -> bool {
        let deepest = chain
            .links()
            .enumerate()
            .filter(|(_, link)| link.issuer() == self.subject())
            .last();
        self.action() == Action::Delegate
            && deepest
                .is_some_and(|(position, _)| self.depth() == 0 || position as u64 <= self.depth())
            && chain.expires_at() <= self.expires_at()
            && self.keeps_audience(chain)
            && self.covers(chain)
    }
}
