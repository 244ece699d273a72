//! The rates at which one connection may send messages and draw refusals.

use std::time::Duration;

use actrix_host::{Limiter, Rate};
use actrix_identity::Refusal;
use actrix_time::Clock;

use crate::metrics::MessageKind;

/// Refusing a message has a cost too, so a connection that draws more refusals is read more slowly.
const REFUSAL_RATE: Rate = Rate {
    per_second: 50,
    burst: 5000,
};
/// Pings and renewals pass at this rate even while their realm is over its own, because an actor
/// that misses them loses its listing or its credential.
const ESSENTIAL_MESSAGE_RATE: Rate = Rate {
    per_second: 1,
    burst: 2,
};
/// A message counts as one more message for each time that it holds this many bytes.
const BYTES_PER_MESSAGE: usize = 8 * 1024;
/// The pause after each refusal, while a connection is over its rate of refusals.
const SLOW_READ_INTERVAL: Duration = Duration::from_millis(20);

/// A limiter for one connection. It applies `rate`, unless the operator has turned the limit of
/// `messages_per_actor` off; that turns this one off too.
pub(super) fn connection_limiter(rate: Rate, messages_per_actor: Rate, clock: &Clock) -> Limiter {
    if messages_per_actor.per_second == 0 {
        return Limiter::new(Rate::default(), clock);
    }
    Limiter::new(rate, clock)
}

/// How many messages a frame counts as. It is never more than a burst, or it could never pass.
pub(super) fn weight(frame_bytes: usize, messages_per_actor: Rate) -> u32 {
    let by_size = 1 + (frame_bytes / BYTES_PER_MESSAGE) as u32;
    by_size.min(messages_per_actor.burst.max(1))
}

/// The limiters of one connection.
pub(super) struct Rates {
    messages: Limiter,
    essential_messages: Limiter,
    refusals: Limiter,
}

impl Rates {
    pub(super) fn new(messages_per_actor: Rate, clock: &Clock) -> Self {
        Self {
            messages: Limiter::new(messages_per_actor, clock),
            essential_messages: Limiter::new(ESSENTIAL_MESSAGE_RATE, clock),
            refusals: connection_limiter(REFUSAL_RATE, messages_per_actor, clock),
        }
    }

    /// Charges a message of this [`weight`] to the connection, and returns whether it may pass.
    pub(super) fn charge_connection(&self, weight: u32) -> bool {
        self.messages.take(weight)
    }

    /// Charges a message to the limiter of its sender's realm.
    pub(super) fn charge_realm(
        &self,
        realm: Option<&Limiter>,
        kind: MessageKind,
    ) -> Result<(), Refusal> {
        if realm.is_none_or(|limiter| limiter.take(1)) {
            return Ok(());
        }

        let is_essential = matches!(kind, MessageKind::Ping | MessageKind::Renew);
        if is_essential && self.essential_messages.take(1) {
            return Ok(());
        }
        Err(Refusal::too_many("this realm is over its rate of messages"))
    }

    /// Charges a refusal to the connection, and pauses if it has drawn too many.
    pub(super) async fn charge_refusal(&self) {
        if !self.refusals.take(1) {
            // The timer is boxed, or every idle connection's future would have room for it.
            Box::pin(tokio::time::sleep(SLOW_READ_INTERVAL)).await;
        }
    }
}
