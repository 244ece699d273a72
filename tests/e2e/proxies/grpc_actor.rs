//! An actor that uses only gRPC, from any loopback address, with or without TLS.

use std::{io, net::IpAddr, sync::Arc};

use actrix_proto::{
    actr::register_response::{self, RegisterOk},
    mesh::gateway_client::GatewayClient,
    signaling::{ActrToSignaling, SignalingEnvelope, actr_to_signaling, signaling_envelope::Flow},
};
use actrix_tests::{Endpoint, WAIT_TIMEOUT, assert_contains};
use hyper_util::rt::TokioIo;
use tokio::{net::TcpStream, sync::mpsc, time::timeout};
use tokio_rustls::{TlsConnector, client::TlsStream};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::either::Either;
use tonic::{Request, Status, Streaming, transport::Channel};

use super::wire::Port;

/// A registered actor with an open `Signal` call.
pub(super) struct GrpcActor {
    registered: RegisterOk,
    outgoing: mpsc::Sender<SignalingEnvelope>,
    incoming: Streaming<SignalingEnvelope>,
}

/// Opens a gRPC channel to `port` from the address `source`.
pub(super) async fn grpc_channel(port: &Port, source: IpAddr) -> Channel {
    let scheme = if port.tls.is_some() { "https" } else { "http" };
    let origin = format!("{scheme}://localhost").parse().unwrap();
    let endpoint = Channel::from_static("http://localhost").origin(origin);

    let port = port.clone();
    let connector = tower::service_fn(move |_| connect(port.clone(), source));
    endpoint.connect_with_connector(connector).await.unwrap()
}

async fn connect(
    port: Port,
    source: IpAddr,
) -> io::Result<TokioIo<Either<TcpStream, TlsStream<TcpStream>>>> {
    let blocking = port.connect_tcp(source).await;
    blocking.set_nonblocking(true)?;
    let stream = TcpStream::from_std(blocking)?;
    let Some(mut config) = port.tls else {
        return Ok(TokioIo::new(Either::Left(stream)));
    };

    config.alpn_protocols = vec![b"h2".to_vec()];
    let name = "localhost".try_into().unwrap();
    let handshake = TlsConnector::from(Arc::new(config)).connect(name, stream);
    Ok(TokioIo::new(Either::Right(handshake.await?)))
}

impl GrpcActor {
    /// Registers in the realm of `endpoint` and opens the call, or gives the call's refusal.
    pub(super) async fn join(channel: Channel, endpoint: &Endpoint) -> Result<Self, Status> {
        let mut gateway = GatewayClient::new(channel);

        let mut request = Request::new(endpoint.registration("acme:grpc:1").to_signed());
        let secret = endpoint.secret.parse().unwrap();
        let metadata = request.metadata_mut();
        metadata.insert("x-actrix-realm-secret", secret);
        let response = gateway.register(request).await.unwrap().into_inner();
        let Some(register_response::Result::Success(registered)) = response.result else {
            panic!("the registration failed: {response:?}");
        };

        // nginx holds the response's headers back until a message follows them, so the first
        // heartbeat must not wait for them.
        let (outgoing, queued) = mpsc::channel(1);
        outgoing.send(heartbeat(&registered, 0)).await.unwrap();
        let opening = timeout(WAIT_TIMEOUT, gateway.signal(ReceiverStream::new(queued)));
        let response = opening.await.expect("the call's headers did not come")?;

        let mut actor = Self {
            registered,
            outgoing,
            incoming: response.into_inner(),
        };
        actor.receive_pong().await;
        Ok(actor)
    }

    /// Sends a heartbeat that is padded with `padding_bytes`, and asserts that a pong comes.
    pub(super) async fn assert_pong(&mut self, padding_bytes: usize) {
        let envelope = heartbeat(&self.registered, padding_bytes);
        self.outgoing.send(envelope).await.unwrap();
        self.receive_pong().await;
    }

    async fn receive_pong(&mut self) {
        let answer = timeout(WAIT_TIMEOUT, self.incoming.message()).await;
        assert_contains(format!("{answer:?}"), "Pong");
    }
}

/// A heartbeat of the registered actor, with `padding_bytes` in a field that the mesh ignores.
fn heartbeat(registered: &RegisterOk, padding_bytes: usize) -> SignalingEnvelope {
    let request = ActrToSignaling {
        source: registered.actr_id.clone(),
        credential: registered.credential.clone(),
        payload: Some(actr_to_signaling::Payload::Ping(Default::default())),
    };
    SignalingEnvelope {
        envelope_version: 1,
        envelope_id: "1".into(),
        reply_for: Some("x".repeat(padding_bytes)),
        flow: Some(Flow::ActrToServer(request)),
        ..Default::default()
    }
}
