//! The ways in which an export fails, in words that tell an operator what to change.
//!
//! A collector's own message is never repeated, because it may quote the API key that it refused.

use std::{error::Error, io, time::Duration};

use http::StatusCode;
use rustls::AlertDescription;
use tonic::Code;

use super::target::Protocol;

const CHECK_HEADERS: &str = "; check telemetry.otlp_headers";
const CHECK_ENDPOINT: &str = "; check telemetry.otlp_endpoint and telemetry.otlp_protocol";

/// A batch of spans that did not reach the collector. The message holds no secret.
#[derive(Debug, thiserror::Error)]
#[error("{authority} {failure}")]
pub struct ExportError {
    /// The collector's host and port.
    pub(super) authority: String,
    pub(super) failure: Failure,
}

/// What went wrong. Each message completes a sentence that starts with the collector's address.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("cannot be reached: {0}")]
    Unreachable(String),
    #[error("did not answer within {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    #[error("failed the TLS handshake: {}{}", .0, tls_advice(.0))]
    Tls(rustls::Error),
    #[error(
        "did not answer in gRPC ({0}); if it takes OTLP over HTTP, set \
         telemetry.otlp_protocol=http/protobuf"
    )]
    NotGrpc(String),
    #[error(
        "did not answer in HTTP/1.1 ({0}); if it takes OTLP over gRPC, set \
         telemetry.otlp_protocol=grpc"
    )]
    NotHttp(String),
    #[error("answered with HTTP status {status}{}", http_advice(*.status))]
    HttpStatus {
        status: StatusCode,
        /// How long the collector has asked to be left alone.
        retry_after: Option<Duration>,
    },
    #[error("answered with the gRPC status {:?}{}", .0, grpc_advice(*.0))]
    GrpcStatus(Code),
    #[error("answered with a web page{CHECK_ENDPOINT}")]
    WebPage,
    #[error("rejected every span of a batch")]
    Rejected,
}

impl Failure {
    /// The failure of a connection that could not be opened.
    pub(super) fn of_connecting(error: &(dyn Error + 'static), protocol: Protocol) -> Self {
        let cause = root_cause(error);
        match cause.downcast_ref::<rustls::Error>() {
            Some(tls_error) => Self::of_tls(tls_error, protocol),
            None => Self::Unreachable(cause.to_string()),
        }
    }

    /// The failure of a request that got no whole answer on an open connection.
    pub(super) fn of_exchange(error: &(dyn Error + 'static), protocol: Protocol) -> Self {
        // With TLS 1.3, the refusal of a client's certificate arrives after the handshake.
        let cause = root_cause(error);
        match cause.downcast_ref::<rustls::Error>() {
            Some(tls_error) => Self::of_tls(tls_error, protocol),
            None => Self::wrong_protocol(protocol, cause.to_string()),
        }
    }

    fn of_tls(error: &rustls::Error, protocol: Protocol) -> Self {
        if *error == rustls::Error::AlertReceived(AlertDescription::NoApplicationProtocol) {
            return Self::wrong_protocol(protocol, error.to_string());
        }
        Self::Tls(error.clone())
    }

    fn wrong_protocol(protocol: Protocol, cause: String) -> Self {
        match protocol {
            Protocol::Grpc => Self::NotGrpc(cause),
            Protocol::Http => Self::NotHttp(cause),
        }
    }

    /// Whether OTLP lets the same batch be sent again.
    pub(super) fn is_transient(&self) -> bool {
        match self {
            // A collector that restarts also breaks its connections without an answer.
            Self::Unreachable(_) | Self::NotGrpc(_) | Self::NotHttp(_) => true,
            Self::HttpStatus { status, .. } => matches!(status.as_u16(), 429 | 502..=504),
            Self::GrpcStatus(code) => matches!(
                code,
                Code::Cancelled
                    | Code::DeadlineExceeded
                    | Code::Aborted
                    | Code::OutOfRange
                    | Code::Unavailable
                    | Code::DataLoss
            ),
            Self::TimedOut(_) | Self::Tls(_) | Self::WebPage | Self::Rejected => false,
        }
    }

    /// The least time that the collector wants to pass before a retry.
    pub(super) fn retry_after(&self) -> Duration {
        match self {
            Self::HttpStatus { retry_after, .. } => retry_after.unwrap_or_default(),
            _ => Duration::ZERO,
        }
    }
}

/// The innermost error. hyper's own messages name only the step that failed.
fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    // The `source` of an I/O error skips the error that it wraps.
    let io_error = error.downcast_ref::<io::Error>();
    if let Some(wrapped) = io_error.and_then(io::Error::get_ref) {
        return root_cause(wrapped);
    }
    match error.source() {
        Some(source) => root_cause(source),
        None => error,
    }
}

fn tls_advice(error: &rustls::Error) -> &'static str {
    match error {
        rustls::Error::InvalidCertificate(_) => "; check telemetry.ca_file and the host name",
        rustls::Error::AlertReceived(_) => "; check telemetry.cert_file and telemetry.key_file",
        rustls::Error::InvalidMessage(_) => "; if it does not use TLS, write http://",
        _ => "",
    }
}

fn http_advice(status: StatusCode) -> &'static str {
    match status.as_u16() {
        401 | 403 => CHECK_HEADERS,
        300..=399 | 404 | 405 | 415 => CHECK_ENDPOINT,
        _ => "",
    }
}

fn grpc_advice(code: Code) -> &'static str {
    match code {
        Code::Unauthenticated | Code::PermissionDenied => CHECK_HEADERS,
        Code::Unimplemented => "; check that it takes traces, and telemetry.otlp_compression",
        _ => "",
    }
}
