//! Every setting: its key, type, default and meaning.
//!
//! The doc comment of each setting is shown to users: `config reference` prints the table of
//! `docs/settings.md` from it, and `just docs` rewrites that page.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    path::PathBuf,
    time::Duration,
};

use actrix_host::Rate;
use actrix_telemetry::{Attributes, Compression, Endpoint, Headers};
use actrix_turn::AdvertisedAddress;

use super::{
    addresses::AddressRanges,
    error::Error,
    given::GivenValues,
    quantities::Bandwidth,
    secret_url::SecretUrl,
    telemetry::ProtocolChoice,
    value::{LogFormat, Seconds, Setting},
};

/// The description of one setting.
pub(super) struct Entry {
    /// The name that users write, such as `credential.ttl`.
    pub key: &'static str,
    /// The default, as a user would write it. It is empty if the setting is unset by default.
    pub default: &'static str,
    /// The setting's doc comment.
    pub meaning: &'static str,
}

/// Declares the struct `Settings` and the list `ENTRIES` from one list, so that they cannot
/// disagree. Each setting is a doc comment and then `field: Type = "key", default "text";`. One
/// that holds addresses ends with `, port 1234`, which is the port of an address that names none.
macro_rules! settings {
    ($(
        $(#[doc = $meaning:literal])+
        $field:ident: $kind:ty = $key:literal, default $default:literal $(, port $port:literal)?;
    )*) => {
        /// The value of every setting.
        #[derive(Clone)]
        pub(crate) struct Settings {
            $(pub $field: $kind,)*
            /// Sentences about what was given and has been ignored, or may have been misread.
            pub warnings: Vec<String>,
        }

        /// Every setting, in the order of the reference.
        pub(super) const ENTRIES: &[Entry] = &[$(
            Entry {
                key: $key,
                default: $default,
                meaning: concat!($($meaning),+),
            },
        )*];

        impl Settings {
            /// Parses each setting from the text that was given for it, or else from its default.
            pub(super) fn parse(given: &GivenValues) -> Result<Self, Error> {
                Ok(Self {
                    $($field: given.parse($key, $default, None$(.or(Some($port)))?)?,)*
                    warnings: given.warnings.clone(),
                })
            }

            /// Each setting's value under its key, with passwords hidden.
            pub(super) fn to_toml_by_key(&self) -> toml::Table {
                let mut table = toml::Table::new();
                $(table.insert($key.to_owned(), self.$field.to_toml());)*
                table
            }
        }
    };
}

settings! {
    /// How long a credential lives.
    credential_ttl: Seconds = "credential.ttl", default "1h";
    /// How long a renewal token lasts; at least twice `credential.ttl`. A renewal in the token's
    /// last quarter replaces it, so a signed actor can always stay offline for a quarter of this
    /// time and keep its id.
    credential_renewal_ttl: Seconds = "credential.renewal_ttl", default "24h";
    /// How long after its renewal token has expired a signed actor can still keep its id, through
    /// `POST /ais/reissue`. Its registration is stored for that much longer.
    credential_reissue_window: Seconds = "credential.reissue_window", default "30d";

    /// How long credentials are issued under one key, or `never` for no expiry. A key is replaced
    /// 10 minutes before it expires, or a quarter of its life before if that is less.
    keys_ttl: Seconds = "keys.ttl", default "24h";
    /// How long after a key expires its credentials still verify. It must be at least
    /// `credential.ttl`.
    keys_tolerance: Seconds = "keys.tolerance", default "1h";
    /// Replace a key at this age, even if it is far from expiry.
    keys_rotate_every: Seconds = "keys.rotate_every", default "never";

    /// The directory of the mesh's own secrets. `dev` fills it if it is empty, and by default keeps
    /// it in its data directory.
    secrets_dir: Option<PathBuf> = "secrets.dir", default "";
    /// The database: a PostgreSQL URL or keyword/value string [as psql reads it](postgresql.md), or
    /// `sqlite:DIRECTORY`. `dev` uses its data directory. With `sslmode=require` the server's
    /// certificate is always verified.
    store_url: Option<SecretUrl> = "store.url", default "";
    /// The certificate authorities to trust for PostgreSQL, instead of the system's. Setting it
    /// demands TLS, unless `sslmode=disable`. It is read for each new connection.
    store_ca_file: Option<PathBuf> = "store.ca_file", default "";
    /// Redis 6 or later, or Valkey: `redis://:password@host:6379/0`, `rediss://...` for TLS, or
    /// `redis+sentinel://:password@host:26379,host:26379/master?sentinel_password=...`. Needed for
    /// a second replica. [Redis](redis.md) gives every form.
    cache_url: Option<SecretUrl> = "cache.url", default "";
    /// The certificate authorities to trust for Redis, instead of the system's. This file and the
    /// next two are read for each new connection.
    cache_ca_file: Option<PathBuf> = "cache.ca_file", default "";
    /// The client certificate to present to Redis and its sentinels. It needs `cache.key_file`.
    cache_cert_file: Option<PathBuf> = "cache.cert_file", default "";
    /// The private key of `cache.cert_file`. Both may name the same file.
    cache_key_file: Option<PathBuf> = "cache.key_file", default "";
    /// Turns on mutual TLS between the services. Each finds `tls.crt`, `tls.key` and `ca.crt` in
    /// the subdirectory of its own name, and its certificate bears the name
    /// `NAME.actrix-mesh.internal`.
    hops_tls_dir: Option<PathBuf> = "hops.tls_dir", default "";

    /// The gRPC port of ks, the key server.
    ks_listen: SocketAddr = "ks.listen", default "127.0.0.1:50051", port 50051;
    /// Where others find ks: `host:port`, or several with commas. A name may resolve to many
    /// replicas.
    ks_address: String = "ks.address", default "127.0.0.1:50051", port 50051;
    /// A store for ks alone, instead of `store.url`.
    ks_store_url: Option<SecretUrl> = "ks.store_url", default "";

    /// The gRPC port of ais, which issues identities and credentials.
    ais_listen: SocketAddr = "ais.listen", default "127.0.0.1:50052", port 50052;
    /// Where others find ais, in the same form as `ks.address`.
    ais_address: String = "ais.address", default "127.0.0.1:50052", port 50052;
    /// Make realm 1 at start unless it exists, with the secret in the file `realm-1`. `dev` turns
    /// this on.
    ais_first_realm: bool = "ais.first_realm", default "off";

    /// The public port: WebSocket, HTTP and gRPC. `[::]:PORT` serves both IPv4 and IPv6.
    signaling_listen: SocketAddr = "signaling.listen", default "127.0.0.1:8080", port 8080;
    /// Turns on TLS on the public port, with the `tls.crt` and `tls.key` in this directory.
    signaling_tls_dir: Option<PathBuf> = "signaling.tls_dir", default "";
    /// How long an HTTP connection to the public port may stay idle between requests. Keep it above
    /// the time for which a proxy in front keeps its idle connections. It does not apply to
    /// WebSockets.
    signaling_idle_timeout: Duration = "signaling.idle_timeout", default "75s";
    /// The internal gRPC port of signaling.
    signaling_grpc_listen: SocketAddr =
        "signaling.grpc_listen", default "127.0.0.1:50053", port 50053;
    /// Where the command line and the console find signaling's internal gRPC port.
    signaling_address: String = "signaling.address", default "127.0.0.1:50053", port 50053;
    /// The IP address at which other replicas reach this one's internal gRPC port. By default it is
    /// the address that the port listens on, or this host's first if it listens on all.
    signaling_advertise: Option<IpAddr> = "signaling.advertise", default "";
    /// How often actors are told to ping. Sealed actors are told at least 3 s. Keep it under a
    /// third of `credential.ttl`, because the SDKs renew only when a pong tells them to.
    signaling_heartbeat: Seconds = "signaling.heartbeat", default "30s";
    /// The address ranges of the [proxies](proxies.md) that may give a client's address, in
    /// `X-Forwarded-For` or with the PROXY protocol.
    signaling_trusted_proxies: AddressRanges = "signaling.trusted_proxies", default "";
    /// The latitude assumed for this replica's actors, unless an actor's URL gives its own.
    signaling_latitude: Option<f64> = "signaling.latitude", default "";
    /// The longitude that goes with `signaling.latitude`. Set both or neither.
    signaling_longitude: Option<f64> = "signaling.longitude", default "";

    /// The addresses for STUN and TURN over UDP and TCP. To serve both IPv4 and IPv6, list one of
    /// each.
    turn_listen: Vec<SocketAddr> = "turn.listen", default "127.0.0.1:3478", port 3478;
    /// The addresses for TURN over TLS.
    turn_tls_listen: Vec<SocketAddr> = "turn.tls_listen", default "", port 5349;
    /// The directory with the `tls.crt` and `tls.key` for TURN over TLS.
    turn_tls_dir: Option<PathBuf> = "turn.tls_dir", default "";
    /// Where peers reach the relayed ports: an IP address for each family, or a host name, which is
    /// resolved again every 5 s. Behind NAT on a host with several addresses, write
    /// `PUBLIC/PRIVATE`. By default it is the address that turn listens on.
    turn_advertise: Vec<AdvertisedAddress> = "turn.advertise", default "";
    /// The address ranges of the proxies that may give a client's address with the PROXY protocol,
    /// on TURN over TCP and TLS.
    turn_trusted_proxies: AddressRanges = "turn.trusted_proxies", default "";
    /// The relayed ports; each serves one allocation.
    turn_ports: RangeInclusive<u16> = "turn.ports", default "49152-65535";
    /// The REALM that STUN challenges name.
    turn_realm: String = "turn.realm", default "actrix-mesh";
    /// Private or special address ranges that TURN may relay to, which it otherwise refuses. `dev`
    /// adds loopback while it listens only on loopback.
    turn_allowed_peers: AddressRanges = "turn.allowed_peers", default "";
    /// Further address ranges that TURN refuses to relay to. This wins over `turn.allowed_peers`.
    turn_denied_peers: AddressRanges = "turn.denied_peers", default "";
    /// How many threads relay packets; 0 means one for each core.
    turn_workers: u32 = "turn.workers", default "0";
    /// How long a busy thread lets packets gather before it relays them, which saves CPU time; 0
    /// turns this off.
    turn_batch_window: Duration = "turn.batch_window", default "500us";
    /// The gRPC port of turn.
    turn_grpc_listen: SocketAddr = "turn.grpc_listen", default "127.0.0.1:50054", port 50054;
    /// Where the command line and the console find turn's gRPC port.
    turn_address: String = "turn.address", default "127.0.0.1:50054", port 50054;

    /// Where `status` finds every replica of ks, if `ks.address` lists only the ready ones.
    status_ks: Option<String> = "status.ks", default "", port 50051;
    /// Where `status` finds every replica of ais, if `ais.address` lists only the ready ones.
    status_ais: Option<String> = "status.ais", default "", port 50052;
    /// Where `status` finds every replica of signaling, if `signaling.address` lists only the ready
    /// ones.
    status_signaling: Option<String> = "status.signaling", default "", port 50053;
    /// Where `status` finds every replica of turn, if `turn.address` lists only the ready ones.
    status_turn: Option<String> = "status.turn", default "", port 50054;

    /// The port of the web console.
    console_listen: SocketAddr = "console.listen", default "127.0.0.1:8081", port 8081;
    /// Turns on TLS for the console, with the `tls.crt` and `tls.key` in this directory.
    console_tls_dir: Option<PathBuf> = "console.tls_dir", default "";
    /// How long an HTTP/1.1 connection to the console may stay idle between requests.
    console_idle_timeout: Duration = "console.idle_timeout", default "75s";
    /// The port of `/healthz`, `/readyz` and `/metrics`.
    ops_listen: SocketAddr = "ops.listen", default "127.0.0.1:9090", port 9090;

    /// `off` lifts every limit of this section, for load tests. A single limit is lifted by setting
    /// it to `off`. Each replica counts on its own.
    limits_rate: bool = "limits.rate", default "on";
    /// How many connections of actors may be open.
    limits_connections: u32 = "limits.connections", default "200000";
    /// How many connections one IPv4 address or IPv6 /64 may have open. It also limits TURN's TCP
    /// and TLS connections.
    limits_connections_per_address: u32 = "limits.connections_per_address", default "4096";
    /// How many connections may be open that have not yet shown a valid credential.
    limits_unauthenticated: u32 = "limits.unproven", default "50000";
    /// How many connections that have not yet shown a valid credential may come from one address.
    limits_unauthenticated_per_address: u32 = "limits.unproven_per_address", default "2048";
    /// How many large HTTP bodies, large WebSocket messages and public gRPC calls may be read at
    /// once. At most a quarter of them may come from one address.
    limits_uploads: u32 = "limits.uploads", default "256";
    /// The rate of new connections, registrations, renewals and other HTTP calls from one address.
    limits_requests_per_address: Rate = "limits.requests_per_address", default "200/s burst 4000";
    /// The rate at which one realm is granted registrations and tickets.
    limits_registrations_per_realm: Rate =
        "limits.registrations_per_realm", default "2000/s burst 20000";
    /// The rate of signaling messages on one connection; each 8 KiB of a message counts as one more
    /// message.
    limits_messages_per_actor: Rate = "limits.messages_per_actor", default "200/s burst 1000";
    /// The rate of signaling messages from all of a realm's actors together.
    limits_messages_per_realm: Rate = "limits.messages_per_realm", default "20000/s burst 100000";
    /// How many TURN allocations one actor may hold; each peer connection needs one.
    limits_allocations_per_actor: u32 = "limits.allocations_per_actor", default "256";
    /// How many TURN allocations the actors of one realm may hold together.
    limits_allocations_per_realm: u32 = "limits.allocations_per_realm", default "10000";
    /// How many bytes a second may pass through one allocation, both ways together, such as
    /// `500000`, `1MB` or `8Mbit`.
    limits_allocation_bandwidth: Bandwidth = "limits.allocation_bandwidth", default "off";
    /// The rate of STUN answers to one address that has shown no credential.
    limits_stun_replies_per_address: Rate =
        "limits.stun_replies_per_address", default "200/s burst 4000";
    /// The rate at which TURN decrypts sealed tokens for one address.
    limits_token_openings_per_address: Rate =
        "limits.token_openings_per_address", default "100/s burst 2000";

    /// After SIGTERM, how long to fail the readiness check while still serving, so that load
    /// balancers notice.
    shutdown_delay: Duration = "shutdown.delay", default "0s";
    /// After SIGTERM, when to exit at the latest. Actors are moved to other replicas during the
    /// first half of this time. `dev` uses 5 s.
    shutdown_deadline: Duration = "shutdown.deadline", default "20s";

    /// The log level, or a filter such as `info,actrix_turn=debug`.
    log_level: String = "log.level", default "info";
    /// `text`, `json`, or `auto` for text on a terminal and JSON elsewhere.
    log_format: LogFormat = "log.format", default "auto";
    /// The collector to which [spans are sent](telemetry.md): `http://collector:4317`, or
    /// `https://...` for TLS. Over HTTP, `/v1/traces` is added to it.
    telemetry_otlp_endpoint: Option<Endpoint> = "telemetry.otlp_endpoint", default "";
    /// The whole URL for spans, to which nothing is added. It wins over `telemetry.otlp_endpoint`.
    telemetry_otlp_traces_endpoint: Option<Endpoint> = "telemetry.otlp_traces_endpoint", default "";
    /// `grpc` or `http/protobuf`. `auto` means HTTP for port 4318, and for an `https` URL with a
    /// path unless its port is 4317; otherwise it means gRPC.
    telemetry_otlp_protocol: ProtocolChoice = "telemetry.otlp_protocol", default "auto";
    /// Headers for the collector, such as its API key: `name=value,name=value`, with percent
    /// escapes. They are never shown.
    telemetry_otlp_headers: Headers = "telemetry.otlp_headers", default "";
    /// `gzip` or `none`.
    telemetry_otlp_compression: Compression = "telemetry.otlp_compression", default "none";
    /// How long the collector has for one batch of spans, including retries. 0 means an hour.
    telemetry_otlp_timeout: Duration = "telemetry.otlp_timeout", default "10s";
    /// The certificate authorities to trust for the collector, instead of the system's.
    telemetry_ca_file: Option<PathBuf> = "telemetry.ca_file", default "";
    /// A client certificate to present to the collector.
    telemetry_cert_file: Option<PathBuf> = "telemetry.cert_file", default "";
    /// The private key of `telemetry.cert_file`. Set both or neither.
    telemetry_key_file: Option<PathBuf> = "telemetry.key_file", default "";
    /// The `service.name` of every span of the process, instead of `ks`, `ais` and so on.
    telemetry_service_name: Option<String> = "telemetry.service_name", default "";
    /// Further resource attributes of every span: `name=value,name=value`, with percent escapes.
    telemetry_resource_attributes: Attributes = "telemetry.resource_attributes", default "";
    /// The share of new traces that are recorded.
    telemetry_sample_ratio: f64 = "telemetry.sample_ratio", default "1";
    /// Whether a request's `traceparent` header decides if it is recorded. With `off`,
    /// `telemetry.sample_ratio` decides for those requests too.
    telemetry_follow_parent: bool = "telemetry.follow_parent", default "on";

    /// For `check`, `bench` and `cap`: the signaling URL as actors use it. The AIS URL follows from
    /// it. The console names it to clients that come to the console's port by mistake.
    public_signaling_url: Option<String> = "public.signaling_url", default "";
    /// For `check`: the TURN server as actors reach it, written `turn:HOST:PORT`.
    public_turn_url: Option<String> = "public.turn_url", default "";
    /// For `check`, `bench` and `cap`: the certificate authorities to trust, instead of the
    /// system's.
    public_ca_file: Option<PathBuf> = "public.ca_file", default "";
    /// For `console-link`: the console's URL in a browser.
    public_console_url: String = "public.console_url", default "http://127.0.0.1:8081";
}
