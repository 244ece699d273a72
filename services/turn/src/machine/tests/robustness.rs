//! Arbitrary bytes, and arbitrary sequences of well-signed requests.

use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

#[derive(Clone, Debug)]
enum Step {
    Bytes(Vec<u8>),
    Request {
        method: usize,
        attributes: Vec<(u16, Vec<u8>)>,
        peers: Vec<SocketAddr>,
        flip: Option<(usize, u8)>,
    },
    Send(SocketAddr),
    Wait(u64),
}

fn step() -> impl Strategy<Value = (usize, Step)> {
    let peer = || {
        select(
            [
                PEER,
                "10.0.0.1:1",
                "93.184.216.34:50001",
                "93.184.216.34:3478",
                "[2001:4860::1]:1",
            ]
            .map(address)
            .to_vec(),
        )
    };
    let sensible = select(vec![
        (0x0019, vec![17, 0, 0, 0]),
        (0x0019, vec![17, 0, 0, 0]),
        (0x000c, vec![0x40, 0, 0, 0]),
        (0x000d, vec![0; 4]),
        (0x0018, vec![0x80]),
        (0x0017, vec![2, 0, 0, 0]),
    ]);
    let arbitrary = (
        prop_oneof![0..0x28u16, Just(0x8000)],
        vec(any::<u8>(), 0..22),
    );
    let request = (
        0..5usize,
        vec(prop_oneof![5 => sensible, 1 => arbitrary], 0..4),
        vec(peer(), 0..3),
        proptest::option::weighted(0.2, any::<(usize, u8)>()),
    );
    let step = prop_oneof![
        1 => vec(any::<u8>(), 0..64).prop_map(Step::Bytes),
        1 => vec(any::<u8>(), 0..9).prop_map(|payload| Step::Bytes(channel_data(0x4000, &payload))),
        8 => request.prop_map(|(method, attributes, peers, flip)| Step::Request { method, attributes, peers, flip }),
        2 => peer().prop_map(Step::Send),
        1 => (0..40u64).prop_map(Step::Wait),
    ];
    (0..3usize, step)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn nothing_panics_leaks_a_port_or_reaches_a_refused_peer(steps in vec(step(), 0..80)) {
        let mut rig = Rig::with(|config| config.ports = 50_000..=50_003);
        let users = [1, 2, 3].map(|port| rig.signed(port));
        for (user, step) in steps {
            let user = &users[user];
            let sent = match step {
                Step::Bytes(bytes) => rig.send(user.client, &bytes),
                Step::Send(peer) => rig.indicate(user, peer, b"x"),
                Step::Wait(seconds) => { rig.wait(seconds); vec![] }
                Step::Request { method, attributes, peers, flip } => {
                    let method = [METHOD_ALLOCATE, METHOD_REFRESH, METHOD_CREATE_PERMISSION, METHOD_CHANNEL_BIND, METHOD_BINDING][method];
                    let attributes: Vec<_> = attributes.iter().map(|(kind, value)| (AttrType(*kind), value.as_slice())).collect();
                    let mut bytes = user.request(method, &attributes, &peers);
                    if let Some((at, bits)) = flip {
                        let at = at % bytes.len();
                        bytes[at] ^= bits;
                    }
                    rig.send(user.client, &bytes)
                }
            };
            for sent in sent {
                prop_assert!(!matches!(sent, Sent::Peer(_, peer, _) if peer != address(PEER) && peer.is_ipv4()), "{sent:?}");
            }
            prop_assert_eq!(rig.network.open.len(), rig.machine.allocations.len());
        }
        rig.wait(3601);
        prop_assert_eq!((rig.network.open.len(), rig.machine.ports.len(), rig.machine.commons.ports.in_use()), (0, 0, 0));
    }

    #[test]
    fn a_stream_gives_the_same_frames_however_it_is_cut(payloads in vec(vec(any::<u8>(), 0..40), 1..8), cut in 1..50usize) {
        let frame = |payload: &Vec<u8>| match payload.len() % 2 {
            0 => message(BINDING_REQUEST, &[(ATTR_SOFTWARE, payload)], &[]).raw,
            _ => [&channel_data(0x4000, payload), wire::padding(payload.len())].concat(),
        };
        let (sent, mut found, mut buffer) = (payloads.iter().map(frame).collect::<Vec<_>>(), Vec::new(), Vec::new());
        for piece in sent.concat().chunks(cut) {
            buffer.extend(piece);
            buffer = wire::split_frames(&buffer, |frame| found.push(frame.to_vec())).unwrap().to_vec();
        }
        prop_assert_eq!((found, buffer), (sent, vec![]));
    }
}

#[test]
fn a_stream_of_anything_else_is_given_up() {
    assert_eq!(
        wire::split_frames(b"\x16\x03\x01\x02\x00\x01\x00\x01", |_| ()),
        Err(wire::Garbled)
    );
    assert_eq!(wire::split_frames(&[0x80; 4], |_| ()), Err(wire::Garbled));
}
