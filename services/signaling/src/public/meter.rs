//! Bounds the memory that a WebSocket may take before a message is whole.
//!
//! tungstenite gathers a message in buffers of its own, and keeps the room that the largest one
//! took. The headers of the frames are therefore also read here, on their way in. A large message
//! must get one of the upload slots, and the WebSocket is told when it can start afresh with small
//! buffers.

use std::{
    io,
    net::IpAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use actrix_host::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::frame_position::FramePosition;
use crate::{
    connection::Connection,
    limits::{Limiters, MAX_SMALL_BODY_BYTES, Permit},
};

/// The largest message that an authenticated actor may send without an upload slot. It is large
/// enough that unauthenticated clients which hold every slot cannot stop an SDP.
const MAX_AUTHENTICATED_BYTES_WITHOUT_SLOT: u64 = 64 * 1024;
/// Buffers that a larger message than this has grown are given back.
const MAX_KEPT_BUFFER_BYTES: u64 = 2048;

/// The client on whose account a WebSocket takes upload slots.
pub(super) struct Uploader {
    pub limiters: Arc<Limiters>,
    pub connection: Arc<Connection>,
    pub address: IpAddr,
}

/// A socket that watches the sizes of the WebSocket messages which pass through it.
pub(super) struct MeteredStream {
    pub socket: Stream,
    position: FramePosition,
    /// This is held from the start of a large message until the buffers are given back. It is
    /// boxed, so that an idle connection stays small.
    upload: Option<Box<Permit>>,
    uploader: Uploader,
}

impl MeteredStream {
    pub(super) fn new(socket: Stream, uploader: Uploader) -> Self {
        Self {
            socket,
            position: FramePosition::default(),
            upload: None,
            uploader,
        }
    }

    /// Inspects bytes that have been read. It fails with `QuotaExceeded` if they begin a large
    /// message and no upload slot is free.
    ///
    /// This must happen before tungstenite sees the bytes, because tungstenite makes room for a
    /// frame as soon as it has the header.
    pub(super) fn admit(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.position.advance(bytes);

        let allowed_without_slot = if self.uploader.connection.is_authenticated() {
            MAX_AUTHENTICATED_BYTES_WITHOUT_SLOT
        } else {
            MAX_SMALL_BODY_BYTES
        };
        if self.position.largest_message <= allowed_without_slot || self.upload.is_some() {
            return Ok(());
        }

        let Ok(permit) = self.uploader.limiters.admit_upload(self.uploader.address) else {
            return Err(io::ErrorKind::QuotaExceeded.into());
        };
        self.upload = Some(Box::new(permit));
        Ok(())
    }

    /// Whether the WebSocket's buffers have grown, and hold no part of a message that is
    /// being read.
    pub(super) fn should_shrink_buffers(&self) -> bool {
        self.position.largest_message > MAX_KEPT_BUFFER_BYTES && self.position.is_between_messages()
    }

    /// Notes that the WebSocket's buffers have been given back, and frees the upload slot.
    pub(super) fn reset(&mut self) {
        self.position = FramePosition::default();
        self.upload = None;
    }
}

impl AsyncRead for MeteredStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;

        let new_bytes = &buffer.filled()[filled_before..];
        Poll::Ready(self.admit(new_bytes))
    }
}

impl AsyncWrite for MeteredStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // The write buffer keeps its room too, so a large write also leads to new buffers. Its size
        // is capped here, so that it never calls for an upload slot.
        let counted = MAX_SMALL_BODY_BYTES.min(bytes.len() as u64);
        self.position.largest_message = self.position.largest_message.max(counted);

        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
