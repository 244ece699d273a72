//! The hosts that the parameters `host`, `hostaddr` and `port` name, and their addresses.

use std::{
    fmt, io,
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use super::parameters::Parameters;

const DEFAULT_PORT: u16 = 5432;
/// Where the packages of Linux distributions put the server's socket.
const PACKAGED_SOCKET_DIRECTORY: &str = "/var/run/postgresql";
/// Where PostgreSQL itself puts it.
const UPSTREAM_SOCKET_DIRECTORY: &str = "/tmp";

/// One of the servers that a connection string names.
#[derive(Debug)]
pub(super) struct Host {
    /// A host name or an IP address. If it starts with `/` it is the directory of a Unix socket,
    /// and with `@` the same in Linux's abstract namespace.
    pub name: String,
    /// `hostaddr`, which is used in place of looking the name up.
    pub address: Option<IpAddr>,
    pub port: u16,
}

/// Something that a socket can connect to.
pub(super) enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Host {
    /// The hosts in the order in which they were given. There is at least one.
    pub(super) fn all(parameters: &Parameters) -> Result<Vec<Self>, String> {
        let names = parameters.list("host");
        let addresses = parameters.list("hostaddr");
        let ports = parameters.list("port");

        let count = names.len().max(addresses.len()).max(1);
        if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
            return Err("host and hostaddr must have the same number of items".to_owned());
        }
        if ports.len() > 1 && ports.len() != count {
            return Err("port must have one item, or one for each host".to_owned());
        }

        let mut hosts = Vec::new();
        for index in 0..count {
            let name = names.get(index).unwrap_or(&"");
            let address = addresses.get(index).unwrap_or(&"");
            let port = ports.get(index).or(ports.first()).unwrap_or(&"");
            hosts.push(Self::parse(name, address, port.trim())?);
        }
        Ok(hosts)
    }

    /// Reads one item of each list. An empty item stands for the default.
    fn parse(name: &str, address: &str, port: &str) -> Result<Self, String> {
        let port = match port.parse() {
            Ok(port) if port != 0 => port,
            _ if port.is_empty() => DEFAULT_PORT,
            _ => return Err("port must be a number from 1 to 65535".to_owned()),
        };
        let parsed_address = match address.parse() {
            Ok(address) => Some(address),
            Err(_) if address.is_empty() => None,
            Err(_) => return Err("hostaddr must be an IP address".to_owned()),
        };
        let name = match name {
            "" if address.is_empty() => default_socket_directory(),
            "" => address,
            given => given,
        };

        Ok(Self {
            name: name.to_owned(),
            address: parsed_address,
            port,
        })
    }

    /// The name under which the password file lists this host.
    pub(super) fn name_in_password_file(&self) -> &str {
        if self.name == default_socket_directory() {
            "localhost"
        } else {
            &self.name
        }
    }

    /// Looks the host up, if it has to be. A name may have several addresses.
    pub(super) async fn resolve(&self) -> io::Result<Vec<Address>> {
        if let Some(address) = self.address {
            return Ok(vec![Address::Tcp(SocketAddr::new(address, self.port))]);
        }

        if self.is_unix_socket() {
            let path = match self.name.strip_prefix('@') {
                Some(name) => format!("\0{name}/.s.PGSQL.{}", self.port),
                None => self.to_string(),
            };
            return Ok(vec![Address::Unix(path.into())]);
        }

        let found = tokio::net::lookup_host((self.name.as_str(), self.port)).await?;
        Ok(found.map(Address::Tcp).collect())
    }

    fn is_unix_socket(&self) -> bool {
        self.address.is_none() && self.name.starts_with(['/', '@'])
    }
}

impl fmt::Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, port, .. } = self;
        if self.is_unix_socket() {
            write!(formatter, "{name}/.s.PGSQL.{port}")
        } else if name.contains(':') {
            write!(formatter, "[{name}]:{port}")
        } else {
            write!(formatter, "{name}:{port}")
        }
    }
}

fn default_socket_directory() -> &'static str {
    if Path::new(PACKAGED_SOCKET_DIRECTORY).exists() {
        PACKAGED_SOCKET_DIRECTORY
    } else {
        UPSTREAM_SOCKET_DIRECTORY
    }
}
