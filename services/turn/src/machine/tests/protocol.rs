//! RFC 8489 and RFC 8656.

use super::*;
use crate::machine::request::Request;

#[test]
fn the_rfc_5769_vectors_verify() {
    let short_term = "000100582112a442b7e7a701bc34d686fa87dfae802200105354554e207465737420636c69656e74002400046e0001ff8029\
        0008932ff9b151263b36000600096576746a3a68367659202020000800149aeaa70cbfd8cb56781ef2b5b2d3f249c1b571a280280004e57a3bcf";
    let ipv4 = "0101003c2112a442b7e7a701bc34d686fa87dfae8022000b7465737420766563746f7220002000080001a147e112a643\
        000800142b91f599fd9e90c38c7489f92af9ba53f06be7d780280004c07d4c96";
    let ipv6 = "010100482112a442b7e7a701bc34d686fa87dfae8022000b7465737420766563746f7220002000140002a1470113a9faa5d3f179\
        bc25f4b5bed2b9d900080014a382954e4be67bf11784c97c8292c275bfe3ed4180280004c8fb0b4c";
    let long_term = "000100602112a44278ad3433c6ad72c029da412e00060012e3839ee38388e383aae38383e382afe382b900000015001c662f2f34\
        39396b39353464364f4c33346f4c394653547679363473410014000b6578616d706c652e6f72670000080014f67024656dd64a3e02b8e0712e85c9a28ca89666";
    let long_term_key = names::integrity_key("マトリックス", "example.org", "TheMatrIX");
    for (vector, key, mapped) in [
        (short_term, &b"VOkJxbRl1RmTxUk/WvJxBt"[..], None),
        (ipv4, b"VOkJxbRl1RmTxUk/WvJxBt", Some("192.0.2.1:32853")),
        (
            ipv6,
            b"VOkJxbRl1RmTxUk/WvJxBt",
            Some("[2001:db8:1234:5678:11:2233:4455:6677]:32853"),
        ),
        (long_term, &long_term_key, None),
    ] {
        let bytes = hex::decode(vector).unwrap();
        let mut decoded = Request::decode(&bytes).unwrap();
        assert!(decoded.is_signed_with(key) && !decoded.is_signed_with(b"another"));
        let found = decoded
            .get(ATTR_XORMAPPED_ADDRESS)
            .and_then(|value| wire::xor_address(value, bytes[4..20].try_into().unwrap()));
        assert_eq!(found, mapped.map(address));
    }
}

#[test]
fn binding_needs_no_credential_and_a_wrong_fingerprint_gets_no_answer() {
    let mut rig = Rig::new();
    let (client, mut request) = (rig.signed(1).client, message(BINDING_REQUEST, &[], &[]));
    FINGERPRINT.add_to(&mut request).unwrap();
    assert_eq!(
        xor_address(&rig.exchange(client, &request.raw), ATTR_XORMAPPED_ADDRESS),
        client.address
    );
    *request.raw.last_mut().unwrap() ^= 1;
    assert_eq!(rig.send(client, &request.raw), []);
}

#[test]
fn a_retransmitted_allocate_gets_the_same_success_and_a_new_one_gets_437() {
    let mut rig = Rig::new();
    let user = rig.signed(1);
    let request = user.request(METHOD_ALLOCATE, &[UDP], &[]);
    let mut first = rig.exchange(user.client, &request);
    user.integrity().check(&mut first).unwrap();
    assert_eq!(
        xor_address(&first, ATTR_XOR_RELAYED_ADDRESS)
            .ip()
            .to_string(),
        RELAY,
        "advertised, not bound"
    );
    rig.wait(2);
    assert_eq!(rig.exchange(user.client, &request).raw, first.raw);
    assert_eq!((rig.try_allocate(&user), rig.network.open.len()), (437, 1));
}

#[test]
fn each_refused_allocate_has_its_code() {
    let mut rig = Rig::with(|config| config.advertised = vec![RELAY.parse().unwrap()]);
    let user = rig.signed(1);
    let token: (_, &[u8]) = (ATTR_RESERVATION_TOKEN, &[7; 8]);
    for (attributes, expected) in [
        (&[][..], 400),
        (&[(ATTR_REQUESTED_TRANSPORT, &[17][..])], 400),
        (&[(ATTR_REQUESTED_TRANSPORT, &[6, 0, 0, 0])], 442),
        (&[UDP, IPV6], 440),
        (&[UDP, (ATTR_REQUESTED_ADDRESS_FAMILY, &[9, 0, 0, 0])], 440),
        (&[UDP, (ATTR_DONT_FRAGMENT, &[])], 420),
        (&[UDP, token], 508),
        (&[UDP, token, (ATTR_EVEN_PORT, &[0])], 400),
    ] {
        assert_eq!(
            code(&rig.ask(&user, METHOD_ALLOCATE, attributes, &[])),
            expected,
            "{attributes:?}"
        );
    }
    let unknown = rig.ask(
        &user,
        METHOD_ALLOCATE,
        &[UDP, (AttrType(0x7f01), &[]), (AttrType(0xff01), &[])],
        &[],
    );
    assert_eq!(unknown.get(ATTR_UNKNOWN_ATTRIBUTES).unwrap(), [0x7f, 0x01]);
    assert_eq!(code(&rig.ask(&user, METHOD_CONNECT, &[], &[])), 400);
    assert_eq!(
        (rig.permit(&user, &[address(PEER)]), rig.network.open.len()),
        (437, 0)
    );
    let dual = rig.ask(
        &user,
        METHOD_ALLOCATE,
        &[UDP, (AttrType(0x8000), &[2, 0, 0, 0])],
        &[],
    );
    assert_eq!(
        (code(&dual), dual.get(AttrType(0x8001)).unwrap()),
        (0, vec![2, 0, 4, 40])
    );
}

#[test]
fn an_allocation_keeps_its_user_and_its_family() {
    let mut rig = Rig::new();
    let (user, other) = (rig.signed(1), rig.signed_as(1, "2@1/acme:other:1"));
    rig.allocate(&user);
    assert_eq!(code(&rig.ask(&other, METHOD_REFRESH, &[], &[])), 441);
    assert_eq!(code(&rig.ask(&user, METHOD_REFRESH, &[IPV6], &[])), 443);
    assert_eq!(rig.permit(&user, &[address("[2001:4860::1]:1")]), 443);
}

#[test]
fn a_nonce_is_for_one_address_and_one_hour() {
    let mut rig = Rig::new();
    let (mut user, other) = (rig.signed(1), rig.signed(2));
    assert_eq!(
        rig.try_allocate(&User {
            nonce: other.nonce,
            ..user.clone()
        }),
        438
    );
    rig.ask(
        &user,
        METHOD_ALLOCATE,
        &[UDP, (ATTR_LIFETIME, &[0xff; 4])],
        &[],
    );
    rig.wait(3600);
    assert_eq!(code(&rig.ask(&user, METHOD_REFRESH, &[], &[])), 0);
    rig.wait(1);
    assert_eq!(
        rig.bind(&user, 0x4000, address(PEER)),
        0,
        "a channel has ten minutes more"
    );
    let stale = rig.ask(&user, METHOD_REFRESH, &[], &[]);
    user.nonce = stale.get(ATTR_NONCE).unwrap();
    assert_eq!(
        (
            code(&stale),
            code(&rig.ask(&user, METHOD_REFRESH, &[], &[]))
        ),
        (438, 0)
    );
}

#[test]
fn permissions_channels_and_allocations_end_at_their_own_times() {
    let mut rig = Rig::new();
    let (user, peer) = (rig.signed(1), address(PEER));
    let relayed = rig.allocate(&user);
    let lifetime = |rig: &mut Rig, asked: u32| {
        rig.ask(
            &user,
            METHOD_REFRESH,
            &[(ATTR_LIFETIME, &asked.to_be_bytes())],
            &[],
        )
        .get(ATTR_LIFETIME)
        .unwrap()
    };
    assert_eq!(
        [1, 9999, 900].map(|asked| lifetime(&mut rig, asked)),
        [600u32, 3600, 900].map(u32::to_be_bytes)
    );
    assert_eq!(rig.bind(&user, 0x4000, peer), 0);
    let mut state_after = |seconds| {
        rig.wait(seconds);
        [
            rig.receive(relayed, peer, b"in").len(),
            rig.send(user.client, &channel_data(0x4000, b"out")).len(),
            rig.network.open.len(),
        ]
    };
    assert_eq!(
        [300, 1, 299, 1, 299, 1].map(&mut state_after),
        [
            [1, 1, 1],
            [0, 1, 1],
            [0, 1, 1],
            [0, 0, 1],
            [0, 0, 1],
            [0, 0, 0]
        ]
    );
}

#[test]
fn data_flows_by_indication_then_by_channel_and_is_padded_only_on_streams() {
    for (via, family, peer, framed) in [
        (
            Via::Udp {
                listener: 0,
                local: None,
            },
            &[UDP][..],
            address(PEER),
            &b"\x40\x01\x00\x05hello"[..],
        ),
        (
            Via::Stream(1),
            &[UDP, IPV6],
            address("[2001:4860::1]:5000"),
            b"\x40\x01\x00\x05hello\0\0\0",
        ),
    ] {
        let mut rig = Rig::new();
        let mut user = rig.signed(1);
        user.client.via = via;
        let relayed = xor_address(
            &rig.ask(&user, METHOD_ALLOCATE, family, &[]),
            ATTR_XOR_RELAYED_ADDRESS,
        );
        assert_eq!(
            (
                rig.indicate(&user, peer, b"early"),
                rig.receive(relayed, peer, b"early")
            ),
            (vec![], vec![])
        );

        assert_eq!(rig.permit(&user, &[peer]), 0);
        assert_eq!(
            rig.indicate(&user, peer, b"hello"),
            [Sent::Peer(relayed.port(), peer, b"hello".into())]
        );
        let [Sent::Client(_, data)] = &rig.receive(relayed, peer, b"hello")[..] else {
            panic!("no Data indication")
        };
        let data = decode(data);
        assert_eq!(data.typ, MessageType::new(METHOD_DATA, CLASS_INDICATION));
        assert_eq!(
            (
                xor_address(&data, ATTR_XOR_PEER_ADDRESS),
                data.get(ATTR_DATA).unwrap()
            ),
            (peer, b"hello".into())
        );

        assert_eq!(rig.bind(&user, 0x4001, peer), 0);
        assert_eq!(
            rig.send(user.client, framed),
            [Sent::Peer(relayed.port(), peer, b"hello".into())]
        );
        assert_eq!(
            rig.receive(relayed, peer, b"hello"),
            [Sent::Client(user.client, framed.into())]
        );
    }
}

#[test]
fn a_channel_keeps_its_peer_and_permissions_come_all_or_none() {
    let mut rig = Rig::new();
    let (user, [a, b, private]) = (
        rig.signed(1),
        [PEER, "9.9.9.9:1", "10.0.0.1:1"].map(address),
    );
    rig.allocate(&user);
    assert_eq!(
        (
            rig.permit(&user, &[a, private]),
            rig.indicate(&user, a, b"x").len()
        ),
        (403, 0)
    );
    assert_eq!(
        (
            rig.permit(&user, &[a, b]),
            rig.indicate(&user, a, b"x").len(),
            rig.indicate(&user, b, b"x").len()
        ),
        (0, 1, 1)
    );
    assert_eq!(rig.permit(&user, &[]), 400);
    let binds = [
        (0x4000, a),
        (0x4000, a),
        (0x4000, b),
        (0x4001, a),
        (0x3fff, b),
        (0x8000, b),
        (0x7fff, b),
    ];
    assert_eq!(
        binds.map(|(number, peer)| rig.bind(&user, number, peer)),
        [0, 0, 400, 400, 400, 400, 0]
    );
    let many = |count: u8| {
        (0..count)
            .map(|host| SocketAddr::from(([8, 0, 0, host], 1)))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [rig.permit(&user, &many(127)), rig.permit(&user, &many(126))],
        [508, 0]
    );
}

#[test]
fn channels_requests_and_payloads_may_reach_their_limits_and_not_pass_them() {
    let mut rig = Rig::new();
    let user = rig.signed(1);
    let relayed = rig.allocate(&user);
    let codes: Vec<_> = (0..200)
        .map(|port| rig.bind(&user, 0x4000 + port, ([8, 8, 4, 4], port + 1).into()))
        .collect();
    assert_eq!(codes, [vec![0; 128], vec![508; 72]].concat());
    let binding = |bytes: usize| {
        message(
            MessageType::new(METHOD_BINDING, CLASS_REQUEST),
            &[(ATTR_SOFTWARE, &vec![0; bytes - 24])],
            &[],
        )
        .raw
    };
    assert_eq!(
        [4096, 4100, 60_000].map(|bytes| rig.send(user.client, &binding(bytes)).len()),
        [1, 0, 0]
    );
    assert_eq!(
        [65_456, 65_457].map(|bytes| rig.receive(relayed, address(PEER), &vec![0; bytes]).len()),
        [1, 0]
    );
}

#[test]
fn attributes_after_the_integrity_are_ignored() {
    let mut rig = Rig::new();
    let user = rig.signed(1);
    rig.allocate(&user);
    let mut appended = decode(&user.request(METHOD_REFRESH, &[], &[]));
    appended.add(ATTR_LIFETIME, &[0; 4]);
    assert_eq!(
        (
            code(&rig.exchange(user.client, &appended.raw)),
            rig.network.open.len()
        ),
        (0, 1)
    );
}

#[test]
fn a_hundred_ports_give_a_hundred_allocations_and_again_after_they_expire() {
    let mut rig = Rig::new();
    for _ in 0..2 {
        let users: Vec<_> = (0..101).map(|port| rig.signed(port)).collect();
        let codes: Vec<_> = users.iter().map(|user| rig.try_allocate(user)).collect();
        assert_eq!(
            (codes.iter().filter(|code| **code == 0).count(), codes[100]),
            (100, 508)
        );
        assert!(rig.network.open.iter().copied().eq(50_000..50_100));
        rig.wait(601);
    }
}

#[test]
fn an_even_port_reserves_the_next_for_thirty_seconds() {
    let mut rig = Rig::new();
    for (port, seconds, expected) in [(10, 30, 0), (20, 31, 508)] {
        let (rtp, rtcp) = (rig.signed(port), rig.signed(port + 1));
        let first = rig.ask(
            &rtp,
            METHOD_ALLOCATE,
            &[UDP, (ATTR_EVEN_PORT, &[0x80])],
            &[],
        );
        let even = xor_address(&first, ATTR_XOR_RELAYED_ADDRESS).port();
        rig.wait(seconds);
        let second = rig.ask(
            &rtcp,
            METHOD_ALLOCATE,
            &[
                UDP,
                (
                    ATTR_RESERVATION_TOKEN,
                    &first.get(ATTR_RESERVATION_TOKEN).unwrap(),
                ),
            ],
            &[],
        );
        assert_eq!(
            (
                even % 2,
                code(&second),
                rig.network.open.contains(&(even + 1))
            ),
            (0, expected, expected == 0)
        );
    }
    assert_eq!(rig.machine.commons.ports.in_use(), 3);
}

#[test]
fn a_draining_relay_refuses_new_allocations_and_keeps_the_old() {
    let mut rig = Rig::new();
    let (old, new) = (rig.signed(1), rig.signed(2));
    rig.allocate(&old);
    rig.machine.commons.refuse_new_allocations();
    assert_eq!(
        (
            rig.try_allocate(&new),
            rig.bind(&old, 0x4000, address(PEER))
        ),
        (508, 0)
    );
}
