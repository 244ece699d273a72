//! The background task of an actor.
//!
//! It holds the connection, sends the calls of handles, and passes on answers and events. It also
//! sends heartbeats, renews and reconnects. While it waits for a heartbeat's answer or for a
//! renewal, it goes on serving calls and events.

use std::{pin::pin, sync::Arc, time::Duration};

use actrix_identity::{CloseReason, Generation};
use actrix_proto::{
    actr::{Ping, Pong},
    frame::{reply, request},
};
use backon::{BackoffBuilder, ExponentialBuilder};
use tokio::{
    sync::{Mutex, MutexGuard, Notify, mpsc, oneshot},
    task::coop::consume_budget,
    time::{Instant, sleep, sleep_until, timeout},
};

use crate::{
    Connection, Error, Event,
    calls::{Call, Effect, RequestCall},
    message,
    session::Session,
    socket::MESH_TIMEOUT,
};

const MIN_RECONNECT_DELAY: Duration = Duration::from_millis(100);
const MAX_RECONNECT_DELAY: Duration = Duration::from_secs(5);
/// The delays between attempts to reconnect. They have jitter, so that the actors of a lost
/// replica do not all come back at once.
const RECONNECT_BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(MIN_RECONNECT_DELAY)
    .with_max_delay(MAX_RECONNECT_DELAY)
    .with_jitter()
    .without_max_times();
/// The code with which the mesh refuses a credential or a renewal token.
const UNAUTHENTICATED: u16 = 401;

/// What an actor and its task both use.
pub(crate) struct Shared {
    /// The task holds this lock whenever the program has not borrowed the connection.
    connection: Mutex<Connection>,
    /// Tells the task to release the lock.
    connection_wanted: Notify,
    /// What the next heartbeats report.
    load: parking_lot::Mutex<Ping>,
}

impl Shared {
    pub(crate) fn new(connection: Connection) -> Self {
        Self {
            connection: Mutex::new(connection),
            connection_wanted: Notify::new(),
            load: parking_lot::Mutex::default(),
        }
    }

    /// Takes the connection from the task, which waits until the guard is dropped.
    pub(crate) async fn borrow_connection(&self) -> MutexGuard<'_, Connection> {
        let lock = self.connection.lock();
        let ask_for_release = async { self.connection_wanted.notify_one() };

        // In this order, the caller is already in line when the task releases the lock.
        let (guard, ()) = tokio::join!(biased; lock, ask_for_release);
        guard
    }

    pub(crate) fn set_load(&self, load: Ping) {
        *self.load.lock() = load;
    }
}

/// Drives the connection until the actor cannot go on, and then sends the reason as a last event.
pub(crate) async fn run(
    shared: Arc<Shared>,
    calls: mpsc::Receiver<Box<Call>>,
    events: mpsc::Sender<Result<Event, Error>>,
) {
    let mut driver = Driver { calls, events };
    let final_error = driver.keep_alive(&shared).await;

    // The queue of events may be full, and the handles must not wait for it to be read.
    drop(driver.calls);
    _ = driver.events.send(Err(final_error)).await;
}

/// The task's ends of its two channels.
struct Driver {
    calls: mpsc::Receiver<Box<Call>>,
    events: mpsc::Sender<Result<Event, Error>>,
}

/// What interrupts the serving of calls and events.
enum Interruption {
    HeartbeatDue,
    ConnectionWanted,
}

impl Driver {
    /// Keeps the actor connected, and gives the error that finally ends it.
    async fn keep_alive(&mut self, shared: &Shared) -> Error {
        loop {
            let cause = self.serve_socket(shared).await;
            if is_final(&cause) {
                return cause;
            }

            // Reconnecting is rare, and a large future, so an idle actor should not hold its room.
            if let Err(final_error) = Box::pin(self.reconnect(shared, &cause)).await {
                return final_error;
            }
        }
    }

    /// Serves until the socket is lost or the identity ends, and gives the cause.
    ///
    /// The calls that were under way end with the same error.
    async fn serve_socket(&mut self, shared: &Shared) -> Error {
        let mut next_heartbeat = Instant::now();

        loop {
            let mut connection = shared.connection.lock().await;
            let session = &mut connection.session;

            let interruption = next_interruption(shared, next_heartbeat);
            let outcome = match self.serve_until(session, interruption).await {
                Ok(Interruption::HeartbeatDue) => {
                    next_heartbeat = Instant::now() + session.identity().heartbeat;
                    let load = shared.load.lock().clone();
                    self.heartbeat(session, load).await
                }
                Ok(Interruption::ConnectionWanted) => Ok(()),
                Err(error) => Err(error),
            };

            let cause = match outcome {
                Err(Error::TimedOut) => Error::broken("a heartbeat was not answered in time"),
                Err(error @ Error::Closed { .. }) => error,
                Err(error) if is_final(&error) => error,
                // After any other failure the socket still works, so the next heartbeat retries.
                Ok(()) | Err(_) => continue,
            };
            session.fail_calls(&cause);
            return cause;
        }
    }

    /// Sends the calls of handles and passes on what arrives, until `until` is ready.
    ///
    /// It fails if the socket ends first, and then so do the calls that were under way.
    async fn serve_until<T>(
        &mut self,
        session: &mut Session,
        until: impl Future<Output = T>,
    ) -> Result<T, Error> {
        let mut until = pin!(until);

        loop {
            session.confirm_written_relays();
            // Messages that are already buffered never make this task yield by themselves.
            consume_budget().await;

            let is_ready_for_call = session.is_ready_for_call();
            let progress = tokio::select! {
                output = &mut until => return Ok(output),
                Some(call) = self.calls.recv(), if is_ready_for_call => {
                    session.start_call(*call);
                    continue;
                }
                progress = session.advance() => progress,
            };

            match progress {
                Ok(Some(event)) => self.deliver(event),
                // One unreadable message does not spoil the socket.
                Ok(None) | Err(Error::Unusable(_)) => {}
                Err(error) => {
                    session.fail_calls(&error);
                    return Err(error);
                }
            }
        }
    }

    /// Queues an event for the program, or drops it if the queue is full.
    fn deliver(&self, event: Event) {
        if self.events.try_send(Ok(event)).is_err() {
            tracing::warn!("dropped an event, because earlier ones have not been read");
        }
    }

    /// Sends a heartbeat, and renews the credential if the answer calls for that.
    async fn heartbeat(&mut self, session: &mut Session, load: Ping) -> Result<(), Error> {
        match self.ping(session, load.clone()).await {
            Ok(pong) if pong.credential_warning.is_none() => Ok(()),
            Ok(_) => self.renew(session).await,
            Err(error) if error.code() == Some(UNAUTHENTICATED) => {
                let renewed = self.renew(session).await;
                // The mesh does not list the connection again until it shows the new credential.
                let pinged = self.ping(session, load).await;

                renewed?;
                pinged?;
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    async fn ping(&mut self, session: &mut Session, load: Ping) -> Result<Pong, Error> {
        let answer = self.request(session, request::Payload::Ping(load)).await?;
        message::read_pong(answer)
    }

    /// Renews the credential, and serves calls and events meanwhile.
    async fn renew(&mut self, session: &mut Session) -> Result<(), Error> {
        match session.identity().id.generation() {
            Generation::Signed => self.renew_over_http(session).await,
            Generation::Sealed => {
                let payload = message::sealed_renewal(&session.identity().id);
                let answer = self.request(session, payload).await?;
                let renewed = session.identity().after_sealed_renewal(answer)?;
                session.set_identity(renewed);
                Ok(())
            }
        }
    }

    /// Renews a signed actor's credential.
    async fn renew_over_http(&mut self, session: &mut Session) -> Result<(), Error> {
        let mesh = session.mesh().clone();
        let mut identity = session.identity().clone();
        let mut renewal = Box::pin(async move {
            identity.renew(&mesh).await?;
            Ok::<_, Error>(identity)
        });

        match self.serve_until(session, &mut renewal).await {
            Ok(renewed) => {
                session.set_identity(renewed?);
                Ok(())
            }
            Err(socket_error) => {
                // The renewal does not need the socket, and the next socket may need its result.
                if let Ok(renewed) = renewal.await {
                    session.set_identity(renewed);
                }
                Err(socket_error)
            }
        }
    }

    /// Sends a request of the task's own, ahead of the calls that wait, and gives its answer.
    async fn request(
        &mut self,
        session: &mut Session,
        payload: request::Payload,
    ) -> Result<reply::Payload, Error> {
        let (responder, answer) = oneshot::channel();
        session.start_call(Call::Request(RequestCall {
            payload,
            effect: Effect::None,
            responder,
        }));

        let answer = timeout(MESH_TIMEOUT, answer);
        match self.serve_until(session, answer).await? {
            Ok(Ok(answer)) => answer,
            Ok(Err(_)) | Err(_) => Err(Error::TimedOut),
        }
    }

    /// Tries to reconnect until that succeeds, or fails for good.
    ///
    /// Between attempts, calls end at once with `cause`, the error that ended the last socket.
    async fn reconnect(&mut self, shared: &Shared, cause: &Error) -> Result<(), Error> {
        let mut delays = RECONNECT_BACKOFF.build();

        loop {
            let mut connection = shared.connection.lock().await;
            match connection.reconnect().await {
                Ok(()) => return Ok(()),
                Err(error) if !is_final(&error) => {}
                Err(error) if connection.id().generation() == Generation::Sealed => {
                    return Err(error);
                }
                // A signed actor can renew without a socket, and then try its new credential.
                Err(_) => match connection.renew().await {
                    Err(error) if is_final(&error) => return Err(error),
                    Ok(()) | Err(_) => {}
                },
            }
            drop(connection);

            let delay = delays.next().unwrap_or(MAX_RECONNECT_DELAY);
            self.reject_calls_for(delay, shared, cause).await;
        }
    }

    /// Waits for `delay`, and ends each call that comes meanwhile with `error`.
    async fn reject_calls_for(&mut self, delay: Duration, shared: &Shared, error: &Error) {
        let mut delay_over = pin!(sleep(delay));

        loop {
            let call = tokio::select! {
                biased;
                () = &mut delay_over => return,
                Some(call) = self.calls.recv() => call,
            };
            let mut connection = shared.connection.lock().await;
            connection.session.reject_call(*call, error);
        }
    }
}

/// Waits until a heartbeat is due, or the program asks for the connection.
async fn next_interruption(shared: &Shared, next_heartbeat: Instant) -> Interruption {
    tokio::select! {
        biased;
        () = sleep_until(next_heartbeat) => Interruption::HeartbeatDue,
        () = shared.connection_wanted.notified() => Interruption::ConnectionWanted,
    }
}

/// Whether `error` means that the actor must stop instead of reconnecting.
fn is_final(error: &Error) -> bool {
    match error {
        Error::Refused(refusal) => refusal.code == UNAUTHENTICATED,
        // A displaced actor that came back would displace the other, and so on for ever.
        Error::Closed { code, reason } => {
            CloseReason::from_frame(*code, reason) == Some(CloseReason::Displaced)
        }
        _ => false,
    }
}
