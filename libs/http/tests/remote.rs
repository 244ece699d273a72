//! Calls to a scripted server on loopback.
#![cfg(test)]

use std::io::ErrorKind;

use actrix_http::Remote;
use http::Method;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
};

/// Listens on a free port, and describes that server with `path` as its base path.
async fn listen(path: &str) -> (TcpListener, Remote) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let remote = Remote::new(&format!("http://{address}{path}"), None).unwrap();
    (listener, remote)
}

/// Reads a request that has no body.
async fn read_request(stream: &mut TcpStream) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(char::from(stream.read_u8().await.unwrap()));
    }
    head
}

/// Accepts one connection, answers its request with `body`, and returns the request.
async fn answer_once(listener: &TcpListener, body: &str) -> String {
    let (mut stream, _) = listener.accept().await.unwrap();
    let request = read_request(&mut stream).await;

    let length = body.len();
    let reply = format!("HTTP/1.1 200 OK\r\ncontent-length: {length}\r\n\r\n{body}");
    // A client hangs up in the middle of a reply that is too long.
    _ = stream.write_all(reply.as_bytes()).await;
    request
}

#[tokio::test]
async fn a_call_appends_its_path_and_sends_its_headers() {
    let (listener, remote) = listen("/ais/?secret=hidden").await;

    let call = remote.call(Method::GET, "/health", &[("accept", "text/plain")], "");
    let (reply, request) = tokio::join!(call, answer_once(&listener, "fine"));

    let host = remote.authority();
    let expected =
        format!("GET /ais/health HTTP/1.1\r\nhost: {host}\r\naccept: text/plain\r\n\r\n");
    assert_eq!(request, expected);
    assert_eq!(reply.unwrap().into_body(), "fine");
}

#[tokio::test]
async fn a_reply_over_the_bound_is_an_error() {
    let (listener, remote) = listen("").await;
    let too_long = "x".repeat(4 * 1024 * 1024 + 1);

    let call = remote.call(Method::GET, "/", &[], "");
    let (reply, _) = tokio::join!(call, answer_once(&listener, &too_long));

    assert_eq!(reply.unwrap_err().to_string(), "length limit exceeded");
}

#[tokio::test]
async fn a_server_that_hangs_up_is_described_in_plain_words() {
    let (listener, remote) = listen("").await;
    let hang_up = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        read_request(&mut stream).await;
    };

    let (reply, ()) = tokio::join!(remote.call(Method::GET, "/", &[], ""), hang_up);

    let message = reply.unwrap_err().to_string();
    assert_eq!(message, "connection closed before message completed");
}

#[tokio::test]
async fn a_refused_connection_gives_the_error_of_the_operating_system() {
    // The port is ours, but nothing listens on it.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap();
    let expected = TcpStream::connect(address).await.unwrap_err();
    let remote = Remote::new(&format!("ws://{address}"), None).unwrap();

    let from_call = remote.call(Method::GET, "/", &[], "").await.unwrap_err();
    let from_connect = remote.connect().await.unwrap_err();

    for error in [from_call, from_connect] {
        assert_eq!(error.kind(), ErrorKind::ConnectionRefused);
        assert_eq!(error.to_string(), expected.to_string());
    }
}

#[test]
fn an_unusable_url_is_explained() {
    let problem = |url| Remote::new(url, None).err().unwrap().to_string();

    assert_eq!(
        problem("ftp://127.0.0.1"),
        "the URL must start with ws://, wss://, http:// or https://"
    );
    assert_eq!(
        problem("nowhere"),
        "the URL is not usable: relative URL without a base"
    );
}

#[test]
fn the_authority_leaves_out_secrets() {
    let remote = Remote::new("ws://user:password@[::1]:8081/ws?secret=x", None).unwrap();
    assert_eq!(remote.authority(), "[::1]:8081");
}
