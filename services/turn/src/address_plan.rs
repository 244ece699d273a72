//! Works out the addresses that the server relays from, and keeps them up to date.
//!
//! They follow from `turn.listen`, `turn.advertise`, what its host names resolve to, and the host's
//! interfaces. The last two change while the server runs.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use actrix_host::{Dependency, Health, HealthReporter, interface_addresses};
use anyhow::Context;

use crate::{
    advertise::{AdvertisedAddress, PublicAddress},
    machine::{Family, OwnAddresses, RelayIp, RelayIps, ServerAddresses},
};

const ADVERTISE_SETTING: &str = "turn.advertise";

/// How often host names are resolved and the interfaces are listed.
const REFRESH_INTERVAL: Duration = Duration::from_secs(5);

/// What the server's addresses are worked out from.
pub(crate) struct AddressPlan {
    listeners: Vec<SocketAddr>,
    /// The entries of `turn.advertise`, in their order.
    entries: Vec<Entry>,
    interface_ips: Vec<IpAddr>,
    /// This is `None` if no entry is a host name.
    name_health: Option<HealthReporter>,
}

/// An entry of `turn.advertise`, and the addresses that it stands for.
struct Entry {
    setting: AdvertisedAddress,
    /// It has at most one address of each family.
    public_ips: Vec<IpAddr>,
}

impl AddressPlan {
    /// Resolves the host names for the first time, which must succeed.
    pub(crate) async fn resolve(
        listeners: &[SocketAddr],
        advertised: &[AdvertisedAddress],
        health: &Health,
    ) -> anyhow::Result<Self> {
        let mut plan = Self {
            listeners: listeners.to_vec(),
            entries: advertised.iter().map(Entry::new).collect(),
            interface_ips: interface_addresses(),
            name_health: None,
        };

        for entry in &mut plan.entries {
            entry.check(listeners)?;
            entry.resolve(listeners).await.context(ADVERTISE_SETTING)?;

            if matches!(entry.setting.public, PublicAddress::HostName(_)) {
                plan.name_health = Some(health.reporter(Dependency::HostName(ADVERTISE_SETTING)));
            }
        }

        plan.warn_of_guesses();
        Ok(plan)
    }

    /// The server's addresses, by what was last resolved and listed.
    pub(crate) fn addresses(&self) -> anyhow::Result<ServerAddresses> {
        let relay_ips = RelayIps {
            v4: self.relay_ip(Family::V4)?,
            v6: self.relay_ip(Family::V6)?,
        };
        Ok(ServerAddresses {
            relay_ips,
            listeners: self.listeners.clone(),
            interface_ips: self.interface_ips.clone(),
        })
    }

    /// Keeps `own` up to date, until the task is cancelled.
    pub(crate) async fn follow(mut self, own: Arc<OwnAddresses>) {
        loop {
            tokio::time::sleep(REFRESH_INTERVAL).await;
            self.resolve_again().await;

            // An empty list means that listing failed, as it does without a free file descriptor.
            let interface_ips = interface_addresses();
            if !interface_ips.is_empty() {
                self.interface_ips = interface_ips;
            }

            // While a family has no address at all, nothing is better than its last one.
            if let Ok(addresses) = self.addresses() {
                own.update(addresses);
            }
        }
    }

    /// Resolves each host name, and reports whether all of them did resolve.
    async fn resolve_again(&mut self) {
        let Some(name_health) = &self.name_health else {
            return;
        };

        let mut failure = None;
        for entry in &mut self.entries {
            if let Err(error) = entry.resolve(&self.listeners).await {
                failure = Some(error);
            }
        }

        match failure {
            Some(error) => name_health.report_fault(format_args!("{error:#}")),
            None => name_health.report_ok(),
        }
    }

    /// The address to relay from in `family`, or `None` if no listener is of that family.
    fn relay_ip(&self, family: Family) -> anyhow::Result<Option<RelayIp>> {
        let Some(listening) = listening_ip(&self.listeners, family) else {
            return Ok(None);
        };

        let entry = self.entry_for(family);
        let advertised = match entry.and_then(|entry| entry.public_ip(family)) {
            Some(configured) => configured,
            None if listening.is_unspecified() => {
                let guessed = family.first_in(&self.interface_ips);
                guessed.with_context(|| {
                    format!("this host has no address for {listening}; set {ADVERTISE_SETTING}")
                })?
            }
            None => listening,
        };

        // On a wildcard, the kernel would choose the source address, and peers drop what does not
        // come from the advertised one.
        let bound = match entry.and_then(|entry| entry.setting.private) {
            Some(private) => private,
            None if self.is_own(advertised) => advertised,
            None => listening,
        };
        Ok(Some(RelayIp { bound, advertised }))
    }

    /// The first entry that has an address of `family`.
    fn entry_for(&self, family: Family) -> Option<&Entry> {
        let mut entries = self.entries.iter();
        entries.find(|entry| entry.public_ip(family).is_some())
    }

    /// Whether what peers send to `advertised` arrives at that same address, and not through NAT.
    ///
    /// Trying to bind it would not tell, because `ip_nonlocal_bind` lets any address be bound.
    fn is_own(&self, advertised: IpAddr) -> bool {
        // A container advertises the loopback address of the host that publishes its ports.
        if advertised == Ipv4Addr::LOCALHOST || advertised == Ipv6Addr::LOCALHOST {
            return false;
        }
        // Linux gives the loopback interface all of 127.0.0.0/8, though it lists one address.
        let is_unlisted_loopback = cfg!(target_os = "linux") && advertised.is_loopback();
        is_unlisted_loopback || self.interface_ips.contains(&advertised)
    }

    /// Warns of each family whose advertised address is merely that of the first interface.
    fn warn_of_guesses(&self) {
        for family in Family::BOTH {
            let listening = listening_ip(&self.listeners, family);
            let is_wildcard = listening.is_some_and(|ip| ip.is_unspecified());

            if is_wildcard
                && self.entry_for(family).is_none()
                && let Some(advertised) = family.first_in(&self.interface_ips)
            {
                tracing::warn!(
                    %advertised,
                    "turn.advertise is not set; peers must be able to reach this address"
                );
            }
        }
    }
}

impl Entry {
    /// An entry whose host name, if it has one, has not been resolved yet.
    fn new(setting: &AdvertisedAddress) -> Self {
        let public_ips = match setting.public {
            PublicAddress::Ip(ip) => vec![ip],
            PublicAddress::HostName(_) => Vec::new(),
        };
        Self {
            setting: setting.clone(),
            public_ips,
        }
    }

    fn public_ip(&self, family: Family) -> Option<IpAddr> {
        family.first_in(&self.public_ips)
    }

    /// Checks the IP addresses that the operator has written out.
    fn check(&self, listeners: &[SocketAddr]) -> anyhow::Result<()> {
        for &ip in self.public_ips.iter().chain(&self.setting.private) {
            anyhow::ensure!(
                listening_ip(listeners, Family::of(ip)).is_some(),
                "turn.advertise has an address of a family that turn.listen does not listen on"
            );
        }
        for ip in &self.public_ips {
            anyhow::ensure!(
                !ip.is_unspecified(),
                "turn.advertise must be an address that peers can reach, not {ip}"
            );
        }

        if let Some(private) = self.setting.private {
            crate::udp::bind_exclusive(SocketAddr::new(private, 0)).with_context(|| {
                format!("turn.advertise has {private} as PRIVATE, which is no address of this host")
            })?;
        }
        Ok(())
    }

    /// Asks the system's resolver for the entry's host name, if it has one.
    ///
    /// The resolver has its own timeouts. One here would leave its blocked threads to pile up.
    async fn resolve(&mut self, listeners: &[SocketAddr]) -> anyhow::Result<()> {
        let PublicAddress::HostName(name) = &self.setting.public else {
            return Ok(());
        };
        let name = name.clone();

        let answers = tokio::net::lookup_host((name.as_str(), 0)).await;
        let answers = answers.with_context(|| format!("cannot resolve {name}"))?;

        let mut usable = Vec::new();
        for answer in answers {
            if self.can_use(answer.ip(), listeners) {
                usable.push(answer.ip());
            }
        }
        anyhow::ensure!(
            !usable.is_empty(),
            "{name} has no address of a family that turn relays in"
        );

        match self.adopt(&usable) {
            Some(kept) => anyhow::bail!("{name} has no address to take the place of {kept}"),
            None => Ok(()),
        }
    }

    /// Whether `ip`, to which the entry's host name resolves, can be advertised.
    fn can_use(&self, ip: IpAddr, listeners: &[SocketAddr]) -> bool {
        let family = Family::of(ip);
        let private = self.setting.private;
        let suits_private = private.is_none_or(|private| Family::of(private) == family);

        suits_private && !ip.is_unspecified() && listening_ip(listeners, family).is_some()
    }

    /// Takes an address of each family from `answers`. A family that has none there keeps the
    /// address that it had, which this then gives.
    fn adopt(&mut self, answers: &[IpAddr]) -> Option<IpAddr> {
        let mut kept = None;
        for ip in &mut self.public_ips {
            // A name with several addresses gives them in a different order each time.
            if answers.contains(ip) {
                continue;
            }
            match Family::of(*ip).first_in(answers) {
                Some(answer) => *ip = answer,
                None => kept = Some(*ip),
            }
        }

        for family in Family::BOTH {
            if self.public_ip(family).is_none() {
                self.public_ips.extend(family.first_in(answers));
            }
        }
        kept
    }
}

/// The address of the first listener of `family`.
fn listening_ip(listeners: &[SocketAddr], family: Family) -> Option<IpAddr> {
    let mut ips = listeners.iter().map(SocketAddr::ip);
    ips.find(|&ip| Family::of(ip) == family)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ips(text: &str) -> Vec<IpAddr> {
        text.split(' ').map(|ip| ip.parse().unwrap()).collect()
    }

    /// Checks the relay address, written `ADVERTISED/BOUND`, of a host that has two addresses in
    /// each family. No socket is opened.
    fn assert_relays_from(listening: &str, advertised: Option<&str>, expected: &str) {
        let listening: IpAddr = listening.parse().unwrap();
        let entry = advertised.map(|text| Entry::new(&text.parse().unwrap()));
        let plan = AddressPlan {
            listeners: vec![SocketAddr::new(listening, 3478)],
            entries: entry.into_iter().collect(),
            interface_ips: ips("10.0.0.1 10.0.0.2 fd00::1 fd00::2 127.0.0.1 ::1"),
            name_health: None,
        };

        let relay_ip = plan.relay_ip(Family::of(listening)).unwrap().unwrap();
        let found = format!("{}/{}", relay_ip.advertised, relay_ip.bound);
        assert_eq!(found, expected);
    }

    #[test]
    fn an_advertised_address_that_the_host_has_is_the_one_to_bind() {
        assert_relays_from("0.0.0.0", Some("10.0.0.2"), "10.0.0.2/10.0.0.2");
        assert_relays_from("10.0.0.1", Some("10.0.0.2"), "10.0.0.2/10.0.0.2");
        assert_relays_from("::", Some("fd00::2"), "fd00::2/fd00::2");
        assert_relays_from("0.0.0.0", None, "10.0.0.1/10.0.0.1");
        assert_relays_from("10.0.0.2", None, "10.0.0.2/10.0.0.2");
    }

    #[test]
    fn behind_nat_the_private_address_is_bound_or_else_the_listening_one() {
        assert_relays_from("0.0.0.0", Some("192.0.2.7/10.0.0.2"), "192.0.2.7/10.0.0.2");
        assert_relays_from("0.0.0.0", Some("192.0.2.7"), "192.0.2.7/0.0.0.0");
        assert_relays_from("10.0.0.2", Some("192.0.2.7"), "192.0.2.7/10.0.0.2");
        assert_relays_from("0.0.0.0", Some("127.0.0.1"), "127.0.0.1/0.0.0.0");
    }

    #[test]
    fn a_name_keeps_an_address_until_it_has_another_in_its_place() {
        let mut entry = Entry::new(&"relay.test".parse().unwrap());
        assert_eq!(entry.adopt(&ips("192.0.2.1 192.0.2.2 fd00::1")), None);
        assert_eq!(entry.adopt(&ips("fd00::1 192.0.2.2 192.0.2.1")), None);
        assert_eq!(entry.public_ips, ips("192.0.2.1 fd00::1"));

        let kept = entry.adopt(&ips("192.0.2.3"));
        assert_eq!(kept, "fd00::1".parse().ok());
        assert_eq!(entry.public_ips, ips("192.0.2.3 fd00::1"));
    }
}
