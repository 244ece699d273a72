//! A machine with a manual clock and a recording network, and the steps that tests take with it.

use std::{mem, net::SocketAddr, sync::Arc, time::Duration};

use actrix_cache::VerifyError;
use actrix_host::SecretList;
use actrix_identity::{
    ActorId, Credential, Key, KeyId, KeyIndex, KeyInfo, Psk, Refusal, Standing,
    turn::{sealed_password, sealed_username, signed_password},
};
use actrix_proto::mesh::{Realm, StandingUpdate};
use actrix_time::{Clock, UnixTime};
use stun::{
    attributes::{
        ATTR_CHANNEL_NUMBER, ATTR_DATA, ATTR_NONCE, ATTR_REALM, ATTR_XOR_RELAYED_ADDRESS,
    },
    fingerprint::FINGERPRINT,
    message::{
        CLASS_INDICATION, METHOD_ALLOCATE, METHOD_CHANNEL_BIND, METHOD_CREATE_PERMISSION,
        METHOD_REFRESH, METHOD_SEND, Message, MessageType, Method,
    },
};

use super::{
    client::{Client, STUN_REALM},
    messages::{
        Attribute, SUCCESS, UDP, ZERO_LIFETIME, address, anonymous_request, attribute, code,
        decode, message, xor_address,
    },
    recorder::{Recorder, Sent},
};
use crate::{
    config::{Config, Limits},
    machine::{
        Awaited, CredentialContext, FiveTuple, Machine, Now, PeerDatagram, RelayIp, RelayIps,
        ServerAddresses, SharedState, Transport, WorkerId,
    },
};

/// The time at which every test begins.
pub(super) const START: UnixTime = UnixTime::from_secs(1_800_000_000);
/// The IPv4 address that the server advertises.
pub(super) const ADVERTISED_IP: &str = "93.184.216.34";
/// A peer that the filter allows.
pub(super) const PEER: &str = "8.8.4.4:5000";
/// How long a signed credential lasts.
pub(super) const SIGNED_LIFETIME: Duration = Duration::from_secs(100);
/// How long after [`START`] the one key expires.
pub(super) const KEY_LIFETIME: Duration = Duration::from_secs(1000);
/// How long the key goes on verifying after it has expired.
pub(super) const KEY_TOLERANCE: Duration = Duration::from_secs(100);

pub(super) const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A server with one worker, the ports 50000 to 50099, the realms 1 and 2, and no limits.
pub(super) struct Fixture {
    pub shared: SharedState,
    pub machine: Machine,
    pub network: Recorder,
    pub clock: Clock,
    /// How many times the machine has had a sealed credential opened.
    pub credentials_opened: usize,
    /// The key that seals and opens credentials.
    key: Key,
}

impl Fixture {
    pub(super) fn new() -> Self {
        Self::with_config(|_| ())
    }

    /// A server whose configuration `change` has adjusted. It relays in both families, unless
    /// `change` sets an address to advertise: then it relays only in IPv4.
    pub(super) fn with_config(change: impl FnOnce(&mut Config)) -> Self {
        let mut config = default_config();
        change(&mut config);

        let clock = Clock::manual(START.as_secs());
        let shared = SharedState::new(&config, server_addresses(&config), &clock);
        Self {
            machine: Machine::new(&shared, WorkerId(0)),
            shared,
            network: Recorder::new(credential_context()),
            clock,
            credentials_opened: 0,
            key: Key::generate(KeyId(1)),
        }
    }

    /// Changes realms or revocations, as a report from ais would.
    pub(super) fn update_standing(&mut self, update: StandingUpdate) {
        let standing = Arc::make_mut(&mut self.network.context.standing);
        standing.apply(update, UnixTime::EPOCH);
    }

    /// Moves the clock forward, and then has the machine sweep.
    pub(super) fn advance(&mut self, by: Duration) {
        self.clock.advance(by);
        self.machine.sweep(Now::on(&self.clock), &mut self.network);
    }

    /// Hands the machine bytes from a client, and ends the wait of any request that it defers.
    /// Gives all that the machine sends in consequence.
    pub(super) fn send(&mut self, five_tuple: FiveTuple, bytes: &[u8]) -> Vec<Sent> {
        let now = Now::on(&self.clock);
        self.machine
            .handle_client(&five_tuple, bytes, now, &mut self.network);
        self.resume_pending()
    }

    /// Ends the wait of each pending request, opening its sealed credential if it waits for that.
    /// Gives all that the machine has sent.
    pub(super) fn resume_pending(&mut self) -> Vec<Sent> {
        while let Some(request) = self.network.pending.pop() {
            let mut opened = None;
            if let Awaited::Opening(credential) = &request.awaited {
                self.credentials_opened += 1;
                let forged = VerifyError::Refused(Refusal::unauthenticated("forged"));
                opened = Some(self.key.verify(credential).ok_or(forged));
            }

            let now = Now::on(&self.clock);
            self.machine
                .resume(&request, opened, now, &mut self.network);
        }
        mem::take(&mut self.network.sent)
    }

    /// Has the server advertise another IPv4 address, as it does when its host name changes.
    pub(super) fn advertise(&mut self, ip: &str) {
        let mut addresses = server_addresses(&default_config());
        addresses.relay_ips.v4.as_mut().unwrap().advertised = ip.parse().unwrap();
        self.shared.own_addresses().update(addresses);
    }

    /// Has `peer` send `payload` to a relayed transport address. Gives all that the machine sends.
    pub(super) fn peer_sends(
        &mut self,
        peer: SocketAddr,
        relayed_address: SocketAddr,
        payload: &[u8],
    ) -> Vec<Sent> {
        let datagram = PeerDatagram {
            relayed_port: relayed_address.port(),
            peer,
            payload,
        };
        let now = Now::on(&self.clock);
        self.machine.handle_peer(datagram, now, &mut self.network);
        mem::take(&mut self.network.sent)
    }

    /// Has `client` send `payload` in a Send indication. Gives all that the machine sends.
    pub(super) fn send_indication(
        &mut self,
        client: &Client,
        peer: SocketAddr,
        payload: &[u8],
    ) -> Vec<Sent> {
        let kind = MessageType::new(METHOD_SEND, CLASS_INDICATION);
        let indication = message(kind, &[attribute(ATTR_DATA, payload)], &[peer]);
        self.send(client.five_tuple, &indication.raw)
    }

    /// Sends a request and gives its response. There must be exactly one, for the same client, with
    /// the same transaction id and a valid FINGERPRINT.
    pub(super) fn exchange(&mut self, sender: FiveTuple, request: &[u8]) -> Message {
        let sent = self.send(sender, request);
        let [Sent::ToClient { five_tuple, bytes }] = sent.as_slice() else {
            panic!("not exactly one response: {sent:?}");
        };
        let response = decode(bytes);

        let transaction_id = 8..20;
        assert_eq!(*five_tuple, sender);
        assert_eq!(response.transaction_id.0, request[transaction_id]);
        FINGERPRINT.check(&response).unwrap();
        response
    }

    /// Sends a request with the client's credential and no peer, and gives its response.
    pub(super) fn request(
        &mut self,
        client: &Client,
        method: Method,
        attributes: &[Attribute<'_>],
    ) -> Message {
        self.exchange(client.five_tuple, &client.request(method, attributes, &[]))
    }

    /// Client number `number`, with a signed credential for an actor of that serial in realm 1.
    pub(super) fn signed_client(&mut self, number: u16) -> Client {
        self.signed_client_for(number, &format!("{number:x}@1/acme:echo:1"))
    }

    /// Client number `number`, with a signed credential for `actor`.
    pub(super) fn signed_client_for(&mut self, number: u16, actor: &str) -> Client {
        let expires_at = self.clock.now() + SIGNED_LIFETIME;
        let username = format!("{expires_at}:{actor}");
        let password = signed_password("current", &username);
        self.challenged_client(number, username, password)
    }

    /// Client number `number`, with a sealed credential for an actor of that serial in realm 1.
    pub(super) fn sealed_client(&mut self, number: u16, lifetime: Duration) -> Client {
        let actor: ActorId = format!("{number:x}@1:acme+echo").parse().unwrap();
        let psk = Psk::random();
        let credential = self.key.seal(&actor, &psk, self.clock.now() + lifetime);
        let Some(Credential::Sealed { key, token }) = credential else {
            panic!("the key did not seal a credential");
        };

        let username = sealed_username(actor.realm, key, &token);
        self.challenged_client(number, username, sealed_password(&psk))
    }

    /// A client that has fetched a nonce. All clients have one IP address, and each `number` has a
    /// UDP port of its own.
    fn challenged_client(&mut self, number: u16, username: String, password: String) -> Client {
        let five_tuple = FiveTuple {
            client: SocketAddr::from(([1, 1, 1, 1], 1000 + number)),
            transport: Transport::Udp {
                listener: 0,
                server_ip: None,
            },
        };

        let request = anonymous_request(METHOD_ALLOCATE, &[UDP]);
        let challenge = self.exchange(five_tuple, &request.raw);
        assert_eq!(code(&challenge), 401);
        assert_eq!(challenge.get(ATTR_REALM).unwrap(), STUN_REALM.as_bytes());

        Client {
            five_tuple,
            username,
            password,
            nonce: challenge.get(ATTR_NONCE).unwrap(),
        }
    }

    /// Sends a plain Allocate request, and gives the response's code.
    pub(super) fn try_allocate(&mut self, client: &Client) -> u16 {
        code(&self.request(client, METHOD_ALLOCATE, &[UDP]))
    }

    /// Creates an allocation, which must succeed, and gives its relayed transport address.
    pub(super) fn allocate(&mut self, client: &Client) -> SocketAddr {
        let response = self.request(client, METHOD_ALLOCATE, &[UDP]);
        xor_address(&response, ATTR_XOR_RELAYED_ADDRESS)
    }

    /// Sends a Refresh request, and gives the response's code.
    pub(super) fn refresh(&mut self, client: &Client, attributes: &[Attribute<'_>]) -> u16 {
        code(&self.request(client, METHOD_REFRESH, attributes))
    }

    /// Deletes the client's allocation, which must succeed.
    pub(super) fn delete_allocation(&mut self, client: &Client) {
        assert_eq!(self.refresh(client, &[ZERO_LIFETIME]), SUCCESS);
    }

    /// Sends a CreatePermission request, and gives the response's code.
    pub(super) fn create_permission(&mut self, client: &Client, peers: &[SocketAddr]) -> u16 {
        let request = client.request(METHOD_CREATE_PERMISSION, &[], peers);
        code(&self.exchange(client.five_tuple, &request))
    }

    /// Sends a ChannelBind request, and gives the response's code.
    pub(super) fn bind_channel(&mut self, client: &Client, number: u16, peer: SocketAddr) -> u16 {
        let [high, low] = number.to_be_bytes();
        let value = [high, low, 0, 0];
        let attributes = [attribute(ATTR_CHANNEL_NUMBER, &value)];

        let request = client.request(METHOD_CHANNEL_BIND, &attributes, &[peer]);
        code(&self.exchange(client.five_tuple, &request))
    }
}

fn default_config() -> Config {
    Config {
        ks_address: String::new(),
        ais_address: String::new(),
        advertised: Vec::new(),
        ports: 50_000..=50_099,
        tls_dir: None,
        stun_realm: STUN_REALM.into(),
        allowed_peers: Vec::new(),
        denied_peers: Vec::new(),
        trusted_proxies: Vec::new(),
        batch_window: Duration::ZERO,
        limits: Limits::default(),
    }
}

/// A host behind NAT that listens on port 3478, and has a second public IPv4 address.
fn server_addresses(config: &Config) -> ServerAddresses {
    let v4 = RelayIp {
        bound: "10.1.1.1".parse().unwrap(),
        advertised: ADVERTISED_IP.parse().unwrap(),
    };
    let v6 = RelayIp {
        bound: "::".parse().unwrap(),
        advertised: "2606:2800::1".parse().unwrap(),
    };

    ServerAddresses {
        relay_ips: RelayIps {
            v4: Some(v4),
            v6: config.advertised.is_empty().then_some(v6),
        },
        listeners: vec![address("0.0.0.0:3478")],
        interface_ips: vec![v4.bound, "93.184.216.35".parse().unwrap()],
    }
}

/// One key, two usable realms, and the shared secrets "current" and "previous".
fn credential_context() -> CredentialContext {
    let key = KeyInfo {
        id: KeyId(1),
        created_at: START - seconds(10),
        expires_at: Some(START + KEY_LIFETIME),
        tolerance: KEY_TOLERANCE,
        revoked: false,
    };
    let keys = KeyIndex {
        keys: vec![key],
        ..KeyIndex::default()
    };

    let usable_realm = |realm_id| Realm {
        realm_id,
        ..Realm::default()
    };
    let update = StandingUpdate {
        realms: vec![usable_realm(1), usable_realm(2)],
        credential_ttl: Some(SIGNED_LIFETIME.as_secs()),
        ..StandingUpdate::default()
    };
    let mut standing = Standing::default();
    standing.apply(update, UnixTime::EPOCH);

    CredentialContext {
        keys: Arc::new(keys),
        standing: Arc::new(standing),
        secrets: Arc::new(SecretList::parse("current\nprevious").unwrap()),
    }
}
