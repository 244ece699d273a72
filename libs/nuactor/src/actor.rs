//! The public face of an actor: managing its behaviours and topics, and the three ways to send.

use std::{future::ready, slice, sync::Arc, time::Duration};

use actrix_capability::{Action, Envelope, Grant, Handle, Path, Token};
use serde::Serialize;
use tokio::sync::{broadcast, mpsc};

use crate::{
    Behaviour, Dropped, Error, Limits, Message, Security, inbox::Inbox, memberships::Memberships,
    outbox::Outbox, router::Router,
};

/// How long a message that asks for no reply is good.
const MESSAGE_LIFETIME: Duration = Duration::from_secs(30);
/// The longest that an invocation is good. A receiver allows five minutes, and its clock may lag.
const MAX_INVOCATION_LIFETIME: Duration = Duration::from_secs(290);

/// An actor on a [`Node`](crate::Node), which makes it. Clones are the same actor.
#[derive(Clone)]
pub struct Actor {
    inbox: Arc<Inbox>,
    /// The node's router, which delivers to the inbox while the actor is started.
    router: Arc<Router>,
    /// The node's topics.
    memberships: Arc<Memberships>,
    /// The capability that its messages show. With none, each shows its behaviour's name.
    presented: Option<Path>,
}

impl Actor {
    /// The actor that owns `inbox`, on the node that has this router and these memberships.
    pub(crate) fn new(inbox: Inbox, router: Arc<Router>, memberships: Arc<Memberships>) -> Self {
        let inbox = Arc::new(inbox);
        memberships.add_inbox(&inbox);

        Self {
            inbox,
            router,
            memberships,
            presented: None,
        }
    }

    /// The same actor, but its messages show `capability` instead of their behaviour's name.
    ///
    /// This is how to reach a behaviour that was made with [`Behaviour::needing`].
    pub fn presenting(&self, capability: Path) -> Self {
        Self {
            presented: Some(capability),
            ..self.clone()
        }
    }

    /// The address at which others can reach this actor.
    pub fn handle(&self) -> &Handle {
        self.outbox().handle()
    }

    /// The actor's key and anchors.
    pub fn security(&self) -> &Security {
        self.outbox().security()
    }

    /// Changes how many of the actor's handlers may run at once. Those that are running go on.
    pub fn set_limits(&self, change: impl FnOnce(&mut Limits)) {
        self.inbox.set_limits(change);
    }

    /// Gives the reason for each message that is dropped after this call.
    ///
    /// A listener that falls more than 256 reasons behind misses the oldest.
    pub fn dropped(&self) -> broadcast::Receiver<Dropped> {
        self.inbox.watch_drops()
    }

    /// Begins to receive, until the actor is stopped or every clone of it is dropped.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if another started actor of the node has the same inbox.
    pub fn start(&self) -> Result<(), Error> {
        self.router.start(&self.inbox)
    }

    /// Stops receiving. Handlers that are running finish, and the actor can still send.
    pub fn stop(&self) {
        self.router.stop(&self.inbox);
    }

    /// Adds a behaviour, in place of any with the same name.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if the actor has 65,536 behaviours, counting the replies that it awaits.
    pub fn add_behaviour(&self, behaviour: Behaviour) -> Result<(), Error> {
        self.inbox.add_behaviour(behaviour)
    }

    /// Removes the behaviour called `name`, and says whether there was one.
    pub fn remove_behaviour(&self, name: &Path) -> bool {
        self.inbox.remove_behaviour(name)
    }

    /// Begins to receive the broadcasts of `topic`, for the behaviours that were made with
    /// [`Behaviour::for_topic`].
    ///
    /// # Errors
    ///
    /// [`Error::Mesh`] if the mesh cannot be reached, or the node has too many topics.
    pub async fn subscribe(&self, topic: &Path) -> Result<(), Error> {
        self.memberships.subscribe(&self.inbox, topic).await
    }

    /// Stops receiving the broadcasts of `topic`.
    ///
    /// # Errors
    ///
    /// [`Error::Mesh`] if the mesh could not be told. The actor is unsubscribed all the same.
    pub async fn unsubscribe(&self, topic: &Path) -> Result<(), Error> {
        self.memberships.unsubscribe(&self.inbox, topic).await
    }

    /// Sends `payload` to a behaviour of the actor `to`, and asks for no reply.
    ///
    /// Success means that the mesh took the message, not that the receiver did.
    ///
    /// # Errors
    ///
    /// [`Error::Payload`] if the payload cannot be written as JSON, [`Error::Capability`] if the
    /// message is too large, [`Error::Unusable`] if the host in `to` is no actor id, or
    /// [`Error::Mesh`] if the mesh does not take the message.
    pub async fn send(
        &self,
        to: &Handle,
        behaviour: &Path,
        payload: &impl Serialize,
    ) -> Result<(), Error> {
        let outbox = self.outbox();
        let expires_at = outbox.expiry_after(MESSAGE_LIFETIME);
        let envelope = outbox.envelope(to, behaviour, payload, expires_at)?;

        let tokens = self.tokens(&envelope)?;
        outbox.send(envelope, &tokens).await
    }

    /// Sends `payload` to a behaviour of the actor `to`, and waits up to `timeout` for one reply.
    ///
    /// This actor must be started. However long the time-out is, the invocation and its reply
    /// expire within five minutes.
    ///
    /// # Errors
    ///
    /// [`Error::NoReply`] if no reply comes in time, [`Error::Unusable`] if `to` has no DID or this
    /// actor has too many behaviours, and otherwise as for [`Self::send`].
    pub async fn invoke(
        &self,
        to: &Handle,
        behaviour: &Path,
        payload: &impl Serialize,
        timeout: Duration,
    ) -> Result<Message, Error> {
        let outbox = self.outbox();
        let expires_at = outbox.expiry_after(timeout.min(MAX_INVOCATION_LIFETIME));
        let envelope = outbox.envelope(to, behaviour, payload, expires_at)?;

        let reply_to: Path = format!("/dms/actor/replyto/{}", envelope.nonce()).parse()?;
        let reply_delegation = self.delegate_reply(to, &reply_to, expires_at)?;
        let mut tokens = self.tokens(&envelope)?;
        tokens.push(reply_delegation);

        let mut awaited = AwaitedReply::new(&self.inbox, to, reply_to.clone(), expires_at)?;
        let envelope = envelope.with_reply_to(reply_to);
        outbox.send(envelope, &tokens).await?;

        match tokio::time::timeout(timeout, awaited.replies.recv()).await {
            Ok(Some(reply)) => Ok(reply),
            Ok(None) | Err(_) => Err(Error::NoReply),
        }
    }

    /// Sends `payload` to a behaviour of every other subscriber of `topic` in this realm.
    ///
    /// # Errors
    ///
    /// As for [`Self::send`].
    pub async fn publish(
        &self,
        topic: &Path,
        behaviour: &Path,
        payload: &impl Serialize,
    ) -> Result<(), Error> {
        let outbox = self.outbox();
        let expires_at = outbox.expiry_after(MESSAGE_LIFETIME);
        let envelope = outbox.envelope(&Handle::default(), behaviour, payload, expires_at)?;
        let envelope = envelope.with_topic(topic.clone());

        let tokens = self.tokens(&envelope)?;
        outbox.send(envelope, &tokens).await
    }

    fn outbox(&self) -> &Outbox {
        self.inbox.outbox()
    }

    /// Issues the tokens for an envelope that is no reply.
    fn tokens(&self, envelope: &Envelope) -> Result<Vec<Token>, Error> {
        let capability = self.presented.as_ref().unwrap_or(&envelope.behaviour);
        self.outbox().tokens(envelope, capability, &[])
    }

    /// Issues the delegation that lets `invoked` send to this actor's behaviour `reply_to`.
    fn delegate_reply(
        &self,
        invoked: &Handle,
        reply_to: &Path,
        expires_at: u64,
    ) -> Result<Token, Error> {
        let Some(subject) = invoked.did() else {
            return Err(Error::Unusable("the handle has no DID"));
        };

        let capabilities = slice::from_ref(reply_to);
        let grant = Grant {
            audience: self.handle().key(),
            // The invoked actor chains its reply's token on this one, and cannot pass it on.
            depth: 1,
            ..Grant::new(Action::Delegate, subject, capabilities, expires_at)
        };
        Ok(self.security().issue(grant)?)
    }
}

/// The temporary behaviour that takes one reply. Dropping this removes the behaviour, however the
/// wait has ended.
struct AwaitedReply<'a> {
    inbox: &'a Inbox,
    name: Path,
    replies: mpsc::Receiver<Message>,
}

impl<'a> AwaitedReply<'a> {
    /// Adds a behaviour called `name` to `inbox`, which takes one message from the actor `from`.
    fn new(inbox: &'a Inbox, from: &Handle, name: Path, expires_at: u64) -> Result<Self, Error> {
        let (reply_sender, replies) = mpsc::channel(1);
        let pass_on = move |reply: Message| {
            // This fails only if the caller has stopped waiting.
            _ = reply_sender.try_send(reply);
            ready(())
        };

        let mut behaviour = Behaviour::new(name.clone(), pass_on)
            .once()
            .until(expires_at);
        behaviour.only_from = from.key();
        inbox.add_behaviour(behaviour)?;

        Ok(Self {
            inbox,
            name,
            replies,
        })
    }
}

impl Drop for AwaitedReply<'_> {
    fn drop(&mut self) {
        self.inbox.remove_behaviour(&self.name);
    }
}
