use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use actrix_capability::{Action, Did, Envelope, Grant, Handle, Path, Replays, SECOND, Token};
use futures_util::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::{broadcast, mpsc};

use crate::{Dropped, Error, Limits, Node, Security, limiter::Limiter};

const MESSAGE_LIFE: u64 = 30 * SECOND;
/// Replies that are awaited count too.
const MAX_BEHAVIOURS: usize = 65_536;
const MAX_UNREAD_DROPS: usize = 256;

/// What an actor does with the messages for one name.
#[derive(Clone)]
pub struct Behaviour {
    name: Path,
    pub(crate) capabilities: Vec<Path>,
    pub(crate) topic: Option<Path>,
    pub(crate) expires_at: u64,
    pub(crate) one_shot: bool,
    pub(crate) only_from: Option<Did>,
    pub(crate) handler: Arc<dyn Fn(Message) -> BoxFuture<'static, ()> + Send + Sync>,
}

impl Behaviour {
    /// Its name is the capability that it needs.
    pub fn new<F: Future<Output = ()> + Send + 'static>(
        name: Path,
        handler: impl Fn(Message) -> F + Send + Sync + 'static,
    ) -> Self {
        let handler = Arc::new(move |message| handler(message).boxed());
        Self {
            capabilities: vec![name.clone()],
            name,
            topic: None,
            expires_at: u64::MAX,
            one_shot: false,
            only_from: None,
            handler,
        }
    }

    /// Any one of these is enough instead. A sender shows it by [`Actor::presenting`].
    pub fn needing(self, capabilities: Vec<Path>) -> Self {
        Self {
            capabilities,
            ..self
        }
    }

    /// It takes this topic's broadcasts, and nothing else.
    pub fn for_topic(self, topic: Path) -> Self {
        Self {
            topic: Some(topic),
            ..self
        }
    }

    /// In Unix nanoseconds.
    pub fn until(self, expires_at: u64) -> Self {
        Self { expires_at, ..self }
    }

    /// It is removed by the first message that it takes.
    pub fn once(self) -> Self {
        Self {
            one_shot: true,
            ..self
        }
    }
}

/// A message that has been verified and authorised. Its tokens go when it is dropped.
pub struct Message {
    pub(crate) actor: Actor,
    pub(crate) envelope: Envelope,
    pub(crate) sender: Did,
    pub(crate) tokens: Vec<Token>,
}

impl Message {
    /// The key that signed it.
    pub fn sender(&self) -> &Did {
        &self.sender
    }

    pub fn envelope(&self) -> &Envelope {
        &self.envelope
    }

    pub fn payload<T: DeserializeOwned>(&self) -> Result<T, Error> {
        Ok(serde_json::from_slice(self.envelope.payload())?)
    }

    /// Answers an invocation, on the strength of the delegation that came with it.
    pub async fn reply(self, payload: &impl Serialize) -> Result<(), Error> {
        let behaviour = self
            .envelope
            .reply_to()
            .ok_or(Error::Unusable("the message asks for no reply"))?;
        let reply = self.actor.envelope(
            &self.envelope.from,
            behaviour,
            payload,
            self.envelope.expires_at(),
        )?;
        let tokens = self.actor.tokens(&reply, &self.tokens)?;
        self.actor.transmit(reply, &tokens).await
    }
}

/// Clones are the same actor.
#[derive(Clone)]
pub struct Actor(
    pub(crate) Arc<Inner>,
    /// The capability that its messages show, if not their behaviour's name.
    pub(crate) Option<Path>,
);

pub(crate) struct Inner {
    pub node: Node,
    pub security: Security,
    pub handle: Handle,
    pub behaviours: Mutex<HashMap<Path, Behaviour>>,
    pub topics: Mutex<HashSet<Path>>,
    pub replays: Mutex<Replays>,
    pub limiter: Limiter,
    pub dropped: broadcast::Sender<Dropped>,
}

/// Takes a reply's behaviour away however the wait for it ends.
struct Awaited<'a>(&'a Actor, &'a Path);

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        self.0.remove_behaviour(self.1);
    }
}

impl Actor {
    pub(crate) fn new(node: Node, security: Security, inbox: &str) -> Self {
        let inner = Inner {
            handle: Handle::new(
                security.key.did(),
                security.did(),
                &node.mesh.id().to_string(),
                inbox,
            ),
            behaviours: Mutex::default(),
            topics: Mutex::default(),
            replays: Mutex::default(),
            limiter: Limiter::default(),
            dropped: broadcast::Sender::new(MAX_UNREAD_DROPS),
            node,
            security,
        };
        Self(Arc::new(inner), None)
    }

    /// The same actor, for behaviours that are [`Behaviour::needing`] another capability than their name.
    pub fn presenting(&self, capability: Path) -> Self {
        Self(self.0.clone(), Some(capability))
    }

    pub fn handle(&self) -> &Handle {
        &self.0.handle
    }

    pub fn security(&self) -> &Security {
        &self.0.security
    }

    pub fn set_limits(&self, change: impl FnOnce(&mut Limits)) {
        self.0.limiter.configure(change);
    }

    /// The reasons for which messages are dropped from now on.
    pub fn dropped(&self) -> broadcast::Receiver<Dropped> {
        self.0.dropped.subscribe()
    }

    /// Begins to receive, until it is stopped or every clone is dropped.
    pub fn start(&self) -> Result<(), Error> {
        let mut inboxes = self.0.node.inboxes.lock();
        inboxes.retain(|_, actor| actor.strong_count() > 0);
        let holder = inboxes
            .entry(self.handle().inbox().to_owned())
            .or_insert_with(|| Arc::downgrade(&self.0));
        if holder.as_ptr() == Arc::as_ptr(&self.0) {
            Ok(())
        } else {
            Err(Error::Unusable("another actor of this node has that inbox"))
        }
    }

    /// Handlers that are running finish.
    pub fn stop(&self) {
        self.0
            .node
            .inboxes
            .lock()
            .retain(|_, actor| actor.as_ptr() != Arc::as_ptr(&self.0));
    }

    /// Replaces any behaviour of the same name.
    pub fn add_behaviour(&self, behaviour: Behaviour) -> Result<(), Error> {
        let (mut behaviours, now) = (self.0.behaviours.lock(), self.0.node.now());
        if behaviours.len().is_power_of_two() {
            behaviours.retain(|_, held| now <= held.expires_at);
        }
        if behaviours.len() >= MAX_BEHAVIOURS {
            return Err(Error::Unusable("an actor has at most 65,536 behaviours"));
        }
        behaviours.insert(behaviour.name.clone(), behaviour);
        Ok(())
    }

    pub fn remove_behaviour(&self, name: &Path) -> bool {
        self.0.behaviours.lock().remove(name).is_some()
    }

    /// Its broadcasts then go to the behaviours that are [`Behaviour::for_topic`].
    pub async fn subscribe(&self, topic: &Path) -> Result<(), Error> {
        let mut connection = self.0.node.mesh.connection().await;
        self.0.node.leave_orphaned_topics(&mut connection).await?;
        connection.join(topic.as_str()).await?;
        self.0.node.topics.lock().insert(topic.clone());
        self.0.topics.lock().insert(topic.clone());
        Ok(())
    }

    pub async fn unsubscribe(&self, topic: &Path) -> Result<(), Error> {
        let mut connection = self.0.node.mesh.connection().await;
        self.0.topics.lock().remove(topic);
        self.0.node.leave_orphaned_topics(&mut connection).await
    }

    /// One way: success means that the mesh took it, not that the receiver did.
    pub async fn send(
        &self,
        to: &Handle,
        behaviour: &Path,
        payload: &impl Serialize,
    ) -> Result<(), Error> {
        let envelope = self.envelope(to, behaviour, payload, self.0.node.now() + MESSAGE_LIFE)?;
        let tokens = self.tokens(&envelope, &[])?;
        self.transmit(envelope, &tokens).await
    }

    /// Sends, and waits up to `patience`, at most five minutes, for one reply. The actor must be started.
    pub async fn invoke(
        &self,
        to: &Handle,
        behaviour: &Path,
        payload: &impl Serialize,
        patience: Duration,
    ) -> Result<Message, Error> {
        let expires_at = self.0.node.now() + patience.as_nanos().min((290 * SECOND).into()) as u64;
        let envelope = self.envelope(to, behaviour, payload, expires_at)?;
        let reply_to: Path = format!("/dms/actor/replyto/{}", envelope.nonce()).parse()?;
        let may_reply = Grant::new(
            Action::Delegate,
            to.did().ok_or(Error::Unusable("the handle has no DID"))?,
            std::slice::from_ref(&reply_to),
            expires_at,
        );
        let mut tokens = self.tokens(&envelope, &[])?;
        tokens.push(self.0.security.issue(Grant {
            audience: self.handle().key(),
            depth: 1,
            ..may_reply
        })?);

        let (replied, mut reply) = mpsc::channel(1);
        let take_reply = Behaviour::new(reply_to.clone(), move |message| {
            std::future::ready(_ = replied.try_send(message))
        });
        self.add_behaviour(Behaviour {
            only_from: to.key(),
            ..take_reply.once().until(expires_at)
        })?;
        let _awaited = Awaited(self, &reply_to);
        self.transmit(envelope.with_reply_to(reply_to.clone()), &tokens)
            .await?;
        tokio::time::timeout(patience, reply.recv())
            .await
            .ok()
            .flatten()
            .ok_or(Error::NoReply)
    }

    /// To every subscriber of the topic in this realm.
    pub async fn publish(
        &self,
        topic: &Path,
        behaviour: &Path,
        payload: &impl Serialize,
    ) -> Result<(), Error> {
        let envelope = self
            .envelope(
                &Handle::default(),
                behaviour,
                payload,
                self.0.node.now() + MESSAGE_LIFE,
            )?
            .with_topic(topic.clone());
        let tokens = self.tokens(&envelope, &[])?;
        self.transmit(envelope, &tokens).await
    }

    fn envelope(
        &self,
        to: &Handle,
        behaviour: &Path,
        payload: &impl Serialize,
        expires_at: u64,
    ) -> Result<Envelope, Error> {
        Ok(Envelope::new(
            self.handle().clone(),
            to.clone(),
            behaviour.clone(),
            serde_json::to_vec(payload)?,
            expires_at,
        ))
    }

    fn tokens(&self, envelope: &Envelope, received: &[Token]) -> Result<Vec<Token>, Error> {
        let action = if envelope.topic().is_some() {
            Action::Broadcast
        } else {
            Action::Invoke
        };
        let grant = Grant::new(
            action,
            self.0.security.key.did(),
            std::slice::from_ref(self.1.as_ref().unwrap_or(&envelope.behaviour)),
            envelope.expires_at(),
        );
        let grant = Grant {
            audience: envelope.to.key(),
            topics: envelope.topic().cloned().into_iter().collect(),
            ..grant
        };
        Ok(self
            .0
            .security
            .provide(&grant, received, self.0.node.now())?)
    }

    async fn transmit(&self, envelope: Envelope, tokens: &[Token]) -> Result<(), Error> {
        let (topic, host) = (envelope.topic().cloned(), envelope.to.host().parse());
        let signed = envelope.sign(&self.0.security.key, tokens)?.into();
        let mut connection = self.0.node.mesh.connection().await;
        match topic {
            Some(topic) => Ok(connection.broadcast(topic.as_str(), signed).await?),
            None => Ok(connection
                .post(
                    &host.map_err(|_| Error::Unusable("the handle's host is not an actor id"))?,
                    signed,
                )
                .await?),
        }
    }
}
