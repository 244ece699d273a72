//! The topics that a node's one connection has joined on behalf of all its actors.

use std::{
    collections::HashSet,
    sync::{Arc, Weak},
};

use actrix_capability::Path;
use actrix_client::Handle;

use crate::{Error, inbox::Inbox};

/// Keeps a node's connection in the topics that at least one of its actors has subscribed to.
pub(crate) struct Memberships {
    mesh: Handle,
    /// The inboxes of all the node's actors, since one that is not started keeps its topics.
    inboxes: parking_lot::Mutex<Vec<Weak<Inbox>>>,
    /// The topics that the connection has joined. The lock is held across the requests to the mesh,
    /// so that one actor's leaving cannot undo another's joining.
    joined: tokio::sync::Mutex<HashSet<Path>>,
}

impl Memberships {
    pub(crate) fn new(mesh: Handle) -> Self {
        Self {
            mesh,
            inboxes: parking_lot::Mutex::default(),
            joined: tokio::sync::Mutex::default(),
        }
    }

    /// Takes the topics of a new actor's `inbox` into account, for as long as it lives.
    pub(crate) fn add_inbox(&self, inbox: &Arc<Inbox>) {
        let mut inboxes = self.inboxes.lock();
        inboxes.retain(|held| held.strong_count() > 0);
        inboxes.push(Arc::downgrade(inbox));
    }

    /// Joins `topic`, and has `inbox` take its broadcasts.
    pub(crate) async fn subscribe(&self, inbox: &Inbox, topic: &Path) -> Result<(), Error> {
        let mut joined = self.joined.lock().await;
        // An actor that was dropped could not leave its topics itself.
        self.leave_unwanted(&mut joined).await?;

        self.mesh.join(topic.as_str()).await?;
        joined.insert(topic.clone());
        inbox.add_topic(topic.clone());
        Ok(())
    }

    /// Stops `inbox` from taking the broadcasts of `topic`, and leaves it if no other wants it.
    pub(crate) async fn unsubscribe(&self, inbox: &Inbox, topic: &Path) -> Result<(), Error> {
        let mut joined = self.joined.lock().await;
        inbox.remove_topic(topic);
        self.leave_unwanted(&mut joined).await
    }

    /// Leaves each of the `joined` topics that no actor wants any more.
    async fn leave_unwanted(&self, joined: &mut HashSet<Path>) -> Result<(), Error> {
        for topic in self.take_unwanted(joined) {
            self.mesh.leave(topic.as_str()).await?;
        }
        Ok(())
    }

    /// Takes out of `joined` the topics that no actor wants any more.
    fn take_unwanted(&self, joined: &mut HashSet<Path>) -> Vec<Path> {
        let all_inboxes = self.inboxes.lock();
        let live_inboxes: Vec<Arc<Inbox>> = all_inboxes.iter().filter_map(Weak::upgrade).collect();
        drop(all_inboxes);

        let is_wanted = |topic: &Path| live_inboxes.iter().any(|inbox| inbox.has_topic(topic));
        joined.extract_if(|topic| !is_wanted(topic)).collect()
    }
}
