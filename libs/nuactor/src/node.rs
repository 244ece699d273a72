//! A node: one connection to the mesh, and the parts that the actors on it share.

use std::sync::Arc;

use actrix_time::Clock;

use crate::{
    Actor, Error, Security, inbox::Inbox, memberships::Memberships, outbox::Outbox, router::Router,
    transport::Transport,
};

/// The topic that stands for the envelopes which are sent to the connection itself.
const DIRECT_TOPIC: &str = "";

/// One identity on the mesh, which hosts any number of actors. Clones are the same node.
///
/// It stays connected for as long as it, or one of its actors, is held.
#[derive(Clone)]
pub struct Node {
    transport: Arc<Transport>,
    router: Arc<Router>,
    memberships: Arc<Memberships>,
}

impl Node {
    /// Makes a node of a connected client. The node reads all of that client's events.
    ///
    /// # Errors
    ///
    /// [`Error::Mesh`] if the mesh does not agree to send it envelopes.
    pub async fn new(mesh: actrix_client::Actor) -> Result<Self, Error> {
        Self::with_clock(mesh, Clock::system()).await
    }

    /// Works like [`Self::new`], with a clock that a test can move.
    #[doc(hidden)]
    pub async fn with_clock(mesh: actrix_client::Actor, clock: Clock) -> Result<Self, Error> {
        let handle = mesh.handle();
        handle.join(DIRECT_TOPIC).await?;

        let connection = Arc::new(mesh);
        let router = Arc::new(Router::default());
        let reader = tokio::spawn(router.clone().run(connection.clone()));

        Ok(Self {
            transport: Arc::new(Transport::new(connection, reader, clock)),
            router,
            memberships: Arc::new(Memberships::new(handle)),
        })
    }

    /// Makes an actor whose address on this node is `inbox`.
    ///
    /// It can send at once, and receives once it is [started](Actor::start).
    pub fn actor(&self, security: Security, inbox: &str) -> Actor {
        let outbox = Outbox::new(self.transport.clone(), security, inbox);
        let inbox = Inbox::new(outbox);
        Actor::new(inbox, self.router.clone(), self.memberships.clone())
    }

    /// Waits until the node can receive no more, and says why.
    ///
    /// That happens when its identity ends, or when a handler panics before it returns its future.
    pub async fn ended(&self) -> Arc<Error> {
        self.transport.ended().await
    }
}
