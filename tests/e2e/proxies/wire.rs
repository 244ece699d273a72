//! Writes HTTP/1.1 by hand, from any loopback address, with or without TLS.

use std::{
    io::{ErrorKind, Read},
    net::{IpAddr, SocketAddr, TcpStream},
    sync::Arc,
};

use actrix_tests::{
    WAIT_TIMEOUT,
    turn::{ByteStream, connect_from},
};
use rustls::{ClientConfig, ClientConnection, StreamOwned};

/// The key in the example of RFC 6455, as a header.
pub(super) const KEY_LINE: &str = "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n";

/// A request that changes nothing and gets 400. A proxy does not repeat it after a failure.
pub(super) const EMPTY_RENEWAL: &str =
    "POST /ais/renew HTTP/1.1\r\nHost: mesh\r\nContent-Length: 0\r\n\r\n";

/// A port of the mesh or of a proxy, as a client sees it.
#[derive(Clone)]
pub(super) struct Port {
    pub address: SocketAddr,
    /// This is `None` if the port speaks plain text.
    pub tls: Option<ClientConfig>,
}

/// An HTTP response.
#[derive(Debug)]
pub(super) struct Reply {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

/// The address `127.0.0.<host>`.
pub(super) fn loopback(host: u8) -> IpAddr {
    IpAddr::from([127, 0, 0, host])
}

impl Port {
    pub(super) fn plain(address: &str) -> Self {
        Self {
            address: address.parse().unwrap(),
            tls: None,
        }
    }

    /// Opens a TCP connection from `source`, and sends nothing.
    pub(super) async fn connect_tcp(&self, source: IpAddr) -> TcpStream {
        let stream = connect_from(source, self.address).await;
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        stream
    }

    /// Puts TLS over `stream`, if the port speaks it.
    pub(super) fn secure(&self, stream: TcpStream) -> Box<dyn ByteStream> {
        let Some(config) = self.tls.clone() else {
            return Box::new(stream);
        };
        let name = "localhost".try_into().unwrap();
        let session = ClientConnection::new(Arc::new(config), name).unwrap();
        Box::new(StreamOwned::new(session, stream))
    }

    pub(super) async fn connect(&self, source: IpAddr) -> Box<dyn ByteStream> {
        self.secure(self.connect_tcp(source).await)
    }

    /// Makes one request on a new connection from `source`.
    pub(super) async fn ask(&self, source: IpAddr, request: impl AsRef<[u8]>) -> Reply {
        exchange(&mut self.connect(source).await, request)
    }
}

impl Reply {
    /// The value of the first header of this name.
    pub(super) fn header(&self, name: &str) -> Option<&str> {
        let mut fields = self.head.lines().filter_map(|line| line.split_once(':'));
        let (_, value) = fields.find(|(found, _)| found.eq_ignore_ascii_case(name))?;
        Some(value.trim())
    }

    pub(super) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

/// An ordinary request for a WebSocket, with `query` after its path and `more_lines` in its head.
pub(super) fn websocket_request(query: &str, more_lines: &str) -> String {
    format!(
        "GET /signaling/ws{query} HTTP/1.1\r\nHost: mesh\r\nConnection: Upgrade\r\n\
         Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n{KEY_LINE}{more_lines}\r\n"
    )
}

/// Sends `request`, and reads the next response, which may be an interim one.
pub(super) fn exchange(stream: &mut impl ByteStream, request: impl AsRef<[u8]>) -> Reply {
    stream.write_all(request.as_ref()).unwrap();

    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte).expect("no response came");
        head.push(char::from(byte[0]));
    }

    let mut reply = Reply {
        status: head.split(' ').nth(1).unwrap().parse().unwrap(),
        head,
        body: Vec::new(),
    };
    let length = reply.header("content-length").unwrap_or("0");
    reply.body = vec![0; length.parse().unwrap()];
    stream.read_exact(&mut reply.body).unwrap();
    reply
}

/// Asserts that the other end closes or resets `stream` without sending anything more.
#[track_caller]
pub(super) fn assert_closed(stream: &mut impl Read) {
    match stream.read(&mut [0]) {
        Ok(length) => assert_eq!(length, 0, "an answer came"),
        Err(error) => assert_ne!(error.kind(), ErrorKind::WouldBlock, "it is still open"),
    }
}
