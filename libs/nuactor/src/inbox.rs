//! The receiving half of an actor: it judges each envelope, and starts the handler of one that
//! passes.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use actrix_capability::{Did, Envelope, Need, Path, Replays, Token};
use parking_lot::Mutex;
use tokio::sync::broadcast;

use crate::{Behaviour, Error, Limits, Message, limiter::Limiter, outbox::Outbox};

/// How many behaviours an actor may have. Each reply that it awaits counts as one.
const MAX_BEHAVIOURS: usize = 65_536;
/// How many reasons for dropped messages are kept for a listener that has not read them.
const MAX_UNREAD_DROPS: usize = 256;

/// Why a message was not handled. Its sender is never told.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Dropped {
    /// Its handler would have passed one of the actor's [`Limits`].
    #[error("too many handlers are running")]
    Busy,
    /// It is addressed to another key, or to the same key on another node.
    #[error("it is for another actor")]
    WrongReceiver,
    /// No behaviour has its name, or that behaviour has expired or is for another topic.
    #[error("the actor has no such behaviour")]
    NoBehaviour,
    /// It is forged, stale or repeated, or its tokens do not entitle it.
    #[error(transparent)]
    Refused(#[from] actrix_capability::Error),
}

/// An actor's behaviours and topics, and what it needs to judge a message. Nothing is queued here.
pub(crate) struct Inbox {
    /// The same actor's sending half, which knows who the actor is and sends its replies.
    outbox: Arc<Outbox>,
    behaviours: Mutex<HashMap<Path, Behaviour>>,
    /// The topics that the actor has subscribed to.
    topics: Mutex<HashSet<Path>>,
    replays: Mutex<Replays>,
    limiter: Limiter,
    dropped: broadcast::Sender<Dropped>,
}

impl Inbox {
    pub(crate) fn new(outbox: Outbox) -> Self {
        Self {
            outbox: Arc::new(outbox),
            behaviours: Mutex::default(),
            topics: Mutex::default(),
            replays: Mutex::default(),
            limiter: Limiter::default(),
            dropped: broadcast::Sender::new(MAX_UNREAD_DROPS),
        }
    }

    pub(crate) fn outbox(&self) -> &Outbox {
        &self.outbox
    }

    /// The name that tells this inbox from the others of its node.
    pub(crate) fn name(&self) -> &str {
        self.outbox.handle().inbox()
    }

    pub(crate) fn set_limits(&self, change: impl FnOnce(&mut Limits)) {
        self.limiter.configure(change);
    }

    /// A listener for the reasons why later messages are dropped.
    pub(crate) fn watch_drops(&self) -> broadcast::Receiver<Dropped> {
        self.dropped.subscribe()
    }

    /// Adds `behaviour` in place of any with the same name, unless the actor has too many.
    pub(crate) fn add_behaviour(&self, behaviour: Behaviour) -> Result<(), Error> {
        let mut behaviours = self.behaviours.lock();

        // Sweeping only at these sizes keeps adding cheap, and the bound is one of them.
        if behaviours.len().is_power_of_two() {
            let now = self.outbox.now();
            behaviours.retain(|_, held| now <= held.expires_at);
        }
        if behaviours.len() >= MAX_BEHAVIOURS {
            return Err(Error::Unusable("an actor has at most 65,536 behaviours"));
        }

        behaviours.insert(behaviour.name.clone(), behaviour);
        Ok(())
    }

    /// Removes the behaviour called `name`, and says whether there was one.
    pub(crate) fn remove_behaviour(&self, name: &Path) -> bool {
        self.behaviours.lock().remove(name).is_some()
    }

    pub(crate) fn add_topic(&self, topic: Path) {
        self.topics.lock().insert(topic);
    }

    pub(crate) fn remove_topic(&self, topic: &Path) {
        self.topics.lock().remove(topic);
    }

    pub(crate) fn has_topic(&self, topic: &Path) -> bool {
        self.topics.lock().contains(topic)
    }

    /// Starts the handler of `envelope`, or reports why it is dropped.
    pub(crate) fn receive(self: &Arc<Self>, envelope: &Envelope) {
        let is_own_broadcast = envelope.topic().is_some() && envelope.from == *self.outbox.handle();
        if is_own_broadcast {
            return;
        }

        if let Err(why) = self.judge_and_handle(envelope) {
            tracing::debug!(behaviour = envelope.behaviour.as_str(), %why, "dropped a message");
            // This fails only if nobody is listening.
            _ = self.dropped.send(why);
        }
    }

    /// Makes every check of a message, the cheapest first, and then starts its handler.
    fn judge_and_handle(self: &Arc<Self>, envelope: &Envelope) -> Result<(), Dropped> {
        let now = self.outbox.now();

        // This comes before any signature is checked, so that overload costs little.
        if !self.limiter.has_room_for(envelope) {
            return Err(Dropped::Busy);
        }
        if !self.is_right_receiver(envelope) {
            return Err(Dropped::WrongReceiver);
        }

        let sender = envelope.verify(now)?;
        let behaviour = self.behaviour_for(envelope, now)?;
        let tokens = self.authorise(envelope, &sender, &behaviour, now)?;

        let permit = self.limiter.try_acquire(envelope).ok_or(Dropped::Busy)?;
        self.replays.lock().admit(&sender, envelope, now)?;
        if behaviour.is_one_shot {
            self.remove_behaviour(&envelope.behaviour);
        }

        let message = Message {
            envelope: envelope.clone(),
            sender,
            tokens,
            outbox: self.outbox.clone(),
            _inbox: self.clone(),
        };
        let handling = (behaviour.handler)(message);
        tokio::spawn(async move {
            handling.await;
            drop(permit);
        });
        Ok(())
    }

    /// The key that signs this actor's messages, and that messages to it are addressed to.
    fn own_key(&self) -> &Did {
        self.outbox.security().actor_key().did()
    }

    /// Whether a direct message names this actor, or a broadcast names no actor of this node.
    fn is_right_receiver(&self, envelope: &Envelope) -> bool {
        // The host counts too: another node may have the same key, but not this memory of replays.
        let is_for_this_node = envelope.to.host() == self.outbox.handle().host();
        let addressee = envelope.to.key().filter(|_| is_for_this_node);

        match envelope.topic() {
            Some(_) => addressee.is_none(),
            None => addressee.as_ref() == Some(self.own_key()),
        }
    }

    /// The live behaviour that has the name and the topic of `envelope`.
    fn behaviour_for(&self, envelope: &Envelope, now: u64) -> Result<Behaviour, Dropped> {
        let behaviours = self.behaviours.lock();

        match behaviours.get(&envelope.behaviour) {
            Some(found) if now <= found.expires_at && found.topic.as_ref() == envelope.topic() => {
                Ok(found.clone())
            }
            _ => Err(Dropped::NoBehaviour),
        }
    }

    /// Checks that `sender` may use `behaviour`, and gives the tokens of the envelope.
    fn authorise(
        &self,
        envelope: &Envelope,
        sender: &Did,
        behaviour: &Behaviour,
        now: u64,
    ) -> Result<Vec<Token>, actrix_capability::Error> {
        if let Some(expected) = &behaviour.only_from
            && expected != sender
        {
            let problem = "the reply is not from the actor that was invoked".to_owned();
            return Err(actrix_capability::Error::NotGranted(problem));
        }

        let tokens = envelope.tokens()?;

        // A message from the actor to itself needs no token.
        if sender != self.own_key() {
            let need = Need {
                sender,
                capabilities: &behaviour.capabilities,
                receiver: Some(self.own_key()),
                topic: envelope.topic(),
            };
            self.outbox.security().authorise(&tokens, need, now)?;
        }
        Ok(tokens)
    }
}
