//! A blocking TURN client that does only what it is told, over UDP, TCP or TLS.

use std::{
    io::Read,
    net::{SocketAddr, UdpSocket},
    time::Duration,
};

use actrix_client::Identity;
use stun::{
    attributes::{
        ATTR_CHANNEL_NUMBER, ATTR_LIFETIME, ATTR_NONCE, ATTR_REALM, ATTR_REQUESTED_TRANSPORT,
        ATTR_USERNAME, ATTR_XOR_PEER_ADDRESS, ATTR_XOR_RELAYED_ADDRESS, AttrType,
    },
    error_code::ErrorCodeAttribute,
    integrity::MessageIntegrity,
    message::{
        CLASS_REQUEST, Getter, METHOD_ALLOCATE, METHOD_BINDING, METHOD_CHANNEL_BIND,
        METHOD_REFRESH, Message, MessageType, Method, Setter,
    },
    xoraddr::XorMappedAddress,
};

use super::{
    framing::{CHANNEL, channel_data, channel_data_payload, transaction_id},
    transport::{ByteStream, Transport},
};

/// The error code by which a server asks for a credential, or rejects one.
const UNAUTHENTICATED: u16 = 401;
/// The error code by which a server asks for the request again, with a new nonce.
const STALE_NONCE: u16 = 438;

/// Asks for an allocation that relays UDP, which is IP protocol 17.
const RELAY_UDP: Attribute<'static> = Attribute {
    kind: ATTR_REQUESTED_TRANSPORT,
    value: &[17, 0, 0, 0],
};

/// A STUN attribute to put in a request.
#[derive(Clone, Copy)]
pub struct Attribute<'a> {
    pub kind: AttrType,
    pub value: &'a [u8],
}

/// The name and password with which a client signs its requests (RFC 8489, section 9.2).
#[derive(Default)]
pub struct LongTermCredential {
    pub username: String,
    pub password: String,
}

/// What a server granted in answer to an Allocate request.
pub struct Allocation {
    /// The address at which peers reach the client.
    pub relayed: SocketAddr,
    /// The whole response, for a test that reads its other attributes.
    pub response: Message,
}

/// What a server wants to see in each signed request.
struct Challenge {
    realm: Vec<u8>,
    nonce: Vec<u8>,
}

/// A client of one TURN server. It answers challenges, but refreshes nothing by itself.
///
/// Where a request can fail, the error is the STUN error code of the response.
pub struct Client {
    /// The credential for the next request, which a test may spoil.
    pub credential: LongTermCredential,
    transport: Transport,
    /// The server's latest challenge. Requests go unsigned until there is one.
    challenge: Option<Challenge>,
}

impl Client {
    /// Connects over UDP, with the TURN credential of an actor.
    pub fn udp(server: SocketAddr, identity: &Identity) -> Self {
        Self::over(Transport::udp(server), identity)
    }

    /// Connects over TCP, with the TURN credential of an actor.
    pub fn tcp(server: SocketAddr, identity: &Identity) -> Self {
        Self::over(Transport::tcp(server), identity)
    }

    /// Speaks over a stream that the test has connected, with the TURN credential of an actor.
    pub fn on_stream(stream: impl ByteStream + 'static, identity: &Identity) -> Self {
        Self::over(Transport::Tcp(Box::new(stream)), identity)
    }

    fn over(transport: Transport, identity: &Identity) -> Self {
        Self {
            credential: LongTermCredential {
                username: identity.turn_username.clone(),
                password: identity.turn_password.clone(),
            },
            transport,
            challenge: None,
        }
    }

    /// The socket of a client that was connected over UDP.
    pub fn socket(&self) -> &UdpSocket {
        match &self.transport {
            Transport::Udp(socket) => socket,
            Transport::Tcp(_) => panic!("not over UDP"),
        }
    }

    /// Whether the server ends this client's TCP stream, rather than sending more or nothing.
    pub fn is_closed(&mut self) -> bool {
        match &mut self.transport {
            Transport::Tcp(stream) => matches!(stream.read(&mut [0]), Ok(0)),
            Transport::Udp(_) => panic!("not over TCP"),
        }
    }

    /// Sends the server these bytes as they are.
    pub fn write(&mut self, bytes: &[u8]) {
        self.transport.write(bytes);
    }

    /// Waits for the next frame, which must be ChannelData, and gives its payload.
    pub fn receive(&mut self) -> Vec<u8> {
        let frame = self.transport.read_frame();
        channel_data_payload(&frame).to_vec()
    }

    /// Learns the server's realm and a nonce, without showing it the credential yet.
    pub fn take_challenge(&mut self) {
        let credential = std::mem::take(&mut self.credential);
        assert_eq!(self.release(), Err(UNAUTHENTICATED));
        self.credential = credential;
    }

    /// Sends a Binding request, and gives the client's address as the server sees it.
    pub fn reflexive_address(&mut self) -> SocketAddr {
        let response = self.request(METHOD_BINDING, &[], None).unwrap();
        let mut mapped = XorMappedAddress::default();
        mapped.get_from(&response).unwrap();
        SocketAddr::new(mapped.ip, mapped.port)
    }

    /// Asks for an allocation, and gives its relayed address.
    pub fn allocate(&mut self) -> Result<SocketAddr, u16> {
        let allocation = self.allocate_with(&[])?;
        Ok(allocation.relayed)
    }

    /// Asks for an allocation, with further attributes in the request.
    pub fn allocate_with(&mut self, extra_attributes: &[Attribute]) -> Result<Allocation, u16> {
        let mut attributes = vec![RELAY_UDP];
        attributes.extend_from_slice(extra_attributes);
        let response = self.request(METHOD_ALLOCATE, &attributes, None)?;

        let mut relayed = XorMappedAddress::default();
        relayed
            .get_from_as(&response, ATTR_XOR_RELAYED_ADDRESS)
            .unwrap();

        Ok(Allocation {
            relayed: SocketAddr::new(relayed.ip, relayed.port),
            response,
        })
    }

    /// Asks for the allocation to last for `lifetime` from this moment.
    pub fn refresh(&mut self, lifetime: Duration) -> Result<(), u16> {
        let seconds = lifetime.as_secs() as u32;
        let lifetime = Attribute {
            kind: ATTR_LIFETIME,
            value: &seconds.to_be_bytes(),
        };
        self.request(METHOD_REFRESH, &[lifetime], None)?;
        Ok(())
    }

    /// Gives the allocation up, which in TURN is a refresh with a lifetime of zero.
    pub fn release(&mut self) -> Result<(), u16> {
        self.refresh(Duration::ZERO)
    }

    /// Sends a Refresh request and leaves its response unread.
    pub fn refresh_without_waiting(&mut self) {
        self.send(METHOD_REFRESH, &[], None);
    }

    /// Sends an Allocate request and leaves its response unread.
    pub fn allocate_without_waiting(&mut self) {
        self.send(METHOD_ALLOCATE, &[RELAY_UDP], None);
    }

    /// The error code of the next response, whichever request it answers. A success has none.
    pub fn next_error_code(&mut self) -> Option<u16> {
        error_code(&decode(&self.transport.read_frame()))
    }

    /// The error code of the next response, which must be an error.
    pub fn next_refusal(&mut self) -> u16 {
        self.next_error_code()
            .expect("the response is not an error")
    }

    /// Binds [`CHANNEL`] to a peer, so that ChannelData flows to it and from it.
    pub fn bind(&mut self, peer: SocketAddr) -> Result<(), u16> {
        // The number is followed by two reserved bytes.
        let [high, low] = CHANNEL.to_be_bytes();
        let channel = Attribute {
            kind: ATTR_CHANNEL_NUMBER,
            value: &[high, low, 0, 0],
        };
        self.request(METHOD_CHANNEL_BIND, &[channel], Some(peer))?;
        Ok(())
    }

    /// Allocates for both clients, and binds each one's channel to the other's relayed address.
    pub fn open_channel_to(&mut self, other: &mut Self) {
        let own_address = self.allocate().unwrap();
        let other_address = other.allocate().unwrap();
        self.bind(other_address).unwrap();
        other.bind(own_address).unwrap();
    }

    /// Asserts that a packet sent on this client's channel arrives at `other`.
    pub fn assert_reaches(&mut self, other: &mut Self) {
        // A payload of this length needs padding.
        let payload = rand::random::<[u8; 13]>();
        self.write(&channel_data(&payload));
        assert_eq!(other.receive(), payload);
    }

    /// Sends a request and waits for its response, repeating it if the server sends a challenge.
    fn request(
        &mut self,
        method: Method,
        attributes: &[Attribute],
        peer: Option<SocketAddr>,
    ) -> Result<Message, u16> {
        loop {
            let request = self.send(method, attributes, peer);
            let response = self.response_to(&request);
            let Some(code) = error_code(&response) else {
                return Ok(response);
            };

            let is_first_challenge = code == UNAUTHENTICATED && self.challenge.is_none();
            if !is_first_challenge && code != STALE_NONCE {
                return Err(code);
            }
            self.challenge = Some(Challenge {
                realm: response.get(ATTR_REALM).unwrap(),
                nonce: response.get(ATTR_NONCE).unwrap(),
            });
        }
    }

    /// Sends one request, signed if the server has sent a challenge, and gives it.
    fn send(
        &mut self,
        method: Method,
        attributes: &[Attribute],
        peer: Option<SocketAddr>,
    ) -> Message {
        let mut request = Message::new();
        request.typ = MessageType::new(method, CLASS_REQUEST);
        request.new_transaction_id().unwrap();
        request.write_header();

        for attribute in attributes {
            request.add(attribute.kind, attribute.value);
        }
        if let Some(peer) = peer {
            let peer = XorMappedAddress {
                ip: peer.ip(),
                port: peer.port(),
            };
            peer.add_to_as(&mut request, ATTR_XOR_PEER_ADDRESS).unwrap();
        }
        if let Some(challenge) = &self.challenge {
            sign(&mut request, &self.credential, challenge);
        }

        self.write(&request.raw);
        request
    }

    /// Waits for the response to `request`, and discards any other frame that comes before it.
    fn response_to(&mut self, request: &Message) -> Message {
        loop {
            let frame = self.transport.read_frame();
            if transaction_id(&frame) == transaction_id(&request.raw) {
                return decode(&frame);
            }
        }
    }
}

/// Adds the attributes that answer a challenge. They must be the last ones of the request.
fn sign(request: &mut Message, credential: &LongTermCredential, challenge: &Challenge) {
    request.add(ATTR_USERNAME, credential.username.as_bytes());
    request.add(ATTR_REALM, &challenge.realm);
    request.add(ATTR_NONCE, &challenge.nonce);

    let integrity = MessageIntegrity::new_long_term_integrity(
        credential.username.clone(),
        String::from_utf8_lossy(&challenge.realm).into_owned(),
        credential.password.clone(),
    );
    integrity.add_to(request).unwrap();
}

fn decode(frame: &[u8]) -> Message {
    let mut message = Message::new();
    message.write(frame).unwrap();
    message
}

/// The code of an error response, or `None` for a success.
fn error_code(response: &Message) -> Option<u16> {
    let mut error = ErrorCodeAttribute::default();
    error.get_from(response).ok()?;
    Some(error.code.0)
}
