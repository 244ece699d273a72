//! What a WebSocket may make the mesh hold before a message is whole.
//!
//! tungstenite gathers a message out of sight, and keeps the room that the largest one took. So the frames' headers are
//! also read here on their way in: a large message must have one of the upload slots, and the socket is told when it
//! can start afresh with small buffers.

use std::{
    io::{self, Cursor},
    net::IpAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use actrix_host::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::protocol::frame::{FrameHeader, coding::OpCode};

use crate::{
    Hub,
    limits::{SMALL_BODY_BYTES, Slots},
    link::Link,
};

/// What an actor with a live credential may send without a slot, so that strangers who hold them all stop no SDP.
const OWN_BYTES: u64 = 64 * 1024;
/// Buffers that a message of more than this has grown are given back.
const KEPT_BYTES: u64 = 2048;
const MAX_HEADER_BYTES: usize = 14;

/// Where the bytes read so far end, among frames and messages.
#[derive(Default)]
struct Position {
    header: [u8; MAX_HEADER_BYTES],
    header_bytes: usize,
    payload_left: u64,
    /// Of the fragments of a message that has more to come.
    unfinished: Option<u64>,
    largest: u64,
}

impl Position {
    fn advance(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let skipped = self.payload_left.min(bytes.len() as u64);
            (self.payload_left, bytes) = (self.payload_left - skipped, &bytes[skipped as usize..]);
            let (held, added) = (
                self.header_bytes,
                bytes.len().min(MAX_HEADER_BYTES - self.header_bytes),
            );
            self.header[held..held + added].copy_from_slice(&bytes[..added]);
            self.header_bytes += added;
            let mut cursor = Cursor::new(&self.header[..self.header_bytes]);
            // A header that is malformed ends the connection anyway.
            let Ok(Some((header, length))) = FrameHeader::parse(&mut cursor) else {
                return;
            };
            bytes = &bytes[cursor.position() as usize - held..];
            (self.header_bytes, self.payload_left) = (0, length);
            if matches!(header.opcode, OpCode::Data(_)) {
                let message = self.unfinished.unwrap_or(0).saturating_add(length);
                self.unfinished = (!header.is_final).then_some(message);
                self.largest = self.largest.max(message);
            } else {
                self.largest = self.largest.max(length);
            }
        }
    }

    fn is_between_messages(&self) -> bool {
        self.header_bytes == 0 && self.payload_left == 0 && self.unfinished.is_none()
    }
}

pub(super) struct Metered {
    pub stream: Stream,
    position: Position,
    slot: Option<Box<Slots>>,
    hub: Arc<Hub>,
    link: Arc<Link>,
    from: IpAddr,
}

impl Metered {
    pub(super) fn new(stream: Stream, (hub, link, from): (Arc<Hub>, Arc<Link>, IpAddr)) -> Self {
        Self {
            stream,
            position: Position::default(),
            slot: None,
            hub,
            link,
            from,
        }
    }

    /// Before tungstenite sees the bytes, because it makes room for a frame as soon as it has the header.
    pub(super) fn admit(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.position.advance(bytes);
        let free = if self.link.is_proven() {
            OWN_BYTES
        } else {
            SMALL_BODY_BYTES
        };
        if self.position.largest > free && self.slot.is_none() {
            self.slot = Some(Box::new(
                self.hub
                    .limiters
                    .upload(self.from)
                    .map_err(|_| io::ErrorKind::QuotaExceeded)?,
            ));
        }
        Ok(())
    }

    pub(super) fn can_shrink(&self) -> bool {
        self.position.largest > KEPT_BYTES && self.position.is_between_messages()
    }

    pub(super) fn shrunk(self) -> Self {
        Self {
            position: Position::default(),
            slot: None,
            ..self
        }
    }
}

impl AsyncRead for Metered {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        Poll::Ready(self.admit(&buffer.filled()[filled..]))
    }
}

impl AsyncWrite for Metered {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // The write buffer keeps its room too.
        self.position.largest = self
            .position
            .largest
            .max((bytes.len() as u64).min(SMALL_BODY_BYTES));
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_ends_at_its_last_fragment_however_the_bytes_are_cut() {
        let first = [&[0x02, 0xfe, 0x01, 0x00, 0, 0, 0, 0][..], &[0x82; 256]].concat();
        let (ping, last) = ([0x89, 0x80, 0, 0, 0, 0], [0x80, 0x81, 0, 0, 0, 0, 0x82]);
        let bytes = [&first[..], &ping, &last].concat();
        for cut in 1..=bytes.len() {
            let (mut position, mut ends) = (Position::default(), 0);
            for piece in bytes.chunks(cut) {
                position.advance(piece);
                ends += u32::from(position.is_between_messages());
            }
            assert_eq!(
                (ends, position.is_between_messages(), position.largest),
                (1, true, 257),
                "cut at {cut}"
            );
        }
    }
}
