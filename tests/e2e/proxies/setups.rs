//! Starts a mesh, and puts the configurations of `docs/proxies.md` before it.
//!
//! Only their addresses and paths are changed.

use std::path::Path;

use actrix_client::{Connection, Mesh};
use actrix_tests::{
    Certificates, Dev, free_address,
    front_proxies::{FrontProxy, documented_configuration},
};

use super::wire::Port;

/// A configuration on the page.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Setup {
    NginxEndsTls,
    HaproxyEndsTls,
    NginxPassesTcp,
    HaproxyPassesTcp,
    /// The one before, with `send-proxy` for `send-proxy-v2`, as the page allows.
    HaproxyPassesTcpV1,
}

pub(super) const ENDING_TLS: [Setup; 2] = [Setup::NginxEndsTls, Setup::HaproxyEndsTls];

pub(super) const PASSING_TCP: [Setup; 3] = [
    Setup::NginxPassesTcp,
    Setup::HaproxyPassesTcp,
    Setup::HaproxyPassesTcpV1,
];

/// A mesh that trusts proxies at 127.0.0.1, from where they connect to it.
pub(super) struct Backend {
    pub dev: Dev,
    /// The mesh and the proxies use the same.
    certificates: Certificates,
    turn_tls_address: String,
    has_public_tls: bool,
}

/// A running proxy, and its ports. Only one that passes TCP through listens on those for TURN.
pub(super) struct Front {
    pub proxy: FrontProxy,
    pub public: Port,
    pub turn: Port,
    pub turn_tls: Port,
}

impl Backend {
    /// Starts a mesh whose public port speaks plain text, with these further settings.
    pub(super) fn plain(settings: &[&str]) -> Self {
        Self::start(false, settings)
    }

    /// Starts a mesh whose public port speaks TLS, with these further settings.
    pub(super) fn with_tls(settings: &[&str]) -> Self {
        Self::start(true, settings)
    }

    fn start(has_public_tls: bool, more_settings: &[&str]) -> Self {
        let certificates = Certificates::generate();
        let turn_tls_address = free_address();

        let public_tls = format!("signaling.tls_dir={}", certificates.path(""));
        let turn_tls = format!("turn.tls_dir={}", certificates.path(""));
        let turn_tls_listen = format!("turn.tls_listen={turn_tls_address}");
        let mut settings = vec![
            "signaling.trusted_proxies=127.0.0.1",
            "turn.trusted_proxies=127.0.0.1",
            &turn_tls,
            &turn_tls_listen,
        ];
        if has_public_tls {
            settings.push(&public_tls);
        }
        settings.extend(more_settings);

        Self {
            dev: Dev::start(&settings),
            certificates,
            turn_tls_address,
            has_public_tls,
        }
    }

    /// The mesh's own public port.
    pub(super) fn port(&self) -> Port {
        if self.has_public_tls {
            return self.tls_port(&self.dev.address);
        }
        Port::plain(&self.dev.address)
    }

    fn tls_port(&self, address: &str) -> Port {
        let ca_file = self.certificates.path("ca.crt");
        let config = actrix_host::tls::client(Some(Path::new(&ca_file))).unwrap();
        Port {
            address: address.parse().unwrap(),
            tls: Some(config),
        }
    }

    /// Starts a proxy before the mesh.
    pub(super) async fn front(&self, setup: Setup) -> Front {
        let public = free_address();
        let turn = free_address();
        let turn_tls = free_address();

        let mut configuration = setup
            .configuration()
            .replace("10.0.0.11:8080", &self.dev.address)
            .replace("10.0.0.11:3478", &self.dev.turn().to_string())
            .replace("10.0.0.11:5349", &self.turn_tls_address)
            .replace("/etc/ssl/mesh/", &self.certificates.path(""));
        for (port, address) in [(443, &public), (3478, &turn), (5349, &turn_tls)] {
            configuration = configuration
                .replace(&format!("listen {port}"), &format!("listen {address}"))
                .replace(&format!("bind :{port}"), &format!("bind {address}"));
        }
        assert!(!configuration.contains("10.0.0."), "{configuration}");

        let ends_tls = ENDING_TLS.contains(&setup);
        let last_port = if ends_tls { &public } else { &turn_tls };
        let proxy = match setup {
            Setup::NginxEndsTls | Setup::NginxPassesTcp => {
                FrontProxy::nginx(&configuration, last_port).await
            }
            _ => FrontProxy::haproxy(&configuration, last_port).await,
        };

        let public = if ends_tls || self.has_public_tls {
            self.tls_port(&public)
        } else {
            Port::plain(&public)
        };
        Front {
            proxy,
            public,
            turn: Port::plain(&turn),
            turn_tls: self.tls_port(&turn_tls),
        }
    }

    /// Registers and connects an actor through `port`. It admits others of its own type.
    pub(super) async fn actor_through(&self, port: &Port, actor_type: &str) -> Connection {
        let secure = if port.tls.is_some() { "s" } else { "" };
        let signaling_url = format!("ws{secure}://{}/signaling/ws", port.address);
        let ais_url = format!("http{secure}://{}/ais", port.address);
        let ca_file = self.certificates.path("ca.crt");
        let mesh = Mesh::trusting(&signaling_url, &ais_url, Some(Path::new(&ca_file))).unwrap();

        let registration = self.dev.registration(actor_type).allow(actor_type).unwrap();
        Connection::register(&mesh, &registration).await.unwrap()
    }
}

impl Setup {
    fn configuration(self) -> String {
        match self {
            Self::NginxEndsTls => documented_configuration("### nginx ends TLS"),
            Self::HaproxyEndsTls => documented_configuration("### HAProxy ends TLS"),
            Self::NginxPassesTcp => documented_configuration("### nginx passes TCP through"),
            Self::HaproxyPassesTcp => documented_configuration("### HAProxy passes TCP through"),
            Self::HaproxyPassesTcpV1 => {
                let with_v2 = Self::HaproxyPassesTcp.configuration();
                with_v2.replace("send-proxy-v2", "send-proxy")
            }
        }
    }
}
