//! The 5-tuple, which tells one client's traffic from another's.

use std::net::{IpAddr, SocketAddr};

/// The client's address and port, the server's address and port, and the transport protocol
/// between them. It identifies an allocation (RFC 8656, section 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FiveTuple {
    /// The client's transport address, as the server sees it.
    pub client: SocketAddr,
    pub transport: Transport,
}

/// The transport protocol of a 5-tuple, together with the server's end of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Transport {
    Udp {
        /// The position of the listening socket in `turn.listen`.
        listener: u8,
        /// The address that the client sent to, if the kernel told it. Replies must come from it.
        server_ip: Option<IpAddr>,
    },
    /// TCP, or TLS over TCP.
    Stream(StreamId),
}

/// Identifies one client's TCP or TLS stream among those of a worker. An id is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct StreamId(pub u64);
