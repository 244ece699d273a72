//! Finds the address of the client behind the proxies that the operator trusts.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actrix_host::PeerAddr;
use axum::http::{Extensions, HeaderMap};
use ipnet::IpNet;

use super::exchange::list_elements;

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
        let mut callers = list_elements(headers, "x-forwarded-for").rev();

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

/// Reads one element of `X-Forwarded-For`, to which some proxies add a port or brackets.
fn parse_address(element: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(element).ok()?;
    if let Ok(with_port) = text.parse::<SocketAddr>() {
        return Some(with_port.ip());
    }

    let in_brackets = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    in_brackets.unwrap_or(text).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The client of a request from `peer`, where the proxies in 10.0.0.0/8 are trusted.
    fn client(peer: &str, forwarded_for: &str) -> String {
        let proxies = TrustedProxies(vec!["10.0.0.0/8".parse().unwrap()]);
        let mut headers = HeaderMap::new();
        for line in forwarded_for.lines() {
            let value = line.as_bytes().try_into().unwrap();
            headers.append("x-forwarded-for", value);
        }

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

    #[test]
    fn every_spelling_of_the_list_is_read() {
        let cases = [
            ("2001:db8::9", "2001:db8::9"),
            ("[2001:DB8::9]", "2001:db8::9"),
            ("[2001:db8::9]:4000", "2001:db8::9"),
            ("::ffff:192.0.2.9, [::ffff:10.0.0.2]:1", "192.0.2.9"),
            (",192.0.2.9\t, ,10.0.0.2,", "192.0.2.9"),
            ("192.0.2.66\n192.0.2.9\n\n10.0.0.2", "192.0.2.9"),
            ("café, 192.0.2.9", "192.0.2.9"),
            ("192.0.2.66, café", "10.0.0.1"),
        ];
        for (forwarded_for, expected) in cases {
            assert_eq!(client("10.0.0.1", forwarded_for), expected);
        }
    }
}
