//! The blocking socket, UDP or a stream, on which a TURN client exchanges frames with its server.

use std::{
    io::{Read, Write},
    net::{IpAddr, SocketAddr, TcpStream, UdpSocket},
    time::Duration,
};

use tokio::net::TcpSocket;

use super::framing::{PREFIX_BYTES, length_on_stream};

/// How long a read waits before it fails the test.
const READ_TIMEOUT: Duration = Duration::from_secs(10);

const MAX_FRAME_BYTES: usize = 2048;

/// A TCP stream, or a TLS session over one.
pub trait ByteStream: Read + Write + Send + Sync {}

impl<T: Read + Write + Send + Sync> ByteStream for T {}

/// Connects to `server` from the address `source`. Reading gives up after the usual time.
pub async fn connect_from(source: IpAddr, server: SocketAddr) -> TcpStream {
    let socket = match source {
        IpAddr::V4(_) => TcpSocket::new_v4().unwrap(),
        IpAddr::V6(_) => TcpSocket::new_v6().unwrap(),
    };
    socket.bind(SocketAddr::new(source, 0)).unwrap();

    let stream = socket.connect(server).await.unwrap().into_std().unwrap();
    stream.set_nonblocking(false).unwrap();
    prepared(stream)
}

/// Makes `stream` send at once, and not wait for ever.
fn prepared(stream: TcpStream) -> TcpStream {
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
    stream
}

/// A socket that is connected to a TURN server.
pub(super) enum Transport {
    Udp(UdpSocket),
    Tcp(Box<dyn ByteStream>),
}

impl Transport {
    /// Connects from the loopback address of the server's family.
    pub(super) fn udp(server: SocketAddr) -> Self {
        let local = match server {
            SocketAddr::V4(_) => "127.0.0.1:0",
            SocketAddr::V6(_) => "[::1]:0",
        };
        let socket = UdpSocket::bind(local).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(READ_TIMEOUT)).unwrap();
        Self::Udp(socket)
    }

    pub(super) fn tcp(server: SocketAddr) -> Self {
        let stream = TcpStream::connect(server).unwrap();
        Self::Tcp(Box::new(prepared(stream)))
    }

    /// Sends `bytes` as they are: as one datagram, or as the next part of the stream.
    pub(super) fn write(&mut self, bytes: &[u8]) {
        match self {
            Self::Udp(socket) => {
                socket.send(bytes).unwrap();
            }
            Self::Tcp(stream) => stream.write_all(bytes).unwrap(),
        }
    }

    /// Waits for the next STUN message or ChannelData frame.
    pub(super) fn read_frame(&mut self) -> Vec<u8> {
        let mut frame = vec![0; MAX_FRAME_BYTES];
        let length = match self {
            Self::Udp(socket) => socket.recv(&mut frame).expect("nothing arrived"),
            Self::Tcp(stream) => {
                let prefix = &mut frame[..PREFIX_BYTES];
                stream.read_exact(prefix).expect("nothing arrived");

                let length = length_on_stream(prefix);
                stream.read_exact(&mut frame[PREFIX_BYTES..length]).unwrap();
                length
            }
        };
        frame.truncate(length);
        frame
    }
}
