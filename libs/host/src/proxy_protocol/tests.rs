//! Sends headers over loopback, and checks whom they name and what is left in the stream.

use tokio::{io::AsyncWriteExt, net::TcpListener};

use super::*;

/// What follows the header. It begins as the signature of version 1 does.
const PAYLOAD: &[u8] = b"POST / HTTP/1.1\r\n";

/// The address from which every test connection is said to come.
const PEER: &str = "10.0.0.1:999";

/// The source 192.0.2.7:4000 and the destination 192.0.2.1:443, as version 2 writes them.
const IPV4_ADDRESSES: &[u8] = &[192, 0, 2, 7, 192, 0, 2, 1, 0x0f, 0xa0, 0x01, 0xbb];

/// The two ends of a connection.
struct Sockets {
    proxy: TcpStream,
    server: TcpStream,
}

async fn connect() -> Sockets {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let proxy = TcpStream::connect(address).await.unwrap();
    proxy.set_nodelay(true).unwrap();
    let (server, _) = listener.accept().await.unwrap();
    Sockets { proxy, server }
}

fn trusting(network: &str) -> ProxyProtocol {
    ProxyProtocol::new("test", vec![network.parse().unwrap()], &Clock::manual(0))
}

fn v2(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
    let length = u16::try_from(rest.len()).unwrap().to_be_bytes();
    [V2_SIGNATURE, &[command, family], &length, rest].concat()
}

/// Sends `header` and the payload in pieces of `piece_bytes`, and returns the client that is found.
/// If there is one, this asserts that exactly the payload is left.
async fn client_of(reader: &ProxyProtocol, header: &[u8], piece_bytes: usize) -> Option<String> {
    let mut sockets = connect().await;
    let bytes = [header, PAYLOAD].concat();
    tokio::spawn(async move {
        for piece in bytes.chunks(piece_bytes) {
            // The server may have closed the connection.
            _ = sockets.proxy.write_all(piece).await;
            sleep(MIN_PEEK_INTERVAL).await;
        }
    });

    let peer = PEER.parse().unwrap();
    let client = reader.client_address(&mut sockets.server, peer).await?;

    let mut rest = Vec::new();
    sockets.server.read_to_end(&mut rest).await.unwrap();
    assert_eq!(rest, PAYLOAD);
    Some(client.to_string())
}

#[tokio::test]
async fn exactly_the_header_is_consumed_whether_it_comes_whole_or_in_pieces() {
    let ipv6: std::net::Ipv6Addr = "2001:db8::7".parse().unwrap();
    let ipv6_addresses = [&ipv6.octets()[..], &[0; 16], &[0x0f, 0xa0, 0x01, 0xbb]].concat();
    let with_options = [IPV4_ADDRESSES, b"\x01\x00\x02h2", b"\xea\x00\x01\n"].concat();
    let v1 = |fields: &str| format!("PROXY {fields}\r\n").into_bytes();

    let cases = [
        (Vec::new(), PEER),
        (v1("TCP4 192.0.2.7 192.0.2.1 4000 443"), "192.0.2.7:4000"),
        (v1("TCP6 2001:db8::7 ::1 4000 443"), "[2001:db8::7]:4000"),
        (v1("TCP6 ::ffff:192.0.2.7 ::1 4000 443"), "192.0.2.7:4000"),
        (v1("UNKNOWN"), PEER),
        (v1("UNKNOWN 2001:db8::7 ::1 4000 443"), PEER),
        (v2(0x21, 0x11, IPV4_ADDRESSES), "192.0.2.7:4000"),
        (v2(0x21, 0x11, &with_options), "192.0.2.7:4000"),
        (v2(0x21, 0x21, &ipv6_addresses), "[2001:db8::7]:4000"),
        (v2(0x21, 0x00, &[]), PEER),
        (v2(0x20, 0x00, &[]), PEER),
        (v2(0x20, 0x11, &[]), PEER),
        (v2(0x20, 0x11, IPV4_ADDRESSES), PEER),
    ];
    let reader = trusting("10.0.0.0/8");
    for (header, expected) in cases {
        for piece_bytes in [1, 7, usize::MAX] {
            let client = client_of(&reader, &header, piece_bytes).await;
            assert_eq!(client.as_deref(), Some(expected), "{header:?}");
        }
    }
}

#[tokio::test]
async fn a_header_that_is_malformed_or_too_long_is_refused() {
    let padded_to = |length: usize| {
        let mut rest = IPV4_ADDRESSES.to_vec();
        rest.resize(length - V2_FIXED_BYTES, 0);
        v2(0x21, 0x11, &rest)
    };
    let refused = [
        b"PROXY \r\n".to_vec(),
        b"PROXY TCP4 192.0.2.7 192.0.2.1 4000\r\n".to_vec(),
        b"PROXY TCP4 192.0.2.7 192.0.2.1 4000 443\n".to_vec(),
        b"PROXY TCP4 2001:db8::7 ::1 4000 443\r\n".to_vec(),
        format!("PROXY UNKNOWN {}\r\n", "x".repeat(MAX_V1_BYTES)).into_bytes(),
        v2(0x31, 0x11, IPV4_ADDRESSES),
        v2(0x21, 0x21, IPV4_ADDRESSES),
        padded_to(MAX_V2_BYTES + 1),
    ];

    let reader = trusting("10.0.0.0/8");
    for header in refused {
        let client = client_of(&reader, &header, usize::MAX).await;
        assert_eq!(client, None, "{header:?}");
    }
    let longest = client_of(&reader, &padded_to(MAX_V2_BYTES), usize::MAX).await;
    assert_eq!(longest.as_deref(), Some("192.0.2.7:4000"));
}

#[tokio::test]
async fn an_untrusted_peer_is_served_only_without_a_header() {
    let reader = trusting("172.16.0.0/12");

    assert_eq!(client_of(&reader, b"", 1).await.as_deref(), Some(PEER));
    assert_eq!(client_of(&reader, b"PROXY UNKNOWN\r\n", 1).await, None);
    assert_eq!(client_of(&reader, &v2(0x20, 0x00, &[]), 1).await, None);
}

#[tokio::test]
async fn a_header_that_stalls_is_given_up_after_ten_seconds() {
    let reader = trusting("10.0.0.0/8");
    let mut sockets = connect().await;
    sockets.proxy.write_all(b"PROXY TCP4 ").await.unwrap();
    sockets.server.readable().await.unwrap();

    tokio::time::pause();
    let began = Instant::now();
    let peer = PEER.parse().unwrap();
    assert_eq!(reader.client_address(&mut sockets.server, peer).await, None);
    assert_eq!(began.elapsed().as_secs(), 10);
}

#[test]
fn one_warning_is_allowed_in_each_interval() {
    let clock = Clock::manual(0);
    let limit = WarningLimit::new(&clock);

    assert!(limit.allows());
    clock.advance(WARNING_INTERVAL / 2);
    assert!(!limit.allows());
    clock.advance(WARNING_INTERVAL / 2);
    assert!(limit.allows());
}
