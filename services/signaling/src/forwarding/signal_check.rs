//! Checks a signal as its sender wrote it, before anything is looked up.

use actrix_identity::{ActorId, Refusal};
use actrix_proto::{
    Message,
    frame::{
        Relay,
        relay::{Negotiation, Payload},
    },
};

use crate::directory::Entry;

/// The largest signal. An SDP with a hundred tracks fits.
const MAX_SIGNAL_BYTES: usize = 256 * 1024;

/// A signal that names its true sender, and carries something that an actor may send.
pub(super) struct CheckedSignal {
    pub target: ActorId,
    /// The name of the payload, as a tap shows it.
    pub name: &'static str,
    /// What the target is to get. A role negotiation has nothing, as signaling answers it itself.
    pub payload: Option<Payload>,
}

/// Checks a signal that has come over the connection of `sender`.
pub(super) fn check(signal: Relay, sender: &Entry) -> Result<CheckedSignal, Refusal> {
    if !sender.has_id(&signal.source) {
        return Err(Refusal::forbidden(
            "source: it is not this connection's actor",
        ));
    }
    if signal.encoded_len() > MAX_SIGNAL_BYTES {
        return Err(Refusal::new(413, "the relay is over the limit of 256 KiB"));
    }

    let target =
        ActorId::decode(&signal.target).map_err(|error| Refusal::invalid("target", error))?;
    let Some(payload) = signal.payload else {
        return Err(Refusal::invalid("payload", "it is missing or unknown"));
    };

    let name = match &payload {
        Payload::IceCandidate(_) => "ICE candidate",
        Payload::SessionDescription(_) => "session description",
        Payload::IceRestart(_) => "ICE restart",
        Payload::RoleAssignment(_) => {
            return Err(Refusal::forbidden("only the mesh assigns roles"));
        }
        Payload::RoleNegotiation(negotiation) => {
            check_negotiation(negotiation, sender, &target)?;
            return Ok(CheckedSignal {
                target,
                name: "role negotiation",
                payload: None,
            });
        }
    };

    Ok(CheckedSignal {
        target,
        name,
        payload: Some(payload),
    })
}

/// Checks that a role negotiation is between the signal's own sender and target.
fn check_negotiation(
    negotiation: &Negotiation,
    sender: &Entry,
    target: &ActorId,
) -> Result<(), Refusal> {
    let is_from_sender = sender.has_id(&negotiation.from);
    let is_to_target = ActorId::decode(&negotiation.to).is_ok_and(|id| id == *target);
    if is_from_sender && is_to_target {
        return Ok(());
    }
    Err(Refusal::forbidden(
        "from and to must be the relay's source and target",
    ))
}
