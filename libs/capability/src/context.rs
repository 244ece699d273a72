//! Whom a process trusts, and what it has been trusted with.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use crate::{
    Action, Did, Error, Grant, Path, PrivateKey, Token, TokenId,
    error::malformed,
    json::{self, Uri},
    path::cover,
    token::{self, Wrapper},
};

/// Of each kind.
const MAX_ANCHORS: usize = 10_000;
const MAX_SAVED_BYTES: usize = 64 << 20;

/// What a message must be entitled to.
#[derive(Clone, Copy, Debug)]
pub struct Need<'a> {
    /// The key that signed the message.
    pub sender: &'a Did,
    /// Any one of them is enough; with none, nothing is.
    pub capabilities: &'a [Path],
    /// The receiving actor's key, for an invocation.
    pub receiver: Option<&'a Did>,
    /// Set for a broadcast.
    pub topic: Option<&'a Path>,
}

impl Need<'_> {
    fn action(&self) -> Action {
        if self.topic.is_some() {
            Action::Broadcast
        } else {
            Action::Invoke
        }
    }

    fn unmet_by(&self, token: &Token) -> Option<String> {
        let receiver = self.receiver.filter(|_| self.topic.is_none());
        let implied = |held: &[Path], wanted: &Path| held.iter().any(|held| held.implies(wanted));
        if token.action() != self.action() {
            Some(format!(
                "the token's action is {}, not {}",
                token.action(),
                self.action()
            ))
        } else if token.subject() != self.sender {
            Some("the token's subject is not the sender".to_owned())
        } else if token
            .audience()
            .is_some_and(|audience| Some(audience) != receiver)
        {
            Some("the token is for another audience".to_owned())
        } else if !self
            .capabilities
            .iter()
            .any(|wanted| implied(token.capabilities(), wanted))
        {
            let wanted: Vec<_> = self.capabilities.iter().map(Path::as_str).collect();
            Some(format!("the token implies none of [{}]", wanted.join(", ")))
        } else {
            self.topic
                .filter(|topic| !implied(token.topics(), topic))
                .map(|topic| format!("the token lacks the topic {topic}"))
        }
    }
}

/// The anchors of one DID.
#[derive(Clone, Debug)]
pub struct Context {
    did: Did,
    roots: BTreeSet<Did>,
    require: Vec<Token>,
    provide: Vec<Token>,
    revoked: BTreeMap<TokenId, Token>,
}

fn room(held: usize) -> Result<(), Error> {
    if held < MAX_ANCHORS {
        Ok(())
    } else {
        Err(malformed(format_args!(
            "a context holds at most {MAX_ANCHORS} anchors of a kind"
        )))
    }
}

impl Context {
    /// A context that trusts only `did`.
    pub fn new(did: Did) -> Self {
        Self {
            did,
            roots: BTreeSet::new(),
            require: Vec::new(),
            provide: Vec::new(),
            revoked: BTreeMap::new(),
        }
    }

    pub fn did(&self) -> &Did {
        &self.did
    }

    pub fn roots(&self) -> impl Iterator<Item = &Did> {
        self.roots.iter()
    }

    pub fn required(&self) -> &[Token] {
        &self.require
    }

    pub fn provided(&self) -> &[Token] {
        &self.provide
    }

    pub fn revocations(&self) -> impl Iterator<Item = &Token> {
        self.revoked.values()
    }

    /// Trusts `root` with everything.
    pub fn add_root(&mut self, root: Did) -> Result<(), Error> {
        room(self.roots.len()).map(|()| _ = self.roots.insert(root))
    }

    pub fn remove_root(&mut self, root: &Did) -> bool {
        self.roots.remove(root)
    }

    /// Trusts chains from the token's subject, as far as the token goes.
    pub fn add_require(&mut self, anchor: Token, now: u64) -> Result<(), Error> {
        self.check_anchor(&anchor, now)
            .and(room(self.require.len()))?;
        self.require.retain(|held| held.id() != anchor.id());
        self.require.push(anchor);
        Ok(())
    }

    /// Keeps a delegation to this DID, to chain outgoing tokens on.
    pub fn add_provide(&mut self, anchor: Token, now: u64) -> Result<(), Error> {
        if *anchor.subject() != self.did {
            return Err(Error::NotGranted(format!(
                "the token is for {}, not for {}",
                anchor.subject(),
                self.did
            )));
        }
        self.check_anchor(&anchor, now)
            .and(room(self.provide.len()))?;
        self.provide.retain(|held| held.id() != anchor.id());
        self.provide.push(anchor);
        Ok(())
    }

    fn check_anchor(&self, anchor: &Token, now: u64) -> Result<(), Error> {
        if anchor.action() != Action::Delegate {
            return Err(Error::NotGranted(format!(
                "an anchor must be a delegation, and this is {}",
                anchor.action()
            )));
        }
        self.verify(anchor, now)
    }

    /// Drops a require or provide anchor.
    pub fn remove(&mut self, anchor: &Token) -> bool {
        let before = self.require.len() + self.provide.len();
        [&mut self.require, &mut self.provide]
            .into_iter()
            .for_each(|held| held.retain(|held| held.id() != anchor.id()));
        self.require.len() + self.provide.len() < before
    }

    /// Installs a revocation, and drops the anchors that it kills.
    pub fn add_revocation(&mut self, revocation: Token, now: u64) -> Result<(), Error> {
        revocation.verify_revocation(now)?;
        self.revoked.retain(|_, held| held.expires_at() >= now);
        room(self.revoked.len())?;
        let id = revocation.id();
        for held in [&mut self.require, &mut self.provide] {
            held.retain(|anchor| anchor.links().all(|link| link.id() != id));
        }
        if self
            .revoked
            .get(&id)
            .is_none_or(|held| held.expires_at() < revocation.expires_at())
        {
            self.revoked.insert(id, revocation);
        }
        Ok(())
    }

    /// The chain rules, with this context's revocations.
    pub fn verify(&self, token: &Token, now: u64) -> Result<(), Error> {
        token.verify(now, |link| {
            !self.revoked.is_empty() && self.revoked.contains_key(&link.id())
        })
    }

    /// The chain rules, and that the chain meets an anchor.
    pub fn trust(&self, token: &Token, now: u64) -> Result<(), Error> {
        let is_root = |did: &Did| *did == self.did || self.roots.contains(did);
        // The anchor first: a stranger's chain then costs no signature check.
        if !token.links().any(|link| is_root(link.issuer()))
            && !self.require.iter().any(|anchor| anchor.admits(token))
        {
            return Err(Error::Unanchored);
        }
        self.verify(token, now)
    }

    /// The first of one message's tokens that entitles it. Nothing is remembered from one message to the next.
    pub fn authorise<'a>(
        &self,
        tokens: &'a [Token],
        need: Need<'_>,
        now: u64,
    ) -> Result<&'a Token, Error> {
        let mut refusal = None;
        for token in tokens {
            match need.unmet_by(token).map_or_else(
                || self.trust(token, now),
                |unmet| Err(Error::NotGranted(unmet)),
            ) {
                Ok(()) => return Ok(token),
                // A broken rule says more than a token that was never meant for this receiver.
                Err(error @ Error::Broken { .. }) => refusal = Some(error),
                Err(error) => _ = refusal.get_or_insert(error),
            }
        }
        Err(refusal.unwrap_or_else(|| Error::NotGranted("there is no token".into())))
    }

    /// The tokens to send for `grant`: a self-signed one, and one on each delegation that covers it, whether it is a
    /// provide anchor or was `received` from the target. Those that do not fit a list are left out.
    pub fn provide(
        &self,
        key: &PrivateKey,
        grant: &Grant,
        received: &[Token],
        now: u64,
    ) -> Result<Vec<Token>, Error> {
        let mut tokens = vec![Token::issue(key, grant.clone(), None)?];
        let usable = |parent: &&Token| {
            parent.action() == Action::Delegate
                && parent.subject() == key.did()
                && now <= parent.expires_at()
                && cover(parent.capabilities(), &grant.capabilities)
                && cover(parent.topics(), &grant.topics)
                && parent
                    .audience()
                    .is_none_or(|audience| Some(audience) == grant.audience.as_ref())
        };
        for parent in received.iter().chain(&self.provide).filter(usable) {
            let grant = Grant {
                expires_at: grant.expires_at.min(parent.expires_at()),
                ..grant.clone()
            };
            let Ok(token) = Token::issue(key, grant, Some(parent)) else {
                continue;
            };
            tokens.insert(0, token);
            // Half a list, because an invocation also carries the delegation for its reply.
            if tokens.len() > 2 && Token::write_list(&tokens).len() > token::MAX_BYTES / 2 {
                tokens.remove(0);
                break;
            }
        }
        Ok(tokens)
    }

    pub fn to_json(&self) -> String {
        let uri = |did: &Did| Uri {
            uri: Some(did.clone()),
        };
        format!(
            r#"{{"did":{},"roots":{},"require":{},"provide":{},"revoke":{}}}"#,
            json::write(&uri(&self.did)),
            json::write(&self.roots.iter().map(uri).collect::<Vec<_>>()),
            Token::write_list(&self.require),
            Token::write_list(&self.provide),
            Token::write_list(&self.revoked.values().cloned().collect::<Vec<_>>()),
        )
    }

    /// Loads a saved context. Tokens that have expired since are dropped; any other fault is an error.
    pub fn from_json(text: &str, now: u64) -> Result<Self, Error> {
        #[derive(Default, Deserialize)]
        struct List {
            tok: Option<Vec<Wrapper>>,
        }
        #[derive(Deserialize)]
        struct Saved {
            did: Uri,
            roots: Option<Vec<Uri>>,
            require: Option<List>,
            provide: Option<List>,
            revoke: Option<List>,
        }
        type Add = fn(&mut Context, Token, u64) -> Result<(), Error>;

        let saved: Saved = json::read("the context", text.as_bytes(), MAX_SAVED_BYTES)?;
        let mut context = Self::new(
            saved
                .did
                .uri
                .ok_or_else(|| malformed("the context has no did"))?,
        );
        saved
            .roots
            .into_iter()
            .flatten()
            .filter_map(|root| root.uri)
            .try_for_each(|root| context.add_root(root))?;
        let lists: [(_, Add); 3] = [
            (saved.require, Self::add_require),
            (saved.provide, Self::add_provide),
            (saved.revoke, Self::add_revocation),
        ];
        for (list, add) in lists {
            for token in list
                .unwrap_or_default()
                .tok
                .into_iter()
                .flatten()
                .map(Token::unwrap)
            {
                Some(token?)
                    .filter(|token| now <= token.expires_at())
                    .map(|token| add(&mut context, token, now))
                    .transpose()?;
            }
        }
        Ok(context)
    }
}

impl Token {
    /// Checks that this is a revocation, signed by its issuer and not expired.
    pub fn verify_revocation(&self, now: u64) -> Result<(), Error> {
        if self.action() != Action::Revoke || self.parent().is_some() {
            return Err(Error::NotGranted("the token is not a revocation".into()));
        }
        self.verify(now, |_| false)
    }
}
