//! A blocking TURN client that does only what it is told, over UDP or TCP.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    time::Duration,
};

use stun::{
    attributes::*, error_code::ErrorCodeAttribute, integrity::MessageIntegrity, message::*,
    xoraddr::XorMappedAddress,
};

pub const CHANNEL: u16 = 0x4000;
const TIMEOUT: Option<Duration> = Some(Duration::from_secs(10));

pub enum Wire {
    Udp(UdpSocket),
    Tcp(TcpStream),
}

pub struct Client {
    pub wire: Wire,
    pub credential: (String, String),
    challenge: Option<(Vec<u8>, Vec<u8>)>,
}

pub fn channel_data(payload: &[u8]) -> Vec<u8> {
    let mut frame = [
        &CHANNEL.to_be_bytes(),
        &(payload.len() as u16).to_be_bytes(),
        payload,
    ]
    .concat();
    frame.resize(frame.len().next_multiple_of(4), 0);
    frame
}

impl Client {
    pub fn udp(server: SocketAddr, identity: &actrix_client::Identity) -> Self {
        let socket = UdpSocket::bind(if server.is_ipv4() {
            "127.0.0.1:0"
        } else {
            "[::1]:0"
        })
        .unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(TIMEOUT).unwrap();
        Self::over(Wire::Udp(socket), identity)
    }

    pub fn tcp(server: SocketAddr, identity: &actrix_client::Identity) -> Self {
        let stream = TcpStream::connect(server).unwrap();
        stream
            .set_nodelay(true)
            .and(stream.set_read_timeout(TIMEOUT))
            .unwrap();
        Self::over(Wire::Tcp(stream), identity)
    }

    fn over(wire: Wire, identity: &actrix_client::Identity) -> Self {
        Self {
            wire,
            credential: (
                identity.turn_username.clone(),
                identity.turn_password.clone(),
            ),
            challenge: None,
        }
    }

    pub fn socket(&self) -> &UdpSocket {
        let Wire::Udp(socket) = &self.wire else {
            panic!("not over UDP")
        };
        socket
    }

    pub fn write(&mut self, bytes: &[u8]) {
        match &mut self.wire {
            Wire::Udp(socket) => _ = socket.send(bytes).unwrap(),
            Wire::Tcp(stream) => stream.write_all(bytes).unwrap(),
        }
    }

    fn read(&mut self) -> Vec<u8> {
        let mut frame = vec![0; 2048];
        let length = match &mut self.wire {
            Wire::Udp(socket) => socket.recv(&mut frame).expect("nothing arrived"),
            Wire::Tcp(stream) => {
                stream.read_exact(&mut frame[..4]).expect("nothing arrived");
                let length = usize::from(u16::from_be_bytes([frame[2], frame[3]]))
                    .next_multiple_of(4)
                    + if frame[0] < 0x40 { 20 } else { 4 };
                stream
                    .read_exact(&mut frame[4..length])
                    .map(|()| length)
                    .unwrap()
            }
        };
        frame.truncate(length);
        frame
    }

    /// The payload of the next ChannelData.
    pub fn receive(&mut self) -> Vec<u8> {
        let frame = self.read();
        frame[4..][..u16::from_be_bytes([frame[2], frame[3]]).into()].to_vec()
    }

    fn send(
        &mut self,
        method: Method,
        attributes: &[(AttrType, &[u8])],
        peer: Option<SocketAddr>,
    ) -> Message {
        let mut message = Message {
            typ: MessageType::new(method, CLASS_REQUEST),
            ..Message::new()
        };
        message.new_transaction_id().unwrap();
        message.write_header();
        attributes
            .iter()
            .for_each(|(kind, value)| message.add(*kind, value));
        peer.inspect(|peer| {
            XorMappedAddress {
                ip: peer.ip(),
                port: peer.port(),
            }
            .add_to_as(&mut message, ATTR_XOR_PEER_ADDRESS)
            .unwrap()
        });
        if let Some((realm, nonce)) = &self.challenge {
            let (name, password) = self.credential.clone();
            [
                (ATTR_USERNAME, name.as_bytes()),
                (ATTR_REALM, realm),
                (ATTR_NONCE, nonce),
            ]
            .into_iter()
            .for_each(|(kind, value)| message.add(kind, value));
            MessageIntegrity::new_long_term_integrity(
                name,
                String::from_utf8_lossy(realm).into(),
                password,
            )
            .add_to(&mut message)
            .unwrap();
        }
        self.write(&message.raw);
        message
    }

    /// Answers a challenge if there is one. The error is the response's code.
    fn request(
        &mut self,
        method: Method,
        attributes: &[(AttrType, &[u8])],
        peer: Option<SocketAddr>,
    ) -> Result<Message, u16> {
        let message = self.send(method, attributes, peer);
        let mut response = Message::new();
        response
            .write(
                &std::iter::repeat_with(|| self.read())
                    .find(|frame| frame.get(8..20) == Some(&message.raw[8..20]))
                    .unwrap(),
            )
            .unwrap();
        let mut error = ErrorCodeAttribute::default();
        match error.get_from(&response).map(|()| error.code.0) {
            Err(_) => Ok(response),
            Ok(code) if code == 438 || (code == 401 && self.challenge.is_none()) => {
                self.challenge = Some((
                    response.get(ATTR_REALM).unwrap(),
                    response.get(ATTR_NONCE).unwrap(),
                ));
                self.request(method, attributes, peer)
            }
            Ok(code) => Err(code),
        }
    }

    /// Gets the realm and a nonce, without showing the credential yet.
    pub fn take_challenge(&mut self) {
        let nobody = (String::new(), String::new());
        let credential = std::mem::replace(&mut self.credential, nobody);
        assert_eq!(self.refresh(0), Err(401));
        self.credential = credential;
    }

    /// Gives the relayed address.
    pub fn allocate(&mut self) -> Result<SocketAddr, u16> {
        self.allocate_with(&[]).map(|(relayed, _)| relayed)
    }

    /// Gives the response too.
    pub fn allocate_with(
        &mut self,
        attributes: &[(AttrType, &[u8])],
    ) -> Result<(SocketAddr, Message), u16> {
        let attributes = [
            &[(ATTR_REQUESTED_TRANSPORT, &[17, 0, 0, 0][..])],
            attributes,
        ]
        .concat();
        let (response, mut relayed) = (
            self.request(METHOD_ALLOCATE, &attributes, None)?,
            XorMappedAddress::default(),
        );
        relayed
            .get_from_as(&response, ATTR_XOR_RELAYED_ADDRESS)
            .unwrap();
        Ok((SocketAddr::new(relayed.ip, relayed.port), response))
    }

    pub fn refresh(&mut self, seconds: u32) -> Result<(), u16> {
        self.request(
            METHOD_REFRESH,
            &[(ATTR_LIFETIME, &seconds.to_be_bytes())],
            None,
        )
        .map(drop)
    }

    pub fn refresh_without_waiting(&mut self) {
        self.send(METHOD_REFRESH, &[], None);
    }

    /// The error code of the next response, whichever request it answers.
    pub fn next_refusal(&mut self) -> u16 {
        let (mut response, mut error) = (Message::new(), ErrorCodeAttribute::default());
        response
            .write(&self.read())
            .and_then(|_| error.get_from(&response))
            .unwrap();
        error.code.0
    }

    /// Whether the server ends this stream, rather than staying silent or sending more.
    pub fn is_closed(&mut self) -> bool {
        let Wire::Tcp(stream) = &mut self.wire else {
            panic!("not over TCP")
        };
        matches!(stream.read(&mut [0]), Ok(0))
    }

    pub fn bind(&mut self, peer: SocketAddr) -> Result<(), u16> {
        self.request(
            METHOD_CHANNEL_BIND,
            &[(ATTR_CHANNEL_NUMBER, &[0x40, 0, 0, 0])],
            Some(peer),
        )
        .map(drop)
    }

    /// Allocates for both, and binds a channel between them.
    pub fn link(&mut self, other: &mut Self) {
        let (own, others) = (self.allocate().unwrap(), other.allocate().unwrap());
        self.bind(others).and(other.bind(own)).unwrap();
    }

    pub fn assert_reaches(&mut self, other: &mut Self) {
        let payload = rand::random::<[u8; 13]>();
        self.write(&channel_data(&payload));
        assert_eq!(other.receive(), payload);
    }
}

/// Debian's coturn on loopback, with the shared-secret scheme.
pub async fn coturn(port: u16, secret: &str, scratch: &std::path::Path) -> crate::Process {
    let flags = "-n --no-cli --no-tls --no-dtls --listening-ip=127.0.0.1 --relay-ip=127.0.0.1 --allow-loopback-peers --use-auth-secret \
        --realm=coturn --no-rfc5780 --no-stdout-log --simple-log --log-file=coturn.log --pidfile=coturn.pid --userdb=coturn.db";
    let mut command = std::process::Command::new("turnserver");
    command.args(flags.split_whitespace()).args([
        format!("--listening-port={port}"),
        format!("--static-auth-secret={secret}"),
    ]);
    let process = crate::Process::spawn(
        command
            .current_dir(scratch)
            .stdout(std::process::Stdio::null()),
    );
    crate::eventually("coturn is up", async || {
        TcpStream::connect(("127.0.0.1", port)).is_ok()
            && UdpSocket::bind(("127.0.0.1", port)).is_err()
    })
    .await;
    process
}
