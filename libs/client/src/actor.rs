//! A connection that looks after itself.

use std::{ops::DerefMut, sync::Arc, time::Duration};

use actrix_identity::{ActorId, Generation};
use actrix_proto::actr::Ping;
use backon::{BackoffBuilder, ExponentialBuilder};
use tokio::{
    sync::{Mutex, Notify, mpsc},
    time::{Instant, sleep, sleep_until},
};
use tokio_util::task::AbortOnDropHandle;

use crate::{Connection, Error, Event, Mesh, Registration, connection::MAX_EVENTS};

const MAX_PAUSE: Duration = Duration::from_secs(5);
/// With jitter, so that the actors of a lost replica do not all come back at once.
const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(100))
    .with_max_delay(MAX_PAUSE)
    .with_jitter()
    .without_max_times();
/// The close code for an actor that has been displaced, revoked, or has no live credential.
const POLICY: u16 = 1008;

/// Sends heartbeats, renews when told to, and reconnects as the same identity, until it is dropped.
pub struct Actor {
    id: ActorId,
    shared: Arc<Shared>,
    events: Mutex<mpsc::Receiver<Result<Event, Error>>>,
    _keeper: AbortOnDropHandle<()>,
}

struct Shared {
    connection: Mutex<Connection>,
    /// Tells the keeper to let go of the connection.
    wanted: Notify,
    load: parking_lot::Mutex<Ping>,
}

impl Actor {
    pub async fn start(mesh: &Mesh, registration: &Registration) -> Result<Self, Error> {
        Ok(Connection::register(mesh, registration).await?.into())
    }

    pub fn id(&self) -> &ActorId {
        &self.id
    }

    /// The connection, for one or a few calls. Heartbeats and events wait while it is held.
    pub async fn connection(&self) -> impl DerefMut<Target = Connection> + '_ {
        // In this order, so that the caller is already in line when the keeper lets go.
        tokio::join!(biased; self.shared.connection.lock(), async { self.shared.wanted.notify_one() }).0
    }

    /// What the next heartbeats report.
    pub fn report(&self, load: Ping) {
        *self.shared.load.lock() = load;
    }

    /// An error is final: the identity has ended, or another connection has taken it over.
    pub async fn next_event(&self) -> Result<Event, Error> {
        self.events
            .lock()
            .await
            .recv()
            .await
            .unwrap_or_else(|| Err(Error::unusable("the actor has ended")))
    }
}

impl From<Connection> for Actor {
    fn from(connection: Connection) -> Self {
        let (id, (sender, events)) = (connection.id().clone(), mpsc::channel(MAX_EVENTS));
        let shared = Arc::new(Shared {
            connection: connection.into(),
            wanted: Notify::new(),
            load: Default::default(),
        });
        let kept = shared.clone();
        let keeper = tokio::spawn(async move {
            let end = kept.keep(&sender).await;
            _ = sender.send(Err(end)).await;
        });
        Self {
            id,
            shared,
            events: events.into(),
            _keeper: AbortOnDropHandle::new(keeper),
        }
    }
}

impl Shared {
    async fn keep(&self, events: &mpsc::Sender<Result<Event, Error>>) -> Error {
        let mut next_heartbeat = Instant::now();
        loop {
            let mut connection = self.connection.lock().await;
            let outcome = tokio::select! {
                biased;
                () = sleep_until(next_heartbeat) => {
                    next_heartbeat = Instant::now() + connection.identity().heartbeat;
                    self.heartbeat(&mut connection).await
                }
                event = connection.next_event() => event.map(|event| {
                    if events.try_send(Ok(event)).is_err() {
                        tracing::warn!("dropped an event, because earlier ones have not been read");
                    }
                }),
                () = self.wanted.notified() => Ok(()),
            };
            drop(connection);
            match outcome {
                Ok(()) | Err(Error::Unusable(_)) => {}
                Err(error) if is_final(&error) => return error,
                Err(Error::Refused(_) | Error::Unreachable { .. }) => {}
                Err(_) => match self.reconnect().await {
                    Ok(()) => next_heartbeat = Instant::now(),
                    Err(error) => return error,
                },
            }
        }
    }

    async fn heartbeat(&self, connection: &mut Connection) -> Result<(), Error> {
        let load = self.load.lock().clone();
        match connection.ping(load.clone()).await {
            Ok(pong) if pong.credential_warning.is_none() => Ok(()),
            Ok(_) => connection.renew().await,
            // The connection is unlisted until it shows the new credential.
            Err(error) if error.code() == Some(401) => connection
                .renew()
                .await
                .and(connection.ping(load).await.map(drop)),
            Err(error) => Err(error),
        }
    }

    async fn reconnect(&self) -> Result<(), Error> {
        let mut pauses = BACKOFF.build();
        loop {
            let mut connection = self.connection.lock().await;
            let mut outcome = connection.reconnect().await;
            if outcome.as_ref().is_err_and(is_final)
                && connection.id().generation() == Generation::Signed
            {
                outcome = connection.renew().await.and(Err(Error::TimedOut));
            }
            drop(connection);
            match outcome {
                Err(error) if !is_final(&error) => sleep(pauses.next().unwrap_or(MAX_PAUSE)).await,
                settled => return settled,
            }
        }
    }
}

fn is_final(error: &Error) -> bool {
    // Coming back after being displaced would displace the other, for ever.
    error.code() == Some(401)
        || matches!(error, Error::Closed { code: POLICY, reason } if reason.starts_with("displaced"))
}
