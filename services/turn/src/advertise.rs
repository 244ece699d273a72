//! One entry of `turn.advertise`, which is written `PUBLIC` or `PUBLIC/PRIVATE`.

use std::{fmt, net::IpAddr, str::FromStr};

/// The longest name that DNS can carry (RFC 1035, section 2.3.4), without its final dot.
const MAX_NAME_BYTES: usize = 253;
/// The longest part of a name between two dots.
const MAX_LABEL_BYTES: usize = 63;

/// Where peers reach the relayed ports.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdvertisedAddress {
    pub(crate) public: PublicAddress,
    /// The address of this host to which NAT forwards the public one, if the operator has named it.
    pub(crate) private: Option<IpAddr>,
}

/// The address that clients are told, or the name that gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum PublicAddress {
    Ip(IpAddr),
    HostName(String),
}

/// Why a text is not an [`AdvertisedAddress`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidAdvertisedAddress {
    #[error("expected an IP address or a host name without a port, or PUBLIC/PRIVATE")]
    Public,
    #[error("in PUBLIC/PRIVATE, expected an IP address of this host after the slash")]
    Private,
    #[error("in PUBLIC/PRIVATE, both addresses must be IPv4 or both IPv6")]
    MixedFamilies,
}

impl FromStr for AdvertisedAddress {
    type Err = InvalidAdvertisedAddress;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let Some((public, private)) = text.split_once('/') else {
            return Ok(Self {
                public: parse_public(text)?,
                private: None,
            });
        };

        let public = parse_public(public)?;
        let private = parse_ip(private).ok_or(InvalidAdvertisedAddress::Private)?;
        if let PublicAddress::Ip(public) = public
            && public.is_ipv4() != private.is_ipv4()
        {
            return Err(InvalidAdvertisedAddress::MixedFamilies);
        }

        Ok(Self {
            public,
            private: Some(private),
        })
    }
}

impl fmt::Display for AdvertisedAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.public {
            PublicAddress::Ip(ip) => write!(formatter, "{ip}")?,
            PublicAddress::HostName(name) => formatter.write_str(name)?,
        }
        match self.private {
            Some(private) => write!(formatter, "/{private}"),
            None => Ok(()),
        }
    }
}

fn parse_public(text: &str) -> Result<PublicAddress, InvalidAdvertisedAddress> {
    if let Some(ip) = parse_ip(text) {
        return Ok(PublicAddress::Ip(ip));
    }
    if !is_host_name(text) {
        return Err(InvalidAdvertisedAddress::Public);
    }
    Ok(PublicAddress::HostName(text.to_owned()))
}

/// Reads an IP address, which may stand in brackets as it does in a URL.
fn parse_ip(text: &str) -> Option<IpAddr> {
    let after_bracket = text.strip_prefix('[');
    let in_brackets = after_bracket.and_then(|rest| rest.strip_suffix(']'));
    in_brackets.unwrap_or(text).parse().ok()
}

/// Whether `text` has the form of a host name.
fn is_host_name(text: &str) -> bool {
    let name = text.strip_suffix('.').unwrap_or(text);

    // The resolver would read a mistyped address, such as `203.0.113`, as some other address.
    let last_label = name.rsplit('.').next().unwrap_or(name);
    let ends_in_number = last_label.bytes().all(|byte| byte.is_ascii_digit());

    name.len() <= MAX_NAME_BYTES && name.split('.').all(is_label) && !ends_in_number
}

fn is_label(label: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    (1..=MAX_LABEL_BYTES).contains(&label.len()) && label.bytes().all(is_allowed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_is_written_as_it_was_read() {
        for text in [
            "203.0.113.7",
            "2001:db8::7",
            "203.0.113.7/10.0.0.7",
            "2001:db8::7/fd00::7",
            "relay",
            "relay.example.org.",
            "relay.example.org/fd00::7",
        ] {
            let address: AdvertisedAddress = text.parse().unwrap();
            assert_eq!(address.to_string(), text);
        }
    }

    #[test]
    fn an_ipv6_address_may_stand_in_brackets() {
        let address: AdvertisedAddress = "[2001:db8::7]/[fd00::7]".parse().unwrap();
        assert_eq!(address.to_string(), "2001:db8::7/fd00::7");
    }

    #[test]
    fn a_mistake_is_named() {
        use InvalidAdvertisedAddress::{MixedFamilies, Private, Public};

        for (text, expected) in [
            ("", Public),
            ("203.0.113", Public),
            ("203.0.113.256", Public),
            ("203.0.113.7:3478", Public),
            ("relay..example.org", Public),
            ("turn:relay.example.org", Public),
            ("203.0.113.0/24", Private),
            ("203.0.113.7/relay", Private),
            ("203.0.113.7/fd00::7", MixedFamilies),
        ] {
            assert_eq!(text.parse::<AdvertisedAddress>(), Err(expected), "{text}");
        }
    }
}
