//! Tests the ways in which spans reach a collector.

use std::fs;

use actrix_tests::{
    Certificates, Dev, eventually,
    traces::{Options, Receiver, Security},
};
use http::Version;

use super::{API_KEY, FIRST_REGISTRATION};
use crate::hosts::dev_with_variables;

#[tokio::test(flavor = "multi_thread")]
async fn grpc_goes_over_mutual_tls_with_a_header_and_gzip_and_follows_renewed_files() {
    let certificates = Certificates::generate();
    let options = Options {
        security: Security::MutualTls(certificates.path("").into()),
        api_key: Some(API_KEY),
    };
    let receiver = Receiver::with_options("127.0.0.1:0", options);

    // The mesh begins with the files of another authority.
    let own = Certificates::generate();
    let dev = Dev::start(&[
        &format!("telemetry.otlp_endpoint={}", receiver.endpoint),
        &format!("telemetry.otlp_headers=authorization={API_KEY}"),
        &format!("telemetry.ca_file={}", own.path("ca.crt")),
        &format!("telemetry.cert_file={}", own.path("tls.crt")),
        &format!("telemetry.key_file={}", own.path("tls.key")),
        "telemetry.otlp_compression=gzip",
        "log.level=trace",
    ]);
    eventually("the collector's certificate is distrusted", async || {
        dev.process.log().contains("check telemetry.ca_file")
    })
    .await;
    assert!(receiver.requests().is_empty());

    for name in ["ca.crt", "tls.crt", "tls.key"] {
        fs::copy(certificates.path(name), own.path(name)).unwrap();
    }
    eventually("spans are exported", async || {
        dev.cli.ok("realm list");
        let metrics = dev.metrics().await;
        metrics.sum("spans_total", &[("outcome", "exported")]) > 0.0
    })
    .await;
    dev.actor("acme+a").await;
    receiver.expect(&FIRST_REGISTRATION).await;

    assert_eq!(receiver.requests()[0].headers["grpc-encoding"], "gzip");
    assert!(!dev.process.log().contains("hunter2"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_standard_variables_alone_reach_a_hosted_collector_over_https() {
    let certificates = Certificates::generate();
    let options = Options {
        security: Security::Tls(certificates.path("").into()),
        api_key: Some(API_KEY),
    };
    let receiver = Receiver::with_options("127.0.0.1:0", options);

    let dev = dev_with_variables(&[
        // This variable replaces the system's certificate authorities.
        &format!("SSL_CERT_FILE={}", certificates.path("ca.crt")),
        &format!("OTEL_EXPORTER_OTLP_ENDPOINT={}/otlp", receiver.endpoint),
        "OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf",
        "OTEL_EXPORTER_OTLP_HEADERS=Authorization=Bearer%20hunter2==,x-tenant=7",
        "OTEL_EXPORTER_OTLP_COMPRESSION=gzip",
        "OTEL_SERVICE_NAME=edge",
        "OTEL_RESOURCE_ATTRIBUTES=service.name=loses,service.namespace=a%2Cb,team=rtc",
    ]);
    dev.actor("acme+a").await;
    let renamed = ["edge: register", "edge: Issuer/RegisterSealed"];
    receiver.expect(&renamed).await;

    let request = &receiver.requests()[0];
    assert_eq!(request.uri.path(), "/otlp/v1/traces");
    assert_eq!(request.headers["content-type"], "application/x-protobuf");
    assert_eq!(request.headers["content-encoding"], "gzip");
    assert_eq!(request.headers["x-tenant"], "7");

    let resource = receiver.resources().pop_first().unwrap();
    assert_eq!(resource["service.namespace"], "a,b");
    assert_eq!(resource["team"], "rtc");
}

#[tokio::test(flavor = "multi_thread")]
async fn port_4318_means_http_and_the_last_spans_of_every_service_are_sent_at_exit() {
    // No other program is likely to listen on this loopback address.
    let receiver = Receiver::on("127.43.18.1:4318");
    let mut dev = Dev::start(&[&format!("telemetry.otlp_endpoint={}", receiver.endpoint)]);

    drop(dev.actor("acme+a").await);
    dev.process.terminate().await;

    receiver.expect(&FIRST_REGISTRATION).await;
    let request = &receiver.requests()[0];
    assert_eq!(request.version, Version::HTTP_11);
    assert_eq!(request.uri.path(), "/v1/traces");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sampler_of_new_traces_still_follows_a_sampled_parent() {
    let receiver = Receiver::on("127.0.0.1:0");
    let dev = dev_with_variables(&[
        &format!("OTEL_EXPORTER_OTLP_ENDPOINT={}", receiver.endpoint),
        "OTEL_TRACES_SAMPLER=parentbased_traceidratio",
        "OTEL_TRACES_SAMPLER_ARG=0",
    ]);

    dev.cli.ok("realm list");
    let traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
    let mut traced = dev.endpoint.clone();
    traced.mesh = traced.mesh.traced(traceparent);
    traced.actor("acme:traced:1").await;

    receiver.expect(&["ais: Issuer/RegisterSigned"]).await;
    assert!(!receiver.text().contains("ListRealms"));
}
