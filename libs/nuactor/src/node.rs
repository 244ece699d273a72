use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Weak},
};

use actrix_capability::{Envelope, Path};
use actrix_client::{Connection, Event};
use actrix_host::Clock;
use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use crate::{Actor, Error, Security, actor::Inner};

type Inboxes = Mutex<HashMap<String, Weak<Inner>>>;

/// One identity on the mesh, which hosts any number of actors. It lives while it or one of them is held.
#[derive(Clone)]
pub struct Node {
    pub(crate) mesh: Arc<actrix_client::Actor>,
    pub(crate) clock: Clock,
    /// The actors that are started.
    pub(crate) inboxes: Arc<Inboxes>,
    /// All of them, since one that is not started keeps its subscriptions.
    actors: Arc<Mutex<Vec<Weak<Inner>>>>,
    /// Those that the connection has joined.
    pub(crate) topics: Arc<Mutex<HashSet<Path>>>,
    /// Ends with the identity.
    reader: Shared<BoxFuture<'static, Arc<Error>>>,
}

impl Node {
    pub async fn new(mesh: actrix_client::Actor) -> Result<Self, Error> {
        Self::with_clock(mesh, Clock::system()).await
    }

    #[doc(hidden)]
    pub async fn with_clock(mesh: actrix_client::Actor, clock: Clock) -> Result<Self, Error> {
        mesh.connection().await.join("").await?;
        let (mesh, inboxes) = (Arc::new(mesh), Arc::default());
        let reader = AbortOnDropHandle::new(tokio::spawn(read(mesh.clone(), Arc::clone(&inboxes))));
        let reader =
            reader.map(|end| Arc::new(end.unwrap_or(Error::Unusable("a behaviour has panicked"))));
        Ok(Self {
            mesh,
            clock,
            inboxes,
            actors: Arc::default(),
            topics: Arc::default(),
            reader: reader.boxed().shared(),
        })
    }

    /// An actor that can send at once, and receives once it is started.
    pub fn actor(&self, security: Security, inbox: &str) -> Actor {
        let (actor, mut actors) = (
            Actor::new(self.clone(), security, inbox),
            self.actors.lock(),
        );
        actors.retain(|actor| actor.strong_count() > 0);
        actors.push(Arc::downgrade(&actor.0));
        actor
    }

    /// Waits until the node can receive no more, because its identity has ended, and says why.
    pub async fn ended(&self) -> Arc<Error> {
        self.reader.clone().await
    }

    pub(crate) fn now(&self) -> u64 {
        self.clock.unix_nanos()
    }

    /// An actor that was dropped could not leave its topics itself.
    pub(crate) async fn leave_orphaned_topics(
        &self,
        connection: &mut Connection,
    ) -> Result<(), Error> {
        for orphan in self.orphaned_topics() {
            connection.leave(orphan.as_str()).await?;
        }
        Ok(())
    }

    /// Takes the joined topics that no actor wants any more.
    fn orphaned_topics(&self) -> Vec<Path> {
        let actors: Vec<_> = self
            .actors
            .lock()
            .iter()
            .filter_map(Weak::upgrade)
            .collect();
        self.topics
            .lock()
            .extract_if(|topic| {
                !actors
                    .iter()
                    .any(|actor| actor.topics.lock().contains(topic))
            })
            .collect()
    }
}

fn started(inboxes: &Inboxes) -> Vec<Arc<Inner>> {
    inboxes.lock().values().filter_map(Weak::upgrade).collect()
}

async fn read(mesh: Arc<actrix_client::Actor>, inboxes: Arc<Inboxes>) -> Error {
    loop {
        let (from, topic, envelope) = match mesh.next_event().await {
            Ok(Event::Mail {
                from,
                topic,
                envelope,
            }) => (from, topic, envelope),
            Ok(_) => continue,
            Err(end) => return end.into(),
        };
        let Ok(envelope) = Envelope::from_json(&envelope) else {
            continue;
        };
        // What the mesh says of a message counts only where the signed envelope says the same.
        if envelope.from.host() != from.to_string()
            || envelope.topic().map(Path::as_str) != topic.as_deref()
        {
            continue;
        }
        let receivers = match envelope.topic() {
            Some(topic) => started(&inboxes)
                .into_iter()
                .filter(|actor| actor.topics.lock().contains(topic))
                .collect(),
            None => Vec::from_iter(
                inboxes
                    .lock()
                    .get(envelope.to.inbox())
                    .and_then(Weak::upgrade),
            ),
        };
        receivers.iter().for_each(|actor| actor.dispatch(&envelope));
    }
}
