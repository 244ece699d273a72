//! The gauges and counters that signaling exports.

use std::sync::LazyLock;

use actrix_identity::{CloseReason, Refusal};
use actrix_telemetry::metrics::{Counter, Counters, Gauge, register};

static CONNECTIONS: LazyLock<Gauge> =
    LazyLock::new(|| register("signaling_connections", "Open actor connections"));

/// The size of the directory, which includes the other replicas' actors.
pub(crate) static LISTED_ACTORS: LazyLock<Gauge> = LazyLock::new(|| {
    register(
        "signaling_listed_actors",
        "Actors in this replica's view of the whole directory",
    )
});

/// The number of other replicas that this one follows.
pub(crate) static PEERS: LazyLock<Gauge> =
    LazyLock::new(|| register("signaling_peers", "Other signaling replicas in view"));

static CLOSED: LazyLock<Counters<1>> =
    LazyLock::new(|| register("signaling_closed", "Connections closed, by reason"));

static REFUSALS: LazyLock<Counters<1>> =
    LazyLock::new(|| register("signaling_refusals", "Refusals given to actors, by code"));

/// The counter of each [`MessageKind`]. They are looked up once, because finding a counter by its
/// labels costs more than answering a ping.
static MESSAGES: LazyLock<[Counter; MessageKind::ALL.len()]> = LazyLock::new(|| {
    let family: Counters<1> = register("signaling_messages", "Messages from actors, by kind");
    MessageKind::ALL.map(|kind| family.get_or_create(&[("kind", kind.name())]).clone())
});

/// What a message from an actor asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageKind {
    Register,
    Renew,
    Unregister,
    Ping,
    Route,
    Discover,
    Spec,
    SigningKey,
    /// A change of the connection's subscriptions or topics.
    Subscribe,
    /// An `ActrRelay`, which carries WebRTC set-up to another actor.
    Signal,
    CapabilityEnvelope,
    Other,
}

impl MessageKind {
    /// Every kind in the order of its declaration, so that a kind's discriminant is its index.
    const ALL: [Self; 12] = [
        Self::Register,
        Self::Renew,
        Self::Unregister,
        Self::Ping,
        Self::Route,
        Self::Discover,
        Self::Spec,
        Self::SigningKey,
        Self::Subscribe,
        Self::Signal,
        Self::CapabilityEnvelope,
        Self::Other,
    ];

    /// The name that metrics, spans and taps show.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Register => "register",
            Self::Renew => "renew",
            Self::Unregister => "unregister",
            Self::Ping => "ping",
            Self::Route => "route",
            Self::Discover => "discover",
            Self::Spec => "get spec",
            Self::SigningKey => "get signing key",
            Self::Subscribe => "subscribe",
            Self::Signal => "relay",
            Self::CapabilityEnvelope => "mail",
            Self::Other => "other",
        }
    }
}

/// Counts a message that an actor has sent.
pub(crate) fn count_message(kind: MessageKind) {
    MESSAGES[kind as usize].inc();
}

/// Counts a refusal that an actor is given. Rare codes are counted as 400 or as 503.
pub(crate) fn count_refusal(refusal: &Refusal) {
    let code = match refusal.code {
        401 => "401",
        403 => "403",
        404 => "404",
        429 => "429",
        500.. => "503",
        _ => "400",
    };
    REFUSALS.get_or_create(&[("code", code)]).inc();
}

/// Counts a connection that has ended.
pub(crate) fn count_close(close: CloseReason) {
    CLOSED.get_or_create(&[("reason", close.reason())]).inc();
}

/// Counts as one open connection until it is dropped.
pub(crate) struct ConnectionGaugeGuard(());

impl ConnectionGaugeGuard {
    pub(crate) fn new() -> Self {
        CONNECTIONS.inc();
        Self(())
    }
}

impl Drop for ConnectionGaugeGuard {
    fn drop(&mut self) {
        CONNECTIONS.dec();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_message_indexes_its_own_counter() {
        for (index, kind) in MessageKind::ALL.into_iter().enumerate() {
            assert_eq!(kind as usize, index, "{kind:?}");
        }
    }
}
