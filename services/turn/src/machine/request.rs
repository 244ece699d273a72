//! STUN requests and their responses, on the `stun` crate's codec.

use std::net::SocketAddr;

use stun::{
    attributes::*,
    error_code::{ErrorCode, ErrorCodeAttribute},
    fingerprint::FINGERPRINT,
    integrity::MessageIntegrity,
    message::{
        CLASS_ERROR_RESPONSE, CLASS_SUCCESS_RESPONSE, Message, MessageClass, MessageType, Method,
        Setter,
    },
};

use super::wire;

/// A request with the longest user name and a hundred peers fits.
const MAX_BYTES: usize = 4096;
/// Listed in one 420, so that it is no amplifier.
const MAX_UNKNOWN_LISTED: usize = 8;

/// Of the attributes that must be understood, those that are. DONT-FRAGMENT and the SHA-256 family are not.
const UNDERSTOOD: [AttrType; 11] = [
    ATTR_USERNAME,
    ATTR_MESSAGE_INTEGRITY,
    ATTR_REALM,
    ATTR_NONCE,
    ATTR_CHANNEL_NUMBER,
    ATTR_LIFETIME,
    ATTR_XOR_PEER_ADDRESS,
    ATTR_REQUESTED_ADDRESS_FAMILY,
    ATTR_EVEN_PORT,
    ATTR_REQUESTED_TRANSPORT,
    ATTR_RESERVATION_TOKEN,
];

/// An error response's code and reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Failure {
    pub code: u16,
    pub reason: &'static str,
}

const fn failure(code: u16, reason: &'static str) -> Failure {
    Failure { code, reason }
}

pub(super) const BAD_REQUEST: Failure = failure(400, "Bad Request");
pub(super) const UNAUTHENTICATED: Failure = failure(401, "Unauthenticated");
pub(super) const CREDENTIAL_ENDED: Failure = failure(401, "Credential Expired or Revoked");
pub(super) const REALM_UNUSABLE: Failure = failure(403, "Realm Unusable");
pub(super) const FORBIDDEN_PEER: Failure = failure(403, "Forbidden Peer");
pub(super) const UNKNOWN_ATTRIBUTE: Failure = failure(420, "Unknown Attribute");
pub(super) const ALLOCATION_MISMATCH: Failure = failure(437, "Allocation Mismatch");
pub(super) const STALE_NONCE: Failure = failure(438, "Stale Nonce");
pub(super) const FAMILY_UNSUPPORTED: Failure = failure(440, "Address Family not Supported");
pub(super) const WRONG_CREDENTIALS: Failure = failure(441, "Wrong Credentials");
pub(super) const TRANSPORT_UNSUPPORTED: Failure = failure(442, "Unsupported Transport Protocol");
pub(super) const FAMILY_MISMATCH: Failure = failure(443, "Peer Address Family Mismatch");
pub(super) const QUOTA_REACHED: Failure = failure(486, "Allocation Quota Reached");
pub(super) const KEY_UNAVAILABLE: Failure = failure(500, "Key Unavailable");
pub(super) const NO_CAPACITY: Failure = failure(508, "Insufficient Capacity");

pub(super) struct Request {
    message: Message,
    /// How many attributes count: those after MESSAGE-INTEGRITY are not covered by it (RFC 8489, section 14.5).
    covered: usize,
}

impl Request {
    /// `bytes` is well framed. `None` if it is malformed all the same, or its FINGERPRINT is wrong.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut message = Message {
            raw: bytes
                .get(..MAX_BYTES + 1)
                .is_none()
                .then(|| bytes.to_vec())?,
            ..Message::default()
        };
        message.decode().ok()?;
        let attributes = &message.attributes.0;
        let position = |kind| {
            attributes
                .iter()
                .position(|attribute| attribute.typ == kind)
        };
        if position(ATTR_FINGERPRINT)
            .is_some_and(|at| at + 1 != attributes.len() || FINGERPRINT.check(&message).is_err())
        {
            return None;
        }
        Some(Self {
            covered: position(ATTR_MESSAGE_INTEGRITY).map_or(attributes.len(), |at| at + 1),
            message,
        })
    }

    pub(super) fn method(&self) -> Method {
        self.message.typ.method
    }

    pub(super) fn transaction(&self) -> [u8; 12] {
        self.message.transaction_id.0
    }

    fn all(&self, kind: AttrType) -> impl Iterator<Item = &[u8]> {
        self.message.attributes.0[..self.covered]
            .iter()
            .filter(move |held| held.typ == kind)
            .map(|held| held.value.as_slice())
    }

    pub(super) fn get(&self, kind: AttrType) -> Option<&[u8]> {
        self.all(kind).next()
    }

    /// An attribute of a fixed size; 400 if it has another.
    pub(super) fn fixed<const N: usize>(&self, kind: AttrType) -> Result<Option<[u8; N]>, Failure> {
        self.get(kind)
            .map(|value| value.try_into().map_err(|_| BAD_REQUEST))
            .transpose()
    }

    /// Every XOR-PEER-ADDRESS; 400 if one is malformed or there is none.
    pub(super) fn peers(&self) -> Result<Vec<SocketAddr>, Failure> {
        let mask = self.message.raw[4..].first_chunk().ok_or(BAD_REQUEST)?;
        let peers: Option<Vec<_>> = self
            .all(ATTR_XOR_PEER_ADDRESS)
            .map(|value| wire::xor_address(value, mask))
            .collect();
        peers.filter(|peers| !peers.is_empty()).ok_or(BAD_REQUEST)
    }

    /// The value of UNKNOWN-ATTRIBUTES; empty if all that must be understood is.
    pub(super) fn unknown_attributes(&self) -> Vec<u8> {
        let kinds = self.message.attributes.0[..self.covered]
            .iter()
            .map(|attribute| attribute.typ);
        let unknown = kinds.filter(|kind| kind.required() && !UNDERSTOOD.contains(kind));
        unknown
            .take(MAX_UNKNOWN_LISTED)
            .flat_map(|kind| kind.value().to_be_bytes())
            .collect()
    }

    pub(super) fn is_signed_with(&mut self, key: &[u8]) -> bool {
        // The crate's check takes the length for granted.
        self.get(ATTR_MESSAGE_INTEGRITY)
            .is_some_and(|mac| mac.len() == 20)
            && MessageIntegrity(key.into())
                .check(&mut self.message)
                .is_ok()
    }

    fn respond(&self, class: MessageClass) -> Response {
        let mut message = Message {
            typ: MessageType::new(self.method(), class),
            transaction_id: self.message.transaction_id,
            ..Message::new()
        };
        message.write_header();
        Response(message)
    }

    pub(super) fn success(&self) -> Response {
        self.respond(CLASS_SUCCESS_RESPONSE)
    }

    pub(super) fn error(&self, Failure { code, reason }: Failure) -> Response {
        let response = self.respond(CLASS_ERROR_RESPONSE).with(ErrorCodeAttribute {
            code: ErrorCode(code),
            reason: reason.into(),
        });
        if code == UNKNOWN_ATTRIBUTE.code {
            response.with_raw(ATTR_UNKNOWN_ATTRIBUTES, &self.unknown_attributes())
        } else {
            response
        }
    }
}

pub(super) struct Response(Message);

impl Response {
    pub(super) fn with(mut self, attribute: impl Setter) -> Self {
        // Adding fails only for a value over its size limit, and these are all our own.
        _ = attribute.add_to(&mut self.0);
        self
    }

    pub(super) fn with_raw(mut self, kind: AttrType, value: &[u8]) -> Self {
        self.0.add(kind, value);
        self
    }

    pub(super) fn finish(self, key: Option<&[u8]>) -> Vec<u8> {
        let signed = match key {
            Some(key) => self.with(MessageIntegrity(key.into())),
            None => self,
        };
        signed.with(FINGERPRINT).0.raw
    }
}
