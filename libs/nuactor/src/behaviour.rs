//! A named handler of messages, and the conditions under which it takes one.

use std::sync::Arc;

use actrix_capability::{Did, Path};
use futures_util::{FutureExt, future::BoxFuture};

use crate::Message;

/// A function that gives the future which handles one message.
type Handler = Arc<dyn Fn(Message) -> BoxFuture<'static, ()> + Send + Sync>;

/// What an actor does with the messages for one name.
#[derive(Clone)]
pub struct Behaviour {
    pub(crate) name: Path,
    /// A sender needs any one of these.
    pub(crate) capabilities: Vec<Path>,
    /// The topic whose broadcasts it takes. With none, it takes only direct messages.
    pub(crate) topic: Option<Path>,
    /// The last moment at which it takes a message, in Unix nanoseconds.
    pub(crate) expires_at: u64,
    /// Whether it is removed by the first message that it takes.
    pub(crate) is_one_shot: bool,
    /// The only key whose messages it takes. This is set while a reply is awaited.
    pub(crate) only_from: Option<Did>,
    pub(crate) handler: Handler,
}

impl Behaviour {
    /// A behaviour that takes direct messages for `name`, from senders who hold that capability.
    ///
    /// `handler` is called on the node's one reading task, so it must not block. The future that it
    /// returns runs in a task of its own.
    pub fn new<F: Future<Output = ()> + Send + 'static>(
        name: Path,
        handler: impl Fn(Message) -> F + Send + Sync + 'static,
    ) -> Self {
        Self {
            capabilities: vec![name.clone()],
            name,
            topic: None,
            expires_at: u64::MAX,
            is_one_shot: false,
            only_from: None,
            handler: Arc::new(move |message| handler(message).boxed()),
        }
    }

    /// Asks senders for any one of `capabilities`, instead of the behaviour's name.
    ///
    /// A sender shows such a capability with [`Actor::presenting`](crate::Actor::presenting).
    pub fn needing(self, capabilities: Vec<Path>) -> Self {
        Self {
            capabilities,
            ..self
        }
    }

    /// Makes it take the broadcasts of `topic`, and nothing else.
    ///
    /// The actor must also [subscribe](crate::Actor::subscribe) to the topic.
    pub fn for_topic(self, topic: Path) -> Self {
        Self {
            topic: Some(topic),
            ..self
        }
    }

    /// Makes it take no message after `expires_at`, which is in Unix nanoseconds.
    pub fn until(self, expires_at: u64) -> Self {
        Self { expires_at, ..self }
    }

    /// Makes it take only one message, which removes it.
    pub fn once(self) -> Self {
        Self {
            is_one_shot: true,
            ..self
        }
    }
}
