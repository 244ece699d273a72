use std::sync::Arc;

use actrix_capability::{Context, Did, Error, Grant, KeyKind, PrivateKey, Token};
use parking_lot::RwLock;

/// An actor's key, and the capability context that it acts under. A clone shares both.
#[derive(Clone)]
pub struct Security {
    pub(crate) key: Arc<PrivateKey>,
    /// The key of the context's DID, which issues the tokens.
    root: Arc<PrivateKey>,
    context: Arc<RwLock<Context>>,
}

impl Security {
    /// For a root actor, whose own key is the DID's.
    pub fn new(root: PrivateKey) -> Self {
        let (context, root) = (Context::new(root.did().clone()), Arc::new(root));
        Self {
            key: root.clone(),
            root,
            context: Arc::new(RwLock::new(context)),
        }
    }

    /// With the anchors of a saved context, which must be this key's.
    pub fn with_context(root: PrivateKey, context: Context) -> Result<Self, Error> {
        if context.did() != root.did() {
            return Err(Error::NotGranted(format!(
                "the context is that of {}",
                context.did()
            )));
        }
        Ok(Self {
            context: Arc::new(RwLock::new(context)),
            ..Self::new(root)
        })
    }

    /// For another actor under the same DID and anchors, with an ephemeral key of its own.
    pub fn child(&self) -> Self {
        Self {
            key: Arc::new(PrivateKey::generate(KeyKind::Ed25519)),
            ..self.clone()
        }
    }

    pub fn did(&self) -> &Did {
        self.root.did()
    }

    /// Reads or changes the anchors. The next message is judged by the result.
    pub fn anchors<T>(&self, change: impl FnOnce(&mut Context) -> T) -> T {
        change(&mut self.context.write())
    }

    pub(crate) fn context(&self) -> parking_lot::RwLockReadGuard<'_, Context> {
        self.context.read()
    }

    pub(crate) fn issue(&self, grant: Grant) -> Result<Token, Error> {
        Token::issue(&self.root, grant, None)
    }

    pub(crate) fn provide(
        &self,
        grant: &Grant,
        received: &[Token],
        now: u64,
    ) -> Result<Vec<Token>, Error> {
        self.context().provide(&self.root, grant, received, now)
    }
}
