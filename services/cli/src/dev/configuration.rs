//! The settings of `dev`: its own defaults, its choice of ports, and where its services find each
//! other.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::Path,
};

use actrix_host::BindError;
use actrix_rpc::Party;
use anyhow::Result;
use tokio::net::TcpListener;

use crate::{
    global::Global,
    serving::{Services, bind_exactly},
    settings::{Settings, Sources},
    urls::DEFAULT_TURN_PORT,
};

const LOOPBACK_RANGES: [&str; 2] = ["127.0.0.0/8", "::1/128"];

/// The arguments of `dev`.
#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The public port [default: 127.0.0.1:8080]. With port 0, every listener takes a free one
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The STUN and TURN port [default: 3478 on the same address]
    #[arg(long, value_name = "ADDR")]
    turn_listen: Option<String>,
}

/// The settings of a `dev`, together with how it picks its ports.
pub(super) struct Configuration {
    pub settings: Settings,
    ports: PortChoice,
}

impl Configuration {
    /// Resolves the settings, with the defaults that suit one machine.
    pub(super) fn new(arguments: &Arguments, global: &Global) -> Result<Self> {
        let mut sources = global.sources()?;
        if let Some(address) = &arguments.listen {
            sources.set("signaling.listen", address, "--listen")?;
        }
        if let Some(address) = &arguments.turn_listen {
            sources.set("turn.listen", address, "--turn-listen")?;
        }

        let public_address = sources.resolve()?.signaling_listen;
        sources.set_default("turn.listen", &default_turn_listen(public_address));
        sources.default_to_data_dir(global.data_dir().path());
        sources.set_default("ais.first_realm", "on");
        sources.set_default("shutdown.deadline", "5s");
        let mut settings = sources.resolve()?;

        // Peers on loopback are refused, unless nobody but this machine can reach the mesh.
        if listens_only_on_loopback(&settings) {
            for range in LOOPBACK_RANGES {
                settings.turn_allowed_peers.blocks.push(range.parse()?);
            }
        }

        let ports = PortChoice {
            sources,
            try_default_ports: public_address.port() != 0,
        };
        Ok(Self { settings, ports })
    }

    /// Binds the ports of `parties`, and points the settings at the ports that were bound.
    pub(super) fn bind(&mut self, parties: &[Party]) -> Result<Services> {
        let bind = |setting, address: &mut SocketAddr| self.ports.bind(setting, address);
        let services = Services::bind(parties, &mut self.settings, &bind)?;
        point_at_listeners(&mut self.settings);
        Ok(services)
    }
}

/// How `dev` picks the ports that nobody has to know, such as those of gRPC.
struct PortChoice {
    /// This tells which ports the user asked for.
    sources: Sources,
    /// False after `--listen` with port 0, which asks for a free port everywhere.
    try_default_ports: bool,
}

impl PortChoice {
    /// Binds a port that the user asked for exactly. Any other gives way to a free one.
    fn bind(
        &self,
        setting: &'static str,
        address: &mut SocketAddr,
    ) -> Result<TcpListener, BindError> {
        if self.sources.has(setting) {
            return bind_exactly(setting, address);
        }
        if self.try_default_ports
            && let Ok(listener) = bind_exactly(setting, address)
        {
            return Ok(listener);
        }
        address.set_port(0);
        bind_exactly(setting, address)
    }
}

/// The value of `turn.listen` that goes with the public port at `public`.
fn default_turn_listen(public: SocketAddr) -> String {
    let port = match public.port() {
        0 => 0,
        _ => DEFAULT_TURN_PORT,
    };
    let same_ip = SocketAddr::new(public.ip(), port);

    // The SDKs relay over IPv4 only, so an IPv6 address is joined by its IPv4 equivalent.
    let ipv4 = match public.ip() {
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv4Addr::UNSPECIFIED,
        IpAddr::V6(Ipv6Addr::LOCALHOST) => Ipv4Addr::LOCALHOST,
        _ => return same_ip.to_string(),
    };
    format!("{ipv4}:{port},{same_ip}")
}

/// Whether every port that actors connect to is on a loopback address.
fn listens_only_on_loopback(settings: &Settings) -> bool {
    let is_loopback = |address: &SocketAddr| address.ip().is_loopback();
    is_loopback(&settings.signaling_listen)
        && settings.turn_listen.iter().all(is_loopback)
        && settings.turn_tls_listen.iter().all(is_loopback)
}

/// Sets the addresses that the services, and later the other commands, connect to.
fn point_at_listeners(settings: &mut Settings) {
    settings.ks_address = local_address(settings.ks_listen).to_string();
    settings.ais_address = local_address(settings.ais_listen).to_string();
    settings.signaling_address = local_address(settings.signaling_grpc_listen).to_string();
    settings.turn_address = local_address(settings.turn_grpc_listen).to_string();

    let signaling = local_address(settings.signaling_listen);
    let signaling_scheme = scheme("ws", settings.signaling_tls_dir.as_deref());
    settings.public_signaling_url = Some(format!("{signaling_scheme}://{signaling}/signaling/ws"));

    let turn = local_address(settings.turn_listen[0]);
    settings.public_turn_url = Some(format!("turn:{turn}"));

    let console = local_address(settings.console_listen);
    let console_scheme = scheme("http", settings.console_tls_dir.as_deref());
    settings.public_console_url = format!("{console_scheme}://{console}");
}

/// The URL scheme `plain`, or its secure form if the port has a certificate in `tls_dir`.
fn scheme(plain: &str, tls_dir: Option<&Path>) -> String {
    match tls_dir {
        Some(_) => format!("{plain}s"),
        None => plain.to_owned(),
    }
}

/// The address at which a client on this machine reaches a listener that is bound to `bound`.
pub(super) fn local_address(bound: SocketAddr) -> SocketAddr {
    match bound.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, bound.port()).into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, bound.port()).into(),
        _ => bound,
    }
}
