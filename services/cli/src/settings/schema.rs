//! Every setting: its key, type, default and meaning. The reference in the docs is printed from this.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    path::PathBuf,
    time::Duration,
};

use actrix_host::Rate;
use ipnet::IpNet;

use super::{
    Error, LogFormat, Setting, Sources,
    value::{Seconds, SecretUrl},
};

pub(super) struct Entry {
    pub key: &'static str,
    pub default: &'static str,
    pub meaning: &'static str,
}

macro_rules! settings {
    ($($(#[doc = $meaning:literal])+ $field:ident: $kind:ty = $key:literal, $default:literal;)*) => {
        #[derive(Clone)]
        pub(crate) struct Settings {
            $(pub $field: $kind,)*
        }

        pub(super) const ENTRIES: &[Entry] = &[$(Entry { key: $key, default: $default, meaning: concat!($($meaning),+) },)*];

        impl Settings {
            pub(super) fn read(sources: &Sources) -> Result<Self, Error> {
                Ok(Self { $($field: sources.value($key, $default)?,)* })
            }

            pub(super) fn shown(&self) -> Vec<(&'static str, toml::Value)> {
                vec![$(($key, self.$field.show()),)*]
            }
        }
    };
}

settings! {
    /// How long a credential lives.
    credential_ttl: Seconds = "credential.ttl", "1h";
    /// How long a renewal token lasts; at least twice `credential.ttl`. A renewal in its last quarter replaces it, so a
    /// signed actor may always stay away for a quarter of this and come back as itself.
    credential_renewal_ttl: Seconds = "credential.renewal_ttl", "24h";

    /// How long a key issues, or `never` for no expiry. It is replaced 10 minutes early, or a quarter of a short life.
    keys_ttl: Seconds = "keys.ttl", "24h";
    /// How long after expiry a key's credentials still verify. At least `credential.ttl`.
    keys_tolerance: Seconds = "keys.tolerance", "1h";
    /// Replace a key at this age, even if it is far from expiry.
    keys_rotate_every: Seconds = "keys.rotate_every", "never";

    /// The directory of the mesh's own secrets. `dev` fills it if it is empty, and by default keeps it in its data
    /// directory.
    secrets_dir: Option<PathBuf> = "secrets.dir", "";
    /// `postgres://user:password@host/database`, or `sqlite:DIRECTORY`. `dev` uses its data directory. With
    /// `?sslmode=require` the server's certificate is always verified.
    store_url: Option<SecretUrl> = "store.url", "";
    /// The authorities to trust for PostgreSQL, instead of the system's. Setting it demands TLS.
    store_ca_file: Option<PathBuf> = "store.ca_file", "";
    /// Redis 6 or later, or Valkey: `redis://:password@host:6379/0`, `rediss://...` for TLS, or
    /// `redis+sentinel://:password@host:26379,host:26379/master?sentinel_password=...`. Needed for a second replica.
    cache_url: Option<SecretUrl> = "cache.url", "";
    /// The authorities to trust for Redis, instead of the system's.
    cache_ca_file: Option<PathBuf> = "cache.ca_file", "";
    /// Turns on mutual TLS between the services. Each finds `tls.crt`, `tls.key` and `ca.crt` in the subdirectory of
    /// its own name, and its certificate bears the name `NAME.actrix-mesh.internal`.
    hops_tls_dir: Option<PathBuf> = "hops.tls_dir", "";

    /// The gRPC port of ks.
    ks_listen: SocketAddr = "ks.listen", "127.0.0.1:50051";
    /// Where others find ks: `host:port`, or several with commas. A name may resolve to many replicas.
    ks_address: String = "ks.address", "127.0.0.1:50051";
    /// A store for ks alone, instead of `store.url`.
    ks_store_url: Option<SecretUrl> = "ks.store_url", "";

    /// The gRPC port of ais.
    ais_listen: SocketAddr = "ais.listen", "127.0.0.1:50052";
    /// Where others find ais.
    ais_address: String = "ais.address", "127.0.0.1:50052";
    /// Make realm 1 at start unless it exists, with the secret in the file `realm-1`. `dev` turns this on.
    ais_first_realm: bool = "ais.first_realm", "off";

    /// The public port: WebSocket, HTTP and gRPC.
    signaling_listen: SocketAddr = "signaling.listen", "127.0.0.1:8080";
    /// Turns on TLS on the public port, with the `tls.crt` and `tls.key` in this directory.
    signaling_tls_dir: Option<PathBuf> = "signaling.tls_dir", "";
    /// The internal gRPC port of signaling.
    signaling_grpc_listen: SocketAddr = "signaling.grpc_listen", "127.0.0.1:50053";
    /// Where operators find that port.
    signaling_address: String = "signaling.address", "127.0.0.1:50053";
    /// The IP address at which other replicas reach that port. By default the one it listens on, or this host's first.
    signaling_advertise: Option<IpAddr> = "signaling.advertise", "";
    /// How often actors are told to ping. Sealed actors are told at least 3 s. Keep it under a third of
    /// `credential.ttl`, because the SDKs renew only when a pong tells them to.
    signaling_heartbeat: Seconds = "signaling.heartbeat", "30s";
    /// The ranges whose `X-Forwarded-For` is believed.
    signaling_trusted_proxies: Vec<IpNet> = "signaling.trusted_proxies", "";
    /// Where this replica's actors are taken to be, unless their URL says.
    signaling_latitude: Option<f64> = "signaling.latitude", "";
    /// Goes with the latitude.
    signaling_longitude: Option<f64> = "signaling.longitude", "";

    /// The addresses for STUN and TURN over UDP and TCP. For both families, list one of each.
    turn_listen: Vec<SocketAddr> = "turn.listen", "127.0.0.1:3478";
    /// The addresses for TURN over TLS.
    turn_tls_listen: Vec<SocketAddr> = "turn.tls_listen", "";
    /// The directory with their `tls.crt` and `tls.key`.
    turn_tls_dir: Option<PathBuf> = "turn.tls_dir", "";
    /// The address that peers reach relayed ports at, one for each family. By default the one it listens on.
    turn_advertise: Vec<IpAddr> = "turn.advertise", "";
    /// The relayed ports; each serves one allocation.
    turn_ports: RangeInclusive<u16> = "turn.ports", "49152-65535";
    /// The REALM that STUN challenges name.
    turn_realm: String = "turn.realm", "actrix-mesh";
    /// Private or special ranges that peers may be in after all. `dev` adds loopback while it listens only there.
    turn_allowed_peers: Vec<IpNet> = "turn.allowed_peers", "";
    /// Further ranges to refuse. This wins over `turn.allowed_peers`.
    turn_denied_peers: Vec<IpNet> = "turn.denied_peers", "";
    /// Forwarding threads; 0 for one for each core.
    turn_workers: u32 = "turn.workers", "0";
    /// How long a busy thread lets packets gather before it forwards them, which saves CPU time; 0 for never.
    turn_batch_window: Duration = "turn.batch_window", "500us";
    /// The gRPC port of turn.
    turn_grpc_listen: SocketAddr = "turn.grpc_listen", "127.0.0.1:50054";
    /// Where operators find that port.
    turn_address: String = "turn.address", "127.0.0.1:50054";

    /// Where `status` finds every replica of ks, if `ks.address` lists only the ready ones.
    status_ks: Option<String> = "status.ks", "";
    /// The same for ais.
    status_ais: Option<String> = "status.ais", "";
    /// The same for signaling.
    status_signaling: Option<String> = "status.signaling", "";
    /// The same for turn.
    status_turn: Option<String> = "status.turn", "";

    /// The port of the web console.
    console_listen: SocketAddr = "console.listen", "127.0.0.1:8081";
    /// Turns on TLS on it, with the `tls.crt` and `tls.key` in this directory.
    console_tls_dir: Option<PathBuf> = "console.tls_dir", "";
    /// The port of `/healthz`, `/readyz` and `/metrics`.
    ops_listen: SocketAddr = "ops.listen", "127.0.0.1:9090";

    /// `off` lifts every limit of this section, for load tests. A single one is lifted by setting it to `off`. All
    /// count per replica.
    limits_rate: bool = "limits.rate", "on";
    /// Actors' connections.
    limits_connections: u32 = "limits.connections", "200000";
    /// The same from one IPv4 address or IPv6 /64; also TURN's TCP and TLS connections.
    limits_connections_per_address: u32 = "limits.connections_per_address", "4096";
    /// Connections that have not shown a live credential yet.
    limits_unproven: u32 = "limits.unproven", "50000";
    /// The same from one address.
    limits_unproven_per_address: u32 = "limits.unproven_per_address", "2048";
    /// Large HTTP bodies and WebSocket messages, and public gRPC calls, that are being read; a quarter of them from one address.
    limits_uploads: u32 = "limits.uploads", "256";
    /// Connects, registrations, renewals and other HTTP calls from one address.
    limits_requests_per_address: Rate = "limits.requests_per_address", "200/s burst 4000";
    /// Registrations and tickets that a realm is granted.
    limits_registrations_per_realm: Rate = "limits.registrations_per_realm", "2000/s burst 20000";
    /// Signaling messages on one connection; each 8 KiB of a message counts as one more.
    limits_messages_per_actor: Rate = "limits.messages_per_actor", "200/s burst 1000";
    /// Signaling messages from all of a realm's actors.
    limits_messages_per_realm: Rate = "limits.messages_per_realm", "20000/s burst 100000";
    /// TURN allocations of one actor; each peer connection needs one.
    limits_allocations_per_actor: u32 = "limits.allocations_per_actor", "256";
    /// TURN allocations of one realm.
    limits_allocations_per_realm: u32 = "limits.allocations_per_realm", "10000";
    /// Bytes a second through one allocation, both ways together.
    limits_allocation_bandwidth: u32 = "limits.allocation_bandwidth", "off";
    /// STUN answers to one address that has shown no credential.
    limits_stun_replies_per_address: Rate = "limits.stun_replies_per_address", "200/s burst 4000";
    /// Sealed tokens that TURN opens for one address.
    limits_token_openings_per_address: Rate = "limits.token_openings_per_address", "100/s burst 2000";

    /// After SIGTERM, how long to fail readiness but go on as before, so that load balancers notice.
    shutdown_delay: Duration = "shutdown.delay", "0s";
    /// After SIGTERM, when to exit at the latest. Actors are moved off during the first half. `dev` uses 5 s.
    shutdown_deadline: Duration = "shutdown.deadline", "20s";

    /// A level, or a filter such as `info,actrix_turn=debug`.
    log_level: String = "log.level", "info";
    /// `text`, `json`, or `auto` for text on a terminal and JSON elsewhere.
    log_format: LogFormat = "log.format", "auto";
    /// Where to send spans, by OTLP over gRPC: `http://collector:4317`.
    telemetry_otlp_endpoint: Option<String> = "telemetry.otlp_endpoint", "";
    /// The share of new traces that are recorded. A caller's `traceparent` decides for its own.
    telemetry_sample_ratio: f64 = "telemetry.sample_ratio", "1";

    /// For `check`, `bench` and `cap`: the signaling URL as actors use it. The AIS URL follows from it.
    public_signaling_url: Option<String> = "public.signaling_url", "";
    /// For `check`: `turn:HOST:PORT`.
    public_turn_url: Option<String> = "public.turn_url", "";
    /// For those commands: the authorities to trust, instead of the system's.
    public_ca_file: Option<PathBuf> = "public.ca_file", "";
    /// For `console-link`: the console's URL in a browser.
    public_console_url: String = "public.console_url", "http://127.0.0.1:8081";
}
