//! The settings of the turn service.

use std::{ops::RangeInclusive, path::PathBuf, time::Duration};

use actrix_host::Rate;
use ipnet::IpNet;

use crate::advertise::AdvertisedAddress;

/// Everything that an operator sets for the turn service, except where it listens.
#[derive(Clone)]
pub struct Config {
    /// The gRPC address of ks, the key service, which has the keys that open sealed credentials.
    pub ks_address: String,
    /// The gRPC address of ais, the identity service, which reports realms and revocations.
    pub ais_address: String,
    /// The addresses that clients are told as part of their relayed transport address. Only the
    /// first of each family is used. A family that has none uses the address that it listens on.
    pub advertised: Vec<AdvertisedAddress>,
    /// The ports for relayed transport addresses. Each serves one allocation.
    pub ports: RangeInclusive<u16>,
    /// The directory that holds the certificate for the TLS listeners.
    pub tls_dir: Option<PathBuf>,
    /// The REALM of STUN's long-term credentials (RFC 8489, section 14.9). It has nothing to do
    /// with the mesh's realms.
    pub stun_realm: String,
    /// The ranges that clients may reach although they are private or otherwise special.
    pub allowed_peers: Vec<IpNet>,
    /// Further ranges that clients may not reach. These win over `allowed_peers`.
    pub denied_peers: Vec<IpNet>,
    /// The ranges of the proxies that may name a stream's client with the PROXY protocol.
    pub trusted_proxies: Vec<IpNet>,
    /// How long a busy worker lets packets gather, so that one wake-up and a few system calls serve
    /// them all. With zero it never waits.
    pub batch_window: Duration,
    /// How much one client may use.
    pub limits: Limits,
}

/// Quotas and rates, each of which holds for one replica. A count or rate of 0 means no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// The allocations that one actor may have at once.
    pub allocations_per_actor: u32,
    /// The allocations that all the actors of one realm may have at once.
    pub allocations_per_realm: u32,
    /// The payload bytes that one allocation may relay, in both directions together.
    pub bytes_per_second: u32,
    /// The responses to one address's unauthenticated requests, whose source may be forged.
    pub replies_per_address: Rate,
    /// The sealed credentials that are opened for one address.
    pub token_openings_per_address: Rate,
    /// The TCP and TLS streams that one address may have open at once.
    pub streams_per_address: u32,
}
