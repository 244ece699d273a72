//! The keys that an actor signs with, and the anchors that it trusts.

use std::sync::Arc;

use actrix_capability::{Context, Did, Error, Grant, KeyKind, Need, PrivateKey, Token};
use parking_lot::RwLock;

/// An actor's key, and the capability context that it acts under. A clone shares both.
#[derive(Clone)]
pub struct Security {
    /// The key that signs this actor's envelopes.
    actor_key: Arc<PrivateKey>,
    /// The key of the context's DID, which issues the tokens.
    root_key: Arc<PrivateKey>,
    context: Arc<RwLock<Context>>,
}

impl Security {
    /// The security of a root actor, whose own key is the DID's. It trusts only that DID.
    pub fn new(root: PrivateKey) -> Self {
        let context = Context::new(root.did().clone());
        Self::from_parts(root, context)
    }

    /// Works like [`Self::new`], but starts with the anchors of a saved context.
    ///
    /// # Errors
    ///
    /// [`Error::NotGranted`] if the context belongs to another DID than that of `root`.
    pub fn with_context(root: PrivateKey, context: Context) -> Result<Self, Error> {
        if context.did() != root.did() {
            let problem = format!("the context is that of {}", context.did());
            return Err(Error::NotGranted(problem));
        }
        Ok(Self::from_parts(root, context))
    }

    /// The security of another actor with the same DID and anchors, and a new key of its own.
    pub fn child(&self) -> Self {
        Self {
            actor_key: Arc::new(PrivateKey::generate(KeyKind::Ed25519)),
            ..self.clone()
        }
    }

    /// The DID that the actor acts for, to which others delegate.
    pub fn did(&self) -> &Did {
        self.root_key.did()
    }

    /// Reads or changes the anchors. The next message is judged by the result.
    ///
    /// While `change` runs, no actor that shares these anchors can send or receive.
    pub fn anchors<T>(&self, change: impl FnOnce(&mut Context) -> T) -> T {
        change(&mut self.context.write())
    }

    /// The key that signs this actor's envelopes.
    pub(crate) fn actor_key(&self) -> &PrivateKey {
        &self.actor_key
    }

    /// Checks that one of a message's `tokens` meets `need`, and is trusted.
    pub(crate) fn authorise(
        &self,
        tokens: &[Token],
        need: Need<'_>,
        now: u64,
    ) -> Result<(), Error> {
        self.context.read().authorise(tokens, need, now)?;
        Ok(())
    }

    /// Issues a token that has no parent, in the name of the DID.
    pub(crate) fn issue(&self, grant: Grant) -> Result<Token, Error> {
        Token::issue(&self.root_key, grant, None)
    }

    /// Issues the tokens to send for `grant`, on the provide anchors and the `received` tokens.
    pub(crate) fn provide(
        &self,
        grant: &Grant,
        received: &[Token],
        now: u64,
    ) -> Result<Vec<Token>, Error> {
        let context = self.context.read();
        context.provide(&self.root_key, grant, received, now)
    }

    /// The security of a root actor, given a context that is known to be its own.
    fn from_parts(root: PrivateKey, context: Context) -> Self {
        let root_key = Arc::new(root);

        Self {
            actor_key: root_key.clone(),
            root_key,
            context: Arc::new(RwLock::new(context)),
        }
    }
}
