//! Tests the `Gateway` service, by which a signed actor uses gRPC on signaling's public port
//! instead of HTTP and a WebSocket.

use actrix_client::{ActorId, Event, Identity};
use actrix_proto::{
    Message,
    actr::{
        RenewCredentialRequest,
        register_response::{self, RegisterOk},
        renew_credential_response,
    },
    mesh::gateway_client::GatewayClient,
    signaling::{
        ActrRelay, ActrToSignaling, SignalingEnvelope, actr_relay, actr_to_signaling,
        signaling_envelope::Flow,
    },
    webrtc::IceCandidate,
};
use actrix_tests::{Dev, assert_contains, candidate, next_event};
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Request, Status, Streaming, client::Grpc, transport::Channel};
use tonic_prost::ProstCodec;

use crate::hops::{connect, services_at};

/// Registers an actor of the type `acme:grpc:1`.
async fn register(gateway: &mut GatewayClient<Channel>, dev: &Dev) -> RegisterOk {
    let mut request = Request::new(dev.registration("acme:grpc:1").to_signed());
    let metadata = request.metadata_mut();
    metadata.insert("x-actrix-realm-secret", dev.secret.parse().unwrap());

    let response = gateway.register(request).await.unwrap().into_inner();
    match response.result {
        Some(register_response::Result::Success(registered)) => registered,
        other => panic!("the registration failed: {other:?}"),
    }
}

/// Exchanges an actor's renewal token for a new credential.
async fn renew(gateway: &mut GatewayClient<Channel>, registered: RegisterOk) -> RegisterOk {
    let request = RenewCredentialRequest {
        actr_id: registered.actr_id,
        renewal_token: registered.renewal_token.unwrap(),
    };

    let response = gateway.renew(request).await.unwrap().into_inner();
    match response.result {
        Some(renew_credential_response::Result::Success(renewed)) => renewed,
        other => panic!("the renewal failed: {other:?}"),
    }
}

/// Both directions of an open `Signal` call, which takes the place of an actor's WebSocket.
struct SignalStream {
    outgoing: mpsc::Sender<SignalingEnvelope>,
    incoming: Streaming<SignalingEnvelope>,
}

impl SignalStream {
    async fn open(gateway: &mut GatewayClient<Channel>) -> Self {
        let (outgoing, queued) = mpsc::channel(4);
        let response = gateway.signal(ReceiverStream::new(queued)).await.unwrap();
        Self {
            outgoing,
            incoming: response.into_inner(),
        }
    }

    async fn send(&mut self, flow: Flow) {
        let envelope = SignalingEnvelope {
            envelope_version: 1,
            envelope_id: "1".into(),
            flow: Some(flow),
            ..Default::default()
        };
        self.outgoing.send(envelope).await.unwrap();
    }

    /// Waits for the next envelope, or for the status that ends the call.
    async fn receive(&mut self) -> Result<SignalingEnvelope, Status> {
        let envelope = self.incoming.message().await?;
        Ok(envelope.expect("the stream ended without an error"))
    }
}

fn ping_payload() -> actr_to_signaling::Payload {
    actr_to_signaling::Payload::Ping(Default::default())
}

fn ice_candidate(text: &str) -> IceCandidate {
    IceCandidate {
        candidate: text.into(),
        ..Default::default()
    }
}

fn candidate_payload(text: &str) -> actr_relay::Payload {
    actr_relay::Payload::IceCandidate(ice_candidate(text))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grpc_actor_and_a_websocket_actor_signal_each_other() {
    let dev = Dev::start(&[]);
    assert_eq!(
        services_at(&dev.address).await,
        ["actrix.v1.Gateway", "grpc.health.v1.Health"]
    );

    let mut gateway = GatewayClient::new(connect(&dev.address).await);
    let registered = register(&mut gateway, &dev).await;
    let grpc_actor = renew(&mut gateway, registered).await;
    let grpc_id = ActorId::try_from(&grpc_actor.actr_id).unwrap();

    let mut signals = SignalStream::open(&mut gateway).await;
    let heartbeat = ActrToSignaling {
        source: grpc_actor.actr_id.clone(),
        credential: grpc_actor.credential.clone(),
        payload: Some(ping_payload()),
    };
    signals.send(Flow::ActrToServer(heartbeat)).await;
    let answer = signals.receive().await.unwrap();
    assert_contains(format!("{answer:?}"), "Pong");

    // A signal goes from gRPC to the WebSocket.
    let mut websocket_actor = dev.callee("acme:websocket:1", "acme:grpc:1").await;
    let outbound = ActrRelay {
        source: grpc_actor.actr_id,
        credential: grpc_actor.credential,
        target: websocket_actor.id().into(),
        payload: Some(candidate_payload("there")),
    };
    signals.send(Flow::ActrRelay(outbound)).await;
    let expected = Event::Signal {
        from: grpc_id.clone(),
        signal: candidate("there"),
    };
    assert_eq!(next_event(&mut websocket_actor).await.unwrap(), expected);

    // Another signal comes back.
    let reply = candidate("back");
    websocket_actor.relay(&grpc_id, &reply).await.unwrap();
    let envelope = signals.receive().await.unwrap();
    let Some(Flow::ActrRelay(inbound)) = envelope.flow else {
        panic!("the envelope holds no signal");
    };
    assert_eq!(inbound.source, websocket_actor.id().into());
    assert_eq!(inbound.payload, Some(candidate_payload("back")));

    // The reason that a close frame would carry comes in the call's status.
    dev.cli.ok(&format!("actor revoke {grpc_id}"));
    let status = signals.receive().await.unwrap_err();
    assert_contains(status.message(), "revoked");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_has_finished_sending_gets_every_answer() {
    let dev = Dev::start(&[]);
    let registration = dev.registration("acme:grpc:1");
    let identity = Identity::register(&dev.mesh, &registration).await.unwrap();

    let heartbeat = ActrToSignaling {
        source: (&identity.id).into(),
        credential: Message::decode(&identity.credential.encode()[..]).unwrap(),
        payload: Some(ping_payload()),
    };
    let envelope = SignalingEnvelope {
        envelope_version: 1,
        flow: Some(Flow::ActrToServer(heartbeat)),
        ..Default::default()
    };
    let pings = vec![envelope; 200];

    let answers = send_all(&dev, "dependencies=warning", pings.clone()).await;
    let answers: Vec<_> = answers.unwrap().collect().await;
    let pongs = answers
        .iter()
        .filter(|answer| format!("{answer:?}").contains("Pong"));
    assert_eq!(pongs.count(), 200);

    let with_bad_query = send_all(&dev, "dependencies=odd", pings).await;
    assert_contains(with_bad_query.unwrap_err().message(), "dependencies");
}

/// Opens a `Signal` call that sends these envelopes and then closes its sending side.
///
/// The `query` is what a WebSocket client would put in its URL.
async fn send_all(
    dev: &Dev,
    query: &str,
    envelopes: Vec<SignalingEnvelope>,
) -> Result<Streaming<SignalingEnvelope>, Status> {
    let mut request = Request::new(stream::iter(envelopes));
    let metadata = request.metadata_mut();
    metadata.insert("x-actrix-query", query.parse().unwrap());

    let mut gateway = GatewayClient::new(connect(&dev.address).await);
    let response = gateway.signal(request).await?;
    Ok(response.into_inner())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_is_no_envelope_ends_the_stream_with_its_cause() {
    let dev = Dev::start(&[]);

    // The generated client sends only envelopes, so the call is made with an untyped one.
    let mut client = Grpc::new(connect(&dev.address).await);
    client.ready().await.unwrap();
    let method = "/actrix.v1.Gateway/Signal".parse().unwrap();
    let codec = ProstCodec::<IceCandidate, SignalingEnvelope>::default();

    // A candidate's first field is text, where an envelope has its version number.
    let request = Request::new(stream::iter([ice_candidate("x")]));
    let response = client.streaming(request, method, codec).await.unwrap();

    let status = response.into_inner().message().await.unwrap_err();
    assert_eq!(status.code(), Code::InvalidArgument, "{status}");
    assert_contains(status.message(), "envelope_version");
}
