//! The steps that every request goes through: it is authenticated, served, counted and answered.

use std::net::IpAddr;

use actrix_host::{KeyedLimiter, address_key};
use actrix_time::Clock;
use stun::message::{
    METHOD_ALLOCATE, METHOD_BINDING, METHOD_CHANNEL_BIND, METHOD_CREATE_PERMISSION, METHOD_REFRESH,
    Method,
};

use super::{
    auth::{Authenticator, Unauthenticated},
    classic::ClassicBinding,
    five_tuple::FiveTuple,
    incoming::Incoming,
    methods::{self, TurnMethods},
    network::{Frame, Network},
    request::{BAD_REQUEST, ErrorCode, Response, UNKNOWN_ATTRIBUTE},
    table::AllocationTable,
    user::IntegrityKey,
};
use crate::{config::Config, metrics};

/// The `outcome` label of a request that has succeeded.
const SUCCESS: &str = "Success";
/// The `outcome` label of a request whose response was over the limit.
const UNANSWERED: &str = "Unanswered";

/// Answers requests. All workers share one, and each hands it its own allocations.
pub(super) struct Responder {
    authenticator: Authenticator,
    turn_methods: TurnMethods,
    /// Limits the responses to each address's unauthenticated requests. Over UDP they could flood
    /// a forged address, and on a stream that is not read they would pile up.
    unauthenticated_replies: KeyedLimiter<IpAddr>,
}

/// What has come of a request.
struct Outcome {
    result: Result<Response, ErrorCode>,
    /// The key of the user that sent the request, or `None` if the request is unauthenticated.
    integrity_key: Option<IntegrityKey>,
}

impl Outcome {
    fn unauthenticated(result: Result<Response, ErrorCode>) -> Self {
        Self {
            result,
            integrity_key: None,
        }
    }
}

impl Responder {
    pub(super) fn new(config: &Config, turn_methods: TurnMethods, clock: &Clock) -> Self {
        Self {
            authenticator: Authenticator::new(config, clock),
            turn_methods,
            unauthenticated_replies: KeyedLimiter::new(config.limits.replies_per_address, clock),
        }
    }

    /// Serves one request, and sends at most one response.
    pub(super) fn respond(
        &self,
        mut incoming: Incoming<'_>,
        allocations: &mut AllocationTable,
        network: &mut impl Network,
    ) {
        let Some(outcome) = self.serve(&mut incoming, allocations, network) else {
            return;
        };
        let method = method_label(incoming.request.method());

        let is_authenticated = outcome.integrity_key.is_some();
        if !is_authenticated && !self.may_answer_unauthenticated(&incoming.five_tuple) {
            metrics::count_request(method, UNANSWERED);
            return;
        }

        match &outcome.result {
            Ok(_) => metrics::count_request(method, SUCCESS),
            Err(error) => metrics::count_request(method, error.reason),
        }
        let response = self.encode(outcome, &incoming);
        network.send_to_client(&incoming.five_tuple, Frame::whole(&response));
    }

    /// Answers a Binding request of RFC 3489, within the same limit as any other.
    pub(super) fn respond_to_classic(
        &self,
        request: &ClassicBinding,
        five_tuple: &FiveTuple,
        network: &mut impl Network,
    ) {
        let method = method_label(METHOD_BINDING);
        if !self.may_answer_unauthenticated(five_tuple) {
            metrics::count_request(method, UNANSWERED);
            return;
        }

        if request.is_understood() {
            metrics::count_request(method, SUCCESS);
        } else {
            metrics::count_request(method, UNKNOWN_ATTRIBUTE.reason);
        }
        let response = request.response(five_tuple.client);
        network.send_to_client(five_tuple, Frame::whole(&response));
    }

    /// Counts one response to an unauthenticated request, and says whether it is within the limit.
    fn may_answer_unauthenticated(&self, five_tuple: &FiveTuple) -> bool {
        let sender = address_key(five_tuple.client.ip());
        self.unauthenticated_replies.allows(sender)
    }

    /// Does what the request asks for. Gives `None` if the request has to wait.
    fn serve(
        &self,
        incoming: &mut Incoming<'_>,
        allocations: &mut AllocationTable,
        network: &mut impl Network,
    ) -> Option<Outcome> {
        match incoming.request.method() {
            METHOD_BINDING => Some(Outcome::unauthenticated(methods::binding(incoming))),
            METHOD_ALLOCATE | METHOD_REFRESH | METHOD_CREATE_PERMISSION | METHOD_CHANNEL_BIND => {
                self.serve_turn(incoming, allocations, network)
            }
            _ => Some(Outcome::unauthenticated(Err(BAD_REQUEST))),
        }
    }

    /// Serves a TURN request, which must be authenticated first (RFC 8656, section 5). Gives `None`
    /// if the request has to wait for that.
    fn serve_turn(
        &self,
        incoming: &mut Incoming<'_>,
        allocations: &mut AllocationTable,
        network: &mut impl Network,
    ) -> Option<Outcome> {
        let allocation = allocations.get(&incoming.five_tuple, incoming.now.monotonic);
        let allocation_user = allocation.map(|allocation| &allocation.user);

        let authenticated = self
            .authenticator
            .authenticate(incoming, allocation_user, network);
        let user = match authenticated {
            Ok(user) => user,
            Err(Unauthenticated::Pending) => return None,
            Err(Unauthenticated::Refused(error)) => {
                return Some(Outcome::unauthenticated(Err(error)));
            }
        };

        let integrity_key = Some(user.integrity_key);
        let result = self
            .turn_methods
            .serve(incoming, user, allocations, network);
        Some(Outcome {
            result,
            integrity_key,
        })
    }

    /// The bytes of the response. It has MESSAGE-INTEGRITY if the request was authenticated, unless
    /// it challenges the client to authenticate again (RFC 8489, section 9.2.4).
    fn encode(&self, outcome: Outcome, incoming: &Incoming<'_>) -> Vec<u8> {
        let integrity_key = outcome.integrity_key.as_ref().map(|key| key.as_slice());

        match outcome.result {
            Ok(response) => response.finish(integrity_key),
            Err(error) if error.is_challenge() => {
                let response = incoming.request.error(error);
                let challenge = self.authenticator.add_challenge(response, incoming);
                challenge.finish(None)
            }
            Err(error) => incoming.request.error(error).finish(integrity_key),
        }
    }
}

/// The value of the `method` label in the metrics.
fn method_label(method: Method) -> &'static str {
    match method {
        METHOD_BINDING => "binding",
        METHOD_ALLOCATE => "allocate",
        METHOD_REFRESH => "refresh",
        METHOD_CREATE_PERMISSION => "create_permission",
        METHOD_CHANNEL_BIND => "channel_bind",
        _ => "other",
    }
}
