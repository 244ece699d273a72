//! Two connected actors, and the steps that both `check` and `bench` take with them.

use std::time::Duration;

use actrix_client::{
    Connection, Event, Generation, Mesh, Registration, Signal,
    proto::{actr::Ping, webrtc::SessionDescription},
};
use anyhow::{Context, Result, ensure};
use tokio::time::timeout;

use crate::public::Target;

/// How long an actor waits for something that the mesh should pass on to it.
const EVENT_TIMEOUT: Duration = Duration::from_secs(5);

/// Two actors of one SDK generation. The callee's ACL admits the caller.
pub(crate) struct Pair {
    pub caller: Connection,
    pub callee: Connection,
}

impl Pair {
    /// Registers and connects two actors, each of a type that nobody else is using.
    pub(crate) async fn register(target: &Target, generation: Generation) -> Result<Self> {
        Self::register_apart(target, &target.mesh, generation).await
    }

    /// The same as [`Self::register`], except that the callee goes through `callee_mesh`.
    pub(crate) async fn register_apart(
        target: &Target,
        callee_mesh: &Mesh,
        generation: Generation,
    ) -> Result<Self> {
        let caller_type = unused_actor_type(generation, "caller");
        let callee_type = unused_actor_type(generation, "callee");

        let registration = Registration::new(target.realm, &callee_type, &target.realm_secret)?;
        let registration = registration.allow(&caller_type)?;
        let callee = Connection::register(callee_mesh, &registration).await?;

        let registration = Registration::new(target.realm, &caller_type, &target.realm_secret)?;
        let caller = Connection::register(&target.mesh, &registration).await?;

        Ok(Self { caller, callee })
    }

    /// The SDK generation of both actors.
    pub(crate) fn generation(&self) -> Generation {
        self.caller.identity().credential.generation()
    }

    /// Has the caller send a ping, and wait for the answer.
    pub(crate) async fn ping(&mut self) -> Result<()> {
        self.caller.ping(Ping::default()).await?;
        Ok(())
    }

    /// Has the caller look the callee up by its type, and fails unless it finds it.
    pub(crate) async fn route(&mut self) -> Result<()> {
        let callee = self.callee.id();
        let found = self.caller.route(&callee.actor_type, 1).await?;
        ensure!(
            found == [callee.clone()],
            "the callee was not found; with several replicas, check cache.url"
        );
        Ok(())
    }

    /// Sends an offer to the callee, and an answer back to the caller.
    pub(crate) async fn exchange_signals(&mut self) -> Result<()> {
        let signal = Signal::Description(SessionDescription {
            sdp: "v=0".into(),
            ..Default::default()
        });
        send_signal(&mut self.caller, &mut self.callee, &signal).await?;
        send_signal(&mut self.callee, &mut self.caller, &signal).await
    }

    /// Keeps both actors listed, and renews a credential when the mesh says that it is due.
    pub(crate) async fn heartbeat(&mut self) -> Result<()> {
        for actor in [&mut self.caller, &mut self.callee] {
            let pong = actor.ping(Ping::default()).await?;
            if pong.credential_warning.is_some() {
                actor.renew().await?;
            }
        }
        Ok(())
    }
}

/// An actor type with a random name that starts with `role`, as `generation` writes types.
pub(crate) fn unused_actor_type(generation: Generation, role: &str) -> String {
    let name = format!("{role}-{:08x}", rand::random::<u32>());
    if generation == Generation::Sealed {
        format!("actrix+{name}")
    } else {
        format!("actrix:{name}:1")
    }
}

/// Waits for the actor's next event. A refusal, or silence, is an error.
pub(crate) async fn next_event(actor: &mut Connection) -> Result<Event> {
    let outcome = timeout(EVENT_TIMEOUT, actor.next_event())
        .await
        .context("nothing arrived")?;
    match outcome? {
        Event::Refused(refusal) => Err(actrix_client::Error::Refused(refusal).into()),
        event => Ok(event),
    }
}

/// Sends `signal` through signaling, and fails unless it arrives as it was sent.
async fn send_signal(
    sender: &mut Connection,
    receiver: &mut Connection,
    signal: &Signal,
) -> Result<()> {
    sender.relay(receiver.id(), signal).await?;
    let expected = Event::Signal {
        from: sender.id().clone(),
        signal: signal.clone(),
    };

    // If signaling will not forward it, the sender hears a refusal instead.
    let event = tokio::select! {
        arrived = next_event(receiver) => arrived?,
        refused = next_event(sender) => refused?,
    };
    ensure!(event == expected, "a relay arrived changed");
    Ok(())
}
