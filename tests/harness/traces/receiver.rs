//! An OTLP server that keeps the spans it is sent, so that a test can check how they nest.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use opentelemetry_proto::tonic::{
    collector::trace::v1::ExportTraceServiceRequest, common::v1::any_value, resource::v1::Resource,
    trace::v1 as otlp,
};
use parking_lot::Mutex;

use super::server::{Head, Options, Server};
use crate::wait::WAIT_TIMEOUT;

/// The id of the span that a test's client claims to be in. No such span is ever exported.
pub(super) const CLIENT_SPAN_ID: &str = "00f067aa0ba902b7";

/// What stands between a parent and its child in a lineage.
const LINEAGE_SEPARATOR: &str = " > ";

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Receives spans by OTLP, over gRPC and HTTP on one port, until it is dropped.
///
/// A span's *label* is its service and its name, such as `ais: Issuer/RenewSigned`. Its *lineage*
/// is the labels from its root down to itself. If the root continues a trace that the test's
/// client began, the lineage starts with that trace's id.
pub struct Receiver {
    /// The URL to which the mesh is to export its spans.
    pub endpoint: String,
    received: Arc<Mutex<Received>>,
    server: Server,
}

impl Receiver {
    /// Starts listening on `address`, whose port may be 0, without TLS or an API key.
    pub fn on(address: &str) -> Self {
        Self::with_options(address, Options::default())
    }

    /// Starts listening on `address`, as a collector with these options.
    pub fn with_options(address: &str, options: Options) -> Self {
        let received = Arc::new(Mutex::new(Received::default()));
        let sink = received.clone();
        let server = Server::start(address, options, move |export| sink.lock().add(export));

        Self {
            endpoint: server.url.clone(),
            received,
            server,
        }
    }

    /// The heads of the requests that have arrived, including those that were refused.
    pub fn requests(&self) -> Vec<Head> {
        self.server.requests()
    }

    /// The attributes of each resource that has exported spans.
    pub fn resources(&self) -> BTreeSet<BTreeMap<String, String>> {
        self.received.lock().resources.clone()
    }

    /// Everything that has been received, as text that a test can search for secrets.
    pub fn text(&self) -> String {
        self.received.lock().text.clone()
    }

    /// Waits for spans with these labels, each of which is the child of the one before.
    pub async fn expect(&self, labels: &[&str]) {
        let wanted = labels.join(LINEAGE_SEPARATOR);
        let deadline = Instant::now() + WAIT_TIMEOUT;

        loop {
            let lineages = self.lineages();
            if lineages.iter().any(|lineage| lineage.contains(&wanted)) {
                return;
            }
            assert!(Instant::now() < deadline, "no {wanted} among {lineages:#?}");
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// The lineage of every span that has been received.
    pub(super) fn lineages(&self) -> BTreeSet<String> {
        let spans = self.received.lock().spans.clone();
        spans.iter().map(|span| span.lineage(&spans)).collect()
    }
}

/// Everything that the mesh has exported so far.
#[derive(Default)]
struct Received {
    spans: Vec<Span>,
    /// Every request in its debug format, which includes all attributes and events.
    text: String,
    resources: BTreeSet<BTreeMap<String, String>>,
}

impl Received {
    fn add(&mut self, export: ExportTraceServiceRequest) {
        self.text += &format!("{export:?}");

        for batch in export.resource_spans {
            let attributes = attributes_of(batch.resource.unwrap());
            let service = &attributes["service.name"];
            for exported in batch.scope_spans.into_iter().flat_map(|scope| scope.spans) {
                self.spans.push(Span::new(service, exported));
            }
            self.resources.insert(attributes);
        }
    }
}

/// The parts of an exported span that place it in its trace. The ids are in hex.
#[derive(Clone)]
struct Span {
    /// The service and the span's name, as `service: name`.
    label: String,
    trace_id: String,
    id: String,
    parent_id: String,
}

impl Span {
    fn new(service: &str, exported: otlp::Span) -> Self {
        let name = exported.name.trim_start_matches("actrix.v1.");
        Self {
            label: format!("{service}: {name}"),
            trace_id: hex::encode(exported.trace_id),
            id: hex::encode(exported.span_id),
            parent_id: hex::encode(exported.parent_span_id),
        }
    }

    /// Finds its parent among `spans`.
    fn parent<'a>(&self, spans: &'a [Span]) -> Option<&'a Span> {
        spans
            .iter()
            .find(|other| other.trace_id == self.trace_id && other.id == self.parent_id)
    }

    /// The labels from its earliest ancestor among `spans` down to itself.
    fn lineage(&self, spans: &[Span]) -> String {
        let mut labels = vec![self.label.as_str()];
        let mut root = self;
        while let Some(parent) = root.parent(spans) {
            labels.push(&parent.label);
            root = parent;
        }
        if root.parent_id == CLIENT_SPAN_ID {
            labels.push(&root.trace_id);
        }

        labels.reverse();
        labels.join(LINEAGE_SEPARATOR)
    }
}

/// The attributes of whatever exported a batch of spans. All of them are text.
fn attributes_of(resource: Resource) -> BTreeMap<String, String> {
    let mut attributes = BTreeMap::new();
    for attribute in resource.attributes {
        match attribute.value.unwrap().value {
            Some(any_value::Value::StringValue(text)) => attributes.insert(attribute.key, text),
            other => panic!("{} is {other:?}", attribute.key),
        };
    }
    attributes
}
