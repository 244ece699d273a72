//! The steps that tests take with a connected actor: pinging, finding, signaling and waiting.

use std::time::Duration;

use actrix_client::{
    ActorId, Connection, Error, Event, Signal,
    proto::{actr::Ping, webrtc::IceCandidate},
};
use futures_util::FutureExt;

use crate::wait::WAIT_TIMEOUT;

/// How long [`deliver_signal`] waits for the signal to arrive or to be refused.
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(8);

/// How many candidates [`finds`] asks for.
const MAX_ROUTE_CANDIDATES: u32 = 1000;

/// A function that turns a short name, such as `echo`, into an actor type of one SDK generation.
pub type TypeNamer = fn(&str) -> String;

/// One [`TypeNamer`] for each SDK generation, for tests that hold for both. Signed comes first.
pub const GENERATIONS: [TypeNamer; 2] = [signed_type, sealed_type];

/// The actor type `acme:<name>:1`, whose form makes the actor one of the signed generation.
pub fn signed_type(name: &str) -> String {
    format!("acme:{name}:1")
}

/// The actor type `acme+<name>`, whose form makes the actor one of the sealed generation.
pub fn sealed_type(name: &str) -> String {
    format!("acme+{name}")
}

/// A signal that carries `text` as its ICE candidate.
pub fn candidate(text: impl ToString) -> Signal {
    Signal::Candidate(IceCandidate {
        candidate: text.to_string(),
        ..Default::default()
    })
}

/// What a pong says about the actor's credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CredentialState {
    /// The pong carries no warning.
    Fresh,
    /// The pong warns the actor to renew its credential.
    NeedsRenewal,
}

/// Sends a heartbeat that reports no load, and waits for the pong.
pub async fn ping(actor: &mut Connection) -> Result<CredentialState, Error> {
    let pong = actor.ping(Ping::default()).await?;
    match pong.credential_warning {
        None => Ok(CredentialState::Fresh),
        Some(_) => Ok(CredentialState::NeedsRenewal),
    }
}

/// Waits for the actor's next event, and panics if none comes within [`WAIT_TIMEOUT`].
pub async fn next_event(actor: &mut Connection) -> Result<Event, Error> {
    tokio::time::timeout(WAIT_TIMEOUT, actor.next_event())
        .await
        .expect("no event came")
}

/// Asserts that the mesh has sent the actor no event so far.
pub async fn assert_no_event(actor: &mut Connection) {
    // Events and pongs arrive in order, so any earlier event is here once the pong is.
    ping(actor).await.unwrap();

    let event = actor.next_event().now_or_never();
    assert!(event.is_none(), "{event:?}");
}

/// Whether `callee` is among the candidates when `caller` asks for a route to its type.
pub async fn finds(caller: &mut Connection, callee: &ActorId) -> bool {
    let candidates = caller.route(&callee.actor_type, MAX_ROUTE_CANDIDATES).await;
    candidates.unwrap().contains(callee)
}

/// Sends one signal and waits until it arrives. The error is usually the mesh's refusal of it.
///
/// Any other event that either actor receives in the meantime is discarded.
pub async fn deliver_signal(from: &mut Connection, to: &mut Connection) -> Result<(), Error> {
    let signal = candidate(rand::random::<u64>());
    let expected = Event::Signal {
        from: from.id().clone(),
        signal: signal.clone(),
    };
    from.relay(to.id(), &signal).await?;

    tokio::select! {
        arrival = wait_for_event(to, &expected) => arrival,
        error = wait_for_refusal(from) => Err(error),
        () = tokio::time::sleep(DELIVERY_TIMEOUT) => Err(Error::TimedOut),
    }
}

/// Discards events until the `expected` one arrives.
async fn wait_for_event(actor: &mut Connection, expected: &Event) -> Result<(), Error> {
    loop {
        let event = actor.next_event().await?;
        if event == *expected {
            return Ok(());
        }
    }
}

/// Discards events until a refusal arrives or the connection fails, and gives that error.
async fn wait_for_refusal(actor: &mut Connection) -> Error {
    loop {
        match actor.next_event().await {
            Ok(Event::Refused(refusal)) => return refusal.into(),
            Ok(_) => {}
            Err(error) => return error,
        }
    }
}

/// The WebSocket close frame with which the mesh ended a connection.
#[derive(Debug, PartialEq, Eq)]
pub struct CloseFrame {
    /// The close code, which is 1006 if the connection broke without a close frame.
    pub code: u16,
    pub reason: String,
}

/// Discards the actor's events until the mesh closes its connection.
pub async fn closed(actor: &mut Connection) -> CloseFrame {
    loop {
        if let Err(Error::Closed { code, reason }) = next_event(actor).await {
            return CloseFrame { code, reason };
        }
    }
}
