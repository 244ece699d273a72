//! The settings with which ais is started.

use std::time::Duration;

use actrix_host::Rate;
use actrix_store::Location;

/// The settings of one ais replica. Lengths of time count in whole seconds.
#[derive(Clone)]
pub struct Config {
    /// Where the database is.
    pub store: Location,
    /// The gRPC address of ks, the key server.
    pub ks_address: String,
    /// How long a credential lasts.
    pub credential_ttl: Duration,
    /// How long a signed actor's renewal token lasts. It is raised to just over twice
    /// `credential_ttl` if it is shorter.
    pub renewal_ttl: Duration,
    /// How long after its renewal token has expired a signed actor can still keep its id.
    pub reissue_window: Duration,
    /// How often actors are told to ping.
    pub heartbeat: Duration,
    /// The age at which a key is replaced even if it is far from its expiry. With `None` or zero, a
    /// key is replaced only near its expiry.
    pub rotate_every: Option<Duration>,
    /// The rate at which this replica takes registrations for each realm.
    pub realm_registrations: Rate,
    /// Whether to create realm 1 at the start, unless it exists.
    pub first_realm: bool,
}
