//! The peer filter, and the short cut between two allocations.

use super::*;

fn verdicts(rig: &mut Rig, peers: &str) -> BTreeSet<u16> {
    let users = [rig.signed(1), rig.signed(2)];
    rig.ask(&users[0], METHOD_ALLOCATE, &[UDP], &[]);
    rig.ask(&users[1], METHOD_ALLOCATE, &[UDP, IPV6], &[]);
    let mut verdicts = BTreeSet::new();
    for (peer, number) in peers.split_whitespace().zip(0x4000..) {
        let peer = peer
            .parse()
            .unwrap_or_else(|_| SocketAddr::new(peer.parse().unwrap(), 9));
        let user = &users[usize::from(peer.is_ipv6())];
        let verdict = rig.permit(user, &[peer]);
        assert_eq!(
            (
                rig.bind(user, number, peer),
                rig.indicate(user, peer, b"x").is_empty()
            ),
            (verdict, verdict != 0),
            "{peer}"
        );
        verdicts.insert(verdict);
    }
    users.iter().for_each(|user| rig.release(user));
    verdicts
}

#[test]
fn special_ranges_are_refused_in_every_spelling() {
    let refused = "0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.9.9.9 169.254.169.254 168.63.129.16 172.16.0.1 172.31.255.255 \
        192.0.0.8 192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1 224.0.0.251 240.0.0.1 255.255.255.255 \
        :: ::1 fe80::1 fec0::1 fc00::1 fd00:ec2::254 ff02::1 100::1 2001::1 2001:db8::1 3fff::1 5f00::1 ::10.0.0.1 ::ffff:0:10.0.0.1 \
        ::ffff:127.0.0.1 ::ffff:10.0.0.1 64:ff9b::127.0.0.1 64:ff9b::169.254.169.254 64:ff9b:1::8.8.8.8 2002:7f00:1:: 2002:c0a8:101::1";
    assert_eq!(verdicts(&mut Rig::new(), refused), [403].into());
    assert_eq!(
        verdicts(
            &mut Rig::new(),
            "8.8.8.8 172.32.0.1 100.128.0.1 2001:4860::1 64:ff9b::8.8.8.8 2002:808:808::"
        ),
        [0].into()
    );
}

#[test]
fn the_operator_may_allow_and_deny_but_never_opens_the_relays_own_listeners() {
    let mut rig = Rig::with(|config| {
        config.allowed_peers = ["10.0.0.0/8", "127.0.0.0/8", "0.0.0.0/32"]
            .map(|range| range.parse().unwrap())
            .into();
        config.denied_peers = ["10.9.0.0/16", "8.8.8.0/24"]
            .map(|range| range.parse().unwrap())
            .into();
    });
    assert_eq!(
        verdicts(
            &mut rig,
            "10.0.0.1 10.0.0.1:3478 127.0.0.1 10.1.1.1 64:ff9b::10.0.0.1"
        ),
        [0].into()
    );
    let refused = "10.9.0.1 8.8.8.8 64:ff9b::8.8.8.8 192.168.0.1 0.0.0.0 127.0.0.1:3478 127.0.0.2:3478 10.1.1.1:3478 [64:ff9b::10.1.1.1]:3478";
    assert_eq!(verdicts(&mut rig, refused), [403].into());
}

#[test]
fn on_the_relays_own_addresses_only_other_allocations_can_be_reached() {
    let mut rig = Rig::new();
    assert_eq!(
        verdicts(
            &mut rig,
            "93.184.216.34:3478 93.184.216.35:50000 [64:ff9b::93.184.216.34]:50000"
        ),
        [403].into()
    );
    let user = rig.signed(1);
    let relayed = rig.allocate(&user);
    assert_eq!(
        [
            rig.permit(&user, &[relayed]),
            rig.bind(&user, 0x4000, address("93.184.216.34:53"))
        ],
        [0, 403]
    );
    assert_eq!(
        (
            rig.permit(&user, &[address("8.8.8.8:0")]),
            rig.indicate(&user, address("8.8.8.8:0"), b"x")
        ),
        (0, vec![])
    );
    for port in [3478, 53, 50_000 + (relayed.port() + 1) % 100] {
        assert_eq!(
            rig.indicate(&user, SocketAddr::new(relayed.ip(), port), b"x"),
            []
        );
    }
}

#[test]
fn two_allocations_reach_each_other_without_the_kernel_once_the_receiver_permits() {
    let mut rig = Rig::new();
    let [a, b, c] = [1, 2, 3].map(|port| rig.signed(port));
    let (at_a, at_b) = (rig.allocate(&a), rig.allocate(&b));
    rig.bind(&a, 0x4000, at_b);
    assert_eq!(rig.send(a.client, &channel_data(0x4000, b"hi")), []);
    rig.bind(&b, 0x4007, at_a);
    assert_eq!(
        rig.send(a.client, &channel_data(0x4000, b"hi")),
        [Sent::Client(b.client, channel_data(0x4007, b"hi"))]
    );

    rig.machine = Machine::new(rig.machine.commons.clone(), 1);
    let at_c = rig.allocate(&c);
    rig.permit(&c, &[at_a]);
    assert_eq!(
        rig.indicate(&c, at_a, b"hi"),
        [Sent::Worker(0, at_a.port(), at_c, b"hi".into())]
    );
}

#[test]
fn a_permission_for_the_relays_own_address_is_refreshed_without_a_port_as_the_sdks_do() {
    let mut rig = Rig::new();
    let [a, b] = [1, 2].map(|port| rig.signed(port));
    let (at_a, at_b) = (rig.allocate(&a), rig.allocate(&b));
    for _ in 0..4 {
        assert_eq!(
            [&a, &b].map(|user| rig.permit(user, &[SocketAddr::new(at_a.ip(), 0), address(PEER)])),
            [0, 0]
        );
        rig.wait(120);
        assert!(
            matches!(&rig.indicate(&a, at_b, b"hi")[..], [Sent::Client(to, _)] if *to == b.client)
        );
    }
}
