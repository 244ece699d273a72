//! The signed generation over gRPC, on the public port.

use actrix_client::{ActorId, Event};
use actrix_proto::{
    Message,
    actr::{RenewCredentialRequest, register_response, renew_credential_response},
    mesh::gateway_client::GatewayClient,
    signaling::{
        ActrRelay, ActrToSignaling, SignalingEnvelope, actr_relay, actr_to_signaling,
        signaling_envelope::Flow,
    },
    webrtc::IceCandidate,
};
use actrix_tests::*;
use futures_util::{StreamExt, stream};
use tokio_stream::wrappers::ReceiverStream;

use crate::hops::{connect, services_at};

#[tokio::test(flavor = "multi_thread")]
async fn a_grpc_actor_and_a_websocket_actor_signal_each_other() {
    let dev = Dev::start(&[]);
    assert_eq!(
        services_at(&dev.address).await,
        ["actrix.v1.Gateway", "grpc.health.v1.Health"]
    );
    let mut gateway = GatewayClient::new(connect(&dev.address).await);
    let mut request = tonic::Request::new(dev.registration("acme:grpc:1").to_signed());
    request
        .metadata_mut()
        .insert("x-actrix-realm-secret", dev.secret.parse().unwrap());
    let Some(register_response::Result::Success(first)) =
        gateway.register(request).await.unwrap().into_inner().result
    else {
        panic!()
    };
    let renewal = RenewCredentialRequest {
        actr_id: first.actr_id,
        renewal_token: first.renewal_token.unwrap(),
    };
    let Some(renew_credential_response::Result::Success(me)) =
        gateway.renew(renewal).await.unwrap().into_inner().result
    else {
        panic!()
    };

    let (outgoing, queued) = tokio::sync::mpsc::channel(4);
    let mut incoming = gateway
        .signal(ReceiverStream::new(queued))
        .await
        .unwrap()
        .into_inner();
    let send = async |flow| {
        outgoing
            .send(SignalingEnvelope {
                envelope_version: 1,
                envelope_id: "1".into(),
                flow: Some(flow),
                ..Default::default()
            })
            .await
            .unwrap()
    };
    let (source, credential) = (me.actr_id.clone(), me.credential);
    let payload = Some(actr_to_signaling::Payload::Ping(Default::default()));
    send(Flow::ActrToServer(ActrToSignaling {
        source: source.clone(),
        credential: credential.clone(),
        payload,
    }))
    .await;
    assert_contains(format!("{:?}", incoming.message().await.unwrap()), "Pong");

    let mut other = dev.callee("acme:websocket:1", "acme:grpc:1").await;
    let ice = |text: &str| {
        Some(actr_relay::Payload::IceCandidate(IceCandidate {
            candidate: text.into(),
            ..Default::default()
        }))
    };
    send(Flow::ActrRelay(ActrRelay {
        source,
        credential,
        target: other.id().into(),
        payload: ice("there"),
    }))
    .await;
    let id = ActorId::try_from(&me.actr_id).unwrap();
    assert_eq!(
        next_event(&mut other).await.unwrap(),
        Event::Signal {
            from: id.clone(),
            signal: candidate("there")
        }
    );
    other.relay(&id, &candidate("back")).await.unwrap();
    let Some(Flow::ActrRelay(arrived)) = incoming.message().await.unwrap().unwrap().flow else {
        panic!()
    };
    assert_eq!(
        (arrived.source, arrived.payload),
        (other.id().into(), ice("back"))
    );

    dev.cli.ok(&format!("actor revoke {id}"));
    assert_contains(incoming.message().await.unwrap_err().message(), "revoked");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_has_finished_sending_gets_every_answer() {
    let dev = Dev::start(&[]);
    let me = actrix_client::Identity::register(&dev.mesh, &dev.registration("acme:grpc:1"))
        .await
        .unwrap();
    let ping = ActrToSignaling {
        source: (&me.id).into(),
        credential: Message::decode(&me.credential.encode()[..]).unwrap(),
        payload: Some(actr_to_signaling::Payload::Ping(Default::default())),
    };
    let ping = SignalingEnvelope {
        envelope_version: 1,
        flow: Some(Flow::ActrToServer(ping)),
        ..Default::default()
    };
    let signal = async |query: &str| {
        let mut request = tonic::Request::new(stream::iter(vec![ping.clone(); 200]));
        request
            .metadata_mut()
            .insert("x-actrix-query", query.parse().unwrap());
        GatewayClient::new(connect(&dev.address).await)
            .signal(request)
            .await
    };
    let answers: Vec<_> = signal("dependencies=warning")
        .await
        .unwrap()
        .into_inner()
        .collect()
        .await;
    assert_eq!(
        answers
            .iter()
            .filter(|answer| format!("{answer:?}").contains("Pong"))
            .count(),
        200
    );
    assert_contains(
        signal("dependencies=odd").await.unwrap_err().message(),
        "dependencies",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_is_no_envelope_ends_the_stream_with_its_cause() {
    let dev = Dev::start(&[]);
    let mut client = tonic::client::Grpc::new(connect(&dev.address).await);
    client.ready().await.unwrap();
    // Its first field is text, where an envelope has a number.
    let request = tonic::Request::new(stream::iter([IceCandidate {
        candidate: "x".into(),
        ..Default::default()
    }]));
    let codec = tonic_prost::ProstCodec::<_, SignalingEnvelope>::default();
    let answers = client
        .streaming(request, "/actrix.v1.Gateway/Signal".parse().unwrap(), codec)
        .await;
    let status = answers.unwrap().into_inner().message().await.unwrap_err();
    assert!(
        status.code() == tonic::Code::InvalidArgument
            && status.message().contains("envelope_version"),
        "{status}"
    );
}
