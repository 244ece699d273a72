//! A request together with the circumstances in which it arrived.

use actrix_cache::VerifyError;
use actrix_identity::Claims;

use super::{
    five_tuple::FiveTuple,
    network::{Awaited, PendingRequest},
    request::Request,
    time::Now,
};

/// A request that is being answered.
pub(super) struct Incoming<'a> {
    pub request: Request,
    /// The request as it arrived, for the case that it has to wait and be decoded again.
    pub bytes: &'a [u8],
    pub five_tuple: FiveTuple,
    pub now: Now,
    /// Whether the request has been pending, after which it does not wait for its realm again.
    pub has_waited: bool,
    /// What came of opening the request's sealed credential, if the request has waited for that.
    pub opened: Option<Result<Claims, VerifyError>>,
}

impl<'a> Incoming<'a> {
    /// Decodes `bytes`. Gives `None` for a request that is to be discarded without a response.
    pub(super) fn decode(five_tuple: &FiveTuple, bytes: &'a [u8], now: Now) -> Option<Self> {
        Some(Self {
            request: Request::decode(bytes)?,
            bytes,
            five_tuple: *five_tuple,
            now,
            has_waited: false,
            opened: None,
        })
    }

    /// A copy of the request that can wait for `awaited`.
    pub(super) fn pending(&self, awaited: Awaited) -> PendingRequest {
        PendingRequest {
            awaited,
            five_tuple: self.five_tuple,
            bytes: self.bytes.into(),
        }
    }
}
