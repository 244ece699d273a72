//! A replica for unit tests, which has no sockets, no ais and no Redis.

use std::sync::Arc;

use actrix_identity::{ActorId, Claims, KeyId, Standing};
use actrix_proto::{
    Message,
    frame::{Envelope, envelope::Flow},
    mesh::{self, Lease, Listing, Profile, Realm, StandingUpdate, realm},
};
use actrix_time::{Clock, UnixTime};

use crate::{
    connection::Connection,
    directory::{Entry, LocalActor, Place},
    presence::Presence,
    replication::Peer,
    tap::Taps,
};

/// The time at which the replica's clock starts.
pub(crate) const NOW: UnixTime = UnixTime::from_secs(1_000_000);

/// A replica that runs alone. Realms 1 and 2 admit their own actors by default, and realm 3 is
/// suspended.
pub(crate) struct TestReplica {
    pub clock: Clock,
    pub standing: Arc<Standing>,
    pub taps: Arc<Taps>,
    pub presence: Arc<Presence<Arc<Standing>>>,
}

/// An actor that is connected to a [`TestReplica`].
pub(crate) struct TestActor {
    pub entry: Arc<Entry>,
    pub connection: Arc<Connection>,
}

impl TestReplica {
    pub(crate) fn new() -> Self {
        let clock = Clock::manual(NOW.as_secs());
        let standing = Arc::new(standing());
        let taps = Arc::new(Taps::new(clock.clone()));
        let presence = Presence::new(
            "here".into(),
            standing.clone(),
            None,
            taps.clone(),
            clock.clone(),
        );
        Self {
            clock,
            standing,
            taps,
            presence: Arc::new(presence),
        }
    }

    /// Connects, authenticates and lists an actor that has no ACL and no spec.
    pub(crate) fn connect(&self, id: &str) -> TestActor {
        self.connect_with(id, Profile::default())
    }

    /// Connects, authenticates and lists an actor.
    pub(crate) fn connect_with(&self, id: &str, profile: Profile) -> TestActor {
        let connection = Connection::new(false, None, NOW);
        let claims = Claims {
            actor: actor_id(id),
            key: KeyId(1),
            valid_until: UnixTime::MAX,
            psk: None,
        };
        connection.record_live_credential(&claims, NOW);

        let entry = self.list(id, profile, Place::Local(connection.clone()));
        TestActor { entry, connection }
    }

    /// Lists an actor at another replica, and returns that replica. What is sent to it stays in its
    /// queue.
    pub(crate) fn connect_elsewhere(&self, id: &str) -> Arc<Peer> {
        let peer = Peer::new(&Lease::default());
        self.list(id, Profile::default(), Place::Remote(peer.clone()));
        peer
    }

    fn list(&self, id: &str, profile: Profile, place: Place) -> Arc<Entry> {
        let listing = Listing {
            actor_id: id.to_owned(),
            profile: Some(profile),
            ..Listing::default()
        };
        let entry = self.presence.directory().new_entry(listing, place).unwrap();
        self.presence.list(&entry);
        entry
    }
}

impl TestActor {
    pub(crate) fn as_local(&self) -> LocalActor<'_> {
        self.entry.as_local().unwrap()
    }

    /// Takes the contents of the envelopes that wait in the actor's outbox.
    pub(crate) fn received(&self) -> Vec<Flow> {
        let mut flows = Vec::new();
        while let Some(frame) = self.connection.outbox.pop() {
            flows.push(flow_of(&frame));
        }
        flows
    }
}

pub(crate) fn actor_id(text: &str) -> ActorId {
    text.parse().unwrap()
}

/// The content of an encoded envelope.
pub(crate) fn flow_of(frame: &[u8]) -> Flow {
    Envelope::decode(frame).unwrap().flow.unwrap()
}

/// A profile whose ACL admits the callers of every realm.
pub(crate) fn admits_everyone() -> Profile {
    let rule = mesh::acl::Rule {
        allow: true,
        realm_id: None,
        actor_type: None,
    };
    profile_with_rules(vec![rule])
}

/// A profile whose ACL has no rule that a caller could match.
pub(crate) fn admits_nobody() -> Profile {
    profile_with_rules(Vec::new())
}

fn profile_with_rules(rules: Vec<mesh::acl::Rule>) -> Profile {
    Profile {
        acl: Some(mesh::Acl { rules }),
        ..Profile::default()
    }
}

fn standing() -> Standing {
    let realm = |realm_id, status: realm::Status| Realm {
        realm_id,
        status: status.into(),
        allow_by_default: true,
        ..Realm::default()
    };
    let update = StandingUpdate {
        realms: vec![
            realm(1, realm::Status::Normal),
            realm(2, realm::Status::Normal),
            realm(3, realm::Status::Suspended),
        ],
        ..StandingUpdate::default()
    };

    let mut standing = Standing::default();
    standing.apply(update, NOW);
    standing
}
