//! The HTTP request that carries a batch of spans, and the meaning of the answer to it.

use std::{io::Write, time::Duration};

use bytes::Bytes;
use flate2::write::GzEncoder;
use http::{
    HeaderMap, HeaderValue, Method, Request, StatusCode,
    header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE, RETRY_AFTER, TE, USER_AGENT},
};
use http_body_util::Full;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use tonic::Code;

use super::{error::Failure, target::Protocol};
use crate::{CollectorConfig, Compression};

const AGENT: &str = concat!("actrix-mesh/", env!("CARGO_PKG_VERSION"));

/// In gRPC, a message follows one byte that says whether it is compressed, and four of length.
const GRPC_PREFIX_BYTES: usize = 5;

/// The request that exports `spans`.
pub(super) fn request(
    config: &CollectorConfig,
    spans: &ExportTraceServiceRequest,
) -> Request<Full<Bytes>> {
    let mut body = spans.encode_to_vec();
    let is_compressed = config.compression == Compression::Gzip;
    if is_compressed {
        body = gzip(&body);
    }
    if config.target.protocol == Protocol::Grpc {
        let length = (body.len() as u32).to_be_bytes();
        body = [[u8::from(is_compressed)].as_slice(), &length, &body].concat();
    }

    let mut request = Request::new(Full::from(body));
    *request.method_mut() = Method::POST;
    *request.uri_mut() = config.target.uri.clone();
    *request.headers_mut() = headers(config);
    request
}

/// The operator's headers, together with those that the protocol demands.
fn headers(config: &CollectorConfig) -> HeaderMap {
    let fixed = HeaderValue::from_static;
    let mut headers = config.headers.0.clone();
    headers.entry(USER_AGENT).or_insert(fixed(AGENT));
    if let Some(authorization) = &config.target.authorization {
        let entry = headers.entry(AUTHORIZATION);
        entry.or_insert(authorization.clone());
    }

    let encoding_header = match config.target.protocol {
        Protocol::Grpc => {
            headers.insert(CONTENT_TYPE, fixed("application/grpc"));
            headers.insert(TE, fixed("trailers"));
            http::HeaderName::from_static("grpc-encoding")
        }
        Protocol::Http => {
            headers.insert(CONTENT_TYPE, fixed("application/x-protobuf"));
            CONTENT_ENCODING
        }
    };
    if config.compression == Compression::Gzip {
        headers.insert(encoding_header, fixed("gzip"));
    }
    headers
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    // Writing to a vector cannot fail.
    _ = encoder.write_all(bytes);
    encoder.finish().unwrap_or_default()
}

/// The whole answer of a collector.
pub(super) struct Answer {
    pub status: StatusCode,
    /// The headers, and the trailers too.
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Answer {
    /// How many spans the collector has rejected, if it has accepted the request as a whole.
    pub(super) fn rejected_spans(&self, protocol: Protocol) -> Result<u64, Failure> {
        if !self.status.is_success() {
            return Err(Failure::HttpStatus {
                status: self.status,
                retry_after: self.retry_after(),
            });
        }
        let content_type = self.header(CONTENT_TYPE.as_str()).unwrap_or_default();
        if content_type.starts_with("text/html") {
            return Err(Failure::WebPage);
        }

        let message = match protocol {
            Protocol::Grpc => self.grpc_message()?,
            Protocol::Http => &self.body[..],
        };
        // A collector that answers in JSON, or compresses its answer, has still taken the spans.
        let response = ExportTraceServiceResponse::decode(message).unwrap_or_default();
        let rejected = response.partial_success.unwrap_or_default().rejected_spans;
        Ok(u64::try_from(rejected).unwrap_or_default())
    }

    /// The message in a gRPC answer whose status is OK.
    fn grpc_message(&self) -> Result<&[u8], Failure> {
        let Some(status) = self.header("grpc-status") else {
            return Err(Failure::NotGrpc("no grpc-status".to_owned()));
        };
        match Code::from_bytes(status.as_bytes()) {
            Code::Ok => Ok(self.body.get(GRPC_PREFIX_BYTES..).unwrap_or_default()),
            code => Err(Failure::GrpcStatus(code)),
        }
    }

    /// The `Retry-After` header, if it is a number of seconds.
    fn retry_after(&self) -> Option<Duration> {
        let seconds: u32 = self.header(RETRY_AFTER.as_str())?.parse().ok()?;
        Some(Duration::from_secs(seconds.into()))
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

#[cfg(test)]
mod tests {
    use opentelemetry_proto::tonic::collector::trace::v1::ExportTracePartialSuccess;

    use super::*;
    use crate::Headers;

    fn answer(status: u16, headers: &str, body: impl Into<Bytes>) -> Answer {
        Answer {
            status: StatusCode::from_u16(status).unwrap(),
            headers: Headers::parse(headers).unwrap().0,
            body: body.into(),
        }
    }

    #[test]
    fn a_partial_success_is_read_in_both_protocols() {
        let partial_success = Some(ExportTracePartialSuccess {
            rejected_spans: 3,
            error_message: String::new(),
        });
        let message = ExportTraceServiceResponse { partial_success }.encode_to_vec();
        let framed = [&[0, 0, 0, 0, message.len() as u8], &message[..]].concat();

        let over_http = answer(200, "", message).rejected_spans(Protocol::Http);
        assert_eq!(over_http.unwrap(), 3);
        let over_grpc = answer(200, "grpc-status=0", framed).rejected_spans(Protocol::Grpc);
        assert_eq!(over_grpc.unwrap(), 3);
    }

    #[test]
    fn an_answer_in_json_is_a_success_but_a_web_page_is_not() {
        let json = answer(200, "content-type=application/json", "{}");
        assert_eq!(json.rejected_spans(Protocol::Http).unwrap(), 0);

        let page = answer(200, "content-type=text/html; charset=utf-8", "<html>");
        let failure = page.rejected_spans(Protocol::Http).unwrap_err();
        assert!(matches!(failure, Failure::WebPage));
    }

    #[test]
    fn throttling_is_retried_when_the_collector_says_and_a_bad_request_never() {
        let throttled = answer(429, "retry-after=2", "");
        let failure = throttled.rejected_spans(Protocol::Http).unwrap_err();
        assert!(failure.is_transient());
        assert_eq!(failure.retry_after(), Duration::from_secs(2));

        let refused = answer(400, "", "").rejected_spans(Protocol::Http);
        assert!(!refused.unwrap_err().is_transient());
    }
}
