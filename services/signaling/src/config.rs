//! The settings with which the service is started.

use std::{net::IpAddr, path::PathBuf, time::Duration};

use actrix_cache::RedisLocation;
use actrix_proto::mesh::listing;
use ipnet::IpNet;

use crate::limits::Limits;

/// The settings of one signaling replica.
pub struct Config {
    /// The gRPC address of ks, the key service.
    pub ks_address: String,
    /// The gRPC address of ais, the identity service.
    pub ais_address: String,
    /// The address at which other replicas reach this one's gRPC port.
    pub advertised_ip: IpAddr,
    /// The Redis through which replicas share the directory. Without one, the replica runs alone.
    pub cache: Option<RedisLocation>,
    /// The directory with the public port's certificate. Without one, the port speaks plain text.
    pub tls_dir: Option<PathBuf>,
    /// The interval at which actors are asked to ping. Fractions of a second are dropped.
    pub heartbeat: Duration,
    /// How long the credentials that ais issues are good. Fractions of a second are dropped.
    pub credential_ttl: Duration,
    /// The location that is assumed for actors that give none.
    pub location: Option<Location>,
    /// The proxies that may name a client, in `X-Forwarded-For` or with the PROXY protocol.
    pub trusted_proxies: Vec<IpNet>,
    /// How long an HTTP connection to the public port may stay idle between requests.
    pub idle_timeout: Duration,
    /// The caps and rates that protect this replica.
    pub limits: Limits,
    /// The longest time over which the closing of connections is spread at shutdown.
    pub drain_spread: Duration,
}

/// A place on Earth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    /// Degrees north of the equator, from -90 to 90.
    pub latitude: f64,
    /// Degrees east of Greenwich, from -180 to 180.
    pub longitude: f64,
}

impl From<Location> for listing::Location {
    fn from(location: Location) -> Self {
        Self {
            latitude: location.latitude,
            longitude: location.longitude,
        }
    }
}
