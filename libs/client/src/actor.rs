//! The high-level interface: a connection that a background task keeps alive.

use std::{ops::DerefMut, sync::Arc};

use actrix_identity::ActorId;
use actrix_proto::actr::Ping;
use tokio::sync::{Mutex, mpsc};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    Connection, Error, Event, Handle, Mesh, Registration,
    calls::MAX_CALLS_IN_FLIGHT,
    driver::{self, Shared},
    event::MAX_UNREAD_EVENTS,
};

/// An actor that stays on the mesh until it is dropped.
///
/// A background task sends its heartbeats, renews its credential when the mesh says so, and
/// reconnects as the same identity. Requests go through [`Self::handle`], and what others send
/// comes from [`Self::next_event`].
pub struct Actor {
    handle: Handle,
    shared: Arc<Shared>,
    /// The events that the task has read. The last item is the reason why it stopped.
    events: Mutex<mpsc::Receiver<Result<Event, Error>>>,
    _driver_task: AbortOnDropHandle<()>,
}

impl Actor {
    /// Registers a new actor, connects it, and starts its task on the current Tokio runtime.
    ///
    /// # Errors
    ///
    /// As for [`Connection::register`]. This first attempt is not repeated.
    pub async fn start(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        let connection = Connection::register(mesh, registration).await?;
        Ok(Self::from(connection))
    }

    /// The actor's id, which stays the same across renewals and reconnects.
    pub fn id(&self) -> &ActorId {
        self.handle.id()
    }

    /// A handle for making requests, from any number of tasks at once.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Borrows the connection itself, for one or a few calls.
    ///
    /// Heartbeats, events and the calls of all handles wait while the result is held, so most
    /// programs are better served by [`Self::handle`].
    pub async fn connection(&self) -> impl DerefMut<Target = Connection> + '_ {
        self.shared.borrow_connection().await
    }

    /// Sets the load that the next heartbeats report, by which the mesh can rank this actor.
    pub fn report(&self, load: Ping) {
        self.shared.set_load(load);
    }

    /// Waits for the next event, for as long as it takes. It is safe to cancel.
    ///
    /// Up to 4,096 events are kept until they are read. Any more are dropped.
    ///
    /// # Errors
    ///
    /// An error is final. It is [`Error::Refused`] if the identity has ended, or [`Error::Closed`]
    /// if another connection has taken the identity over. Later calls give [`Error::Unusable`].
    pub async fn next_event(&self) -> Result<Event, Error> {
        let mut events = self.events.lock().await;

        match events.recv().await {
            Some(event) => event,
            None => Err(Error::unusable(Error::Ended)),
        }
    }
}

impl From<Connection> for Actor {
    /// Starts the task that keeps `connection` alive. This must be called on a Tokio runtime.
    fn from(connection: Connection) -> Self {
        let (call_sender, call_receiver) = mpsc::channel(MAX_CALLS_IN_FLIGHT);
        let (event_sender, event_receiver) = mpsc::channel(MAX_UNREAD_EVENTS);

        let handle = Handle::new(connection.id().clone(), call_sender);
        let shared = Arc::new(Shared::new(connection));
        let task = tokio::spawn(driver::run(shared.clone(), call_receiver, event_sender));

        Self {
            handle,
            shared,
            events: Mutex::new(event_receiver),
            _driver_task: AbortOnDropHandle::new(task),
        }
    }
}
