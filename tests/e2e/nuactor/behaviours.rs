//! The steps in which a server's behaviours, anchors and limits change between messages.

use std::time::Duration;

use actrix_capability::Error::Unanchored;
use actrix_nuactor::{Actor, Behaviour, Dropped, Error, Limits, Message, Node};
use actrix_tests::WAIT_TIMEOUT;
use actrix_time::Clock;

use super::{
    setup::{after_start, new_security, path, start_actor},
    watcher::{Outcome, Watcher},
};

/// The payload of every message that [`Server::outcome_of`] sends.
const PAYLOAD: u32 = 7;

/// The actor that receives all the messages, with its watcher.
pub(super) struct Server {
    pub(super) actor: Actor,
    watcher: Watcher,
}

impl Server {
    /// Starts a server that trusts only its own DID, and has no behaviours yet.
    pub(super) fn start(node: &Node) -> Self {
        let actor = start_actor(node, new_security(), "server");
        let watcher = Watcher::of(&actor);
        Self { actor, watcher }
    }

    /// Adds the behaviours to which the steps below send.
    pub(super) fn add_behaviours(&self) {
        let watcher = &self.watcher;
        let in_ten_seconds = after_start(Duration::from_secs(10));
        let other_or_admin = vec![path("/other"), path("/admin")];

        for behaviour in [
            watcher.behaviour("/always"),
            watcher.behaviour("/once").once(),
            watcher.behaviour("/soon").until(in_ten_seconds),
            watcher.behaviour("/never").needing(vec![]),
            watcher.behaviour("/guarded").needing(other_or_admin),
        ] {
            self.actor.add_behaviour(behaviour).unwrap();
        }
    }

    /// The stranger's message is refused, and so does not use the behaviour up.
    pub(super) async fn handles_a_one_shot_once(&mut self, stranger: &Actor, sibling: &Actor) {
        let untrusted = self.outcome_of(stranger, "/once").await;
        assert_eq!(untrusted, Err(Unanchored.into()));

        let first = self.outcome_of(sibling, "/once").await;
        assert_eq!(first, Ok(PAYLOAD));
        let second = self.outcome_of(sibling, "/once").await;
        assert_eq!(second, Err(Dropped::NoBehaviour));
    }

    pub(super) async fn lets_a_behaviour_expire(&mut self, sibling: &Actor, clock: &Clock) {
        assert_eq!(self.outcome_of(sibling, "/soon").await, Ok(PAYLOAD));

        clock.advance(Duration::from_secs(11));
        let too_late = self.outcome_of(sibling, "/soon").await;
        assert_eq!(too_late, Err(Dropped::NoBehaviour));
    }

    pub(super) async fn demands_a_listed_capability(&mut self, sibling: &Actor) {
        // No capability satisfies an empty list, and only a message to oneself needs no token.
        assert!(self.outcome_of(sibling, "/never").await.is_err());
        let itself = self.actor.clone();
        assert!(self.outcome_of(&itself, "/never").await.is_ok());

        // A sender presents the behaviour's name as its capability, unless it chooses another.
        assert!(self.outcome_of(sibling, "/guarded").await.is_err());
        let as_admin = sibling.presenting(path("/admin"));
        assert_eq!(self.outcome_of(&as_admin, "/guarded").await, Ok(PAYLOAD));
    }

    pub(super) async fn trusts_only_its_current_roots(&mut self, stranger: &Actor) {
        let did = stranger.security().did();

        let security = self.actor.security();
        let added = security.anchors(|anchors| anchors.add_root(did.clone()));
        added.unwrap();
        assert_eq!(self.outcome_of(stranger, "/always").await, Ok(PAYLOAD));

        let security = self.actor.security();
        security.anchors(|anchors| anchors.remove_root(did));
        let no_longer_trusted = self.outcome_of(stranger, "/always").await;
        assert_eq!(no_longer_trusted, Err(Unanchored.into()));
    }

    pub(super) async fn drops_what_is_over_its_limit(&mut self, sibling: &Actor) {
        self.actor.set_limits(|limits| limits.others = 0);
        let outcome = self.outcome_of(sibling, "/always").await;
        assert_eq!(outcome, Err(Dropped::Busy));

        self.actor.set_limits(|limits| *limits = Limits::default());
    }

    pub(super) async fn forgets_a_removed_behaviour(&mut self, sibling: &Actor) {
        assert!(self.actor.remove_behaviour(&path("/always")));
        let outcome = self.outcome_of(sibling, "/always").await;
        assert_eq!(outcome, Err(Dropped::NoBehaviour));
    }

    /// Leaves the server stopped.
    pub(super) async fn replies_until_it_is_stopped(&self, sibling: &Actor) {
        let name = path("/echo");
        let replying = Behaviour::new(name.clone(), async |message: Message| {
            message.reply(&8).await.unwrap();
        });
        self.actor.add_behaviour(replying).unwrap();

        let server = self.actor.handle();
        let reply = sibling.invoke(server, &name, &0, WAIT_TIMEOUT).await;
        assert_eq!(reply.unwrap().payload::<u32>().unwrap(), 8);

        self.actor.stop();
        let short_timeout = Duration::from_millis(200);
        let reply = sibling.invoke(server, &name, &0, short_timeout).await;
        assert!(matches!(reply, Err(Error::NoReply)));
    }

    /// Has `sender` send one message to a behaviour of the server, and waits for its outcome.
    async fn outcome_of(&mut self, sender: &Actor, behaviour: &str) -> Outcome {
        let server = self.actor.handle();
        let behaviour = path(behaviour);
        sender.send(server, &behaviour, &PAYLOAD).await.unwrap();
        self.watcher.next_outcome().await
    }
}
