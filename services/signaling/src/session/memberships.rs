//! The types to which one connection has subscribed, and the topics that it has joined.
//!
//! Presence and forwarding know the members of each group. The connection keeps its own list too,
//! so that it can be held to a cap, and can leave all its groups when it closes.

use std::sync::Arc;

use actrix_identity::{ActorType, RealmId, Refusal};
use actrix_proto::frame::Membership;

use super::context::SessionContext;
use crate::{
    directory::Entry,
    forwarding::{Topic, check_topic_name},
    limits::MAX_MEMBERSHIPS,
};

/// The groups that one connection is a member of.
#[derive(Default)]
pub(super) struct Memberships {
    subscriptions: Vec<ActorType>,
    /// The names of the topics. All of them are in the actor's own realm.
    topics: Vec<String>,
}

impl Memberships {
    /// Subscribes `actor` to the listings of a type. Subscribing twice changes nothing.
    pub(super) fn subscribe(
        &mut self,
        context: &SessionContext,
        actor: &Arc<Entry>,
        actor_type: ActorType,
    ) -> Result<(), Refusal> {
        if self.subscriptions.contains(&actor_type) {
            return Ok(());
        }
        if self.subscriptions.len() >= MAX_MEMBERSHIPS {
            let message = format!("a connection may have {MAX_MEMBERSHIPS} subscriptions");
            return Err(Refusal::too_many(message));
        }

        let presence = &context.parts.presence;
        presence.subscribe(actor_type.clone(), actor, &context.connection);
        self.subscriptions.push(actor_type);
        Ok(())
    }

    pub(super) fn unsubscribe(&mut self, context: &SessionContext, actor_type: &ActorType) {
        let presence = &context.parts.presence;
        presence.unsubscribe(actor_type, &context.connection);
        self.subscriptions
            .retain(|subscribed| subscribed != actor_type);
    }

    /// Joins or leaves a topic. The empty name stands for the actor's own inbox.
    pub(super) fn change_topic(
        &mut self,
        context: &SessionContext,
        actor: &Arc<Entry>,
        change: Membership,
    ) -> Result<(), Refusal> {
        check_topic_name(&change.topic)?;

        if change.topic.is_empty() {
            context.connection.set_inbox_open(change.joined);
        } else if change.joined {
            self.join_topic(context, actor, change.topic)?;
        } else {
            self.topics.retain(|joined| *joined != change.topic);
            leave_topic(context, actor.id.realm, change.topic);
        }
        Ok(())
    }

    fn join_topic(
        &mut self,
        context: &SessionContext,
        actor: &Arc<Entry>,
        name: String,
    ) -> Result<(), Refusal> {
        if self.topics.contains(&name) {
            return Ok(());
        }
        if self.topics.len() >= MAX_MEMBERSHIPS {
            let message = format!("a connection may join {MAX_MEMBERSHIPS} topics");
            return Err(Refusal::too_many(message));
        }

        let topic = Topic {
            realm: actor.id.realm,
            name: name.clone(),
        };
        let capabilities = &context.parts.capabilities;
        capabilities.join(topic, actor, &context.connection);
        self.topics.push(name);
        Ok(())
    }

    /// Ends every subscription, and leaves every topic of the actor's `realm`.
    pub(super) fn leave_all(&mut self, context: &SessionContext, realm: RealmId) {
        let presence = &context.parts.presence;
        for actor_type in self.subscriptions.drain(..) {
            presence.unsubscribe(&actor_type, &context.connection);
        }
        for name in self.topics.drain(..) {
            leave_topic(context, realm, name);
        }
    }
}

/// Tells forwarding that the connection has left a topic.
fn leave_topic(context: &SessionContext, realm: RealmId, name: String) {
    let topic = Topic { realm, name };
    let capabilities = &context.parts.capabilities;
    capabilities.leave(&topic, &context.connection);
}
