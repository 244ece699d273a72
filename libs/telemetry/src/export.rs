//! Exports spans to an OpenTelemetry collector.
//!
//! One process may run several services, as `actrix-mesh dev` does. Each span is exported under the
//! service that its `service` field names, so a trace through such a process looks the same as one
//! through a cluster. The services share one queue and one connection.

use std::{fmt, sync::Arc};

use opentelemetry_proto::{
    tonic::collector::trace::v1::ExportTraceServiceRequest,
    transform::{
        common::tonic::ResourceAttributesWithSchema,
        trace::tonic::group_spans_by_resource_and_scope,
    },
};
use opentelemetry_sdk::{
    Resource,
    error::{OTelSdkError, OTelSdkResult},
    resource::TelemetryResourceDetector,
    trace::{Sampler, SdkTracerProvider, SpanData, SpanExporter},
};
use tokio::runtime::Handle;

use crate::{
    ExportConfig, ExportObserver,
    otlp::Client,
    queue::{MAX_QUEUED_SPANS, Queue, SPANS},
};

/// Builds a provider that exports the spans of `services`, on the current Tokio runtime.
pub(crate) fn provider(config: ExportConfig, services: &[&'static str]) -> SdkTracerProvider {
    let mut sampler = Sampler::TraceIdRatioBased(config.sample_ratio);
    if config.follow_parent {
        sampler = Sampler::ParentBased(Box::new(sampler));
    }

    let describe = |&name: &&'static str| Service::new(name, &config);
    let exporter = Exporter {
        services: services.iter().map(describe).collect(),
        client: Arc::new(Client::new(config.collector)),
        observer: config.observer,
        runtime: Handle::current(),
    };
    let capacity = MAX_QUEUED_SPANS * services.len();

    SdkTracerProvider::builder()
        .with_sampler(sampler)
        .with_span_processor(Queue::new(exporter, capacity))
        .build()
}

/// One service of the process.
struct Service {
    /// What the `service` field of its spans holds.
    name: &'static str,
    /// What the collector is told about the source of those spans.
    resource: ResourceAttributesWithSchema,
}

impl Service {
    fn new(name: &'static str, config: &ExportConfig) -> Self {
        // A later attribute replaces an earlier one of the same name.
        let mut resource = Resource::builder_empty()
            .with_detector(Box::new(TelemetryResourceDetector))
            .with_service_name(name)
            .with_attribute(opentelemetry::KeyValue::new(
                "service.namespace",
                "actrix-mesh",
            ))
            .with_attributes(config.attributes.values.clone());
        if let Some(chosen_name) = &config.service_name {
            resource = resource.with_service_name(chosen_name.clone());
        }

        Self {
            name,
            resource: ResourceAttributesWithSchema::from(&resource.build()),
        }
    }
}

/// Turns each batch into one request, and reports how that has fared.
struct Exporter {
    services: Vec<Service>,
    client: Arc<Client>,
    observer: ExportObserver,
    /// The queue's thread has no runtime of its own, so requests are made on this one.
    runtime: Handle,
}

impl Exporter {
    /// Groups the spans by their services.
    fn request(&self, batch: Vec<SpanData>) -> ExportTraceServiceRequest {
        let mut groups = vec![Vec::new(); self.services.len()];
        for span in batch {
            // A span that names no service of this process goes under the first.
            let index = self.index_of_service(&span).unwrap_or(0);
            if let Some(group) = groups.get_mut(index) {
                group.push(span);
            }
        }

        let mut resource_spans = Vec::new();
        for (spans, service) in groups.into_iter().zip(&self.services) {
            if !spans.is_empty() {
                resource_spans.extend(group_spans_by_resource_and_scope(spans, &service.resource));
            }
        }
        ExportTraceServiceRequest { resource_spans }
    }

    /// The position of the service in the span's `service` field, if this process runs it.
    fn index_of_service(&self, span: &SpanData) -> Option<usize> {
        let mut fields = span.attributes.iter();
        let field = fields.find(|field| field.key.as_str() == "service")?;
        let name = field.value.as_str();
        let mut services = self.services.iter();
        services.position(|service| service.name == name)
    }
}

impl SpanExporter for Exporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let count = batch.len() as u64;
        let request = self.request(batch);

        let client = self.client.clone();
        let sending = async move { client.export(&request, count).await };
        let Ok(outcome) = self.runtime.spawn(sending).await else {
            // The runtime is gone, because the process is exiting.
            return Err(OTelSdkError::AlreadyShutdown);
        };

        let accepted = outcome.as_ref().copied().unwrap_or(0);
        SPANS.exported.inc_by(accepted);
        SPANS.failed.inc_by(count - accepted);
        (self.observer)(outcome.map(|_| ()));
        Ok(())
    }
}

// The SDK demands `Debug`, and a derived one would have to print the headers.
impl fmt::Debug for Exporter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Exporter").finish_non_exhaustive()
    }
}
