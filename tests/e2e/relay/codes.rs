//! The error codes of STUN and TURN that the tests expect (RFC 8489, 14.8; RFC 8656, 19).

/// The credential is wrong.
pub(super) const UNAUTHENTICATED: u16 = 401;

/// The server does not relay to that peer.
pub(super) const FORBIDDEN: u16 = 403;

/// The request is about an allocation, but the client has none.
pub(super) const ALLOCATION_MISMATCH: u16 = 437;

/// The server has failed for the moment.
pub(super) const SERVER_ERROR: u16 = 500;

/// The server has run out of something, such as ports, or is shutting down.
pub(super) const INSUFFICIENT_CAPACITY: u16 = 508;
