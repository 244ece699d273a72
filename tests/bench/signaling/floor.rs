//! The floor: what it costs a bare WebSocket server to echo a message.

use std::{net::SocketAddr, process::Command};

use actrix_tests::{Process, built, eventually, free_address};
use futures_util::{SinkExt, StreamExt, future::join_all};
use tokio::{
    net::{TcpListener, TcpStream},
    runtime::Runtime,
};
use tokio_tungstenite::{
    WebSocketStream, accept_async_with_config, client_async_with_config,
    tungstenite::{Message, protocol::WebSocketConfig},
};

use crate::load::{Figures, Pace, WORKERS, measure};

/// The first argument that makes this program the echo server. The second is its address.
pub(crate) const ECHO_SERVER_COMMAND: &str = "echo-server";

/// The size of each message that is echoed.
pub(super) const MESSAGE_BYTES: usize = 220;

/// The default of 128 KiB is zeroed at every read, which would make the floor easier to meet.
const READ_BUFFER_BYTES: usize = 4096;

/// Starts the echo server as a child process, and measures its echoes.
pub(super) async fn measure_floor() -> Figures {
    let address = free_address();
    let mut command = Command::new(built("bench"));
    command.args([ECHO_SERVER_COMMAND, &address]);
    let server = Process::spawn(&mut command);
    eventually("the echo server is up", async || {
        TcpStream::connect(&address).await.is_ok()
    })
    .await;

    let mut sockets = join_all((0..WORKERS).map(|_| connect(&address))).await;
    measure(&[&server], &mut sockets, Pace::Unthrottled, round_trip).await
}

async fn connect(address: &str) -> WebSocketStream<TcpStream> {
    let stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();

    let handshake = client_async_with_config("ws://echo/", stream, Some(socket_config()));
    let (socket, _response) = handshake.await.unwrap();
    socket
}

/// Sends one message, and waits for its echo.
async fn round_trip(socket: &mut WebSocketStream<TcpStream>) {
    let message = Message::binary(vec![7; MESSAGE_BYTES]);
    socket.send(message).await.unwrap();
    socket.next().await.unwrap().unwrap();
}

/// Runs the echo server until the process is killed.
pub(crate) fn serve_echo(address: SocketAddr) {
    // The server needs a runtime like the mesh's, with a worker for each core. That takes a new
    // thread, because the calling one belongs to the benchmarks' runtime.
    let server = std::thread::spawn(move || {
        let runtime = Runtime::new().unwrap();
        runtime.block_on(accept_clients(address));
    });
    server.join().unwrap();
}

async fn accept_clients(address: SocketAddr) {
    let listener = TcpListener::bind(address).await.unwrap();
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).unwrap();
        tokio::spawn(echo(stream));
    }
}

/// Sends each of a client's messages back, until the client is gone.
async fn echo(stream: TcpStream) {
    let Ok(mut socket) = accept_async_with_config(stream, Some(socket_config())).await else {
        return;
    };
    while let Some(Ok(message)) = socket.next().await {
        if socket.send(message).await.is_err() {
            return;
        }
    }
}

fn socket_config() -> WebSocketConfig {
    WebSocketConfig::default().read_buffer_size(READ_BUFFER_BYTES)
}
