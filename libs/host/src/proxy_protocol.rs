//! Reads the header of the PROXY protocol, with which a proxy that passes TCP through names its
//! client. Both versions are read: version 1 is a line of text, and version 2 is binary.

#[cfg(test)]
mod tests;

use std::{
    fmt, io,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use actrix_time::Clock;
use ipnet::IpNet;
use parking_lot::Mutex;
use proxy_header::{ParseConfig, ProxyHeader};
use tokio::{
    io::AsyncReadExt,
    net::TcpStream,
    time::{Instant, sleep, timeout_at},
};

/// The time that a whole header may take to arrive.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

/// The shortest time between two warnings of one kind.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// The first and the longest pause before a signature that has partly arrived is looked at again.
const MIN_PEEK_INTERVAL: Duration = Duration::from_millis(1);
const MAX_PEEK_INTERVAL: Duration = Duration::from_millis(500);

const V1_SIGNATURE: &[u8] = b"PROXY ";
/// The longest line that version 1 allows.
const MAX_V1_BYTES: usize = 107;

const V2_SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// The signature, the command, the address family, and the length of what follows.
const V2_FIXED_BYTES: usize = 16;
/// The command with which a proxy speaks for itself, as in a health check.
const V2_LOCAL_COMMAND: u8 = 0x20;
/// The longest header of version 2 that is read, with its optional fields.
const MAX_V2_BYTES: usize = 4096;

/// Finds the clients of one port's connections, believing only the proxies that a setting names.
pub struct ProxyProtocol {
    /// The name of the setting that lists `trusted`, so that the operator knows what to change.
    setting: &'static str,
    trusted: Vec<IpNet>,
    untrusted_warnings: WarningLimit,
    unreadable_warnings: WarningLimit,
}

/// A version of the protocol.
#[derive(Clone, Copy)]
enum Version {
    V1,
    V2,
}

/// Why a header that has begun cannot be used.
#[derive(Debug, thiserror::Error)]
enum HeaderError {
    #[error("it is malformed")]
    Malformed,
    #[error("it is longer than {0} bytes")]
    TooLong(usize),
    #[error("it did not arrive whole within {HEADER_TIMEOUT:?}")]
    TimedOut,
    #[error("it broke off: {0}")]
    BrokeOff(#[from] io::Error),
}

/// Lets one warning through in each [`WARNING_INTERVAL`].
struct WarningLimit {
    clock: Clock,
    /// The reading of the monotonic clock from which the next warning is allowed.
    next_allowed: Mutex<Duration>,
}

impl ProxyProtocol {
    /// Believes the proxies in the `trusted` networks, which came from `setting`.
    pub fn new(setting: &'static str, trusted: Vec<IpNet>, clock: &Clock) -> Self {
        Self {
            setting,
            trusted,
            untrusted_warnings: WarningLimit::new(clock),
            unreadable_warnings: WarningLimit::new(clock),
        }
    }

    /// Whether `address` is that of a trusted proxy.
    pub fn trusts(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        let mut networks = self.trusted.iter();
        networks.any(|network| network.contains(&address))
    }

    /// Takes the header off a new connection from `peer`, and returns the client's address.
    ///
    /// Exactly the header is consumed. The client is `peer` itself if no header begins within 10 s,
    /// or if the header names no client. `None` means that the connection must be closed: it has
    /// failed, or its header is untrusted or unreadable, which is logged at a limited rate.
    pub async fn client_address(
        &self,
        stream: &mut TcpStream,
        peer: SocketAddr,
    ) -> Option<SocketAddr> {
        let deadline = Instant::now() + HEADER_TIMEOUT;
        let version = match timeout_at(deadline, peek_version(stream)).await {
            Ok(Ok(Some(version))) => version,
            Ok(Ok(None)) | Err(_) => return Some(peer),
            Ok(Err(_)) => return None,
        };

        if !self.trusts(peer.ip()) {
            self.warn_of_untrusted(version, peer);
            return None;
        }

        let outcome = timeout_at(deadline, read_client(stream, version)).await;
        match outcome.unwrap_or(Err(HeaderError::TimedOut)) {
            Ok(client) => Some(client.unwrap_or(peer)),
            Err(error) => {
                self.warn_of_unreadable(version, peer, &error);
                None
            }
        }
    }

    fn warn_of_untrusted(&self, version: Version, peer: SocketAddr) {
        if self.untrusted_warnings.allows() {
            tracing::warn!(
                "closed a connection that began with a PROXY protocol {version} header; \
                 if {} is your proxy, add it to {}",
                peer.ip(),
                self.setting
            );
        }
    }

    fn warn_of_unreadable(&self, version: Version, peer: SocketAddr, error: &HeaderError) {
        if self.unreadable_warnings.allows() {
            tracing::warn!(
                "closed a connection from the proxy {} for its PROXY protocol {version} header: \
                 {error}",
                peer.ip()
            );
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::V1 => "v1",
            Self::V2 => "v2",
        })
    }
}

impl WarningLimit {
    fn new(clock: &Clock) -> Self {
        Self {
            clock: clock.clone(),
            next_allowed: Mutex::new(Duration::ZERO),
        }
    }

    fn allows(&self) -> bool {
        let now = self.clock.monotonic();
        let mut next_allowed = self.next_allowed.lock();
        if now < *next_allowed {
            return false;
        }
        *next_allowed = now + WARNING_INTERVAL;
        true
    }
}

/// Tells which version's signature the stream begins with, and consumes nothing. Returns `None` at
/// the first byte that belongs to neither, and for a stream that ends empty.
async fn peek_version(stream: &TcpStream) -> io::Result<Option<Version>> {
    let mut buffer = [0; V2_SIGNATURE.len()];
    let mut pause = MIN_PEEK_INTERVAL;
    loop {
        let length = stream.peek(&mut buffer).await?;
        let arrived = &buffer[..length];
        if arrived.starts_with(V1_SIGNATURE) {
            return Ok(Some(Version::V1));
        }
        if arrived.starts_with(V2_SIGNATURE) {
            return Ok(Some(Version::V2));
        }

        let may_become_one = V1_SIGNATURE.starts_with(arrived) || V2_SIGNATURE.starts_with(arrived);
        if arrived.is_empty() || !may_become_one {
            return Ok(None);
        }

        // A socket with unread bytes stays readable, so it cannot signal that more have come.
        sleep(pause).await;
        pause = MAX_PEEK_INTERVAL.min(pause * 2);
    }
}

/// Consumes a header, and returns the client that it names, if it names one.
async fn read_client(
    stream: &mut TcpStream,
    version: Version,
) -> Result<Option<SocketAddr>, HeaderError> {
    let bytes = match version {
        Version::V1 => read_v1(stream).await?,
        Version::V2 => {
            let bytes = read_v2(stream).await?;
            // The rest of such a header must be ignored, but the parser would check it.
            if bytes[V2_SIGNATURE.len()] == V2_LOCAL_COMMAND {
                return Ok(None);
            }
            bytes
        }
    };

    let Ok((header, _)) = ProxyHeader::parse(&bytes, ParseConfig::default()) else {
        return Err(HeaderError::Malformed);
    };
    let Some(addresses) = header.proxied_address() else {
        return Ok(None);
    };

    // A proxy that listens on `[::]` writes an IPv4 client in the IPv6 form.
    let client = addresses.source;
    let canonical = client.ip().to_canonical();
    Ok(Some(SocketAddr::new(canonical, client.port())))
}

/// Consumes a header of version 1, up to and including the end of its line.
async fn read_v1(stream: &mut TcpStream) -> Result<Vec<u8>, HeaderError> {
    let mut line = vec![0; MAX_V1_BYTES];
    let mut filled = 0;
    while filled < MAX_V1_BYTES {
        let rest = &mut line[filled..];
        let arrived = stream.peek(rest).await?;
        let line_end = rest[..arrived].iter().position(|&byte| byte == b'\n');

        // Asking for at least one byte turns the end of the stream into an error.
        let wanted = match line_end {
            Some(position) => position + 1,
            None => arrived.max(1),
        };
        filled += stream.read_exact(&mut rest[..wanted]).await?;

        if line_end.is_some() {
            line.truncate(filled);
            return Ok(line);
        }
    }
    Err(HeaderError::TooLong(MAX_V1_BYTES))
}

/// Consumes a header of version 2, which states its own length.
async fn read_v2(stream: &mut TcpStream) -> Result<Vec<u8>, HeaderError> {
    let mut fixed = [0; V2_FIXED_BYTES];
    stream.read_exact(&mut fixed).await?;

    let [.., high, low] = fixed;
    let length = V2_FIXED_BYTES + usize::from(u16::from_be_bytes([high, low]));
    if length > MAX_V2_BYTES {
        return Err(HeaderError::TooLong(MAX_V2_BYTES));
    }

    let mut header = fixed.to_vec();
    header.resize(length, 0);
    stream.read_exact(&mut header[V2_FIXED_BYTES..]).await?;
    Ok(header)
}
