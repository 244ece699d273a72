//! The settings that hold addresses, in the spellings of coturn, nginx and other servers too.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    ops::RangeInclusive,
};

use actrix_turn::AdvertisedAddress;
use ipnet::{IpNet, Ipv4Subnets, Ipv6Subnets};
use toml::Value;

use super::value::{DASHES, Setting, list_items};

/// Adds `port` to each address in the list `text` that has none.
pub(super) fn with_default_port(text: &str, port: u16) -> String {
    let mut addresses = Vec::new();
    for item in list_items(text) {
        // What follows the last colon is a port, unless that colon is part of an IPv6 address.
        let address = if item.parse::<Ipv6Addr>().is_ok() {
            format!("[{item}]:{port}")
        } else if item.ends_with(']') || !(item.contains(':') || is_number(&item)) {
            format!("{item}:{port}")
        } else {
            item
        };
        addresses.push(address);
    }
    addresses.join(",")
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

impl Setting for IpAddr {
    const EXPECTED: &'static str = "an IP address";

    /// An IPv6 address may stand in brackets, as it does in a URL.
    fn parse(text: &str) -> Option<Self> {
        let after_bracket = text.strip_prefix('[');
        let in_brackets = after_bracket.and_then(|rest| rest.strip_suffix(']'));
        in_brackets.unwrap_or(text).parse().ok()
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for SocketAddr {
    const EXPECTED: &'static str = "an address such as 0.0.0.0:8080 or [::]:8080";

    /// `:8080` and `*:8080` are on every IPv4 address. A port alone stays on loopback, where every
    /// listener is by default. The only host name that is understood is `localhost`.
    fn parse(text: &str) -> Option<Self> {
        if let Ok(address) = text.parse() {
            return Some(address);
        }

        let (host, port) = text.rsplit_once(':').unwrap_or(("localhost", text));
        let ip = match host.to_lowercase().as_str() {
            "" | "*" => Ipv4Addr::UNSPECIFIED.into(),
            "::" => Ipv6Addr::UNSPECIFIED.into(),
            "localhost" => Ipv4Addr::LOCALHOST.into(),
            _ => return None,
        };
        Some(Self::new(ip, port.parse().ok()?))
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for AdvertisedAddress {
    const EXPECTED: &'static str =
        "an IP address or a host name, without a port, or PUBLIC/PRIVATE in one IP family";

    fn parse(text: &str) -> Option<Self> {
        text.parse().ok()
    }

    fn to_toml(&self) -> Value {
        Value::String(self.to_string())
    }
}

impl Setting for RangeInclusive<u16> {
    const EXPECTED: &'static str = "ports such as 49152-65535";

    /// A single port is the range that holds only that port. Firewalls write a colon for the dash.
    fn parse(text: &str) -> Option<Self> {
        let ends = text.split_once(DASHES).or(text.split_once(':'));
        let (first, last) = ends.unwrap_or((text, text));
        let first: u16 = first.trim().parse().ok()?;
        let last: u16 = last.trim().parse().ok()?;

        let is_usable = first > 0 && first <= last;
        is_usable.then_some(first..=last)
    }

    fn to_toml(&self) -> Value {
        Value::String(format!("{}-{}", self.start(), self.end()))
    }
}

/// A list of ranges of addresses, held as the CIDR blocks that cover exactly those ranges.
#[derive(Clone)]
pub(crate) struct AddressRanges {
    pub blocks: Vec<IpNet>,
}

impl Setting for AddressRanges {
    const EXPECTED: &'static str = "a range such as 10.0.0.0/8 or 10.0.0.1-10.0.0.9";

    fn parse(text: &str) -> Option<Self> {
        let mut blocks = Vec::new();
        for item in list_items(text) {
            match item.split_once('-') {
                Some((first, last)) => blocks.extend(blocks_between(first, last)?),
                None => blocks.push(parse_block(&item)?),
            }
        }
        Some(Self { blocks })
    }

    fn to_toml(&self) -> Value {
        let blocks = self.blocks.iter();
        Value::Array(blocks.map(|block| block.to_string().into()).collect())
    }
}

/// Reads `ADDRESS/LENGTH`, `ADDRESS/NETMASK`, or one address as the block that holds only it.
fn parse_block(text: &str) -> Option<IpNet> {
    if let Ok(block) = text.parse() {
        return Some(block);
    }
    match text.split_once('/') {
        Some((address, mask)) => {
            let address: Ipv4Addr = address.parse().ok()?;
            let mask: Ipv4Addr = mask.parse().ok()?;
            IpNet::with_netmask(address.into(), mask.into()).ok()
        }
        None => IpAddr::parse(text).map(IpNet::from),
    }
}

/// The blocks that hold the addresses from `first` to `last`, which must be in that order.
fn blocks_between(first: &str, last: &str) -> Option<Vec<IpNet>> {
    match (IpAddr::parse(first)?, IpAddr::parse(last)?) {
        (IpAddr::V4(first), IpAddr::V4(last)) if first <= last => {
            Some(Ipv4Subnets::new(first, last, 0).map(IpNet::V4).collect())
        }
        (IpAddr::V6(first), IpAddr::V6(last)) if first <= last => {
            Some(Ipv6Subnets::new(first, last, 0).map(IpNet::V6).collect())
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocks(text: &str) -> Option<String> {
        let ranges = AddressRanges::parse(text)?;
        let blocks: Vec<_> = ranges.blocks.iter().map(IpNet::to_string).collect();
        Some(blocks.join(" "))
    }

    #[test]
    fn a_range_is_covered_exactly() {
        for (text, expected) in [
            ("10.0.0.0-10.0.0.255", "10.0.0.0/24"),
            ("10.0.0.1 – 10.0.0.4", "10.0.0.1/32 10.0.0.2/31 10.0.0.4/32"),
            ("0.0.0.0-255.255.255.255", "0.0.0.0/0"),
            ("240.0.0.0-255.255.255.255", "240.0.0.0/4"),
            ("0.0.0.0-0.0.0.0", "0.0.0.0/32"),
            ("fc00::-fdff:ffff:ffff:ffff:ffff:ffff:ffff:ffff", "fc00::/7"),
            ("10.0.0.0/255.255.0.0; ::1", "10.0.0.0/16 ::1/128"),
        ] {
            assert_eq!(blocks(text).unwrap(), expected);
        }
    }

    #[test]
    fn a_range_that_is_backwards_or_ambiguous_is_refused() {
        for text in [
            "10.0.0.9-10.0.0.1",
            "10.0.0.1-::1",
            "10.0.0.1-9",
            "10.0.0.1-",
            "10.0.0.0/0.0.0.255",
        ] {
            assert_eq!(blocks(text), None, "{text}");
        }
    }

    fn listener(text: &str) -> Option<String> {
        let address = SocketAddr::parse(&with_default_port(text, 3478))?;
        Some(address.to_string())
    }

    #[test]
    fn a_listener_may_lack_its_address_or_its_port() {
        for (text, expected) in [
            ("10.0.0.1", "10.0.0.1:3478"),
            ("::", "[::]:3478"),
            ("[::1]", "[::1]:3478"),
            ("LocalHost", "127.0.0.1:3478"),
            (":8080", "0.0.0.0:8080"),
            ("*:8080", "0.0.0.0:8080"),
            (":::8080", "[::]:8080"),
            ("8080", "127.0.0.1:8080"),
        ] {
            assert_eq!(listener(text).unwrap(), expected);
        }
        for text in ["", ":", "10.0.0.1:", "65536", "example.org"] {
            assert_eq!(listener(text), None, "{text}");
        }
    }
}
