//! A message as a behaviour's handler gets it, and replying to it.

use std::sync::Arc;

use actrix_capability::{Did, Envelope, Token};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, outbox::Outbox};

/// A message that has been verified and authorised.
///
/// The tokens that came with it serve only its reply, and are forgotten when it is dropped.
pub struct Message {
    pub(crate) envelope: Envelope,
    pub(crate) sender: Did,
    /// The tokens that came with the envelope. One of them may delegate the right to reply.
    pub(crate) tokens: Vec<Token>,
    /// The outbox of the actor that received the message.
    pub(crate) outbox: Arc<Outbox>,
    /// That actor's inbox, which goes on receiving for as long as one of its messages is held.
    pub(crate) _inbox: Arc<dyn Send + Sync>,
}

impl Message {
    /// The key that signed the message.
    pub fn sender(&self) -> &Did {
        &self.sender
    }

    /// The whole envelope, which has the sender's handle and any topic.
    pub fn envelope(&self) -> &Envelope {
        &self.envelope
    }

    /// Reads the payload as JSON.
    ///
    /// # Errors
    ///
    /// [`Error::Payload`] if it is not the JSON of a `T`.
    pub fn payload<T: DeserializeOwned>(&self) -> Result<T, Error> {
        Ok(serde_json::from_slice(self.envelope.payload())?)
    }

    /// Answers an invocation, under the delegation that came with it.
    ///
    /// The reply expires when the invocation does.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if the message asks for no reply, and otherwise as for
    /// [`Actor::send`](crate::Actor::send).
    pub async fn reply(self, payload: &impl Serialize) -> Result<(), Error> {
        let Some(behaviour) = self.envelope.reply_to() else {
            return Err(Error::Unusable("the message asks for no reply"));
        };

        let to = &self.envelope.from;
        let expires_at = self.envelope.expires_at();
        let reply = self.outbox.envelope(to, behaviour, payload, expires_at)?;
        let tokens = self.outbox.tokens(&reply, behaviour, &self.tokens)?;
        self.outbox.send(reply, &tokens).await
    }
}
