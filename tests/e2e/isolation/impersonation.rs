//! The steps in which one actor tries to pass for another, with messages that it builds by hand.

use actrix_client::{ActorId, Connection, Credential, Error, Event};
use actrix_proto::{
    actr::{Ping, RoleAssignment},
    frame::{
        self, OfId,
        envelope::Flow,
        relay::{Negotiation, Payload},
        request,
    },
};
use actrix_tests::{Dev, TypeNamer, assert_no_event, assert_refused, candidate, next_event};
use bytes::Bytes;

/// A dishonest actor, and three honest ones of the same generation.
pub(super) struct Impersonation {
    /// The actor that sends all the forgeries.
    mallory: Connection,
    /// The actor that Mallory claims to be.
    trusted: Connection,
    /// A callee that admits only the trusted actor's type.
    guarded: Connection,
    /// A callee that admits Mallory's type.
    friendly: Connection,
}

impl Impersonation {
    /// Registers and connects the four actors.
    pub(super) async fn set_up(dev: &Dev, type_named: TypeNamer) -> Self {
        let mallory_type = type_named("mallory");
        let trusted_type = type_named("trusted");
        Self {
            mallory: dev.actor(&mallory_type).await,
            trusted: dev.actor(&trusted_type).await,
            guarded: dev.callee(&type_named("guarded"), &trusted_type).await,
            friendly: dev.callee(&type_named("friendly"), &mallory_type).await,
        }
    }

    pub(super) async fn a_false_source_or_target_is_refused(&mut self) {
        let mallory = self.mallory.id().clone();
        let trusted = self.trusted.id().clone();
        let guarded = self.guarded.id().clone();
        let ice = || Payload::IceCandidate(Default::default());

        let outcome = self.send_signal(&trusted, &guarded, ice()).await;
        assert_refused(outcome, 403, "source");

        let mallory_with_trusted_type = ActorId {
            actor_type: trusted.actor_type.clone(),
            ..mallory.clone()
        };
        let sending = self.send_signal(&mallory_with_trusted_type, &guarded, ice());
        assert_refused(sending.await, 403, "source");

        let guarded_with_friendly_type = ActorId {
            actor_type: self.friendly.id().actor_type.clone(),
            ..guarded
        };
        let sending = self.send_signal(&mallory, &guarded_with_friendly_type, ice());
        assert_refused(sending.await, 403, "not connected");
    }

    /// Each of these signals has an honest source and target, and lies only in its payload.
    pub(super) async fn only_ones_own_role_can_be_asked_for(&mut self) {
        let mallory = self.mallory.id().clone();
        let friendly = self.friendly.id().clone();

        let false_from = negotiation(self.trusted.id(), &friendly);
        let outcome = self.send_signal(&mallory, &friendly, false_from).await;
        assert_refused(outcome, 403, "from and to");

        let false_to = negotiation(&mallory, self.guarded.id());
        let outcome = self.send_signal(&mallory, &friendly, false_to).await;
        assert_refused(outcome, 403, "from and to");

        let assignment = Payload::RoleAssignment(RoleAssignment::default());
        let outcome = self.send_signal(&mallory, &friendly, assignment).await;
        assert_refused(outcome, 403, "only the mesh");
    }

    pub(super) async fn a_request_in_anothers_name_is_refused(&mut self) {
        let with_own_credential = ping_as(self.trusted.id(), credential_of(&self.mallory));
        let outcome = self.send(with_own_credential).await;
        assert_refused(outcome, 401, "source");

        // Even the other actor's real credential is of no use on Mallory's connection.
        let with_stolen_credential = ping_as(self.trusted.id(), credential_of(&self.trusted));
        let outcome = self.send(with_stolen_credential).await;
        assert_refused(outcome, 401, "another actor's");

        let renewal = request::Payload::Renew(OfId {
            id: self.trusted.id().into(),
        });
        assert_refused(self.mallory.request(renewal).await, 403, "actr_id");
    }

    pub(super) async fn no_forgery_has_reached_a_callee(&mut self) {
        assert_no_event(&mut self.guarded).await;
        assert_no_event(&mut self.friendly).await;
    }

    /// A receiver that saw the sender's credential could pass for the sender.
    pub(super) async fn a_signal_arrives_without_its_credential(&mut self) {
        let target = self.friendly.id();
        self.mallory.relay(target, &candidate("c")).await.unwrap();

        let envelope = self.friendly.socket().receive().await.unwrap();
        let Some(Flow::Relay(arrived)) = envelope.flow else {
            panic!("the envelope holds no signal");
        };
        let secret_part = match Credential::decode(&arrived.credential).unwrap() {
            Credential::Sealed { token, .. } => token,
            Credential::Signed { signature, .. } => signature,
        };
        assert!(secret_part.is_empty(), "the peer was shown the credential");
    }

    /// Has Mallory send a signal under her own credential, and gives the refusal that must follow.
    async fn send_signal(
        &mut self,
        source: &ActorId,
        target: &ActorId,
        payload: Payload,
    ) -> Result<(), Error> {
        let signal = frame::Relay {
            source: source.encode().into(),
            credential: credential_of(&self.mallory),
            target: target.encode().into(),
            payload: Some(payload),
        };
        self.send(Flow::Relay(signal)).await
    }

    /// Has Mallory send any message, and gives the refusal that must follow.
    async fn send(&mut self, message: Flow) -> Result<(), Error> {
        self.mallory.socket().send(message).await.unwrap();

        match next_event(&mut self.mallory).await.unwrap() {
            Event::Refused(refusal) => Err(refusal.into()),
            other => panic!("not refused: {other:?}"),
        }
    }
}

/// The actor's credential, as a message carries it.
fn credential_of(actor: &Connection) -> Bytes {
    actor.identity().credential.encode().into()
}

/// A request that the mesh assign roles to these two actors.
fn negotiation(from: &ActorId, to: &ActorId) -> Payload {
    Payload::RoleNegotiation(Negotiation {
        from: from.encode().into(),
        to: to.encode().into(),
    })
}

/// A heartbeat that claims to come from `source`.
fn ping_as(source: &ActorId, credential: Bytes) -> Flow {
    Flow::Request(frame::Request {
        source: source.encode().into(),
        credential,
        payload: Some(request::Payload::Ping(Ping::default())),
    })
}
