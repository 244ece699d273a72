//! What a node shares with its actors: the connection to the mesh, the task that reads from it,
//! and the clock.

use std::sync::Arc;

use actrix_client::Handle;
use actrix_time::Clock;
use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use tokio::task::JoinHandle;
use tokio_util::task::AbortOnDropHandle;

use crate::Error;

/// A node's access to the mesh. Dropping it closes the connection and stops the reader.
pub(crate) struct Transport {
    /// This is held here as well as by the reader, so that sending outlasts a reader's panic.
    _connection: Arc<actrix_client::Actor>,
    mesh: Handle,
    clock: Clock,
    /// The task that reads the connection. Its output is the reason why it stopped.
    reader: Shared<BoxFuture<'static, Arc<Error>>>,
}

impl Transport {
    /// Takes over `connection`, and the task `reader` that reads its events.
    pub(crate) fn new(
        connection: Arc<actrix_client::Actor>,
        reader: JoinHandle<Error>,
        clock: Clock,
    ) -> Self {
        let reader = AbortOnDropHandle::new(reader);
        let reason_for_stopping = async move {
            match reader.await {
                Ok(reason) => Arc::new(reason),
                Err(_) => Arc::new(Error::Unusable("a behaviour has panicked")),
            }
        };

        Self {
            mesh: connection.handle(),
            _connection: connection,
            clock,
            reader: reason_for_stopping.boxed().shared(),
        }
    }

    /// The handle for making requests to the mesh.
    pub(crate) fn mesh(&self) -> &Handle {
        &self.mesh
    }

    /// The time in Unix nanoseconds, as capabilities count it.
    pub(crate) fn now(&self) -> u64 {
        self.clock.unix_nanos()
    }

    /// Waits until the reader has stopped, and says why.
    pub(crate) async fn ended(&self) -> Arc<Error> {
        self.reader.clone().await
    }
}
