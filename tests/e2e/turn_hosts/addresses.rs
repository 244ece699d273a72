//! `turn.listen` and `turn.advertise` on a host with several addresses, and with a host name.
//!
//! `OwnHost` runs a test in a network namespace of its own, which has the addresses 10.77.0.1 to
//! 10.77.0.3 and fd77::1 to fd77::3. 10.88.0.9 and fd88::9 stand for the public side of a NAT.

use std::{
    net::{IpAddr, SocketAddr, UdpSocket},
    time::Duration,
};

use actrix_client::Identity;
use actrix_tests::{
    Dev, assert_contains, eventually, free_port,
    turn::{Attribute, Client, channel_data},
};
use stun::attributes::ATTR_REQUESTED_ADDRESS_FAMILY;

use super::own_host::OwnHost;

const RELAY_HOST_NAME: &str = "relay.test";
const READ_TIMEOUT: Duration = Duration::from_secs(10);

/// Asks for an IPv6 relayed address.
const REQUEST_IPV6: Attribute<'static> = Attribute {
    kind: ATTR_REQUESTED_ADDRESS_FAMILY,
    value: &[2, 0, 0, 0],
};

/// A relay that listens on every address of both families.
struct Relay {
    dev: Dev,
    port: u16,
    identity: Identity,
}

impl Relay {
    async fn start(advertise: &str) -> Self {
        let port = free_port();
        let dev = Dev::start(&[
            &format!("turn.listen=0.0.0.0:{port},[::]:{port}"),
            &format!("turn.advertise={advertise}"),
            "turn.allowed_peers=10.77.0.3/32,fd77::3/128",
        ]);
        let identity = dev.actor("acme:a:1").await.identity().clone();
        Self {
            dev,
            port,
            identity,
        }
    }

    /// A client that writes to `server_ip`. Its socket is connected, so it hears from no other.
    fn client(&self, server_ip: &str) -> Client {
        Client::udp(SocketAddr::new(ip(server_ip), self.port), &self.identity)
    }

    /// The IP address that a new IPv4 allocation gets.
    fn advertised_ipv4(&self) -> IpAddr {
        let mut client = self.client("10.77.0.1");
        let relayed = client.allocate().unwrap();
        client.release().unwrap();
        relayed.ip()
    }

    /// Checks that a client that writes to `server_ip` is told the address `advertised`, and that
    /// it exchanges packets with a peer, which sees them come from `source`.
    fn assert_relays(&self, server_ip: &str, advertised: &str, source: &str) {
        let is_ipv6 = ip(advertised).is_ipv6();
        let family: &[Attribute] = if is_ipv6 { &[REQUEST_IPV6] } else { &[] };
        let mut client = self.client(server_ip);
        let relayed = client.allocate_with(family).unwrap().relayed;
        assert_eq!(relayed.ip(), ip(advertised));

        // Left to itself, the kernel would send to this peer from the peer's own address.
        let peer_ip = if is_ipv6 { "fd77::3" } else { "10.77.0.3" };
        let peer = UdpSocket::bind((peer_ip, 0)).unwrap();
        peer.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
        client.bind(peer.local_addr().unwrap()).unwrap();

        client.write(&channel_data(b"ping"));
        let (_length, sender) = peer.recv_from(&mut [0; 4]).unwrap();
        assert_eq!(sender, SocketAddr::new(ip(source), relayed.port()));

        peer.send_to(b"pong", sender).unwrap();
        assert_eq!(client.receive(), b"pong");
        client.release().unwrap();
    }

    /// How many lines of the log contain `words`.
    fn log_lines_with(&self, words: &str) -> usize {
        let log = self.dev.process.log();
        log.lines().filter(|line| line.contains(words)).count()
    }
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn each_side_hears_from_the_address_that_it_knows() {
    let name = "each_side_hears_from_the_address_that_it_knows";
    OwnHost::run(module_path!(), name, async |_host| {
        let relay = Relay::start("10.77.0.2,fd77::2").await;
        for server_ip in ["10.77.0.1", "10.77.0.2", "127.0.0.2", "fd77::1", "fd77::2"] {
            relay.assert_relays(server_ip, "10.77.0.2", "10.77.0.2");
            relay.assert_relays(server_ip, "fd77::2", "fd77::2");
        }

        let behind_nat = Relay::start("10.88.0.9/10.77.0.2,fd88::9/fd77::2").await;
        behind_nat.assert_relays("10.77.0.1", "10.88.0.9", "10.77.0.2");
        behind_nat.assert_relays("fd77::1", "fd88::9", "fd77::2");
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_host_name_is_followed_and_its_failure_keeps_the_address() {
    let name = "a_host_name_is_followed_and_its_failure_keeps_the_address";
    OwnHost::run(module_path!(), name, async |host| {
        host.set_name(RELAY_HOST_NAME, &["10.77.0.1", "fd77::1"]);
        let relay = Relay::start(RELAY_HOST_NAME).await;
        relay.assert_relays("10.77.0.1", "10.77.0.1", "10.77.0.1");
        relay.assert_relays("10.77.0.1", "fd77::1", "fd77::1");
        let mut earlier = relay.client("10.77.0.1");
        let earlier_address = earlier.allocate().unwrap();

        host.set_name(RELAY_HOST_NAME, &[]);
        let fault = "a fault with the host name in turn.advertise has begun";
        eventually(fault, async || relay.log_lines_with(fault) > 0).await;
        assert_contains(relay.dev.process.log(), "cannot resolve relay.test");
        assert_eq!(relay.advertised_ipv4(), ip("10.77.0.1"));

        host.set_name(RELAY_HOST_NAME, &["10.77.0.2", "fd77::2"]);
        let has_changed = async || relay.advertised_ipv4() == ip("10.77.0.2");
        eventually("the new address is advertised", has_changed).await;
        relay.assert_relays("10.77.0.1", "10.77.0.2", "10.77.0.2");
        relay.assert_relays("10.77.0.1", "fd77::2", "fd77::2");
        assert_eq!(relay.log_lines_with(fault), 1);
        assert_eq!(relay.log_lines_with("turn.advertise has ended"), 1);

        let mut later = relay.client("10.77.0.1");
        let later_address = later.allocate().unwrap();
        earlier.bind(later_address).unwrap();
        later.bind(earlier_address).unwrap();
        earlier.assert_reaches(&mut later);
        later.assert_reaches(&mut earlier);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn addresses_that_cannot_work_are_refused_at_start() {
    let name = "addresses_that_cannot_work_are_refused_at_start";
    OwnHost::run(module_path!(), name, async |host| {
        host.set_name(RELAY_HOST_NAME, &["fd77::1"]);
        let mut dev = Dev::start(&[]);
        dev.process.kill();

        let listeners: Vec<String> = (0..17)
            .map(|index| format!("127.0.0.1:{}", 2000 + index))
            .collect();
        let too_many = format!("turn.listen={}", listeners.join(","));

        for (setting, error) in [
            (too_many.as_str(), "1 to 16 addresses"),
            ("turn.advertise=other.test", "cannot resolve other.test"),
            ("turn.advertise=relay.test", "no address of a family"),
            ("turn.advertise=10.88.0.9/10.77.0.9", "10.77.0.9 as PRIVATE"),
            ("turn.advertise=10.88.0.9/fd77::1", "in one IP family"),
            ("turn.advertise=10.88.0.9:3478", "without a port"),
        ] {
            dev.cli.fails(&format!("dev --set={setting}"), error);
        }
    })
    .await;
}
