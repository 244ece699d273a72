//! Finds the address of the client behind the proxies that the operator trusts.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actrix_host::PeerAddr;
use axum::http::{Extensions, HeaderMap};
use ipnet::IpNet;

/// The networks of the proxies whose `X-Forwarded-For` header is believed.
pub(super) struct TrustedProxies(pub Vec<IpNet>);

impl TrustedProxies {
    pub(super) fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }

    /// The address of the client that has sent the request with these extensions and headers.
    pub(super) fn client_address(&self, extensions: &Extensions, headers: &HeaderMap) -> IpAddr {
        let peer = match extensions.get::<PeerAddr>() {
            Some(peer) => peer.0.ip(),
            None => IpAddr::V4(Ipv4Addr::UNSPECIFIED),
        };
        self.client_behind(peer, headers)
    }

    /// Follows `X-Forwarded-For` back from `peer`. Each proxy appends the address that called it,
    /// so the list is believed from the right, for as long as it names trusted proxies.
    fn client_behind(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let values = headers.get_all("x-forwarded-for").iter().rev();
        let mut callers = values.flat_map(|value| value.to_str().unwrap_or("").rsplit(','));

        let mut client = peer;
        while self.contains(client) {
            let Some(caller) = callers.next().and_then(parse_address) else {
                break;
            };
            client = caller.to_canonical();
        }
        client
    }
}

/// Reads one element of `X-Forwarded-For`, to which some proxies add a port.
fn parse_address(text: &str) -> Option<IpAddr> {
    let text = text.trim();
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let with_port: SocketAddr = text.parse().ok()?;
    Some(with_port.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The client of a request from `peer`, where the proxies in 10.0.0.0/8 are trusted.
    fn client(peer: &str, forwarded_for: &str) -> String {
        let proxies = TrustedProxies(vec!["10.0.0.0/8".parse().unwrap()]);
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", forwarded_for.parse().unwrap());

        let client = proxies.client_behind(peer.parse().unwrap(), &headers);
        client.to_string()
    }

    #[test]
    fn a_forwarded_address_is_believed_only_from_a_trusted_proxy() {
        assert_eq!(client("192.0.2.1", "192.0.2.9"), "192.0.2.1");
        assert_eq!(
            client("10.0.0.1", "192.0.2.66, 192.0.2.9:4000, 10.0.0.2"),
            "192.0.2.9"
        );
        assert_eq!(client("10.0.0.1", "192.0.2.9, junk"), "10.0.0.1");
    }
}
