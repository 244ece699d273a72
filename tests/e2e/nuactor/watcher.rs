//! Observes whether an actor handles or drops each message, which its sender is never told.

use std::future;

use actrix_nuactor::{Actor, Behaviour, Dropped, Message};
use actrix_tests::WAIT_TIMEOUT;
use tokio::{
    sync::{broadcast, mpsc},
    time::sleep,
};

use super::setup::path;

/// What became of a message: the number that was handled as its payload, or why it was dropped.
pub(super) type Outcome = Result<u32, Dropped>;

/// Collects the outcomes of the messages to one actor.
pub(super) struct Watcher {
    /// Each of the watcher's behaviours gets a clone, into which it puts its messages.
    handled_sender: mpsc::Sender<Message>,
    handled: mpsc::Receiver<Message>,
    dropped: broadcast::Receiver<Dropped>,
}

impl Watcher {
    /// Starts to watch what `actor` drops. To see what it handles, add a [`Self::behaviour`] to it.
    pub(super) fn of(actor: &Actor) -> Self {
        let (handled_sender, handled) = mpsc::channel(16);
        Self {
            handled_sender,
            handled,
            dropped: actor.dropped(),
        }
    }

    /// A behaviour that only reports its messages to this watcher.
    pub(super) fn behaviour(&self, name: &str) -> Behaviour {
        let handled_sender = self.handled_sender.clone();
        Behaviour::new(path(name), move |message| {
            _ = handled_sender.try_send(message);
            future::ready(())
        })
    }

    /// Waits until the actor has handled or dropped a message.
    ///
    /// If it has done both since the last call, either outcome may come first.
    pub(super) async fn next_outcome(&mut self) -> Outcome {
        tokio::select! {
            message = self.handled.recv() => Ok(message.unwrap().payload().unwrap()),
            reason = self.dropped.recv() => Err(reason.unwrap()),
            () = sleep(WAIT_TIMEOUT) => panic!("nothing arrived"),
        }
    }

    /// Whether the actor has handled a message that [`Self::next_outcome`] has not given yet.
    pub(super) fn has_unread_message(&self) -> bool {
        !self.handled.is_empty()
    }
}
