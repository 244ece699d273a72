//! Follows the boundaries of WebSocket frames and messages in a stream of bytes, without keeping
//! their payloads.

use std::io::Cursor;

use tokio_tungstenite::tungstenite::protocol::frame::{FrameHeader, coding::OpCode};

/// The longest header of a WebSocket frame: two bytes, eight for the length, and four for the mask.
const MAX_HEADER_BYTES: usize = 14;

/// Where the bytes that have been read so far end, among frames and messages.
#[derive(Default)]
pub(super) struct FramePosition {
    /// The first `header_bytes` of this are the start of a header that has not come whole yet.
    header: [u8; MAX_HEADER_BYTES],
    header_bytes: usize,
    /// How many bytes of the current frame's payload are still to come.
    payload_left: u64,
    /// The size of the fragments so far, while a message has more of them to come.
    unfinished_message: Option<u64>,
    /// The size of the largest message so far, as its headers have announced it.
    pub largest_message: u64,
}

impl FramePosition {
    /// Moves on over the next bytes of the stream.
    pub(super) fn advance(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let payload_bytes = self.payload_left.min(bytes.len() as u64);
            self.payload_left -= payload_bytes;
            bytes = &bytes[payload_bytes as usize..];

            let Some(consumed) = self.read_header(bytes) else {
                return;
            };
            bytes = &bytes[consumed..];
        }
    }

    /// Reads the rest of a frame's header from the start of `bytes`, and returns how many of them
    /// it took. Returns `None` if the header needs more bytes. It does the same for a malformed
    /// header, which ends the connection anyway.
    fn read_header(&mut self, bytes: &[u8]) -> Option<usize> {
        let held = self.header_bytes;
        let added = bytes.len().min(MAX_HEADER_BYTES - held);
        self.header[held..held + added].copy_from_slice(&bytes[..added]);
        self.header_bytes += added;

        let mut cursor = Cursor::new(&self.header[..self.header_bytes]);
        let Ok(Some((header, payload_bytes))) = FrameHeader::parse(&mut cursor) else {
            return None;
        };
        let consumed = cursor.position() as usize - held;

        self.header_bytes = 0;
        self.begin_frame(&header, payload_bytes);
        Some(consumed)
    }

    fn begin_frame(&mut self, header: &FrameHeader, payload_bytes: u64) {
        self.payload_left = payload_bytes;

        // A control frame stands alone, even between the fragments of a message.
        let mut message_bytes = payload_bytes;
        if matches!(header.opcode, OpCode::Data(_)) {
            let earlier_fragments = self.unfinished_message.take().unwrap_or(0);
            message_bytes = earlier_fragments.saturating_add(payload_bytes);
            if !header.is_final {
                self.unfinished_message = Some(message_bytes);
            }
        }
        self.largest_message = self.largest_message.max(message_bytes);
    }

    /// Whether every message that has begun has also ended.
    pub(super) fn is_between_messages(&self) -> bool {
        self.header_bytes == 0 && self.payload_left == 0 && self.unfinished_message.is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_ends_at_its_last_fragment_however_the_bytes_are_cut() {
        // The payloads consist of a byte that could also start a frame.
        let first_header = [0x02, 0xfe, 0x01, 0x00, 0, 0, 0, 0];
        let first_payload = [0x82; 256];
        let ping = [0x89, 0x80, 0, 0, 0, 0];
        let last_fragment = [0x80, 0x81, 0, 0, 0, 0, 0x82];
        let bytes = [&first_header[..], &first_payload, &ping, &last_fragment].concat();

        for cut in 1..=bytes.len() {
            let mut position = FramePosition::default();
            let mut ends = 0;
            for piece in bytes.chunks(cut) {
                position.advance(piece);
                if position.is_between_messages() {
                    ends += 1;
                }
            }

            assert_eq!(ends, 1, "cut at {cut}");
            assert!(position.is_between_messages(), "cut at {cut}");
            assert_eq!(position.largest_message, 257, "cut at {cut}");
        }
    }
}
