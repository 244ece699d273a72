use std::sync::LazyLock;

use actrix_identity::Refusal;
use actrix_telemetry::metrics::{Counter, Counters, Gauge, register};

static CONNECTIONS: LazyLock<Gauge> =
    LazyLock::new(|| register("signaling_connections", "Open actor connections"));
pub(crate) static LISTED: LazyLock<Gauge> = LazyLock::new(|| {
    register(
        "signaling_listed_actors",
        "Actors in this replica's view of the whole directory",
    )
});
pub(crate) static PEERS: LazyLock<Gauge> =
    LazyLock::new(|| register("signaling_peers", "Other signaling replicas in view"));
pub(crate) static CLOSED: LazyLock<Counters<1>> =
    LazyLock::new(|| register("signaling_closed", "Connections closed, by reason"));

static REFUSALS: LazyLock<Counters<1>> =
    LazyLock::new(|| register("signaling_refusals", "Refusals given to actors, by code"));

/// Looked up once: finding a counter by its labels costs more than answering a ping.
static MESSAGES: LazyLock<[Counter; Kind::ALL.len()]> = LazyLock::new(|| {
    let family: Counters<1> = register("signaling_messages", "Messages from actors, by kind");
    Kind::ALL.map(|kind| family.get_or_create(&[("kind", kind.name())]).clone())
});

macro_rules! kinds {
    ($($kind:ident $name:literal),*) => {
        /// What a message from an actor asks for.
        #[derive(Clone, Copy)]
        pub(crate) enum Kind { $($kind),* }

        impl Kind {
            const ALL: [Self; [$($name),*].len()] = [$(Self::$kind),*];

            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$kind => $name),* }
            }
        }
    };
}

kinds! {
    Register "register", Renew "renew", Unregister "unregister", Ping "ping", Route "route", Discover "discover",
    Spec "get spec", SigningKey "get signing key", Subscribe "subscribe", Relay "relay", Mail "mail", Other "other"
}

impl Kind {
    pub(crate) fn count(self) {
        MESSAGES[self as usize].inc();
    }
}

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

/// One of the open connections, until it is dropped.
pub(crate) struct Counted(());

impl Counted {
    pub(crate) fn new() -> Self {
        CONNECTIONS.inc();
        Self(())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        CONNECTIONS.dec();
    }
}
