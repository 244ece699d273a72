//! The sending half of an actor: it makes envelopes, finds their tokens, signs and sends them.

use std::{slice, sync::Arc, time::Duration};

use actrix_capability::{Action, Envelope, Grant, Handle, Path, Token};
use actrix_client::ActorId;
use serde::Serialize;

use crate::{Error, Security, transport::Transport};

/// Who an actor is, and its means of sending. Nothing is queued here.
pub(crate) struct Outbox {
    transport: Arc<Transport>,
    security: Security,
    handle: Handle,
}

impl Outbox {
    /// The outbox of the actor that receives at `inbox_name` on the node of `transport`.
    pub(crate) fn new(transport: Arc<Transport>, security: Security, inbox_name: &str) -> Self {
        let host = transport.mesh().id().to_string();
        let key = security.actor_key().did();
        let handle = Handle::new(key, security.did(), &host, inbox_name);

        Self {
            transport,
            security,
            handle,
        }
    }

    /// The actor's own address.
    pub(crate) fn handle(&self) -> &Handle {
        &self.handle
    }

    pub(crate) fn security(&self) -> &Security {
        &self.security
    }

    /// The time in Unix nanoseconds.
    pub(crate) fn now(&self) -> u64 {
        self.transport.now()
    }

    /// The time in Unix nanoseconds at which something expires that lives for `lifetime`.
    pub(crate) fn expiry_after(&self, lifetime: Duration) -> u64 {
        self.now() + lifetime.as_nanos() as u64
    }

    /// An unsigned envelope from this actor, with `payload` as JSON.
    pub(crate) fn envelope(
        &self,
        to: &Handle,
        behaviour: &Path,
        payload: &impl Serialize,
        expires_at: u64,
    ) -> Result<Envelope, Error> {
        let payload = serde_json::to_vec(payload)?;
        let from = self.handle.clone();
        let envelope = Envelope::new(from, to.clone(), behaviour.clone(), payload, expires_at);
        Ok(envelope)
    }

    /// Issues tokens that grant `capability` for this one envelope's receiver and lifetime.
    ///
    /// They are chained on the actor's provide anchors, and on the delegations in `received`.
    pub(crate) fn tokens(
        &self,
        envelope: &Envelope,
        capability: &Path,
        received: &[Token],
    ) -> Result<Vec<Token>, Error> {
        let action = match envelope.topic() {
            Some(_) => Action::Broadcast,
            None => Action::Invoke,
        };
        let subject = self.security.actor_key().did();
        let capabilities = slice::from_ref(capability);

        let mut grant = Grant::new(action, subject, capabilities, envelope.expires_at());
        grant.audience = envelope.to.key();
        grant.topics.extend(envelope.topic().cloned());

        Ok(self.security.provide(&grant, received, self.now())?)
    }

    /// Signs `envelope` with `tokens` attached, and waits until the mesh has taken it.
    pub(crate) async fn send(&self, envelope: Envelope, tokens: &[Token]) -> Result<(), Error> {
        let topic = envelope.topic().cloned();
        let host = envelope.to.host().parse::<ActorId>();
        let signed = envelope.sign(self.security.actor_key(), tokens)?;

        let mesh = self.transport.mesh();
        if let Some(topic) = topic {
            mesh.broadcast(topic.as_str(), signed.into()).await?;
        } else {
            let host = host.map_err(|_| Error::Unusable("the handle's host is not an actor id"))?;
            mesh.post(&host, signed.into()).await?;
        }
        Ok(())
    }
}
