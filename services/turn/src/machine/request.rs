//! Decodes STUN requests and encodes their responses, with the `stun` crate's codec.
//!
//! The fuzz targets compile this file beside `wire`, so it imports nothing else from the crate.

use std::net::SocketAddr;

use stun::{
    attributes::{
        ATTR_CHANNEL_NUMBER, ATTR_EVEN_PORT, ATTR_FINGERPRINT, ATTR_LIFETIME,
        ATTR_MESSAGE_INTEGRITY, ATTR_NONCE, ATTR_REALM, ATTR_REQUESTED_ADDRESS_FAMILY,
        ATTR_REQUESTED_TRANSPORT, ATTR_RESERVATION_TOKEN, ATTR_UNKNOWN_ATTRIBUTES, ATTR_USERNAME,
        ATTR_XOR_PEER_ADDRESS, AttrType, RawAttribute,
    },
    error_code::ErrorCodeAttribute,
    fingerprint::FINGERPRINT,
    integrity::MessageIntegrity,
    message::{
        CLASS_ERROR_RESPONSE, CLASS_SUCCESS_RESPONSE, Message, MessageClass, MessageType, Method,
        Setter,
    },
};

use super::wire;

/// Longer requests are discarded. One with the longest user name and a hundred peers fits.
const MAX_REQUEST_BYTES: usize = 4096;
/// A 420 response lists at most this many attributes, so that it cannot amplify an attack.
const MAX_UNKNOWN_ATTRIBUTES: usize = 8;
/// The size of MESSAGE-INTEGRITY, which is an HMAC-SHA1 (RFC 8489, section 14.5).
const MESSAGE_INTEGRITY_BYTES: usize = 20;
/// Where the magic cookie and the transaction id begin in a message (RFC 8489, section 5).
const MAGIC_COOKIE_OFFSET: usize = 4;

/// The comprehension-required attributes (RFC 8489, section 14) that this server understands.
/// DONT-FRAGMENT and the attributes for SHA-256 are not among them.
const UNDERSTOOD_ATTRIBUTES: [AttrType; 11] = [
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

/// What pairs a response with its request. A retransmission repeats it (RFC 8489, section 5).
pub(super) type TransactionId = [u8; 12];

/// The ERROR-CODE of an error response (RFC 8489, section 14.8; RFC 8656, section 19).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ErrorCode {
    pub code: u16,
    /// The reason phrase, which is also the request's `outcome` label in the metrics.
    pub reason: &'static str,
}

impl ErrorCode {
    const fn new(code: u16, reason: &'static str) -> Self {
        Self { code, reason }
    }

    /// Whether the response must carry a REALM and a NONCE, with which the client can try again
    /// (RFC 8489, section 9.2.4).
    pub(super) fn is_challenge(self) -> bool {
        self.code == UNAUTHENTICATED.code || self.code == STALE_NONCE.code
    }
}

/// The request is malformed, or has a method that this server does not offer.
pub(super) const BAD_REQUEST: ErrorCode = ErrorCode::new(400, "Bad Request");
/// The request has no credential, or one that does not verify.
pub(super) const UNAUTHENTICATED: ErrorCode = ErrorCode::new(401, "Unauthenticated");
/// The credential verifies, but it, its actor or its key has expired or been revoked.
pub(super) const CREDENTIAL_ENDED: ErrorCode = ErrorCode::new(401, "Credential Expired or Revoked");
/// The actor's realm is unknown, expired, suspended or terminated.
pub(super) const REALM_UNUSABLE: ErrorCode = ErrorCode::new(403, "Realm Unusable");
/// The server does not relay to this peer's address.
pub(super) const FORBIDDEN_PEER: ErrorCode = ErrorCode::new(403, "Forbidden Peer");
/// The request has a comprehension-required attribute that this server does not understand.
pub(super) const UNKNOWN_ATTRIBUTE: ErrorCode = ErrorCode::new(420, "Unknown Attribute");
/// The 5-tuple has an allocation and the request needs it to have none, or the other way round.
pub(super) const ALLOCATION_MISMATCH: ErrorCode = ErrorCode::new(437, "Allocation Mismatch");
/// The nonce has expired, or was not issued to this client.
pub(super) const STALE_NONCE: ErrorCode = ErrorCode::new(438, "Stale Nonce");
/// The server does not relay in the address family that the client asked for.
pub(super) const FAMILY_UNSUPPORTED: ErrorCode =
    ErrorCode::new(440, "Address Family not Supported");
/// The allocation was created by another user.
pub(super) const WRONG_CREDENTIALS: ErrorCode = ErrorCode::new(441, "Wrong Credentials");
/// The client asked to reach its peers over something other than UDP.
pub(super) const TRANSPORT_UNSUPPORTED: ErrorCode =
    ErrorCode::new(442, "Unsupported Transport Protocol");
/// The request names an address family other than that of the relayed transport address.
pub(super) const FAMILY_MISMATCH: ErrorCode = ErrorCode::new(443, "Peer Address Family Mismatch");
/// The actor or its realm has as many allocations as it may.
pub(super) const QUOTA_REACHED: ErrorCode = ErrorCode::new(486, "Allocation Quota Reached");
/// The key that opens a sealed credential cannot be fetched at the moment.
pub(super) const KEY_UNAVAILABLE: ErrorCode = ErrorCode::new(500, "Key Unavailable");
/// The server has run out of something that the request needs, or is shutting down.
pub(super) const NO_CAPACITY: ErrorCode = ErrorCode::new(508, "Insufficient Capacity");

/// A decoded STUN request.
pub(super) struct Request {
    message: Message,
    /// How many of the message's attributes count. Those after MESSAGE-INTEGRITY are not covered
    /// by it, and are ignored (RFC 8489, section 9).
    covered_attributes: usize,
}

impl Request {
    /// Decodes a message whose header is known to be valid. Gives `None` if it is too long, its
    /// attributes are malformed, or its FINGERPRINT is wrong.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        if bytes.len() > MAX_REQUEST_BYTES {
            return None;
        }
        let mut message = Message {
            raw: bytes.to_vec(),
            ..Message::default()
        };
        message.decode().ok()?;

        let attribute_count = message.attributes.0.len();
        // FINGERPRINT is optional, but must be the last attribute (RFC 8489, section 14.7).
        if let Some(position) = position_of(ATTR_FINGERPRINT, &message) {
            let is_last = position + 1 == attribute_count;
            if !is_last || FINGERPRINT.check(&message).is_err() {
                return None;
            }
        }

        let covered_attributes = match position_of(ATTR_MESSAGE_INTEGRITY, &message) {
            Some(position) => position + 1,
            None => attribute_count,
        };
        Some(Self {
            message,
            covered_attributes,
        })
    }

    pub(super) fn method(&self) -> Method {
        self.message.typ.method
    }

    pub(super) fn transaction_id(&self) -> TransactionId {
        self.message.transaction_id.0
    }

    /// The attributes that count: all of them up to MESSAGE-INTEGRITY.
    fn attributes(&self) -> &[RawAttribute] {
        &self.message.attributes.0[..self.covered_attributes]
    }

    /// The value of each attribute of this type.
    fn values(&self, kind: AttrType) -> impl Iterator<Item = &[u8]> {
        self.attributes()
            .iter()
            .filter(move |attribute| attribute.typ == kind)
            .map(|attribute| attribute.value.as_slice())
    }

    /// The value of the first attribute of this type.
    pub(super) fn get(&self, kind: AttrType) -> Option<&[u8]> {
        self.values(kind).next()
    }

    /// The value of the first attribute of this type, which is a bad request unless it has `N`
    /// bytes.
    pub(super) fn get_sized<const N: usize>(
        &self,
        kind: AttrType,
    ) -> Result<Option<[u8; N]>, ErrorCode> {
        let Some(value) = self.get(kind) else {
            return Ok(None);
        };
        let value = value.try_into().map_err(|_| BAD_REQUEST)?;
        Ok(Some(value))
    }

    /// Every XOR-PEER-ADDRESS. It is a bad request if one is malformed or there is none
    /// (RFC 8656, sections 10.2 and 12.2).
    pub(super) fn peers(&self) -> Result<Vec<SocketAddr>, ErrorCode> {
        let from_cookie = &self.message.raw[MAGIC_COOKIE_OFFSET..];
        let mask = from_cookie.first_chunk().ok_or(BAD_REQUEST)?;

        let mut peers = Vec::new();
        for value in self.values(ATTR_XOR_PEER_ADDRESS) {
            let peer = wire::xor_address(value, mask).ok_or(BAD_REQUEST)?;
            peers.push(peer);
        }

        if peers.is_empty() {
            return Err(BAD_REQUEST);
        }
        Ok(peers)
    }

    /// The types of the comprehension-required attributes that this server does not understand.
    fn unknown_attributes(&self) -> impl Iterator<Item = AttrType> {
        self.attributes()
            .iter()
            .map(|attribute| attribute.typ)
            .filter(|kind| kind.required() && !UNDERSTOOD_ATTRIBUTES.contains(kind))
    }

    /// Refuses a request with an attribute that must be understood and is not
    /// (RFC 8489, section 6.3.1).
    pub(super) fn check_understood(&self) -> Result<(), ErrorCode> {
        match self.unknown_attributes().next() {
            Some(_) => Err(UNKNOWN_ATTRIBUTE),
            None => Ok(()),
        }
    }

    /// Whether the request has a MESSAGE-INTEGRITY that was computed with `key`.
    pub(super) fn verify_integrity(&mut self, key: &[u8]) -> bool {
        // The `stun` crate's check takes the attribute's length for granted.
        let has_valid_length = self
            .get(ATTR_MESSAGE_INTEGRITY)
            .is_some_and(|mac| mac.len() == MESSAGE_INTEGRITY_BYTES);
        if !has_valid_length {
            return false;
        }

        let integrity = MessageIntegrity(key.into());
        integrity.check(&mut self.message).is_ok()
    }

    /// Begins a success response to this request.
    pub(super) fn success(&self) -> Response {
        self.response(CLASS_SUCCESS_RESPONSE)
    }

    /// Begins an error response to this request.
    pub(super) fn error(&self, error: ErrorCode) -> Response {
        let attribute = ErrorCodeAttribute {
            code: stun::error_code::ErrorCode(error.code),
            reason: error.reason.into(),
        };
        let response = self.response(CLASS_ERROR_RESPONSE).with(attribute);
        if error != UNKNOWN_ATTRIBUTE {
            return response;
        }

        // UNKNOWN-ATTRIBUTES is a list of 16-bit types (RFC 8489, section 14.13).
        let mut unknown_types = Vec::new();
        for kind in self.unknown_attributes().take(MAX_UNKNOWN_ATTRIBUTES) {
            unknown_types.extend(kind.value().to_be_bytes());
        }
        response.with_raw(ATTR_UNKNOWN_ATTRIBUTES, &unknown_types)
    }

    /// Begins a response that has this request's method and transaction id.
    fn response(&self, class: MessageClass) -> Response {
        let mut message = Message {
            typ: MessageType::new(self.method(), class),
            transaction_id: self.message.transaction_id,
            ..Message::new()
        };
        message.write_header();
        Response { message }
    }
}

/// The index of the first attribute of this type in `message`.
fn position_of(kind: AttrType, message: &Message) -> Option<usize> {
    let attributes = &message.attributes.0;
    attributes
        .iter()
        .position(|attribute| attribute.typ == kind)
}

/// A STUN response to which attributes can still be added.
pub(super) struct Response {
    message: Message,
}

impl Response {
    /// Adds an attribute that the `stun` or `turn` crate can encode.
    pub(super) fn with(mut self, attribute: impl Setter) -> Self {
        // Adding fails only for a value over its size limit, and the server chose all these values.
        _ = attribute.add_to(&mut self.message);
        self
    }

    /// Adds an attribute whose value is already encoded.
    pub(super) fn with_raw(mut self, kind: AttrType, value: &[u8]) -> Self {
        self.message.add(kind, value);
        self
    }

    /// Adds MESSAGE-INTEGRITY if there is a key for it, then FINGERPRINT, and gives the bytes.
    pub(super) fn finish(mut self, integrity_key: Option<&[u8]>) -> Vec<u8> {
        if let Some(key) = integrity_key {
            self = self.with(MessageIntegrity(key.into()));
        }
        self.with(FINGERPRINT).message.raw
    }
}
