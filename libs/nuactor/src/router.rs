//! Taking the envelopes that arrive at a node to the inboxes of its started actors.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use actrix_capability::{Envelope, Path};
use actrix_client::{ActorId, Event};
use parking_lot::Mutex;

use crate::{Error, inbox::Inbox};

/// The inboxes of one node that are receiving.
#[derive(Default)]
pub(crate) struct Router {
    /// The inboxes by name. They are held weakly, so that dropping an actor stops it.
    started: Mutex<HashMap<String, Weak<Inbox>>>,
}

impl Router {
    /// Lets `inbox` receive, unless another that is receiving has its name.
    pub(crate) fn start(&self, inbox: &Arc<Inbox>) -> Result<(), Error> {
        let mut started = self.started.lock();
        started.retain(|_, held| held.strong_count() > 0);

        let name = inbox.name().to_owned();
        let holder = started.entry(name).or_insert_with(|| Arc::downgrade(inbox));
        if holder.as_ptr() != Arc::as_ptr(inbox) {
            return Err(Error::Unusable("another actor of this node has that inbox"));
        }
        Ok(())
    }

    /// Stops `inbox` from receiving, and frees its name.
    pub(crate) fn stop(&self, inbox: &Arc<Inbox>) {
        let mut started = self.started.lock();
        started.retain(|_, held| held.as_ptr() != Arc::as_ptr(inbox));
    }

    /// Delivers what arrives on `connection` until its identity ends, and gives the reason.
    pub(crate) async fn run(self: Arc<Self>, connection: Arc<actrix_client::Actor>) -> Error {
        loop {
            match connection.next_event().await {
                Ok(Event::Mail {
                    from,
                    topic,
                    envelope,
                }) => self.deliver(&from, topic.as_deref(), &envelope),
                Ok(_) => {}
                Err(reason) => return reason.into(),
            }
        }
    }

    /// Hands an envelope to the inboxes that it is for. `from` and `topic` are the mesh's word.
    fn deliver(&self, from: &ActorId, topic: Option<&str>, json: &[u8]) {
        let Ok(envelope) = Envelope::from_json(json) else {
            return;
        };

        // What the mesh says of a message counts only where the signed envelope says the same.
        let has_same_host = envelope.from.host() == from.to_string();
        let has_same_topic = envelope.topic().map(Path::as_str) == topic;
        if !has_same_host || !has_same_topic {
            return;
        }

        if let Some(topic) = envelope.topic() {
            for inbox in self.subscribers(topic) {
                inbox.receive(&envelope);
            }
        } else if let Some(inbox) = self.inbox_named(envelope.to.inbox()) {
            inbox.receive(&envelope);
        }
    }

    fn inbox_named(&self, name: &str) -> Option<Arc<Inbox>> {
        self.started.lock().get(name)?.upgrade()
    }

    /// The started inboxes that have subscribed to `topic`.
    fn subscribers(&self, topic: &Path) -> Vec<Arc<Inbox>> {
        let started = self.started.lock();
        let mut inboxes: Vec<Arc<Inbox>> = started.values().filter_map(Weak::upgrade).collect();
        drop(started);

        inboxes.retain(|inbox| inbox.has_topic(topic));
        inboxes
    }
}
