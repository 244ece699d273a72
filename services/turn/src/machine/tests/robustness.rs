//! Arbitrary bytes, and arbitrary sequences of requests that have valid credentials.

use std::{net::SocketAddr, time::Duration};

use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::RngSeed};
use stun::{
    attributes::{ATTR_CHANNEL_NUMBER, ATTR_SOFTWARE, AttrType},
    message::{
        METHOD_ALLOCATE, METHOD_BINDING, METHOD_CHANNEL_BIND, METHOD_CREATE_PERMISSION,
        METHOD_REFRESH, Method,
    },
};

use super::{
    client::Client,
    fixture::{Fixture, PEER, seconds},
    messages::{
        Attribute, IPV6, RESERVE_NEXT_PORT, UDP, ZERO_LIFETIME, address, anonymous_request,
        attribute, channel_data,
    },
    recorder::Sent,
};
use crate::machine::wire::{self, InvalidFraming};

/// How many clients take the steps of one sequence.
const CLIENTS: usize = 3;

/// One step of a sequence: what is done, and by which client.
#[derive(Clone, Debug)]
struct Step {
    client_index: usize,
    action: Action,
}

#[derive(Clone, Debug)]
enum Action {
    SendBytes(Vec<u8>),
    SendRequest(RequestPlan),
    SendIndicationTo(SocketAddr),
    Wait(Duration),
}

/// A request that can be given any client's credential.
#[derive(Clone, Debug)]
struct RequestPlan {
    method: Method,
    attributes: Vec<OwnedAttribute>,
    peers: Vec<SocketAddr>,
    /// What is done to the request after its MESSAGE-INTEGRITY has been computed.
    corruption: Option<Corruption>,
}

#[derive(Clone, Debug)]
struct OwnedAttribute {
    kind: AttrType,
    value: Vec<u8>,
}

impl From<Attribute<'_>> for OwnedAttribute {
    fn from(attribute: Attribute<'_>) -> Self {
        Self {
            kind: attribute.kind,
            value: attribute.value.to_vec(),
        }
    }
}

/// Flips some bits of one byte of a message.
#[derive(Clone, Copy, Debug)]
struct Corruption {
    /// The byte's position, which wraps around at the message's end.
    position: usize,
    bits: u8,
}

impl RequestPlan {
    /// The bytes that `client` sends for this request.
    fn encode(&self, client: &Client) -> Vec<u8> {
        let mut attributes = Vec::new();
        for owned in &self.attributes {
            attributes.push(attribute(owned.kind, &owned.value));
        }
        let mut bytes = client.request(self.method, &attributes, &self.peers);

        if let Some(corruption) = self.corruption {
            let position = corruption.position % bytes.len();
            bytes[position] ^= corruption.bits;
        }
        bytes
    }
}

/// An allowed peer of each family, a private one, one of the relayed ports, or the listener.
fn any_peer() -> impl Strategy<Value = SocketAddr> {
    select(vec![
        address(PEER),
        address("10.0.0.1:1"),
        address("93.184.216.34:50001"),
        address("93.184.216.34:3478"),
        address("[2001:4860::1]:1"),
    ])
}

/// Mostly an attribute that a real client sends, and sometimes one with a random type and value.
fn any_attribute() -> impl Strategy<Value = OwnedAttribute> {
    let channel_number = attribute(ATTR_CHANNEL_NUMBER, &[0x40, 0, 0, 0]);
    // UDP is there twice, because no allocation comes about without it.
    let usual = vec![
        UDP,
        UDP,
        channel_number,
        ZERO_LIFETIME,
        RESERVE_NEXT_PORT,
        IPV6,
    ];
    let usual = select(usual).prop_map(OwnedAttribute::from);

    let kind = prop_oneof![0..0x28u16, Just(0x8000)];
    let value = vec(any::<u8>(), 0..22);
    let random = (kind, value).prop_map(|(kind, value)| OwnedAttribute {
        kind: AttrType(kind),
        value,
    });

    prop_oneof![5 => usual, 1 => random]
}

fn any_request() -> impl Strategy<Value = RequestPlan> {
    let method = select(vec![
        METHOD_ALLOCATE,
        METHOD_REFRESH,
        METHOD_CREATE_PERMISSION,
        METHOD_CHANNEL_BIND,
        METHOD_BINDING,
    ]);
    let attributes = vec(any_attribute(), 0..4);
    let peers = vec(any_peer(), 0..3);
    let corruption =
        any::<(usize, u8)>().prop_map(|(position, bits)| Corruption { position, bits });
    let corruption = option::weighted(0.2, corruption);

    let parts = (method, attributes, peers, corruption);
    parts.prop_map(|(method, attributes, peers, corruption)| RequestPlan {
        method,
        attributes,
        peers,
        corruption,
    })
}

fn any_step() -> impl Strategy<Value = Step> {
    let noise = vec(any::<u8>(), 0..64);
    let on_channel = vec(any::<u8>(), 0..9).prop_map(|payload| channel_data(0x4000, &payload));
    let delay = (0..40u64).prop_map(seconds);
    let action = prop_oneof![
        1 => noise.prop_map(Action::SendBytes),
        1 => on_channel.prop_map(Action::SendBytes),
        8 => any_request().prop_map(Action::SendRequest),
        2 => any_peer().prop_map(Action::SendIndicationTo),
        1 => delay.prop_map(Action::Wait),
    ];

    (0..CLIENTS, action).prop_map(|(client_index, action)| Step {
        client_index,
        action,
    })
}

/// Has `client` take the action, and gives what the machine sends.
fn perform(fixture: &mut Fixture, client: &Client, action: Action) -> Vec<Sent> {
    match action {
        Action::SendBytes(bytes) => fixture.send(client.five_tuple, &bytes),
        Action::SendRequest(plan) => fixture.send(client.five_tuple, &plan.encode(client)),
        Action::SendIndicationTo(peer) => fixture.send_indication(client, peer, b"x"),
        Action::Wait(delay) => {
            fixture.advance(delay);
            Vec::new()
        }
    }
}

/// Whether a packet has left for a refused peer, which is any IPv4 one but [`PEER`].
fn is_to_refused_peer(sent: &Sent) -> bool {
    match sent {
        Sent::ToPeer { peer, .. } => peer.is_ipv4() && *peer != address(PEER),
        Sent::ToClient { .. } | Sent::HandedOver { .. } => false,
    }
}

/// A frame of a stream: a STUN message if `payload` has an even length, and otherwise ChannelData.
fn frame_around(payload: &[u8]) -> Vec<u8> {
    if payload.len().is_multiple_of(2) {
        return anonymous_request(METHOD_BINDING, &[attribute(ATTR_SOFTWARE, payload)]).raw;
    }
    let mut frame = channel_data(0x4000, payload);
    frame.extend_from_slice(wire::padding(payload.len()));
    frame
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(5),
        cases: 200,
        ..ProptestConfig::default()
    })]

    #[test]
    fn nothing_panics_leaks_a_port_or_reaches_a_refused_peer(steps in vec(any_step(), 0..80)) {
        let mut fixture = Fixture::with_config(|config| config.ports = 50_000..=50_003);
        let clients: [Client; CLIENTS] = [1, 2, 3].map(|number| fixture.signed_client(number));

        for step in steps {
            let client = &clients[step.client_index];
            for sent in perform(&mut fixture, client, step.action) {
                prop_assert!(!is_to_refused_peer(&sent), "{sent:?}");
            }

            let allocation_count = fixture.machine.allocations().allocation_count();
            prop_assert_eq!(fixture.network.open_ports.len(), allocation_count);
        }

        fixture.advance(seconds(3601));
        prop_assert_eq!(fixture.network.open_ports.len(), 0);
        prop_assert_eq!(fixture.machine.allocations().five_tuple_count(), 0);
        prop_assert_eq!(fixture.shared.ports_in_use(), 0);
    }

    #[test]
    fn a_stream_gives_the_same_frames_however_it_is_cut(
        payloads in vec(vec(any::<u8>(), 0..40), 1..8),
        read_size in 1..50usize,
    ) {
        let mut sent = Vec::new();
        for payload in &payloads {
            sent.push(frame_around(payload));
        }

        let mut found = Vec::new();
        let mut buffer = Vec::new();
        for piece in sent.concat().chunks(read_size) {
            buffer.extend_from_slice(piece);
            let rest = wire::split_frames(&buffer, |frame| found.push(frame.to_vec())).unwrap();
            buffer = rest.to_vec();
        }

        prop_assert_eq!(found, sent);
        prop_assert!(buffer.is_empty());
    }
}

#[test]
fn a_stream_of_anything_else_is_given_up() {
    let tls_handshake = b"\x16\x03\x01\x02\x00\x01\x00\x01";
    assert_eq!(
        wire::split_frames(tls_handshake, |_| ()),
        Err(InvalidFraming)
    );

    let unassigned_leading_bits = &[0x80; 4];
    assert_eq!(
        wire::split_frames(unassigned_leading_bits, |_| ()),
        Err(InvalidFraming)
    );
}
