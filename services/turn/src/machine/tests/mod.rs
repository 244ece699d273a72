//! The machine against a network that only records. Nothing here opens a socket.

mod credentials;
mod peers;
mod protocol;
mod robustness;

use std::{collections::BTreeSet, net::SocketAddr, sync::Arc, time::Duration};

use actrix_host::{Clock, SecretList};
use actrix_identity::{Key, KeyId, KeyIndex, KeyInfo, Psk, Refusal, Standing, turn as names};
use actrix_proto::mesh::{Realm, StandingUpdate};
use stun::{
    attributes::*, error_code::ErrorCodeAttribute, fingerprint::FINGERPRINT,
    integrity::MessageIntegrity, message::*, xoraddr::XorMappedAddress,
};

use super::*;

const START: u64 = 1_800_000_000;
const RELAY: &str = "93.184.216.34";
const PEER: &str = "8.8.4.4:5000";
const UDP: (AttrType, &[u8]) = (ATTR_REQUESTED_TRANSPORT, &[17, 0, 0, 0]);
const IPV6: (AttrType, &[u8]) = (ATTR_REQUESTED_ADDRESS_FAMILY, &[2, 0, 0, 0]);

#[derive(Debug, PartialEq)]
enum Sent {
    Client(Client, Vec<u8>),
    Peer(u16, SocketAddr, Vec<u8>),
    Worker(usize, u16, SocketAddr, Vec<u8>),
}

struct Recorder {
    sent: Vec<Sent>,
    open: BTreeSet<u16>,
    openings: Vec<Opening>,
    trust: Trust,
}

impl Network for Recorder {
    fn send_to_client(&mut self, client: &Client, parts: [&[u8]; 3]) {
        self.sent.push(Sent::Client(*client, parts.concat()));
    }

    fn send_to_peer(&mut self, port: u16, peer: SocketAddr, payload: &[u8]) {
        self.sent.push(Sent::Peer(port, peer, payload.into()));
    }

    fn hand_over(&mut self, worker: usize, port: u16, from: SocketAddr, payload: &[u8]) {
        self.sent
            .push(Sent::Worker(worker, port, from, payload.into()));
    }

    fn open_port(&mut self, address: SocketAddr) -> bool {
        self.open.insert(address.port())
    }

    fn close_port(&mut self, port: u16) {
        assert!(self.open.remove(&port));
    }

    fn hold_port(&mut self, address: SocketAddr) -> Option<Hold> {
        (!self.open.contains(&address.port())).then(|| Box::new(()) as Hold)
    }

    fn open_token(&mut self, opening: Opening) -> bool {
        self.openings.push(opening);
        true
    }

    fn trust(&self) -> Trust {
        self.trust.clone()
    }
}

struct Rig {
    machine: Machine,
    network: Recorder,
    clock: Clock,
    key: Key,
    tokens_opened: usize,
}

#[derive(Clone)]
struct User {
    client: Client,
    name: String,
    password: String,
    nonce: Vec<u8>,
}

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn message(kind: MessageType, attributes: &[(AttrType, &[u8])], peers: &[SocketAddr]) -> Message {
    let mut message = Message {
        typ: kind,
        ..Message::new()
    };
    message.new_transaction_id().unwrap();
    message.write_header();
    attributes
        .iter()
        .for_each(|(kind, value)| message.add(*kind, value));
    for peer in peers {
        XorMappedAddress {
            ip: peer.ip(),
            port: peer.port(),
        }
        .add_to_as(&mut message, ATTR_XOR_PEER_ADDRESS)
        .unwrap();
    }
    message
}

fn decode(bytes: &[u8]) -> Message {
    let mut message = Message::new();
    message.write(bytes).unwrap();
    message
}

/// 0 for success.
fn code(response: &Message) -> u16 {
    let mut error = ErrorCodeAttribute::default();
    error.get_from(response).map_or(0, |()| error.code.0)
}

fn xor_address(message: &Message, kind: AttrType) -> SocketAddr {
    let mut address = XorMappedAddress::default();
    address.get_from_as(message, kind).unwrap();
    SocketAddr::new(address.ip, address.port)
}

fn channel_data(number: u16, payload: &[u8]) -> Vec<u8> {
    [
        &number.to_be_bytes(),
        &(payload.len() as u16).to_be_bytes(),
        payload,
    ]
    .concat()
}

impl User {
    fn integrity(&self) -> MessageIntegrity {
        MessageIntegrity::new_long_term_integrity(
            self.name.clone(),
            "relay".into(),
            self.password.clone(),
        )
    }

    fn sign(&self, mut request: Message) -> Vec<u8> {
        request.add(ATTR_USERNAME, self.name.as_bytes());
        request.add(ATTR_REALM, b"relay");
        request.add(ATTR_NONCE, &self.nonce);
        self.integrity().add_to(&mut request).unwrap();
        request.raw
    }

    fn request(
        &self,
        method: Method,
        attributes: &[(AttrType, &[u8])],
        peers: &[SocketAddr],
    ) -> Vec<u8> {
        self.sign(message(
            MessageType::new(method, CLASS_REQUEST),
            attributes,
            peers,
        ))
    }
}

impl Rig {
    fn new() -> Self {
        Self::with(|_| ())
    }

    fn with(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config {
            ks_address: String::new(),
            ais_address: String::new(),
            advertised: vec![],
            ports: 50_000..=50_099,
            tls_dir: None,
            stun_realm: "relay".into(),
            allowed_peers: vec![],
            denied_peers: vec![],
            batch_window: Duration::ZERO,
            limits: Limits::default(),
        };
        change(&mut config);
        let relay = |bound: &str, advertised: &str| {
            Some(RelayAddress {
                bound: bound.parse().unwrap(),
                advertised: advertised.parse().unwrap(),
            })
        };
        let site = Site {
            relays: [
                relay("10.1.1.1", RELAY),
                relay("::", "2606:2800::1").filter(|_| config.advertised.is_empty()),
            ],
            listeners: vec![address("0.0.0.0:3478")],
            own: ["10.1.1.1", "93.184.216.35", RELAY]
                .map(|ip| ip.parse().unwrap())
                .into(),
        };
        let key = KeyInfo {
            id: KeyId(1),
            created_at: START - 10,
            expires_at: START + 1000,
            tolerance: 100,
            revoked: false,
        };
        let trust = Trust {
            keys: Arc::new(KeyIndex {
                keys: vec![key],
                ..KeyIndex::default()
            }),
            standing: Arc::new(Standing::default()),
            secrets: Arc::new(SecretList::parse("current\nprevious").unwrap()),
        };
        let clock = Clock::manual(START);
        let machine = Machine::new(Arc::new(Commons::new(&config, site, &clock)), 0);
        let network = Recorder {
            sent: vec![],
            open: BTreeSet::new(),
            openings: vec![],
            trust,
        };
        let mut rig = Self {
            machine,
            network,
            clock,
            key: Key::generate(KeyId(1)),
            tokens_opened: 0,
        };
        rig.update(StandingUpdate {
            realms: [1, 2]
                .map(|realm_id| Realm {
                    realm_id,
                    ..Realm::default()
                })
                .into(),
            credential_ttl: Some(100),
            ..Default::default()
        });
        rig
    }

    fn update(&mut self, update: StandingUpdate) {
        Arc::make_mut(&mut self.network.trust.standing).apply(update, 0);
    }

    fn wait(&mut self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
        self.machine.sweep(Now::on(&self.clock), &mut self.network);
    }

    /// What the machine sends because of these bytes, once any token in them has been opened.
    fn send(&mut self, client: Client, bytes: &[u8]) -> Vec<Sent> {
        let now = Now::on(&self.clock);
        self.machine
            .handle_client(&client, bytes, now, &mut self.network);
        while let Some(opening) = self.network.openings.pop() {
            self.tokens_opened += 1;
            let opened = self
                .key
                .verify(&opening.credential)
                .ok_or(Refusal::unauthenticated("forged"));
            self.machine
                .handle_opened(&opening, opened, now, &mut self.network);
        }
        std::mem::take(&mut self.network.sent)
    }

    fn receive(&mut self, relayed: SocketAddr, peer: SocketAddr, payload: &[u8]) -> Vec<Sent> {
        self.machine.handle_peer(
            relayed.port(),
            peer,
            payload,
            Now::on(&self.clock),
            &mut self.network,
        );
        std::mem::take(&mut self.network.sent)
    }

    fn exchange(&mut self, client: Client, bytes: &[u8]) -> Message {
        let [Sent::Client(to, response)] = &self.send(client, bytes)[..] else {
            panic!("not exactly one response")
        };
        let response = decode(response);
        assert_eq!((*to, &response.raw[8..20]), (client, &bytes[8..20]));
        FINGERPRINT.check(&response).unwrap();
        response
    }

    fn ask(
        &mut self,
        user: &User,
        method: Method,
        attributes: &[(AttrType, &[u8])],
        peers: &[SocketAddr],
    ) -> Message {
        self.exchange(user.client, &user.request(method, attributes, peers))
    }

    /// A user at a port of its own, who has been challenged.
    fn user(&mut self, port: u16, name: String, password: String) -> User {
        let client = Client {
            address: SocketAddr::from(([1, 1, 1, 1], 1000 + port)),
            via: Via::Udp {
                listener: 0,
                local: None,
            },
        };
        let challenge = self.exchange(
            client,
            &message(
                MessageType::new(METHOD_ALLOCATE, CLASS_REQUEST),
                &[UDP],
                &[],
            )
            .raw,
        );
        assert_eq!(
            (code(&challenge), challenge.get(ATTR_REALM).unwrap()),
            (401, b"relay".into())
        );
        User {
            client,
            name,
            password,
            nonce: challenge.get(ATTR_NONCE).unwrap(),
        }
    }

    fn signed_as(&mut self, port: u16, actor: &str) -> User {
        let name = format!("{}:{actor}", self.clock.unix() + 100);
        let password = names::signed_password("current", &name);
        self.user(port, name, password)
    }

    fn signed(&mut self, port: u16) -> User {
        self.signed_as(port, &format!("{port:x}@1/acme:echo:1"))
    }

    fn sealed(&mut self, port: u16, life: u64) -> User {
        let (actor, psk) = (
            format!("{port:x}@1:acme+echo").parse().unwrap(),
            Psk::random(),
        );
        let Some(actrix_identity::Credential::Sealed { key, token }) =
            self.key.seal(&actor, &psk, self.clock.unix() + life)
        else {
            panic!()
        };
        self.user(
            port,
            names::sealed_username(actor.realm, key, &token),
            names::sealed_password(&psk),
        )
    }

    fn try_allocate(&mut self, user: &User) -> u16 {
        code(&self.ask(user, METHOD_ALLOCATE, &[UDP], &[]))
    }

    fn allocate(&mut self, user: &User) -> SocketAddr {
        xor_address(
            &self.ask(user, METHOD_ALLOCATE, &[UDP], &[]),
            ATTR_XOR_RELAYED_ADDRESS,
        )
    }

    fn release(&mut self, user: &User) {
        assert_eq!(
            code(&self.ask(user, METHOD_REFRESH, &[(ATTR_LIFETIME, &[0; 4])], &[])),
            0
        );
    }

    fn permit(&mut self, user: &User, peers: &[SocketAddr]) -> u16 {
        code(&self.ask(user, METHOD_CREATE_PERMISSION, &[], peers))
    }

    fn bind(&mut self, user: &User, number: u16, peer: SocketAddr) -> u16 {
        code(&self.ask(
            user,
            METHOD_CHANNEL_BIND,
            &[(
                ATTR_CHANNEL_NUMBER,
                &(u32::from(number) << 16).to_be_bytes(),
            )],
            &[peer],
        ))
    }

    fn indicate(&mut self, user: &User, peer: SocketAddr, payload: &[u8]) -> Vec<Sent> {
        self.send(
            user.client,
            &message(
                MessageType::new(METHOD_SEND, CLASS_INDICATION),
                &[(ATTR_DATA, payload)],
                &[peer],
            )
            .raw,
        )
    }
}
