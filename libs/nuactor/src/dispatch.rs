//! Judging one message.

use std::sync::Arc;

use actrix_capability::{Envelope, Error, Need};

use crate::{Actor, Message, actor::Inner};

/// Why a message was not handled. Its sender is never told.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Dropped {
    #[error("too many handlers are running")]
    Busy,
    #[error("it is for another actor")]
    WrongReceiver,
    #[error("the actor has no such behaviour")]
    NoBehaviour,
    #[error(transparent)]
    Refused(#[from] Error),
}

impl Inner {
    pub(crate) fn dispatch(self: &Arc<Self>, envelope: &Envelope) {
        let is_own_broadcast = envelope.topic().is_some() && envelope.from == self.handle;
        if !is_own_broadcast && let Err(why) = self.try_dispatch(envelope) {
            tracing::debug!(behaviour = envelope.behaviour.as_str(), %why, "dropped a message");
            _ = self.dropped.send(why);
        }
    }

    fn try_dispatch(self: &Arc<Self>, envelope: &Envelope) -> Result<(), Dropped> {
        let (now, me) = (self.node.now(), self.security.key.did());
        if !self.limiter.might_run(envelope) {
            return Err(Dropped::Busy);
        }
        // The host too: another node may have the same key, and has not seen what this one has.
        let addressed = envelope
            .to
            .key()
            .filter(|_| envelope.to.host() == self.handle.host());
        if addressed.as_ref() != envelope.topic().is_none().then_some(me) {
            return Err(Dropped::WrongReceiver);
        }
        let sender = envelope.verify(now)?;
        let behaviour = self.behaviours.lock().get(&envelope.behaviour).cloned();
        let behaviour = behaviour
            .filter(|found| now <= found.expires_at && found.topic.as_ref() == envelope.topic())
            .ok_or(Dropped::NoBehaviour)?;
        if behaviour
            .only_from
            .as_ref()
            .is_some_and(|expected| *expected != sender)
        {
            return Err(Error::NotGranted(
                "the reply is not from the actor that was invoked".into(),
            )
            .into());
        }
        let tokens = envelope.tokens()?;
        if sender != *me {
            let need = Need {
                sender: &sender,
                capabilities: &behaviour.capabilities,
                receiver: Some(me),
                topic: envelope.topic(),
            };
            self.security.context().authorise(&tokens, need, now)?;
        }
        let running = self.limiter.start(envelope).ok_or(Dropped::Busy)?;
        self.replays.lock().admit(&sender, envelope, now)?;
        if behaviour.one_shot {
            self.behaviours.lock().remove(&envelope.behaviour);
        }
        let handling = (behaviour.handler)(Message {
            actor: Actor(self.clone(), None),
            envelope: envelope.clone(),
            sender,
            tokens,
        });
        tokio::spawn(async move {
            handling.await;
            drop(running);
        });
        Ok(())
    }
}
