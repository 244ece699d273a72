//! Tests what an operator is told about a collector that takes no spans.

use std::time::Duration;

use actrix_tests::{
    Certificates, Dev, assert_contains, eventually, free_address,
    traces::{Options, Receiver, Security},
};
use rustix::process::Signal;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};
use tokio_util::task::AbortOnDropHandle;

use super::API_KEY;
use crate::hosts::{faulty_services, log_lines};

const FAULT_BEGAN: &str = "a fault with the collector has begun";
const FAULT_ENDED: &str = "the fault with the collector has ended";

async fn failed_spans(dev: &Dev) -> f64 {
    let metrics = dev.metrics().await;
    metrics.sum("spans_total", &[("outcome", "failed")])
}

/// Makes spans until one more batch has failed, and gives the one warning that has been logged.
async fn warning_after_another_failure(dev: &Dev) -> String {
    let failed_before = failed_spans(dev).await;
    dev.cli.ok("realm list");
    eventually("a batch fails and the fault is logged", async || {
        failed_spans(dev).await > failed_before && !log_lines(dev, FAULT_BEGAN).is_empty()
    })
    .await;

    let mut warnings = log_lines(dev, FAULT_BEGAN);
    assert_eq!(warnings.len(), 1, "{warnings:#?}");
    warnings.remove(0)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dead_collector_is_one_warning_a_metric_and_a_fault_of_every_service_until_it_is_back() {
    let address = free_address();
    let dev = Dev::start(&[&format!("telemetry.otlp_endpoint=http://{address}")]);

    for _ in 0..2 {
        let warning = warning_after_another_failure(&dev).await;
        assert_contains(warning, &format!("{address} cannot be reached"));
    }
    let faulty = faulty_services(&dev, "cannot be reached").await;
    assert_eq!(faulty, ["ks", "ais", "signaling", "turn"]);
    assert_contains(dev.cli.run("status").stdout, "cannot be reached");

    let _receiver = Receiver::on(&address);
    eventually("the fault ends", async || {
        faulty_services(&dev, "cannot be reached").await.is_empty()
    })
    .await;
    assert_eq!(log_lines(&dev, FAULT_ENDED).len(), 1);
}

/// Answers every connection as an HTTP/1.1 server answers the preface of HTTP/2.
async fn refuse_http2(listener: TcpListener) {
    let answer = b"HTTP/1.1 505 HTTP Version Not Supported\r\nContent-Length: 0\r\n\r\n";
    loop {
        let (mut stream, _) = listener.accept().await.unwrap();
        _ = stream.read(&mut [0; 1024]).await;
        _ = stream.write_all(answer).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_collector_that_speaks_only_http1_gets_advice_to_change_the_protocol() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let plain_url = format!("http://{}", listener.local_addr().unwrap());
    let _plain = AbortOnDropHandle::new(tokio::spawn(refuse_http2(listener)));

    let certificates = Certificates::generate();
    let options = Options {
        security: Security::Http1Tls(certificates.path("").into()),
        api_key: None,
    };
    let secure = Receiver::with_options("127.0.0.1:0", options);

    for url in [&plain_url, &secure.endpoint] {
        let dev = Dev::start(&[
            &format!("telemetry.otlp_endpoint={url}"),
            &format!("telemetry.ca_file={}", certificates.path("ca.crt")),
        ]);
        let warning = warning_after_another_failure(&dev).await;
        assert_contains(warning, "set telemetry.otlp_protocol=http/protobuf");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refused_key_names_the_setting_and_is_not_repeated() {
    let options = Options {
        security: Security::Plain,
        api_key: Some(API_KEY),
    };
    let receiver = Receiver::with_options("127.0.0.1:0", options);

    for protocol in ["grpc", "http/protobuf"] {
        let dev = Dev::start(&[
            &format!("telemetry.otlp_endpoint={}", receiver.endpoint),
            &format!("telemetry.otlp_protocol={protocol}"),
            "telemetry.otlp_headers=authorization=Bearer hunter2-old",
            "log.level=trace",
        ]);
        let warning = warning_after_another_failure(&dev).await;

        assert_contains(warning, "check telemetry.otlp_headers");
        assert!(!dev.process.log().contains("hunter2"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_collector_times_out_and_does_not_hold_up_the_exit() {
    // The system completes the connections to this listener, and nobody ever reads them.
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!(
        "telemetry.otlp_endpoint=http://{}",
        listener.local_addr().unwrap()
    );

    let impatient = Dev::start(&[&endpoint, "telemetry.otlp_timeout=300ms"]);
    let warning = warning_after_another_failure(&impatient).await;
    assert_contains(warning, "did not answer within 300ms");

    let mut patient = Dev::start(&[&endpoint, "telemetry.otlp_timeout=10m"]);
    drop(patient.actor("acme+a").await);
    patient.process.signal(Signal::TERM);

    // The deadline of `dev` is 5 s, of which the spans get 1 s.
    let status = patient.process.exits_within(Duration::from_secs(8)).await;
    assert!(status.success(), "{status}");
    assert_contains(patient.process.log(), "some spans were not exported");
}
