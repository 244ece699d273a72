//! Whom a party trusts, and what it has been trusted with.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    Action, Did, Error, Grant, Need, PrivateKey, Token, TokenId, chain, error::malformed,
    path::implies_all, token::MAX_COMPACT_BYTES, token_list,
};

/// How many roots, require anchors, provide anchors and revocations a context holds, of each kind.
const MAX_ANCHORS: usize = 10_000;
/// How much of a token list [`Context::provide`] may fill. It is half, because an invocation also
/// carries the delegation for its reply.
const MAX_PROVIDED_BYTES: usize = MAX_COMPACT_BYTES / 2;

/// The anchors of one DID, by which it judges incoming chains and builds outgoing ones.
///
/// - A *root* is a DID that is trusted with everything. The context's own DID always is.
/// - A *require* anchor is a delegation whose subject is trusted with what the delegation grants.
/// - A *provide* anchor is a delegation to this DID, on which it chains the tokens that it sends.
/// - A *revocation* ends every chain through the token that it names.
#[derive(Clone, Debug)]
pub struct Context {
    did: Did,
    roots: BTreeSet<Did>,
    require: Vec<Token>,
    provide: Vec<Token>,
    /// The revocations, by the id of the token that each revokes.
    revocations: BTreeMap<TokenId, Token>,
}

impl Context {
    /// A context that trusts only `did`.
    pub fn new(did: Did) -> Self {
        Self {
            did,
            roots: BTreeSet::new(),
            require: Vec::new(),
            provide: Vec::new(),
            revocations: BTreeMap::new(),
        }
    }

    /// The DID that owns this context.
    pub fn did(&self) -> &Did {
        &self.did
    }

    /// The roots that have been added, in the order of their text.
    pub fn roots(&self) -> impl Iterator<Item = &Did> {
        self.roots.iter()
    }

    /// The require anchors, oldest first.
    pub fn required(&self) -> &[Token] {
        &self.require
    }

    /// The provide anchors, oldest first.
    pub fn provided(&self) -> &[Token] {
        &self.provide
    }

    /// The revocations that are installed. Some may have expired.
    pub fn revocations(&self) -> impl Iterator<Item = &Token> {
        self.revocations.values()
    }

    /// Trusts `root` with everything.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if the context already has 10,000 roots.
    pub fn add_root(&mut self, root: Did) -> Result<(), Error> {
        check_room(self.roots.len())?;
        self.roots.insert(root);
        Ok(())
    }

    /// Stops trusting `root`, and says whether it was a root.
    pub fn remove_root(&mut self, root: &Did) -> bool {
        self.roots.remove(root)
    }

    /// Trusts chains that come from the subject of `anchor`, as far as `anchor` goes.
    ///
    /// # Errors
    ///
    /// [`Error::NotGranted`] if the anchor is no delegation, [`Error::Broken`] if it does not
    /// verify, or [`Error::Malformed`] if the context already has 10,000 require anchors.
    pub fn add_require(&mut self, anchor: Token, now: u64) -> Result<(), Error> {
        self.check_anchor(&anchor, now)?;
        add_or_replace(&mut self.require, anchor)
    }

    /// Keeps a delegation to this DID, to chain outgoing tokens on.
    ///
    /// # Errors
    ///
    /// [`Error::NotGranted`] if the anchor is no delegation to this DID, [`Error::Broken`] if it
    /// does not verify, or [`Error::Malformed`] if the context already has 10,000 provide anchors.
    pub fn add_provide(&mut self, anchor: Token, now: u64) -> Result<(), Error> {
        let subject = anchor.subject();
        if *subject != self.did {
            let problem = format!("the token is for {subject}, not for {}", self.did);
            return Err(Error::NotGranted(problem));
        }

        self.check_anchor(&anchor, now)?;
        add_or_replace(&mut self.provide, anchor)
    }

    /// Drops a require or provide anchor, and says whether the context had it.
    pub fn remove(&mut self, anchor: &Token) -> bool {
        let count_before = self.require.len() + self.provide.len();

        let id = anchor.id();
        self.require.retain(|held| held.id() != id);
        self.provide.retain(|held| held.id() != id);

        self.require.len() + self.provide.len() < count_before
    }

    /// Installs a revocation, and drops the anchors whose chains hold the revoked token.
    ///
    /// # Errors
    ///
    /// As for [`Token::verify_revocation`], or [`Error::Malformed`] if the context already has
    /// 10,000 revocations that have not expired.
    pub fn add_revocation(&mut self, revocation: Token, now: u64) -> Result<(), Error> {
        revocation.verify_revocation(now)?;
        self.revocations.retain(|_, held| held.expires_at() >= now);
        check_room(self.revocations.len())?;

        let revoked_id = revocation.id();
        let survives = |anchor: &Token| anchor.links().all(|token| token.id() != revoked_id);
        self.require.retain(survives);
        self.provide.retain(survives);

        // Of two revocations of one token, the one that lasts longer is kept.
        let lasts_longest = match self.revocations.get(&revoked_id) {
            Some(held) => held.expires_at() < revocation.expires_at(),
            None => true,
        };
        if lasts_longest {
            self.revocations.insert(revoked_id, revocation);
        }
        Ok(())
    }

    /// Checks the rules of a chain, with this context's revocations. Anchors play no part.
    ///
    /// # Errors
    ///
    /// [`Error::Broken`], with the first rule that is found broken.
    pub fn verify(&self, token: &Token, now: u64) -> Result<(), Error> {
        token.verify(now, |token| self.is_revoked(token))
    }

    /// Checks that a chain meets a root or a require anchor, and that it keeps the rules.
    ///
    /// # Errors
    ///
    /// [`Error::Unanchored`], or else [`Error::Broken`].
    pub fn trust(&self, token: &Token, now: u64) -> Result<(), Error> {
        // The anchor is looked for first, so that a stranger's chain costs no signature check.
        if !self.is_anchored(token) {
            return Err(Error::Unanchored);
        }
        self.verify(token, now)
    }

    /// Finds the first of one message's `tokens` that meets `need` and is trusted.
    ///
    /// Nothing is remembered from one message to the next.
    ///
    /// # Errors
    ///
    /// If no token will do, the error is the last [`Error::Broken`] among them, or else the first
    /// token's [`Error::NotGranted`] or [`Error::Unanchored`].
    pub fn authorise<'a>(
        &self,
        tokens: &'a [Token],
        need: Need<'_>,
        now: u64,
    ) -> Result<&'a Token, Error> {
        let mut most_telling = None;

        for token in tokens {
            let verdict = need.check(token).and_then(|()| self.trust(token, now));
            let Err(error) = verdict else {
                return Ok(token);
            };

            // A broken rule says more than a token that was never meant for this receiver.
            if most_telling.is_none() || matches!(error, Error::Broken { .. }) {
                most_telling = Some(error);
            }
        }

        Err(most_telling.unwrap_or_else(|| Error::NotGranted("there is no token".into())))
    }

    /// Issues the tokens to send for `grant`, signed by `key`.
    ///
    /// The sender cannot know whom the receiver trusts, so there is one token on each delegation
    /// that covers the grant, and last of all one with no parent. The delegations are the provide
    /// anchors, and those that were `received` from the receiver itself. Tokens that would make the
    /// list too long are left out.
    ///
    /// # Errors
    ///
    /// [`Error::Malformed`] if even the token with no parent is over the size limit.
    pub fn provide(
        &self,
        key: &PrivateKey,
        grant: &Grant,
        received: &[Token],
        now: u64,
    ) -> Result<Vec<Token>, Error> {
        let mut tokens = vec![Token::issue(key, grant.clone(), None)?];

        for parent in received.iter().chain(&self.provide) {
            if !can_chain_on(parent, key.did(), grant, now) {
                continue;
            }

            let within_parent = Grant {
                expires_at: grant.expires_at.min(parent.expires_at()),
                ..grant.clone()
            };
            let Ok(token) = Token::issue(key, within_parent, Some(parent)) else {
                continue;
            };
            tokens.insert(0, token);

            // The first chained token is sent whatever its size.
            if tokens.len() > 2 && token_list::write_unbounded(&tokens).len() > MAX_PROVIDED_BYTES {
                tokens.remove(0);
                break;
            }
        }
        Ok(tokens)
    }

    /// Checks that `anchor` is a delegation which keeps the rules.
    fn check_anchor(&self, anchor: &Token, now: u64) -> Result<(), Error> {
        let action = anchor.action();
        if action != Action::Delegate {
            let problem = format!("an anchor must be a delegation, and this is {action}");
            return Err(Error::NotGranted(problem));
        }
        self.verify(anchor, now)
    }

    /// Whether a root issued a token of the chain, or a require anchor admits it.
    fn is_anchored(&self, presented: &Token) -> bool {
        let is_root = |did: &Did| *did == self.did || self.roots.contains(did);
        let admits = |anchor: &Token| chain::anchor_admits(anchor, presented);

        presented.links().any(|token| is_root(token.issuer())) || self.require.iter().any(admits)
    }

    fn is_revoked(&self, token: &Token) -> bool {
        // Working out an id allocates, and most contexts have no revocation.
        !self.revocations.is_empty() && self.revocations.contains_key(&token.id())
    }
}

/// Checks that there is room for one more anchor beside the `held` of its kind.
fn check_room(held: usize) -> Result<(), Error> {
    if held >= MAX_ANCHORS {
        return Err(malformed(format_args!(
            "a context holds at most {MAX_ANCHORS} anchors of a kind"
        )));
    }
    Ok(())
}

/// Appends `anchor`, and drops any earlier one with the same id.
fn add_or_replace(anchors: &mut Vec<Token>, anchor: Token) -> Result<(), Error> {
    check_room(anchors.len())?;

    let id = anchor.id();
    anchors.retain(|held| held.id() != id);
    anchors.push(anchor);
    Ok(())
}

/// Whether `parent` is a live delegation to `issuer` that covers `grant`, apart from its expiry.
fn can_chain_on(parent: &Token, issuer: &Did, grant: &Grant, now: u64) -> bool {
    let allows_audience =
        parent.audience().is_none() || parent.audience() == grant.audience.as_ref();

    parent.action() == Action::Delegate
        && parent.subject() == issuer
        && now <= parent.expires_at()
        && implies_all(parent.capabilities(), &grant.capabilities)
        && implies_all(parent.topics(), &grant.topics)
        && allows_audience
}
