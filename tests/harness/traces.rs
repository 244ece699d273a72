//! An OTLP receiver, and the one traced suite that every kind of deployment must pass.

use std::{collections::BTreeSet, sync::Arc};

use actrix_client::{Connection, Credential};
use base64::{Engine, prelude::BASE64_STANDARD};
use opentelemetry_proto::tonic::{
    collector::trace::v1::{
        ExportTraceServiceRequest, ExportTraceServiceResponse,
        trace_service_server::{TraceService, TraceServiceServer},
    },
    common::v1::{KeyValue, any_value},
};
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;
use tonic::{Request, Response, Status, transport::server::TcpIncoming};

use crate::{Cli, Door, GENERATIONS, eventually, relay};

const CLIENT_SPAN: &str = "00f067aa0ba902b7";

#[derive(Clone)]
struct Span {
    /// `service: name`.
    label: String,
    trace: String,
    id: String,
    parent: String,
}

#[derive(Default)]
struct Received {
    spans: Vec<Span>,
    /// Everything that came, to be searched for secrets.
    text: String,
}

#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Received>>);

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        let mut received = self.0.lock();
        received.text += &format!("{:?}", request.get_ref());
        for batch in request.into_inner().resource_spans {
            let name = |attribute: KeyValue| match attribute.value?.value? {
                any_value::Value::StringValue(name) if attribute.key == "service.name" => {
                    Some(name)
                }
                _ => None,
            };
            let service = batch
                .resource
                .unwrap()
                .attributes
                .into_iter()
                .find_map(name)
                .unwrap();
            received.spans.extend(
                batch
                    .scope_spans
                    .into_iter()
                    .flat_map(|scope| scope.spans)
                    .map(|span| Span {
                        label: format!("{service}: {}", span.name.trim_start_matches("actrix.v1.")),
                        trace: hex::encode(span.trace_id),
                        id: hex::encode(span.span_id),
                        parent: hex::encode(span.parent_span_id),
                    }),
            );
        }
        Ok(Response::new(ExportTraceServiceResponse::default()))
    }
}

pub struct Receiver {
    pub endpoint: String,
    collector: Collector,
    _server: AbortOnDropHandle<()>,
}

impl Receiver {
    pub fn on(address: &str) -> Self {
        let (incoming, collector) = (
            TcpIncoming::bind(address.parse().unwrap()).unwrap(),
            Collector::default(),
        );
        let endpoint = format!("http://{}", incoming.local_addr().unwrap());
        let serving = tonic::transport::Server::builder()
            .serve_with_incoming(TraceServiceServer::new(collector.clone()), incoming);
        Self {
            endpoint,
            collector,
            _server: AbortOnDropHandle::new(tokio::spawn(async { serving.await.unwrap() })),
        }
    }

    pub fn text(&self) -> String {
        self.collector.0.lock().text.clone()
    }

    /// For each span, the labels from its root down to it. A root that continues a client's span begins with its trace.
    fn lineages(&self) -> BTreeSet<String> {
        let spans = self.collector.0.lock().spans.clone();
        let parent = |span: &&Span| {
            spans
                .iter()
                .find(|other| other.trace == span.trace && other.id == span.parent)
        };
        let lineage = |span| {
            let upwards: Vec<_> = std::iter::successors(Some(span), parent).collect();
            let client = upwards
                .last()
                .filter(|root| root.parent == CLIENT_SPAN)
                .map(|root| root.trace.as_str());
            client
                .into_iter()
                .chain(upwards.iter().rev().map(|span| span.label.as_str()))
                .collect::<Vec<_>>()
                .join(" > ")
        };
        spans.iter().map(lineage).collect()
    }

    /// Waits for spans with these labels, each the child of the one before.
    pub async fn expect(&self, lineage: &[&str]) {
        let (wanted, deadline) = (
            lineage.join(" > "),
            std::time::Instant::now() + crate::PATIENCE,
        );
        while !self.lineages().iter().any(|found| found.contains(&wanted)) {
            assert!(
                std::time::Instant::now() < deadline,
                "no {wanted} among {:#?}",
                self.lineages()
            );
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
    }
}

/// A door whose traffic continues a new trace, and that trace's id.
pub fn traced(door: &Door) -> (Door, String) {
    let trace = hex::encode(rand::random::<[u8; 16]>());
    (
        Door {
            mesh: door
                .mesh
                .clone()
                .traced(&format!("00-{trace}-{CLIENT_SPAN}-01")),
            ..door.clone()
        },
        trace,
    )
}

/// What an actor must keep to itself, in each form that it might be written in.
pub fn secrets_of(actor: &Connection) -> Vec<String> {
    let identity = actor.identity();
    let (Credential::Sealed { token: proof, .. }
    | Credential::Signed {
        signature: proof, ..
    }) = &identity.credential;
    let forms = |bytes: &Vec<u8>| {
        [
            BASE64_STANDARD.encode(&bytes[..18]),
            hex::encode(&bytes[..18]),
            format!("{:?}", &bytes[..18]).replace(['[', ']'], ""),
        ]
    };
    [proof, &identity.renewal_token]
        .into_iter()
        .filter(|bytes| !bytes.is_empty())
        .flat_map(forms)
        .chain([identity.turn_password.clone()])
        .collect()
}

/// Walks the flows through two signaling replicas, and asserts the spans that they leave. Gives the secrets used.
pub async fn suite(doors: &[Door; 2], cli: &Cli, receiver: &Receiver) -> Vec<String> {
    let mut secrets = vec![doors[0].secret.clone()];
    let steps = [
        [
            "POST /ais/register",
            "RegisterSigned",
            "POST /ais/renew",
            "RenewSigned",
        ],
        ["register", "RegisterSealed", "renew", "RenewSealed"],
    ];
    for (named, [register, register_call, renew, renew_call]) in GENERATIONS.into_iter().zip(steps)
    {
        let (door, trace) = traced(&doors[0]);
        let (mut caller, mut callee) = (
            door.actor(&named("traced-caller")).await,
            doors[1]
                .callee(&named("traced-callee"), &named("traced-caller"))
                .await,
        );
        secrets.extend(secrets_of(&caller));
        caller.renew().await.unwrap();
        relay(&mut caller, &mut callee).await.unwrap();
        caller.reconnect().await.unwrap();
        secrets.extend(secrets_of(&caller));
        for (request, call) in [(register, register_call), (renew, renew_call)] {
            receiver
                .expect(&[
                    &trace,
                    &format!("signaling: {request}"),
                    &format!("signaling: Issuer/{call}"),
                    &format!("ais: Issuer/{call}"),
                ])
                .await;
        }
        receiver
            .expect(&[&trace, "signaling: relay", "signaling: deliver relay"])
            .await;
    }

    // Replicas that share Redis may all find a key there that another has fetched, so any service's fetch counts.
    cli.ok("keys rotate");
    receiver
        .expect(&[
            "ais: Admin/RotateKey",
            "ais: Keys/Replace",
            "ks: Keys/Replace",
        ])
        .await;
    receiver
        .expect(&[
            "ais: fetch key",
            "ais: Keys/GetSigning",
            "ks: Keys/GetSigning",
        ])
        .await;
    let fetched = |found: &String| {
        found.contains(": fetch key > ")
            && found.ends_with("Keys/GetVerifying > ks: Keys/GetVerifying")
    };
    eventually("a verifier's key fetch is traced", async || {
        receiver.lineages().iter().any(fetched)
    })
    .await;

    let spans = receiver.text();
    assert!(
        secrets.iter().all(|secret| !spans.contains(secret)),
        "a span holds a secret"
    );
    secrets
}
