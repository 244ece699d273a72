//! Just enough of actrix's port for an SDK to register and to stay connected.

use std::sync::Arc;

use actrix_proto::{
    Message,
    actr::{RegisterRequest, RegisterResponse, register_response},
};
use futures_util::StreamExt;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::{JoinHandle, JoinSet},
};

use super::ActrixSite;
use crate::{Endpoint, free_address};

/// Answers every POST as a registration. It accepts every WebSocket, and forwards nothing.
pub struct ActrixServer {
    /// The port, with the site's first realm.
    pub endpoint: Endpoint,
    accepting: JoinHandle<()>,
}

impl ActrixServer {
    /// Serves `site` on a free port.
    pub async fn start(site: &Arc<ActrixSite>) -> Self {
        let address = free_address();
        let listener = TcpListener::bind(&address).await.unwrap();
        let endpoint = Endpoint::new(&address, "");
        Self {
            endpoint: endpoint.in_realm(ActrixSite::REALM, ActrixSite::REALM_SECRET),
            accepting: tokio::spawn(accept(listener, site.clone())),
        }
    }

    /// Closes the port and every connection.
    pub async fn stop(self) {
        self.accepting.abort();
        _ = self.accepting.await;
    }
}

async fn accept(listener: TcpListener, site: Arc<ActrixSite>) {
    // The set aborts its tasks when this future is dropped.
    let mut clients = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        clients.spawn(serve(BufReader::new(stream), site.clone()));
    }
}

async fn serve(mut stream: BufReader<TcpStream>, site: Arc<ActrixSite>) {
    if stream.fill_buf().await.unwrap().starts_with(b"GET") {
        // Reading is what answers the SDK's WebSocket pings.
        let mut socket = tokio_tungstenite::accept_async(stream).await.unwrap();
        while let Some(Ok(_)) = socket.next().await {}
        return;
    }

    let request = RegisterRequest::decode(read_body(&mut stream).await.as_slice()).unwrap();
    let response = RegisterResponse {
        result: Some(register_response::Result::Success(site.register(&request))),
    };
    let body = response.encode_to_vec();
    let head = format!(
        "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    stream
        .write_all(&[head.as_bytes(), &body].concat())
        .await
        .unwrap();
}

async fn read_body(stream: &mut BufReader<TcpStream>) -> Vec<u8> {
    let mut length = 0;
    loop {
        let mut line = String::new();
        stream.read_line(&mut line).await.unwrap();
        if line.trim().is_empty() {
            break;
        }
        if let Some(value) = line.to_lowercase().strip_prefix("content-length:") {
            length = value.trim().parse().unwrap();
        }
    }

    let mut body = vec![0; length];
    stream.read_exact(&mut body).await.unwrap();
    body
}
