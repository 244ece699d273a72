//! The calls that handles make on an actor's connection, and the table of those under way.

use std::collections::HashMap;

use actrix_proto::frame::{reply, request};
use tokio::sync::oneshot;

use crate::{Error, Identity, RelayId, interests::Interest, message::OutgoingRelay};

/// How many calls the handles of one actor may have in flight together.
pub(crate) const MAX_CALLS_IN_FLIGHT: usize = 256;
/// The size at which the table drops the requests that were given up. At most about half of that
/// many are still awaited, so one pass makes room for many more.
const MAX_PENDING_REQUESTS: usize = 2 * MAX_CALLS_IN_FLIGHT;

/// Takes the outcome of a call to its caller. Sending fails only if the caller has given up.
pub(crate) type Responder<T> = oneshot::Sender<Result<T, Error>>;

/// Something that a handle asks of the task that drives the connection.
pub(crate) enum Call {
    /// Sends a request, and responds with its answer.
    Request(RequestCall),
    /// Sends a relay, and responds with its id once it is written.
    Relay {
        relay: OutgoingRelay,
        responder: Responder<RelayId>,
    },
    /// Responds with the current identity, and sends nothing.
    Identity(Responder<Identity>),
}

/// A request to send, and where its answer goes.
pub(crate) struct RequestCall {
    pub(crate) payload: request::Payload,
    pub(crate) effect: Effect,
    pub(crate) responder: Responder<reply::Payload>,
}

/// What a request does to the interests that are asked for again after a reconnect.
pub(crate) enum Effect {
    None,
    /// The interest is kept if the mesh accepts the request.
    Add(Interest),
    /// The interest is forgotten, whatever becomes of the request.
    Remove(Interest),
}

/// A request that has been sent and not answered.
pub(crate) struct PendingRequest {
    /// The interest to keep if the mesh accepts the request.
    pub(crate) adds: Option<Interest>,
    pub(crate) responder: Responder<reply::Payload>,
}

/// A relay that is queued on the socket and not written yet.
pub(crate) struct PendingRelay {
    pub(crate) id: RelayId,
    pub(crate) responder: Responder<RelayId>,
}

/// The calls that are under way on the current socket.
#[derive(Default)]
pub(crate) struct PendingCalls {
    /// The requests, by the id of their envelope.
    requests: HashMap<String, PendingRequest>,
    relays: Vec<PendingRelay>,
}

impl PendingCalls {
    pub(crate) fn add_request(&mut self, envelope_id: String, request: PendingRequest) {
        if self.requests.len() >= MAX_PENDING_REQUESTS {
            self.requests.retain(|_, held| !held.responder.is_closed());
        }
        self.requests.insert(envelope_id, request);
    }

    /// Takes out the request that was sent in the envelope with this id.
    pub(crate) fn take_request(&mut self, envelope_id: &str) -> Option<PendingRequest> {
        self.requests.remove(envelope_id)
    }

    /// Keeps an earlier request's late answer from bringing back an interest that was removed.
    pub(crate) fn cancel_adding(&mut self, interest: &Interest) {
        for request in self.requests.values_mut() {
            if request.adds.as_ref() == Some(interest) {
                request.adds = None;
            }
        }
    }

    pub(crate) fn add_relay(&mut self, relay: PendingRelay) {
        self.relays.push(relay);
    }

    /// Tells the senders of all pending relays that those have been written.
    pub(crate) fn confirm_relays(&mut self) {
        for relay in self.relays.drain(..) {
            _ = relay.responder.send(Ok(relay.id));
        }
    }

    /// Ends every call with `error`, because its socket will bring no more answers.
    pub(crate) fn fail_all(&mut self, error: &Error) {
        for (_, request) in self.requests.drain() {
            _ = request.responder.send(Err(error.clone()));
        }
        for relay in self.relays.drain(..) {
            _ = relay.responder.send(Err(error.clone()));
        }
    }
}
