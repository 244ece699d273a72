//! Decodes a frame from an actor into the message that it holds.

use actrix_identity::Refusal;
use actrix_proto::{
    Message,
    frame::{Envelope, Relay, Request, envelope::Flow, request::Payload},
};
use bytes::Bytes;
use tracing::Span;

use crate::{envelope::TraceContext, metrics::MessageKind};

/// The longest envelope id, `traceparent` or `tracestate`. These are echoed or forwarded.
const MAX_HEADER_BYTES: usize = 512;

/// A message from an actor that calls for an answer or an action.
pub(super) struct Incoming {
    /// The id to which an answer refers.
    pub envelope_id: String,
    pub kind: MessageKind,
    pub trace: TraceContext,
    pub body: Body,
}

/// What an actor may put into an envelope.
pub(super) enum Body {
    /// A sealed actor registers. The bytes are its encoded `RegisterRequest`.
    Register(Bytes),
    /// An actor asks signaling for something.
    Request(Request),
    /// An actor sends WebRTC set-up to another.
    Signal(Relay),
}

/// A frame that is no message which an actor may send.
pub(super) struct Malformed {
    pub refusal: Refusal,
    /// The id of the frame's envelope, if it has one that may be echoed.
    pub envelope_id: Option<String>,
}

/// Decodes a frame. Returns `None` for an actor's own report of an error, which gets no answer.
pub(super) fn decode(frame: Bytes) -> Result<Option<Incoming>, Malformed> {
    let envelope = decode_envelope(frame).map_err(|refusal| Malformed {
        refusal,
        envelope_id: None,
    })?;

    if !matches!(envelope.envelope_version, 1 | 2) {
        return Err(Malformed {
            refusal: Refusal::invalid("envelope_version", "it must be 1 or 2"),
            envelope_id: Some(envelope.envelope_id),
        });
    }

    let body = match envelope.flow {
        Some(Flow::Hello(hello)) => Body::Register(hello.register.unwrap_or_default()),
        Some(Flow::Request(request)) => Body::Request(request),
        Some(Flow::Relay(signal)) => Body::Signal(signal),
        Some(Flow::Error(_)) => return Ok(None),
        Some(Flow::Reply(_)) | None => {
            return Err(Malformed {
                refusal: Refusal::invalid("flow", "it is not one that an actor may send"),
                envelope_id: Some(envelope.envelope_id),
            });
        }
    };

    Ok(Some(Incoming {
        envelope_id: envelope.envelope_id,
        kind: kind_of(&body),
        trace: TraceContext {
            traceparent: envelope.traceparent,
            tracestate: envelope.tracestate,
        },
        body,
    }))
}

/// Decodes an envelope whose headers are short enough to be echoed.
fn decode_envelope(frame: Bytes) -> Result<Envelope, Refusal> {
    let envelope = Envelope::decode(frame).map_err(|error| Refusal::invalid("envelope", error))?;

    let headers = [
        envelope.envelope_id.as_str(),
        envelope.traceparent(),
        envelope.tracestate(),
    ];
    if headers.iter().any(|text| text.len() > MAX_HEADER_BYTES) {
        return Err(Refusal::invalid(
            "envelope",
            "envelope_id, traceparent and tracestate may have 512 bytes each",
        ));
    }
    Ok(envelope)
}

fn kind_of(body: &Body) -> MessageKind {
    let request = match body {
        Body::Register(_) => return MessageKind::Register,
        Body::Signal(_) => return MessageKind::Signal,
        Body::Request(request) => request,
    };

    match &request.payload {
        Some(Payload::Ping(_)) => MessageKind::Ping,
        Some(Payload::Route(_)) => MessageKind::Route,
        Some(Payload::Renew(_)) => MessageKind::Renew,
        Some(Payload::Unregister(_)) => MessageKind::Unregister,
        Some(Payload::Discover(_)) => MessageKind::Discover,
        Some(Payload::GetSpec(_)) => MessageKind::Spec,
        Some(Payload::GetSigningKey(_)) => MessageKind::SigningKey,
        Some(Payload::Subscribe(_) | Payload::Unsubscribe(_) | Payload::Membership(_)) => {
            MessageKind::Subscribe
        }
        Some(Payload::Mail(_)) => MessageKind::CapabilityEnvelope,
        Some(Payload::Error(_)) | None => MessageKind::Other,
    }
}

impl Incoming {
    /// The span in which the message is handled. Registrations and renewals are always traced. The
    /// other messages are frequent, so they are traced only if their sender asks for it.
    pub(super) fn span(&self) -> Span {
        let is_always_traced = matches!(self.kind, MessageKind::Register | MessageKind::Renew);
        if !is_always_traced && self.trace.traceparent.is_none() {
            return Span::none();
        }

        let span = tracing::info_span!(
            "message",
            otel.name = self.kind.name(),
            otel.kind = "server",
            service = "signaling"
        );
        actrix_telemetry::continue_trace(
            &span,
            self.trace.traceparent.as_deref(),
            self.trace.tracestate.as_deref(),
        );
        span
    }
}
