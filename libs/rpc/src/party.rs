//! The parties that make and serve gRPC calls, and the hops between them.

use std::fmt;

/// A kind of process that makes or serves gRPC calls. All replicas of a service are one party.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Party {
    /// The key server.
    Ks,
    /// The actor identity service, which issues credentials.
    Ais,
    /// The service that actors connect to.
    Signaling,
    /// The STUN and TURN server.
    Turn,
    /// The operators' web console.
    Console,
    /// The command line.
    Operator,
}

impl Party {
    /// Every party.
    pub const ALL: [Self; 6] = [
        Self::Ks,
        Self::Ais,
        Self::Signaling,
        Self::Turn,
        Self::Console,
        Self::Operator,
    ];

    /// The parties that serve gRPC.
    pub const SERVICES: [Self; 4] = [Self::Ks, Self::Ais, Self::Signaling, Self::Turn];

    /// The name of the party in credentials, metrics, file names and messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ks => "ks",
            Self::Ais => "ais",
            Self::Signaling => "signaling",
            Self::Turn => "turn",
            Self::Console => "console",
            Self::Operator => "operator",
        }
    }

    /// The party that has this name, in upper or lower case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|party| party.name().eq_ignore_ascii_case(name))
    }

    /// The name of the file that holds the key of the hop from this party to `callee`.
    pub fn hop_secret(self, callee: Self) -> String {
        format!("hop-{self}-{callee}")
    }

    /// The name that this party's certificate bears, wherever it runs.
    pub fn tls_name(self) -> String {
        format!("{self}.actrix-mesh.internal")
    }
}

impl fmt::Display for Party {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// A caller and a service that it may call. Each hop has a secret key of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Hop {
    pub caller: Party,
    pub callee: Party,
}

impl Hop {
    /// The name of the file that holds this hop's key.
    pub fn secret_name(self) -> String {
        self.caller.hop_secret(self.callee)
    }
}
